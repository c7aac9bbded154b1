//! What a restore has done.

use std::fmt;

use super::Role;

/// What a restore has changed, and what it has left out. All else was as in the dump already.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// What was changed, in that order, or would be in a dry run.
    pub changed: Vec<Part>,
    /// What differs from the dump, or may, and was left as it is.
    pub left_out: Vec<(Part, Reason)>,
}

/// Something in a tag that a dump has a value for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Part {
    /// A block or page.
    Block(usize),
    /// The lock of an ISO 15693 tag's block.
    Lock(usize),
    /// The AFI.
    Afi,
    /// The AFI's lock.
    AfiLock,
    /// The DSFID.
    Dsfid,
    /// The DSFID's lock.
    DsfidLock,
}

/// Why something was left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// It takes an option of [`Restore`](super::Restore): that for locks, one-time bits or trailers.
    NotAsked(Role),
    /// No restore writes a block with this role.
    Never(Role),
    /// The dump does not know all of it.
    Unknown,
    /// The trailer in the dump has a key of zeros, which is how a key reads that may not be read.
    ZeroKey,
    /// The register was to be [kept](super::Restore::keep_registers).
    Kept,
    /// The chip does not have it, or has something else in its place.
    Unsupported,
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Block(block) => write!(f, "block {block}"),
            Self::Lock(block) => write!(f, "the lock of block {block}"),
            Self::Afi => f.write_str("the AFI"),
            Self::AfiLock => f.write_str("the lock of the AFI"),
            Self::Dsfid => f.write_str("the DSFID"),
            Self::DsfidLock => f.write_str("the lock of the DSFID"),
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NotAsked(Role::Trailer) => "sector trailers were not asked for",
            Self::NotAsked(Role::OneTime) => "one-time bits were not asked for",
            Self::NotAsked(_) => "locks were not asked for",
            Self::Never(Role::Manufacturer) => "the manufacturer's data is never written",
            Self::Never(Role::Counter) => "a counter is never written",
            Self::Never(_) => "settings and passwords are never written",
            Self::Unknown => "the dump has unknown bytes there",
            Self::ZeroKey => "a key in the dump is zeros, as one is that could not be read",
            Self::Kept => "the registers were to be kept",
            Self::Unsupported => "this chip has no such thing there",
        })
    }
}
