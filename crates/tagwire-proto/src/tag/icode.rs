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
