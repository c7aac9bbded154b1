//! Cards on a DL990, which cannot switch its field off.
//!
//! So all of this rests on the states of ISO 14443-3. A type A card that is woken or selected answers no
//! request, and falls back to where it came from. A halted one stays halted until it leaves the field: it
//! can be woken and selected by its UID, but it cannot be made to stand aside for the others again.

mod classic;
mod iso_dep;
mod list;
mod select;

use async_trait::async_trait;
use bytes::Bytes;
use tagwire_proto::dl990::{Counted, Crc, RequestB, TransferA};
use tagwire_proto::tag::mifare::Key;

pub(super) use self::iso_dep::IsoDep;
pub(super) use self::list::Halted;
use super::Dl990;
use crate::ops::cards::classic::Classic;
use crate::ops::cards::{Cards, absent, disturbed, heard};
use crate::ops::inventory::Found;
use crate::types::{Error, Outcome, Result, Uid};

/// An Ultralight's commands, and the answer of four bits by which it accepts a write.
const READ: u8 = 0x30;
const WRITE: u8 = 0xA2;
const ACK: u8 = 0x0A;

#[async_trait]
impl Cards for Dl990 {
    async fn find_all(&mut self, found: &mut Found) -> Result<bool> {
        list::list(self, found).await
    }

    async fn select_card(&mut self, uid: Uid) -> Result<()> {
        select::select(self, uid).await
    }

    fn classic(&mut self, uid: Uid, key: Key) -> Box<dyn Classic + '_> {
        Box::new(classic::Classic::new(self, uid, key))
    }

    async fn read_pages(&mut self, first: u8) -> Result<[u8; 16]> {
        let answer = self.transceive_a(&[READ, first], Crc::Append).await?;
        answer.as_ref().try_into().map_err(|_| disturbed("the card's answer is not four pages"))
    }

    async fn write_page(&mut self, page: u8, data: [u8; 4]) -> Result<()> {
        match *self.transceive_a(&[&[WRITE, page][..], &data].concat(), Crc::Append).await? {
            [code] if code & 0x0F == ACK => Ok(()),
            _ => Err(disturbed("the card did not acknowledge the write")),
        }
    }

    async fn open_processor(&mut self, uid: Uid) -> Result<()> {
        if heard(self.select_card(uid).await)?.is_some() {
            // The end of the session halts it.
            self.halted.remember(uid);
            return iso_dep::open(self).await;
        }
        match self.station.send(RequestB {}).await {
            Ok(card) if card.0.pupi.0 == uid.as_bytes() => Err(Error::unsupported(
                "a DL990 cannot release a type B card after APDUs; that takes an SL500F",
            )),
            Err(error) if error.outcome() != Outcome::Answered => Err(error),
            _ => Err(absent(uid)),
        }
    }

    async fn exchange_apdu(&mut self, command: &[u8]) -> Result<Bytes> {
        iso_dep::exchange(self, command).await
    }

    async fn close_processor(&mut self) {
        self.release().await;
    }

    /// If this fails, the next procedure does it.
    async fn release(&mut self) {
        drop(select::settle(self).await);
    }
}

impl Dl990 {
    async fn transceive_a(&mut self, frame: &[u8], crc: Crc) -> Result<Bytes> {
        self.station.send(TransferA { crc, frame: Counted(Bytes::copy_from_slice(frame)) }).await
    }
}
