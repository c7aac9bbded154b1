//! The RR9036, a serial reader for ISO 15693 tags.

mod driver;
mod inventory;
mod radio;
mod reader;

pub(crate) use driver::Driver;
pub(crate) use radio::Radio;
pub use reader::Reader;
pub use tagwire_proto::rr9036::{ReaderInfo, Reply, Status};
