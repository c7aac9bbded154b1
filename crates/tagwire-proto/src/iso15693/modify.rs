//! Writes and locks.

use bytes::Bytes;

use crate::cursor::Cursor;
use crate::tag::{Afi, Dsfid, Target};
use crate::wire::Put;
use crate::{Malformed, Repeat};

/// Writes or locks one thing in a tag.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Modify {
    /// The tag.
    pub target: Target,
    /// Whether the option flag is set.
    pub style: super::WriteStyle,
    /// What changes.
    pub change: Change,
}

/// What a [`Modify`] does. Locks are for good.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    /// Gives a block this content.
    WriteBlock(u8, Bytes),
    /// Locks a block.
    LockBlock(u8),
    /// Sets the AFI.
    WriteAfi(Afi),
    /// Locks the AFI.
    LockAfi,
    /// Sets the DSFID.
    WriteDsfid(Dsfid),
    /// Locks the DSFID.
    LockDsfid,
}

impl Change {
    pub(crate) const NAMES: [&str; 6] =
        ["write block", "lock block", "write AFI", "lock AFI", "write DSFID", "lock DSFID"];

    /// Its name in errors.
    pub fn name(&self) -> &'static str {
        self.pick(Self::NAMES)
    }

    /// One of six values, in the order of the cases.
    pub(crate) fn pick<T: Copy>(&self, values: [T; 6]) -> T {
        match self {
            Self::WriteBlock(..) => values[0],
            Self::LockBlock(_) => values[1],
            Self::WriteAfi(_) => values[2],
            Self::LockAfi => values[3],
            Self::WriteDsfid(_) => values[4],
            Self::LockDsfid => values[5],
        }
    }

    /// The block's number or the new value, and then the block's content.
    pub(crate) fn arguments(&self) -> (Option<u8>, &[u8]) {
        match self {
            Self::WriteBlock(block, data) => (Some(*block), data),
            Self::LockBlock(byte) | Self::WriteAfi(Afi(byte)) | Self::WriteDsfid(Dsfid(byte)) => {
                (Some(*byte), &[])
            }
            Self::LockAfi | Self::LockDsfid => (None, &[]),
        }
    }

    pub(crate) fn put(&self, data: &mut Vec<u8>) {
        let (byte, content) = self.arguments();
        byte.put(data);
        data.extend(content);
    }

    /// The reverse of `pick` and `put`, but for a block's content. `None` if `code` is not in `codes`.
    pub(crate) fn take<T: PartialEq>(
        code: &T,
        codes: &[T; 6],
        data: &mut Cursor<'_>,
    ) -> Result<Option<Self>, Malformed> {
        Ok(Some(match codes.iter().position(|it| it == code) {
            None => return Ok(None),
            Some(0) => Self::WriteBlock(data.u8()?, Bytes::new()),
            Some(1) => Self::LockBlock(data.u8()?),
            Some(2) => Self::WriteAfi(Afi(data.u8()?)),
            Some(3) => Self::LockAfi,
            Some(4) => Self::WriteDsfid(Dsfid(data.u8()?)),
            Some(_) => Self::LockDsfid,
        }))
    }

    /// Completes a write with its content, of `len` bytes.
    pub(crate) fn with_content(self, data: &mut Cursor<'_>, len: usize) -> Result<Self, Malformed> {
        Ok(match self {
            Self::WriteBlock(block, _) => Self::WriteBlock(block, data.bytes(len)?),
            other => other,
        })
    }
}

impl Modify {
    /// A second lock would report "already locked" for one that succeeded, and a second write to any tag
    /// could hit one that has come in between.
    pub(crate) fn repeat(&self) -> Repeat {
        let is_write = self.change.pick([true, false, true, false, true, false]);
        if is_write && self.target != Target::Any { Repeat::Safe } else { Repeat::Never }
    }
}
