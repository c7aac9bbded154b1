//! ISO 15693 on the RR9036, the SL500 and the DL990, which share their commands.

mod held;
mod inventory;
mod memory;

pub(crate) use held::Held;
pub(crate) use inventory::{Lister, list};
pub(crate) use memory::Access;
