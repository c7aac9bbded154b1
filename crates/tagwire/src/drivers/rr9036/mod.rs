//! The RR9036, a serial reader for ISO 15693 tags.

mod driver;
mod inventory;
mod reader;
mod tags;
mod wire;

pub(crate) use driver::Rr9036;
pub use reader::Reader;
pub use tagwire_proto::rr9036::{ReaderInfo, Reply, Status};
