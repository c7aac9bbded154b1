//! Tags, in terms that belong to no reader vendor.

mod blocks;
mod iso15693;
mod uid;

pub use blocks::{BlockSize, Blocks};
pub use iso15693::{Afi, BlockSecurity, Dsfid, MemorySize, SystemInfo, TagError, Target};
pub use uid::Uid;
