//! Comparing a dump with what a tag holds now, before anything is written.

use std::fmt::Display;
use std::ops::Range;

use super::options::Common;
use super::{Dump, Part, Phase, Reason, Report, Role};
use crate::types::{Error, ErrorKind, Outcome, Result};

/// The most blocks between two reports of progress.
pub(super) const STRIDE: usize = 16;

/// What a restore is going to do.
#[derive(Default)]
pub(super) struct Plan {
    /// The blocks of plain memory that differ.
    pub(super) data: Vec<usize>,
    /// The others that differ and that an option may ask for.
    pub(super) special: Vec<(usize, Role)>,
    pub(super) report: Report,
}

impl Plan {
    /// Fails if a block of plain memory has no place in the tag, or is locked there and differs.
    pub(super) fn new(dump: &Dump, now: &Dump) -> Result<Self> {
        let mut plan = Self::default();
        for block in 0..dump.block_count() {
            let Some(wanted) = dump.block(block) else {
                plan.leave_out(Part::Block(block), Reason::Unknown);
                continue;
            };
            let (role, role_now) = (dump.role(block), now.role(block));
            let is_data =
                role == Role::Data && !matches!(role_now, Role::Counter | Role::Manufacturer);
            if is_data && (block >= now.block_count() || role_now != Role::Data) {
                return Err(too_large(dump, now));
            }
            match if role == Role::Data { role_now } else { role } {
                _ if now.block(block) == Some(wanted) => {}
                Role::Data if now.is_locked(block) => return Err(locked(block)),
                Role::Data => plan.data.push(block),
                role @ (Role::Trailer | Role::Locks | Role::OneTime) => {
                    plan.special.push((block, role))
                }
                role => plan.leave_out(Part::Block(block), Reason::Never(role)),
            }
        }
        plan.report.changed.extend(plan.data.iter().copied().map(Part::Block));
        Ok(plan)
    }

    pub(super) fn leave_out(&mut self, part: Part, reason: Reason) {
        self.report.left_out.push((part, reason));
    }

    /// The blocks of plain memory that differ, in short runs.
    pub(super) fn runs(&self) -> Vec<Range<usize>> {
        let runs = self.data.chunk_by(|block, next| block + 1 == *next);
        let short = runs.flat_map(|run| run.chunks(STRIDE));
        short.filter_map(|run| Some(*run.first()?..run.last()? + 1)).collect()
    }
}

/// Counts the changes that have been made, for the caller's progress and for an error.
pub(super) struct Tally<'a> {
    common: &'a Common,
    done: usize,
    total: usize,
}

impl<'a> Tally<'a> {
    pub(super) fn new(common: &'a Common, report: &Report) -> Self {
        let total = report.changed.len();
        common.tell(Phase::Writing, 0, total);
        Self { common, done: 0, total }
    }

    /// Takes the result of a step that was to make so many changes.
    pub(super) fn add(&mut self, count: usize, result: Result<()>) -> Result<()> {
        result.map_err(|error| match self.done {
            0 => error,
            // Then the restore as a whole has had an effect.
            done => error.after_sending().with_note(format_args!(
                "{done} of {} changes were made before, and another restore goes on from there",
                self.total
            )),
        })?;
        self.done += count;
        self.common.tell(Phase::Writing, self.done, self.total);
        Ok(())
    }
}

/// The bytes of a run of blocks that a plan has.
pub(super) fn bytes<'a>(dump: &'a Dump, blocks: &Range<usize>) -> &'a [u8] {
    let size = dump.block_size().get();
    dump.memory().get(blocks.start * size..blocks.end * size).unwrap_or_default()
}

pub(super) fn refusal(kind: ErrorKind, reason: impl Display) -> Error {
    Error::new(kind, Outcome::NotSent, format_args!("{reason}; nothing was written"))
}

pub(super) fn misfit(reason: impl Display) -> Error {
    refusal(ErrorKind::Unsupported, format_args!("the dump does not fit: {reason}"))
}

pub(super) fn locked(block: usize) -> Error {
    refusal(ErrorKind::Tag, format_args!("block {block} differs from the dump, and is locked"))
}

pub(super) fn mismatch(what: impl Display) -> Error {
    let message =
        format!("{what} does not hold what was written; check that the tag is close enough");
    Error::new(ErrorKind::Mismatch, Outcome::Answered, message)
}

fn too_large(dump: &Dump, now: &Dump) -> Error {
    misfit(format_args!("it has {} blocks, and the tag {}", dump.block_count(), now.block_count()))
}
