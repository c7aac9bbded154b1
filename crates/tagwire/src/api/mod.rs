//! The public API that is the same for every reader.

mod bus;
mod cards;
mod reader;
mod registry;
mod tag;
mod watch;

pub use bus::Bus;
pub use cards::{Apdus, Classic, Ultralight};
pub use reader::Reader;
pub use registry::Typed;
pub use tag::Tag;
pub use watch::{Events, Watch};
#[cfg(feature = "data")]
pub(crate) use watch::{FinishedPoll, Hold, PollControl};
