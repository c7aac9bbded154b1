//! What NXP's ICODE chips have beyond the standard.

use std::fmt;

/// Electronic article surveillance: a bit in the tag that a gate can ask for. Displays as `on` or `off`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Eas {
    /// The tag sets off a gate.
    On,
    /// It does not.
    Off,
}

impl fmt::Display for Eas {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::On { "on" } else { "off" })
    }
}

/// Which of an ICODE chip's passwords is meant. The one that destroys the tag is left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PasswordKind {
    /// It opens protected blocks for reading.
    Read = 0x01,
    /// It opens protected blocks for writing.
    Write = 0x02,
    /// It switches privacy mode.
    Privacy = 0x04,
    /// It lets a protected EAS bit be changed.
    Eas = 0x10,
}

impl fmt::Display for PasswordKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Privacy => "privacy",
            Self::Eas => "EAS",
        })
    }
}
