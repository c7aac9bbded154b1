//! Ranges of block numbers, as callers write them.

use std::ops::{Bound, Range, RangeBounds};

use crate::types::{Blocks, Error, ErrorKind, Outcome, Progress, Result};

/// One more than the highest block number that any reader can address.
const BLOCKS: usize = 0x1_0000;

/// A range whose end may be left to the size of the tag.
#[derive(Clone, Copy, Debug)]
pub(crate) struct BlockRange {
    pub(crate) start: usize,
    pub(crate) end: Option<usize>,
}

impl BlockRange {
    pub(crate) fn new(range: &impl RangeBounds<usize>) -> Self {
        let start = match range.start_bound() {
            Bound::Included(&first) => first,
            Bound::Excluded(before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(last) => Some(last.saturating_add(1)),
            Bound::Excluded(&end) => Some(end),
            Bound::Unbounded => None,
        };
        Self { start, end }
    }

    /// The range up to `end`, if it holds a block and can be addressed.
    pub(crate) fn until(self, end: usize) -> Result<Range<usize>> {
        if end > BLOCKS {
            Err(Error::invalid(format!("block numbers end at {}", BLOCKS - 1)))
        } else if self.start < end {
            Ok(self.start..end)
        } else if self.end.is_some() {
            Err(Error::invalid("no blocks were given"))
        } else {
            Err(Error::invalid(format!(
                "the tag has {end} blocks, so there is no block {}",
                self.start
            )))
        }
    }
}

/// Compares what was read back from `blocks` with the `data` that was written to them.
pub(crate) fn verify(blocks: Range<usize>, read: Result<Blocks>, data: &[u8]) -> Result<()> {
    let from = |block| Progress { done: blocks.start..block, uncertain: block..blocks.end };
    let read = read.map_err(|error| error.with_progress(from(blocks.start)))?;
    match read.iter().zip(data.chunks(read.block_size().get())).position(|(is, ought)| is != ought)
    {
        None => Ok(()),
        Some(index) => {
            let message = "the tag does not hold what was written; check that it is close enough";
            let error = Error::new(ErrorKind::Mismatch, Outcome::Answered, message);
            Err(error.with_progress(from(blocks.start + index)))
        }
    }
}
