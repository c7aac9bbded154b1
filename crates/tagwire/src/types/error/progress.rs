//! How far a write came.

use std::fmt::{self, Display};
use std::ops::Range;

/// How far a failed write or lock came. Blocks after these two ranges are untouched.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Progress {
    /// The blocks that are done. It failed at `done.end`.
    pub done: Range<usize>,
    /// The blocks from there on that may or may not have changed. Empty if the tag plainly refused.
    pub uncertain: Range<usize>,
}

impl Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "stopped at block {}", self.done.end)?;
        for (blocks, state) in [(&self.done, "done"), (&self.uncertain, "uncertain")] {
            match blocks.len() {
                0 => Ok(()),
                1 => write!(f, "; block {} {state}", blocks.start),
                _ => write!(f, "; blocks {} to {} {state}", blocks.start, blocks.end - 1),
            }?;
        }
        if self.done.is_empty() && self.uncertain.is_empty() {
            f.write_str("; nothing changed")?;
        }
        Ok(())
    }
}
