//! The two kinds of tag that have content, as plain memory.

use std::ops::Range;

use tagwire_proto::tag::Handling;

use crate::api::{Tag, Ultralight};
use crate::ops::Handle;
use crate::types::{
    BlockSecurity, BlockSize, Blocks, Chip, Error, ErrorKind, Outcome, Permanently, Result,
    TagError, Uid,
};

/// The page of a Type 2 tag's capability container.
const CONTAINER: u8 = 3;

pub(crate) enum Medium {
    Tag(Tag, Uid),
    /// With leave to write its capability container, or without.
    Card(Ultralight, Option<Permanently>),
}

impl Medium {
    pub(super) fn reader_and_uid(&self) -> (&Handle, Uid) {
        match self {
            Self::Tag(tag, uid) => (&tag.reader, *uid),
            Self::Card(card, _) => (&card.reader, card.uid),
        }
    }

    /// The bytes up to the end of the user's, if that is known, and the size of a block.
    pub(super) async fn measure(&self) -> Result<(Option<usize>, BlockSize)> {
        let (blocks, size) = match self {
            Self::Card(card, _) => (Some(card.layout().await?.user_pages().end), BlockSize::FOUR),
            Self::Tag(tag, uid) => {
                let (blocks, size) = tag.size().await?;
                // A SLIX2 counts its counter as a block.
                let before_counter = user_blocks(*uid).map(|user| user.end);
                (before_counter.filter(|end| Some(end + 1) == blocks).or(blocks), size)
            }
        };
        Ok((blocks.map(|blocks| blocks * size.get()), size))
    }

    /// The blocks that hold the first `len` bytes, if the chip table says that the tag has them.
    pub(super) fn listed_blocks(&self, len: usize) -> Option<Range<usize>> {
        let Self::Tag(_, uid) = self else { return None };
        let memory = Handling::of(*uid).memory(None)?;
        Some(0..len.div_ceil(memory.block_size.get())).filter(|it| it.end <= memory.blocks)
    }

    pub(super) async fn read(&self, blocks: Range<usize>) -> Result<Blocks> {
        match self {
            Self::Tag(tag, _) => tag.read(blocks).await,
            Self::Card(card, _) => card.read(blocks).await,
        }
    }

    /// Fails if one of `blocks`, which lie in `span`, is known to be locked: a write that stopped there
    /// would have cost the old content for nothing. `start` is the memory as far as it has been read.
    pub(super) async fn check_writable(
        &self,
        blocks: &[usize],
        span: Range<usize>,
        start: &[u8],
    ) -> Result<()> {
        let locked = match self {
            Self::Tag(_, uid) if user_blocks(*uid).is_some_and(|user| user.start > 0) => {
                return Err(Error::unsupported("this chip's first blocks are not the user's"));
            }
            _ if blocks.len() == 1 => return Ok(()),
            Self::Tag(tag, _) => locked_blocks(tag, span).await?,
            Self::Card(card, _) => locked_pages(card, span, start).await?,
        };
        locked.iter().find(|block| blocks.contains(block)).map_or(Ok(()), |block| {
            let message = format!("block {block} is locked, so nothing was written");
            Err(Error::new(ErrorKind::Tag, Outcome::NotSent, message))
        })
    }

    /// Writes blocks, and reads them back.
    pub(super) async fn write(&self, first: usize, data: &[u8]) -> Result<()> {
        match (self, <[u8; 4]>::try_from(data)) {
            (Self::Tag(tag, _), _) => tag.write_verified(first, data).await,
            (Self::Card(card, Some(leave)), Ok(page)) if first == usize::from(CONTAINER) => {
                card.write_any_page(CONTAINER, page, *leave).await?;
                crate::types::verify(first..first + 1, card.read(first..=first).await, data)
            }
            (Self::Card(card, _), _) => card.write(first, data).await,
        }
    }
}

fn user_blocks(uid: Uid) -> Option<Range<usize>> {
    Chip::of(uid)?.user_blocks()
}

async fn locked_blocks(tag: &Tag, span: Range<usize>) -> Result<Vec<usize>> {
    match tag.security_status(span.clone()).await {
        Ok(status) => {
            Ok(span.zip(status).filter(|it| it.1 == BlockSecurity::Locked).map(|it| it.0).collect())
        }
        Err(error) if error.kind().is_link() => Err(error),
        // Not every chip tells. If the tag has gone, the write will say so.
        Err(_) => Ok(Vec::new()),
    }
}

async fn locked_pages(card: &Ultralight, span: Range<usize>, start: &[u8]) -> Result<Vec<usize>> {
    let (layout, mut memory) = (card.layout().await?, start.to_vec());
    // The lock bits of pages from 16 on follow the user's pages.
    let locks = layout.user_pages().end;
    if span.end > 16 && locks < layout.pages() {
        memory.resize(locks * 4, 0);
        memory.extend_from_slice(card.read(locks..=locks).await?.as_bytes());
    }
    Ok(span.filter(|&page| layout.is_locked(&memory, page)).collect())
}

pub(super) fn is_past_the_end(error: &Error) -> bool {
    error.tag_error() == Some(TagError::BlockUnavailable)
}
