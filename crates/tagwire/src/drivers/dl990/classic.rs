//! The commands that find a Mifare Classic and use it in one step (chapter 7).

use std::ops::RangeInclusive;

use futures::FutureExt;
use tagwire_proto::Command;
use tagwire_proto::dl990::{
    Access, BlockAccess, Dl990, MifareDecrement, MifareIncrement, MifareInitValue, MifareRead,
    MifareWrite, SectorAccess,
};
use tagwire_proto::iso15693::Span;
use tagwire_proto::tag::mifare::{Key, Sector, Trailer};

use super::{CardBlocks, CardValue, Reader};
use crate::ops::Needs;
use crate::ops::cards::mifare::data_block;
use crate::types::{Permanently, Result, Uid, Wake};

/// Whichever Mifare Classic is in the field, and a key to it: from [`Reader::classic`]. [`Reader`] has an
/// example.
///
/// Each call finds a card anew, and **returns the UID of the one that it took**. Compare it with the one
/// that you meant. What changes a card is sent once: if the [outcome](crate::Error::outcome) is unknown,
/// read the card to find out.
///
/// A sector's value is in its second block, and a copy in its third.
///
/// # Errors
///
/// Besides [the reader's](Reader#errors): [`NoTag`](crate::ErrorKind::NoTag),
/// [`Authentication`](crate::ErrorKind::Authentication), and [`Tag`](crate::ErrorKind::Tag) or
/// [`Radio`](crate::ErrorKind::Radio) if the card refuses.
#[derive(Clone, Debug)]
#[must_use]
pub struct Classic {
    reader: Reader,
    access: Access,
}

impl Reader {
    /// Whichever Mifare Classic is in the field when a command is sent. Nothing is sent yet.
    pub fn classic(&self, wake: Wake, key: Key) -> Classic {
        Classic { reader: self.clone(), access: Access { wake, key } }
    }
}

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Classic {
    /// Reads up to four blocks of one sector. In a trailer, keys that may not be read are zeros.
    pub async fn read(&self, blocks: RangeInclusive<u8>) -> Result<CardBlocks> {
        self.send(MifareRead { blocks: self.blocks(*blocks.start(), blocks.len()) }).await
    }

    /// Writes up to four blocks of one sector, other than its trailer and block 0.
    pub async fn write(&self, first: u8, blocks: &[[u8; 16]]) -> Result<Uid> {
        for block in (first..=u8::MAX).take(blocks.len()) {
            self.reader.0.check(MifareWrite::NAME, data_block(block))?;
        }
        self.send(MifareWrite {
            blocks: self.blocks(first, blocks.len()),
            data: blocks.concat().into(),
        })
        .await
    }

    /// Sets the keys and access bits of a sector. With keys that nobody knows, or bits that allow no change,
    /// this cannot be undone.
    pub async fn write_trailer(
        &self,
        sector: Sector,
        trailer: &Trailer,
        _: Permanently,
    ) -> Result<Uid> {
        self.send(MifareWrite {
            blocks: self.blocks(sector.trailer(), 1),
            data: trailer.expose().to_vec().into(),
        })
        .await
    }

    /// Sets a sector up to hold a value.
    pub async fn set_value(&self, sector: Sector, value: i32) -> Result<Uid> {
        self.send(MifareInitValue { sector: SectorAccess(self.access.clone(), sector), value })
            .await
    }

    /// Raises a sector's value.
    pub async fn increment(&self, sector: Sector, amount: u32) -> Result<CardValue> {
        self.send(MifareIncrement { sector: SectorAccess(self.access.clone(), sector), amount })
            .await
    }

    /// Lowers a sector's value.
    pub async fn decrement(&self, sector: Sector, amount: u32) -> Result<CardValue> {
        self.send(MifareDecrement { sector: SectorAccess(self.access.clone(), sector), amount })
            .await
    }

    /// The command refuses a count that is too large.
    fn blocks(&self, first: u8, count: usize) -> BlockAccess {
        BlockAccess(self.access.clone(), Span { first, count: count.try_into().unwrap_or(u8::MAX) })
    }

    async fn send<C: Command<Dl990, Output: Send>>(&self, command: C) -> Result<C::Output> {
        self.reader.0.call(Needs::Antenna, |reader| reader.station.send(command).boxed()).await
    }
}
