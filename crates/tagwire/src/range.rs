//! Ranges of block numbers, as callers write them.

use std::ops::{Bound, Range, RangeBounds};

use crate::{Error, Result};

/// One more than the highest block number that any reader can address.
const BLOCKS: usize = 0x1_0000;

/// A range whose end may be left to the size of the tag.
#[derive(Clone, Copy, Debug)]
pub(crate) struct BlockRange {
    start: usize,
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
