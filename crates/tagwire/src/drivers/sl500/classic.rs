//! Mifare Classic, step by step.

use std::ops::RangeInclusive;

use async_trait::async_trait;
use tagwire_proto::Once;
use tagwire_proto::sl500::{
    Authenticate, Decrement, Increment, InitValue, KeyedBlock, ReadBlock, Restore, Transfer,
    WriteBlock,
};
use tagwire_proto::tag::mifare::{Key, Sector, Trailer};

use super::Sl500;
use crate::ops::cards::classic::{self, Change};
use crate::ops::cards::mifare::value_block;
use crate::types::{Error, Outcome, Progress, Result, Uid};

pub(super) struct Classic<'a> {
    reader: &'a mut Sl500,
    uid: Uid,
    key: Key,
    open: Option<Sector>,
}

impl<'a> Classic<'a> {
    pub(super) fn new(reader: &'a mut Sl500, uid: Uid, key: Key) -> Self {
        Self { reader, uid, key, open: None }
    }

    /// Opens the sector that holds `block`.
    async fn open(&mut self, block: u8) -> Result<&mut Sl500> {
        if self.open.is_none() {
            self.reader.select_classic(self.uid).await.map_err(Error::before_sending)?;
        }
        if self.open != Some(Sector::of(block)) {
            let with = KeyedBlock { block, key: self.key.clone() };
            self.reader.send_a(Authenticate { with }).await.map_err(Error::before_sending)?;
            self.open = Some(Sector::of(block));
        }
        Ok(self.reader)
    }
}

#[async_trait]
impl classic::Classic for Classic<'_> {
    async fn read_some(&mut self, blocks: RangeInclusive<u8>) -> Result<Vec<[u8; 16]>> {
        let block = *blocks.start();
        Ok(vec![self.open(block).await?.send_a(ReadBlock { block }).await?])
    }

    async fn write_block(&mut self, block: u8, data: [u8; 16]) -> Result<()> {
        self.open(block).await?.send_a(WriteBlock { block, data }).await
    }

    async fn write_trailer(&mut self, sector: Sector, trailer: &Trailer) -> Result<()> {
        let (block, data) = (sector.trailer(), trailer.expose());
        self.open(block).await?.send_a(Once(WriteBlock { block, data })).await
    }

    async fn set_value(&mut self, sector: Sector, value: i32) -> Result<()> {
        let block = value_block(sector);
        let reader = self.open(block).await?;
        reader.station.finish_once_sent();
        reader.send_a(InitValue { block, value }).await?;
        let copied = reader.send_a(InitValue { block: block + 1, value }).await;
        copied.map_err(|error| not_copied(error, block))
    }

    async fn change_value(&mut self, sector: Sector, change: Change) -> Result<Option<i32>> {
        let block = value_block(sector);
        let reader = self.open(block).await?;
        reader.station.finish_once_sent();
        match change {
            Change::Up(amount) => reader.send_a(Increment { block, amount }).await,
            Change::Down(amount) => reader.send_a(Decrement { block, amount }).await,
        }?;
        reader.send_a(Restore { block }).await.map_err(|error| not_copied(error, block))?;
        let copied = reader.send_a(Transfer { block: block + 1 }).await;
        copied.map(|()| None).map_err(|error| not_copied(error, block))
    }
}

/// The value in `block` has changed, so the caller must not take this error for one without effect.
fn not_copied(error: Error, block: u8) -> Error {
    let error = match error.outcome() {
        Outcome::NotSent => Error::new(error.kind(), Outcome::Answered, "the reader was lost"),
        _ => error,
    };
    let copy = usize::from(block) + 1;
    error
        .with_note("the value has changed, but perhaps not its copy")
        .with_progress(Progress { done: block.into()..copy, uncertain: copy..copy + 1 })
}
