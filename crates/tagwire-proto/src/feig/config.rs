//! Reading and writing pages of the configuration (chapter 4).

use std::fmt;

use super::{CONTROL_TIME, EEPROM_TIME, Feig, Reply, Request, code, profile};
use crate::cursor::Cursor;
use crate::hex::Hex;
use crate::{Command, InvalidInput, Profile, Repeat, ReplyError};

/// One page of the configuration, CFG0 to CFG63.
///
/// Undocumented bytes are not zero on real readers, so a page is always read, changed and written.
pub type Page = [u8; 14];

/// Where a reader keeps a setting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Storage {
    /// In RAM, until the reader restarts.
    #[default]
    Ram,
    /// In the EEPROM, which is loaded at each start. A write changes the RAM as well.
    Eeprom,
}

const EEPROM: u8 = 0x80;
const ALL_PAGES: u8 = 0x40;
const PAGE: u8 = 0x3F;

/// Builds CFG-ADR.
fn address(page: u8, storage: Storage) -> Result<u8, InvalidInput> {
    match storage {
        _ if page > PAGE => Err(InvalidInput::new(format!("there is no page CFG{page}"))),
        Storage::Ram => Ok(page),
        Storage::Eeprom => Ok(page | EEPROM),
    }
}

/// Splits CFG-ADR.
pub(super) fn locate(address: u8) -> (u8, Storage) {
    (address & PAGE, if address & EEPROM == 0 { Storage::Ram } else { Storage::Eeprom })
}

/// `80`: reads a page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReadConfig {
    /// The page's number.
    pub page: u8,
    /// Which copy.
    pub storage: Storage,
}

impl Command<Feig> for ReadConfig {
    type Output = Page;
    const NAME: &'static str = "read configuration";

    fn request(&self) -> Result<Request, InvalidInput> {
        Ok(Request::new(code::READ_CONFIG, vec![address(self.page, self.storage)?]))
    }

    fn parse(&self, reply: &Reply) -> Result<Page, ReplyError> {
        reply.success(Cursor::array)
    }

    fn profile(&self) -> Profile {
        profile(Repeat::Safe, CONTROL_TIME, size_of::<Page>()).secret_if(self.page == 0)
    }
}

/// `81`: writes a page.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct WriteConfig {
    /// The page's number.
    pub page: u8,
    /// Where it goes.
    pub storage: Storage,
    /// Its new content.
    pub content: Page,
}

impl Command<Feig> for WriteConfig {
    type Output = ();
    const NAME: &'static str = "write configuration";

    fn request(&self) -> Result<Request, InvalidInput> {
        let data = [&[address(self.page, self.storage)?][..], &self.content].concat();
        Ok(Request::new(code::WRITE_CONFIG, data))
    }

    fn parse(&self, reply: &Reply) -> Result<(), ReplyError> {
        reply.done()
    }

    fn profile(&self) -> Profile {
        let time = if self.storage == Storage::Eeprom { EEPROM_TIME } else { CONTROL_TIME };
        // CFG0 holds the password.
        profile(Repeat::Safe, time, 0).secret_if(self.page == 0)
    }
}

impl fmt::Debug for WriteConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("WriteConfig");
        out.field("page", &self.page).field("storage", &self.storage);
        match self.page {
            0 => out.finish_non_exhaustive(),
            _ => out.field("content", &format_args!("{}", Hex(&self.content))).finish(),
        }
    }
}

/// `83`: gives pages the factory's content. CFG0, with the password, is never reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ResetConfig {
    /// The page's number, or `None` for all.
    pub page: Option<u8>,
    /// Where.
    pub storage: Storage,
}

impl ResetConfig {
    pub(super) fn at(address: u8) -> Self {
        let (page, storage) = locate(address);
        Self { page: (address & ALL_PAGES == 0).then_some(page), storage }
    }
}

impl Command<Feig> for ResetConfig {
    type Output = ();
    const NAME: &'static str = "reset configuration";

    fn request(&self) -> Result<Request, InvalidInput> {
        let address = match self.page {
            Some(0) => {
                return Err(InvalidInput::new("CFG0 cannot be reset; set reader-id instead"));
            }
            Some(page) => address(page, self.storage)?,
            None => address(0, self.storage)? | ALL_PAGES,
        };
        Ok(Request::new(code::RESET_CONFIG, vec![address]))
    }

    fn parse(&self, reply: &Reply) -> Result<(), ReplyError> {
        reply.done()
    }

    fn profile(&self) -> Profile {
        let time = match (self.storage, self.page) {
            (Storage::Ram, _) => CONTROL_TIME,
            (Storage::Eeprom, Some(_)) => EEPROM_TIME,
            // Annex B gives 600 ms for all of 8 pages, and this model has nearly twice as many.
            (Storage::Eeprom, None) => EEPROM_TIME * 4,
        };
        profile(Repeat::Safe, time, 0)
    }
}
