//! What is known about a tag's chip, from the tag and from the chip table, and what follows from it.

use tagwire_proto::iso15693::WriteStyle;
use tagwire_proto::tag::{Ability, Handling};

use crate::types::{
    BlockSize, Error, ErrorKind, MemorySize, Result, SystemInfo, TagError, Target, Uid,
};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Known {
    pub(crate) chip: Handling,
    pub(crate) block_size: Option<BlockSize>,
    pub(crate) blocks: Option<usize>,
    pub(crate) style: Option<WriteStyle>,
}

impl Known {
    /// Before the tag has been asked.
    pub(crate) fn of(target: Target) -> Self {
        match target {
            Target::Uid(uid) => Self { chip: Handling::of(uid), ..Self::default() },
            _ => Self::default(),
        }
    }

    /// Takes in the outcome of asking for system information. A refusal leaves the size to the table.
    pub(crate) fn measure(&mut self, answer: Result<SystemInfo>) -> Result<()> {
        let reported = match answer {
            Ok(info) => {
                self.chip = Handling::of(info.uid);
                info.memory
            }
            Err(error) if error.kind() == ErrorKind::Tag && self.believes(&error) => None,
            Err(error) if self.is_lacking(&error, Ability::SystemInfo) => None,
            Err(error) => return Err(error),
        };
        if let Some(memory) = self.chip.memory(reported) {
            self.set_size(memory);
        }
        Ok(())
    }

    /// Whether a failure of a command that not every chip has is taken to mean that this one lacks it. A chip that
    /// is known to have the command must have said so itself.
    pub(crate) fn believes(&self, error: &Error) -> bool {
        !error.may_be_silence() || !self.is_listed()
    }

    /// Whether the chip is in the table.
    pub(crate) fn is_listed(&self) -> bool {
        self.chip.name() != Handling::default().name()
    }

    pub(crate) fn set_size(&mut self, memory: MemorySize) {
        (self.blocks, self.block_size) = (Some(memory.blocks), Some(memory.block_size));
    }

    /// After a failure. The size may have come from a damaged reply that passed a weak checksum.
    pub(crate) fn without_size(self) -> Self {
        Self { block_size: None, blocks: None, ..self }
    }

    /// Whether a failure of [`Self::measure`] may be the silence of an unknown chip that is still there.
    pub(crate) fn may_be_silent(&self, error: &Error) -> bool {
        error.kind() == ErrorKind::NoTag && self.chip.memory(None).is_none()
    }

    /// Fails if the chip has no such thing. This is for what must not even be tried.
    pub(crate) fn require(&self, ability: Ability, what: &str) -> Result<()> {
        if self.chip.lacks(ability) {
            return Err(Error::unsupported(format!("the {} has no {what}", self.chip.name())));
        }
        Ok(())
    }

    /// Puts a failure down to a command that the chip lacks, if that is so. Such a command is sent all the
    /// same, as a compatible chip may have it.
    pub(crate) fn explain(&self, error: Error, ability: Ability) -> Error {
        if self.is_lacking(&error, ability) {
            let note = format!("the {} does not have this command", self.chip.name());
            error.with_kind(ErrorKind::Unsupported).with_note(note)
        } else {
            error
        }
    }

    fn is_lacking(&self, error: &Error, ability: Ability) -> bool {
        self.chip.lacks(ability)
            && (may_be(error, TagError::CommandUnsupported)
                || error.tag_error() == Some(TagError::CommandUnrecognised))
    }
}

pub(crate) fn lacks_reset(uid: Uid) -> bool {
    Handling::of(uid).lacks(Ability::Reset)
}

/// Whether a tag may have failed for this reason. It may say so, give no reason, or not answer at all.
pub(crate) fn may_be(error: &Error, reason: TagError) -> bool {
    let fits = |told| told == reason || told == TagError::Unspecified;
    error.kind() == ErrorKind::NoTag
        || (error.kind() == ErrorKind::Tag && error.tag_error().is_none_or(fits))
}
