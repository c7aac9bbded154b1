//! The configuration pages of FEIG's larger readers, as bytes. From captures of an LR2500, and the LRU3000's manual.

use std::fmt;

use super::{CONTROL_TIME, EEPROM_TIME, Feig, Reply, Request, Storage, code, profile};
use crate::cursor::Cursor;
use crate::hex::Hex;
use crate::{Command, InvalidInput, Malformed, Profile, Repeat, ReplyError};

/// One page of a larger reader's configuration. What its bytes mean depends on the model.
pub type LongPage = [u8; 30];

const DEVICE: u8 = 0x02;
const BANK: u8 = 0x01;
/// The count of pages, and their size.
const ONE_PAGE: [u8; 2] = [1, 30];

/// Every capture has 1, and a reset after each write, so that is taken to mean the EEPROM.
fn mode(storage: Storage) -> u8 {
    (storage == Storage::Eeprom).into()
}

fn read_storage(data: &mut Cursor<'_>) -> Result<Storage, Malformed> {
    match data.array()? {
        [DEVICE, BANK, 0] => Ok(Storage::Ram),
        [DEVICE, BANK, 1] => Ok(Storage::Eeprom),
        _ => Err(Malformed("another device, bank or mode")),
    }
}

pub(super) fn read_page(data: &mut Cursor<'_>) -> Result<(u16, LongPage), Malformed> {
    if data.array()? != ONE_PAGE {
        return Err(Malformed("the data is not one page of 30 bytes"));
    }
    Ok((data.u16_be()?, data.array()?))
}

/// `8A`: reads a long page. The result is `None` if the reader leaves it out, as it does a protected one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReadLongPage {
    /// The page's number.
    pub page: u16,
    /// Which copy.
    pub storage: Storage,
}

impl ReadLongPage {
    pub(super) fn read(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        let (storage, page) = (read_storage(data)?, data.u16_be()?);
        if data.u8()? == 1 { Ok(Self { page, storage }) } else { Err(Malformed("several pages")) }
    }
}

impl Command<Feig> for ReadLongPage {
    type Output = Option<LongPage>;
    const NAME: &'static str = "read long page";

    fn request(&self) -> Result<Request, InvalidInput> {
        let [high, low] = self.page.to_be_bytes();
        let data = vec![DEVICE, BANK, mode(self.storage), high, low, 1];
        Ok(Request::new(code::READ_LONG_PAGE, data))
    }

    fn parse(&self, reply: &Reply) -> Result<Option<LongPage>, ReplyError> {
        reply.success(|data| {
            if let [0] | [0, _] = data.peek() {
                data.rest();
                return Ok(None);
            }
            match read_page(data)? {
                (page, content) if page == self.page => Ok(Some(content)),
                _ => Err(Malformed("the reply has another page")),
            }
        })
    }

    fn profile(&self) -> Profile {
        profile(Repeat::Safe, CONTROL_TIME, 34).secret_if(self.page == 0)
    }
}

/// `8B`: writes a long page. A reader skips a protected one without saying so.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct WriteLongPage {
    /// The page's number.
    pub page: u16,
    /// Where it goes.
    pub storage: Storage,
    /// Its new content.
    pub content: LongPage,
}

impl WriteLongPage {
    pub(super) fn read(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        let (storage, (page, content)) = (read_storage(data)?, read_page(data)?);
        Ok(Self { page, storage, content })
    }
}

impl Command<Feig> for WriteLongPage {
    type Output = ();
    const NAME: &'static str = "write long page";

    fn request(&self) -> Result<Request, InvalidInput> {
        let place = [DEVICE, BANK, mode(self.storage)];
        let data = [&place[..], &ONE_PAGE, &self.page.to_be_bytes(), &self.content].concat();
        Ok(Request::new(code::WRITE_LONG_PAGE, data))
    }

    fn parse(&self, reply: &Reply) -> Result<(), ReplyError> {
        reply.done()
    }

    fn profile(&self) -> Profile {
        // CFG0 holds the password.
        profile(Repeat::Safe, EEPROM_TIME, 0).secret_if(self.page == 0)
    }
}

impl fmt::Debug for WriteLongPage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let content = if self.page == 0 { "..".to_owned() } else { Hex(&self.content).to_string() };
        write!(f, "WriteLongPage({}, {:?}, {content})", self.page, self.storage)
    }
}
