//! Mifare Classic: what a reader provides, and the procedures made of it.

use std::ops::RangeInclusive;

use async_trait::async_trait;
use tagwire_proto::tag::mifare::{Sector, Trailer};

use super::mifare::{parse_value, value_block};
use super::stopped;
use crate::types::{Error, ErrorKind, Outcome, Result};

/// What to do to a value.
#[derive(Clone, Copy)]
pub(crate) enum Change {
    Up(u32),
    Down(u32),
}

/// One Mifare Classic and a key to it, for the length of a procedure. Each method finds the card and opens
/// the sector if it has to.
#[async_trait]
pub(crate) trait Classic: Send {
    /// Reads at least the first of `blocks`, and as many more as one command can.
    async fn read_some(&mut self, blocks: RangeInclusive<u8>) -> Result<Vec<[u8; 16]>>;

    async fn write_block(&mut self, block: u8, data: [u8; 16]) -> Result<()>;

    async fn write_trailer(&mut self, sector: Sector, trailer: &Trailer) -> Result<()>;

    /// Sets a sector's value, and its copy.
    async fn set_value(&mut self, sector: Sector, value: i32) -> Result<()>;

    /// Changes a sector's value, and its copy. Returns the new value, if the reader tells it.
    async fn change_value(&mut self, sector: Sector, change: Change) -> Result<Option<i32>>;
}

impl dyn Classic + '_ {
    pub(crate) async fn read(&mut self, mut blocks: RangeInclusive<u8>) -> Result<Vec<[u8; 16]>> {
        let mut read = Vec::new();
        while !blocks.is_empty() {
            let part = self.read_some(blocks.clone()).await?;
            blocks.nth(part.len().saturating_sub(1));
            read.extend(part);
        }
        Ok(read)
    }

    pub(crate) async fn write(&mut self, first: u8, blocks: Vec<[u8; 16]>) -> Result<()> {
        for (block, data) in (first..=u8::MAX).zip(blocks) {
            let written = self.write_block(block, data).await;
            written.map_err(|error| stopped(error, first.into()..block.into(), 1))?;
        }
        Ok(())
    }

    pub(crate) async fn value(&mut self, sector: Sector) -> Result<i32> {
        let block = value_block(sector);
        value_in(&self.read(block..=block).await?, block)
    }

    /// Returns the new value. The block after the value is overwritten, so it must hold its copy.
    pub(crate) async fn change(&mut self, sector: Sector, change: Change) -> Result<i32> {
        let block = value_block(sector);
        let blocks = self.read(block..=block + 1).await.map_err(Error::before_sending)?;
        let old = value_in(&blocks, block).map_err(Error::before_sending)?;
        if blocks.get(1).and_then(parse_value) != Some(old) {
            let message = format!(
                "block {} is no copy of the value {old}, and would be overwritten; set_value writes both blocks",
                block + 1
            );
            return Err(Error::new(ErrorKind::Content, Outcome::NotSent, message));
        }
        let new = match change {
            Change::Up(amount) => old.checked_add_unsigned(amount),
            Change::Down(amount) => old.checked_sub_unsigned(amount),
        };
        let new = new.ok_or_else(|| Error::invalid(format!("the value {old} would overflow")))?;
        Ok(self.change_value(sector, change).await?.unwrap_or(new))
    }
}

/// The value in the first of `blocks`, which has the number `block`.
fn value_in(blocks: &[[u8; 16]], block: u8) -> Result<i32> {
    blocks.first().and_then(parse_value).ok_or_else(|| {
        let message = format!("block {block} holds no value; set one first");
        Error::new(ErrorKind::Tag, Outcome::Answered, message)
    })
}
