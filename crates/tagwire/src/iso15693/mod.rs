//! ISO 15693 on the RR9036, the SL500 and the DL990, which share their commands.

mod backend;
mod inventory;
mod memory;
mod tag;

pub(crate) use backend::Backend;
pub(crate) use inventory::{Lister, list};
pub use tag::Tag;
