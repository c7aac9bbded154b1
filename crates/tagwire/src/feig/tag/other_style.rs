//! A second try at a write or a lock, with the option flag the other way.
//!
//! The reader sets the flag only for a Texas Instruments chip that is given by its UID (6.3). Its host
//! commands cannot overrule that, but a transparent command can.

use std::ops::Range;
use std::time::Duration;

use tagwire_proto::feig::{Listen, Transparent};
use tagwire_proto::iso15693::{Change, WriteStyle};

use super::Access;
use crate::tag::{air, may_be, more_telling};
use crate::{Error, Progress, Result, TagError, Target};

/// The longest that ISO 15693 lets a write take.
const WRITE_TIME: Duration = Duration::from_millis(20);

impl Access<'_> {
    /// Tries again what ended in `failure`, if the option flag may have been the cause.
    pub(super) async fn retry(&self, failure: Error, change: &Change) -> Result<()> {
        if !may_be(&failure, TagError::OptionUnsupported) {
            return Err(failure);
        }
        self.in_other_style(change).await.map_err(|second| more_telling(failure, second))
    }

    /// The same for `blocks`, one at a time. If any was done, the flag was right.
    pub(super) async fn retry_blocks(
        &self,
        failure: Error,
        blocks: Range<usize>,
        change: impl Fn(u8) -> Change,
    ) -> Result<()> {
        let is_plain = self.known.chip.special_access().is_none();
        let (first, last, doubted) =
            match (u8::try_from(blocks.start), u8::try_from(blocks.end - 1), failure.progress()) {
                (Ok(first), Ok(last), Some(progress))
                    if progress.done.is_empty()
                        && is_plain
                        && may_be(&failure, TagError::OptionUnsupported) =>
                {
                    (first, last, progress.uncertain.end)
                }
                _ => return Err(failure),
            };
        for block in first..=last {
            if let Err(error) = self.in_other_style(&change(block)).await {
                let at = usize::from(block);
                let end = at + usize::from(!error.changed_nothing());
                let progress = Progress { done: blocks.start..at, uncertain: at..end.max(doubted) };
                let error = if block == first { more_telling(failure, error) } else { error };
                return Err(error.with_progress(progress));
            }
        }
        Ok(())
    }

    async fn in_other_style(&self, change: &Change) -> Result<()> {
        let (style, listen) = match self.target {
            Target::Uid(uid) if uid.as_bytes().starts_with(&[0xE0, 0x07]) => {
                (WriteStyle::Plain, Listen::Write)
            }
            _ => (WriteStyle::OptionFlag, Listen::WriteWithOption(WRITE_TIME)),
        };
        let command = Transparent::new(listen, air::modify(self.target, style, change), 1);
        let answers = self.turn.send(command).await?.answers;
        air::data(&answers.into_iter().next().unwrap_or_default(), 0).map(drop)
    }
}
