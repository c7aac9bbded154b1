//! What a tag holds, whatever its format: see [`Tag::read_content`] and [`Sighting::content`].

// Inside is what library items and NDEF share: reading as much of a memory as it takes, and carrying out a plan.

mod medium;
mod tag;
mod writing;

use std::ops::Range;

pub use tagwire_data::{Content, Memory, Plan, Problem};

pub(crate) use medium::Medium;
pub(crate) use writing::Writing;

use crate::api::Tag;
use crate::types::{BlockSize, ErrorKind, Result, Sighting};

/// The fewest bytes that are worth an exchange. They hold any capability container.
pub(crate) const STEP: usize = 16;
/// An ISO 28560-3 basic block, and the byte that says whether extension blocks follow.
pub(crate) const ITEM: usize = 36;

/// The start of one tag's memory, which grows as it is needed.
pub(crate) struct Reading {
    pub(crate) medium: Medium,
    bytes: Vec<u8>,
    size: Option<usize>,
    block_size: BlockSize,
}

impl Reading {
    /// Reads the first `len` bytes.
    pub(crate) async fn start(medium: Medium, len: usize) -> Result<Self> {
        let (size, block_size) = medium.measure().await?;
        let mut reading = Self { medium, bytes: Vec::new(), size, block_size };
        // A tag that does not tell its size may have just 32 bytes.
        reading.extend(if size.is_some() { len } else { len.min(32) }).await?;
        Ok(reading)
    }

    /// The content of a tag that is likely to hold a library item, read on for as long as `lacking` finds it
    /// truncated. If the first read has the whole item, the tag is not asked for its size.
    pub(crate) async fn likely_item(
        medium: Medium,
        lacking: impl Fn(&Content) -> Option<&Problem>,
    ) -> Result<Content> {
        let first = match medium.listed_blocks(ITEM) {
            Some(blocks) => match medium.read(blocks).await {
                // It may be smaller than the table says.
                Err(error) if error.kind() == ErrorKind::Tag => None,
                read => Some(read?),
            },
            None => None,
        };
        let Some(first) = first else {
            return Self::start(medium, ITEM).await?.content(lacking).await;
        };
        let (bytes, block_size) = (first.as_bytes().to_vec(), first.block_size());
        let mut reading = Self { medium, bytes, size: None, block_size };
        let content = Content::detect(reading.memory());
        if matches!(content, Content::Library(_)) && lacking(&content).is_none() {
            return Ok(content);
        }
        reading.size = reading.medium.measure().await?.0;
        reading.bytes.truncate(reading.size.unwrap_or(usize::MAX));
        if reading.bytes.len() < ITEM {
            reading.extend(ITEM).await?;
        }
        reading.content(lacking).await
    }

    pub(crate) fn memory(&self) -> Memory<'_> {
        self.memory_of(&self.bytes)
    }

    fn memory_of<'a>(&self, bytes: &'a [u8]) -> Memory<'a> {
        let memory = Memory::start(bytes).with_block_size(self.block_size);
        self.size.map_or(memory, |size| memory.with_size(size))
    }

    /// Reads on to byte `needed`, and returns whether that has told anything new.
    async fn extend(&mut self, needed: usize) -> Result<bool> {
        let (known, block) = (self.bytes.len(), self.block_size.get());
        let end = self.size.map_or(needed, |size| needed.max(known + STEP).min(size));
        let blocks = known / block..end.div_ceil(block);
        if blocks.is_empty() {
            return Ok(false);
        }
        match self.medium.read(blocks.clone()).await {
            Ok(read) => self.bytes.extend_from_slice(read.as_bytes()),
            Err(error) if self.size.is_none() && known > 0 && medium::is_past_the_end(&error) => {
                self.find_end(blocks).await?;
            }
            Err(error) => return Err(error),
        }
        Ok(true)
    }

    /// Reads a block at a time up to the end of the memory, which is among `blocks`.
    async fn find_end(&mut self, blocks: Range<usize>) -> Result<()> {
        for block in blocks {
            match self.medium.read(block..block + 1).await {
                Ok(read) => self.bytes.extend_from_slice(read.as_bytes()),
                Err(error) if medium::is_past_the_end(&error) => {
                    self.size = Some(self.bytes.len());
                    break;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// The content, read on for as long as `lacking` finds it truncated.
    pub(crate) async fn content(
        &mut self,
        lacking: impl Fn(&Content) -> Option<&Problem>,
    ) -> Result<Content> {
        loop {
            let content = Content::detect(self.memory());
            match lacking(&content) {
                Some(&Problem::Truncated { needed, .. }) if self.extend(needed).await? => {}
                _ => return Ok(content),
            }
        }
    }
}

/// Why not all of the content is there, if it is not.
pub(crate) fn any_lack(content: &Content) -> Option<&Problem> {
    match content {
        Content::Damaged(problem) => Some(problem),
        Content::Library(label) => label.rest.as_ref(),
        _ => None,
    }
}

impl Tag {
    /// Finds out what the tag holds, and reads just that: a library item with all its extension blocks or
    /// elements, or an NDEF message. It is blank if its first 36 bytes are.
    ///
    /// Damage is a result here, and no error. An item that fails its CRC is in [`Problem::BadCrc`].
    ///
    /// # Errors
    /// As for [`Self::read`].
    pub async fn read_content(&self) -> Result<Content> {
        let read = async { Reading::likely_item(self.medium().await?, any_lack).await };
        self.named("read content", read.await)
    }
}

impl Sighting {
    /// What its data holds, if it has any. That must start at block 0: `None` if it is
    /// [known](Self::first_block) not to.
    ///
    /// Too few blocks give [`Problem::Truncated`], never another item. ISO 28560-3 needs 9.
    pub fn content(&self) -> Option<Content> {
        let data = self.data.as_ref().filter(|_| self.first_block.unwrap_or(0) == 0)?;
        Some(Content::detect(Memory::start(data.as_bytes())))
    }
}
