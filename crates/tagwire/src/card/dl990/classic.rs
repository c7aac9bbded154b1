//! Mifare Classic, by the one-step commands, which take whichever card answers their request.

use tagwire_proto::Command;
use tagwire_proto::dl990::{
    Access, BlockAccess, Dl990, MifareDecrement, MifareIncrement, MifareInitValue, MifareRead,
    MifareWrite, SectorAccess,
};
use tagwire_proto::iso15693::Span;

use super::select::{is_same, select};
use crate::card::classic::Change;
use crate::card::{broken_off, heard, in_the_way};
use crate::dl990::{AfterFinding, Iso14443, Reader, Status};
use crate::mifare::{Key, Sector};
use crate::{Error, ErrorKind, Outcome, Result, Uid, Wake};

/// One Mifare Classic, for the length of a call.
pub(in crate::card) struct Classic<'a> {
    cards: Iso14443<'a>,
    uid: Uid,
    access: Access,
}

impl<'a> Classic<'a> {
    pub(in crate::card) async fn new(reader: &'a Reader, uid: Uid, key: &Key) -> Self {
        let access = Access { wake: Wake::All, key: key.clone() };
        Self { cards: reader.iso14443().await, uid, access }
    }

    pub(in crate::card) async fn select(&mut self) -> Result<()> {
        select(&mut self.cards, self.uid).await
    }

    /// Reads up to four blocks of one sector.
    pub(in crate::card) async fn read(&mut self, span: Span) -> Result<Vec<[u8; 16]>> {
        let read = self.send(MifareRead { blocks: BlockAccess(self.access.clone(), span) }).await?;
        if is_same(read.uid, self.uid) {
            Ok(read.blocks)
        } else {
            Err(in_the_way(read.uid, self.uid))
        }
    }

    /// One block a command, so that a failure has a place, and another card loses no more than that.
    pub(in crate::card) async fn write(&mut self, block: u8, data: [u8; 16]) -> Result<()> {
        let blocks = BlockAccess(self.access.clone(), Span { first: block, count: 1 });
        let taken = self.send(MifareWrite { blocks, data: data.to_vec().into() }).await?;
        self.landed_on(taken)
    }

    pub(in crate::card) async fn set_value(&mut self, sector: Sector, value: i32) -> Result<()> {
        let sector = SectorAccess(self.access.clone(), sector);
        let taken = self.send(MifareInitValue { sector, value }).await?;
        self.landed_on(taken)
    }

    pub(in crate::card) async fn change_value(
        &mut self,
        sector: Sector,
        change: Change,
    ) -> Result<i32> {
        let sector = SectorAccess(self.access.clone(), sector);
        let changed = match change {
            Change::Up(amount) => self.send(MifareIncrement { sector, amount }).await,
            Change::Down(amount) => self.send(MifareDecrement { sector, amount }).await,
        }?;
        self.landed_on(changed.uid).map(|()| changed.value)
    }

    async fn send<C: Command<Dl990>>(&mut self, command: C) -> Result<C::Output> {
        self.aim().await.map_err(Error::before_sending)?;
        self.cards.send(command).await.map_err(|error| match error.status().map(Status::from) {
            Some(Status::AuthenticationFailed) => error.before_sending(),
            // This is how the reader passes on a card's refusal.
            Some(Status::BadAnswer) => error.with_kind(ErrorKind::Tag),
            _ => error,
        })
    }

    /// Sees to it that the next one-step command takes our card. With others in the field, that is first
    /// tried out with a command that changes nothing.
    async fn aim(&mut self) -> Result<()> {
        if self.wake_the_others().await? {
            let found = self.cards.find_a(Wake::All, AfterFinding::Select).await;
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
        self.select().await?;
        match heard(self.cards.request_a(Wake::All).await) {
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
