//! StrongLink's SL500, a serial reader for ISO 14443 cards and ISO 15693 tags.
//!
//! [`Reader`] has the reader's own commands and those for ISO 15693. Cards need several commands in a
//! row, so theirs are on a session: [`TypeA`] or [`TypeB`]. The reader is put in the right mode for each.

mod cards;
mod classic;
mod driver;
mod guesses;
mod infineon;
mod inventory;
mod mifare;
mod model;
mod random_uid;
mod reader;
mod tags;
mod type_a;
mod type_b;
mod wire;

pub(crate) use driver::Sl500;
pub use reader::Reader;
pub use tagwire_proto::sl500::{Light, Reply, Status};
pub use type_a::{CardA, TypeA};
pub use type_b::TypeB;
