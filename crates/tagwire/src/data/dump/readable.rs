//! Reading those blocks of an ISO 15693 tag that it gives.

use std::ops::Range;

use crate::api::Tag;
use crate::types::{BlockSize, Blocks, Error, ErrorKind, Result, Uid};

/// Some readers report a refusal like silence. It counts as a refusal only if so many reads fail, and the tag answers
/// another request after each. Right behind a block that was refused, one read is enough.
const READS_BEFORE_REFUSED: u32 = 4;

/// The start of a tag's memory.
#[derive(Default)]
pub(super) struct Readable {
    /// Each block, or `None` if the tag has refused it.
    blocks: Vec<Option<Vec<u8>>>,
    size: Option<BlockSize>,
    first_refusal: Option<Error>,
}

impl Readable {
    /// Reads on to the block `end`. After a failure it reads the blocks one by one.
    pub(super) async fn read_to(&mut self, tag: &Tag, uid: Uid, end: usize) -> Result<()> {
        let blocks = self.blocks.len()..end;
        match tag.read(blocks.clone()).await {
            Ok(read) => self.add(&read),
            Err(error) if may_be_refusal(&error) => {
                for block in blocks {
                    self.read_one(tag, uid, block).await?;
                }
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    async fn read_one(&mut self, tag: &Tag, uid: Uid, block: usize) -> Result<()> {
        let mut reads = if self.blocks.last() == Some(&None) { 1 } else { READS_BEFORE_REFUSED };
        let refusal = loop {
            let error = match tag.read(block..=block).await {
                Ok(read) => {
                    self.add(&read);
                    return Ok(());
                }
                Err(error) => error,
            };
            reads -= 1;
            if !may_be_refusal(&error) || error.may_be_silence() && !tag.answers(uid).await? {
                return Err(error.with_note(format_args!("that was block {block}")));
            } else if reads == 0 || !error.may_be_silence() {
                break error;
            }
        };
        self.first_refusal.get_or_insert(refusal);
        self.blocks.push(None);
        Ok(())
    }

    fn add(&mut self, read: &Blocks) {
        self.size = Some(read.block_size());
        self.blocks
            .extend(read.as_bytes().chunks(read.block_size().get()).map(|it| Some(it.to_vec())));
    }

    /// The memory, with zeros for the blocks that were refused. Fails if all were.
    pub(super) fn memory(&self) -> Result<Blocks> {
        if let (None, Some(refusal)) = (self.size, self.first_refusal.clone()) {
            let note = format!(
                "none of the {} blocks can be read; check whether they need a password",
                self.blocks.len()
            );
            return Err(refusal.with_kind(ErrorKind::Tag).with_note(note));
        }
        let size = self.size.unwrap_or(BlockSize::FOUR);
        let bytes = self
            .blocks
            .iter()
            .flat_map(|block| block.clone().unwrap_or_else(|| vec![0; size.get()]));
        Ok(Blocks::new(size, bytes.collect::<Vec<_>>())?)
    }

    pub(super) fn refused(&self) -> impl Iterator<Item = usize> {
        self.blocks.iter().enumerate().filter(|it| it.1.is_none()).map(|it| it.0)
    }

    /// The stretches of blocks that were read.
    pub(super) fn stretches(&self) -> Vec<Range<usize>> {
        let read: Vec<_> =
            self.blocks.iter().enumerate().filter(|it| it.1.is_some()).map(|it| it.0).collect();
        read.chunk_by(|block, next| block + 1 == *next)
            .filter_map(|it| Some(*it.first()?..it.last()? + 1))
            .collect()
    }
}

fn may_be_refusal(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Tag | ErrorKind::NoTag)
}
