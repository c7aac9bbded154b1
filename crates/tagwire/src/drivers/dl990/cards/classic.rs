//! Mifare Classic, by the one-step commands, which take whichever card answers their request.

use std::ops::RangeInclusive;

use async_trait::async_trait;
use tagwire_proto::Command;
use tagwire_proto::dl990::{
    self as proto, Access, AfterFinding, BlockAccess, FindCard, MifareDecrement, MifareIncrement,
    MifareInitValue, MifareRead, MifareWrite, RequestA, SectorAccess, Status,
};
use tagwire_proto::iso15693::Span;
use tagwire_proto::tag::mifare::{Key, Sector, Trailer};

use super::Dl990;
use super::select::{is_same, select};
use crate::ops::cards::classic::{self, Change};
use crate::ops::cards::{broken_off, heard, in_the_way};
use crate::types::{Error, ErrorKind, Outcome, Result, Uid, Wake};

/// The most blocks that one command reads. Sectors begin at multiples of it.
const GROUP: u8 = 4;

/// One Mifare Classic, for the length of a call.
pub(super) struct Classic<'a> {
    reader: &'a mut Dl990,
    uid: Uid,
    access: Access,
}

#[async_trait]
impl classic::Classic for Classic<'_> {
    async fn read_some(&mut self, blocks: RangeInclusive<u8>) -> Result<Vec<[u8; 16]>> {
        let (first, last) = blocks.into_inner();
        let span = Span { first, count: last.min(first | (GROUP - 1)) - first + 1 };
        let read = self.send(MifareRead { blocks: BlockAccess(self.access.clone(), span) }).await?;
        if is_same(read.uid, self.uid) {
            Ok(read.blocks)
        } else {
            Err(in_the_way(read.uid, self.uid))
        }
    }

    /// One block a command, so that a failure has a place, and another card loses no more than that.
    async fn write_block(&mut self, block: u8, data: [u8; 16]) -> Result<()> {
        let blocks = BlockAccess(self.access.clone(), Span { first: block, count: 1 });
        let taken = self.send(MifareWrite { blocks, data: data.to_vec().into() }).await?;
        self.landed_on(taken)
    }

    async fn write_trailer(&mut self, sector: Sector, trailer: &Trailer) -> Result<()> {
        self.write_block(sector.trailer(), trailer.expose()).await
    }

    async fn set_value(&mut self, sector: Sector, value: i32) -> Result<()> {
        let sector = SectorAccess(self.access.clone(), sector);
        let taken = self.send(MifareInitValue { sector, value }).await?;
        self.landed_on(taken)
    }

    async fn change_value(&mut self, sector: Sector, change: Change) -> Result<Option<i32>> {
        let sector = SectorAccess(self.access.clone(), sector);
        let changed = match change {
            Change::Up(amount) => self.send(MifareIncrement { sector, amount }).await,
            Change::Down(amount) => self.send(MifareDecrement { sector, amount }).await,
        }?;
        self.landed_on(changed.uid).map(|()| Some(changed.value))
    }
}

impl<'a> Classic<'a> {
    pub(super) fn new(reader: &'a mut Dl990, uid: Uid, key: Key) -> Self {
        Self { reader, uid, access: Access { wake: Wake::All, key } }
    }

    async fn send<C: Command<proto::Dl990>>(&mut self, command: C) -> Result<C::Output> {
        self.aim().await.map_err(Error::before_sending)?;
        self.reader.station.send(command).await.map_err(|error| {
            match error.status().map(Status::from) {
                Some(Status::AuthenticationFailed) => error.before_sending(),
                // This is how the reader passes on a card's refusal.
                Some(Status::BadAnswer) => error.with_kind(ErrorKind::Tag),
                _ => error,
            }
        })
    }

    /// Sees to it that the next one-step command takes our card. With others in the field, that is first
    /// tried out with a command that changes nothing.
    async fn aim(&mut self) -> Result<()> {
        if self.wake_the_others().await? {
            let found = self
                .reader
                .station
                .send(FindCard { wake: Wake::All, then: AfterFinding::Select })
                .await;
            let taken = found.map_err(broken_off)?.uid;
            if !is_same(taken, self.uid) {
                return Err(in_the_way(taken, self.uid));
            }
            self.wake_the_others().await?;
        }
        Ok(())
    }

    /// While our card is selected, a request makes it fall back and wakes all others. The request after
    /// that does the opposite. Returns whether there are others.
    async fn wake_the_others(&mut self) -> Result<bool> {
        select(self.reader, self.uid).await?;
        match heard(self.reader.station.send(RequestA { wake: Wake::All }).await) {
            Err(error) if error.kind() == ErrorKind::Radio => Ok(true),
            answer => Ok(answer?.is_some()),
        }
    }

    fn landed_on(&self, taken: Uid) -> Result<()> {
        if is_same(taken, self.uid) {
            return Ok(());
        }
        let message = format!("the card {taken} was changed instead of {}", self.uid);
        Err(Error::new(ErrorKind::WrongCard(taken), Outcome::Answered, message))
    }
}
