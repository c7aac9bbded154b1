//! FEIG's ID ISC.MR102.
//!
//! In *host mode* the reader waits for commands: see [`Reader`] and [`Tag`]. In *notification mode* it
//! reads tags by itself, connects to a host and pushes what it found: see [`Reader::subscribe`] for
//! one reader, and [`Listener`] for many that are already set up.

mod driver;
mod inventory;
mod notify;
mod reader;
mod tag;

pub use notify::{
    Ack, CommandConnection, Deliveries, Delivery, Limits, Listener, Notifications, Subscription,
};
pub use reader::Reader;
pub use tag::Tag;
pub use tagwire_proto::feig::{
    BufferInfo, Diagnostics, Framing, Notification, ReaderInfo, Record, Rf, Status, Storage,
    TagType, TagTypes, TimeOfDay, Version,
};
