//! Tags, in terms that belong to no reader vendor.

mod blocks;
mod chip;
mod icode;
mod iso14443;
mod iso15693;
pub mod mifare;
mod pages;
mod secret;
#[cfg(feature = "serde")]
mod serialize;
mod uid;

pub use blocks::{BlockSize, Blocks};
pub use chip::{Ability, Chip, Handling};
pub use icode::{Eas, PasswordKind};
pub use iso14443::{Activated, Atqa, Atqb, Pupi, Sak, Wake};
pub use iso15693::{Afi, BlockSecurity, Dsfid, MemorySize, SystemInfo, TagError, Target};
pub use secret::Secret;
pub use uid::Uid;

/// The state of an antenna's field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Rf {
    /// No field: tags are unpowered.
    Off,
    /// The field is on.
    On,
}
