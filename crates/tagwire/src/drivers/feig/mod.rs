//! FEIG's ID ISC.MR102.
//!
//! In *host mode* the reader waits for commands: see [`Reader`] and [`Tag`](crate::Tag). In *notification mode* it
//! reads tags by itself, connects to a host and pushes what it found: see [`Reader::subscribe`] for
//! one reader, and [`Listener`] for many that are already set up. In *scan mode* it writes them to its
//! serial line: see [`Reader::start_scanning`]. [`Reader::configure`] changes its [`settings`].
//!
//! FEIG's gates speak the same protocol: see [`Reader::read_buffer`] and [`Reader::people_counters`].

mod buffer;
mod configure;
mod control;
mod detect;
mod driver;
mod edit;
mod gate;
mod interface;
mod inventory;
mod large_tags;
mod listen;
mod mode;
mod model;
mod raw_pages;
mod reader;
mod restart;
mod scan;
mod subscribe;
mod tag_settings;
mod tags;
mod wire;

pub use crate::events::{Deliveries, Delivery};
pub use buffer::BufferPolling;
pub use configure::{Applied, Effect};
pub use detect::LineSettings;
pub(crate) use driver::Feig;
pub use listen::{Ack, Limits, Listener, Notifications};
pub use reader::Reader;
pub use scan::{Scan, Scans};
pub use subscribe::{CommandConnection, Subscription};
pub(crate) use subscribe::{SharedPort, Subscriber};
pub use tagwire_proto::feig::{
    BufferInfo, DeviceInfo, Diagnostics, Framing, Inputs, Listen, LongPage, NoiseLevel,
    Notification, Output, OutputState, Page, Password, PeopleCounters, ReaderInfo, Record, Reply,
    ScanLayout, Signal, SignalStrength, Status, Storage, TagType, TagTypes, TimeOfDay, Transparent,
    TransparentReply, Version, settings,
};
