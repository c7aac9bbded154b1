//! The way of an event from a reader to the consumer. It knows no vendor.
//!
//! ```text
//! a watch ───────> Reporter ─┐
//! a connection ──> Reporter ─┼─> the queue ─> Deliveries ─> the consumer
//! a buffer ──────> Reporter ─┘                                  │
//!     ^               └─> Health                                │
//!     └───────────────────────── Receipt ───────────────────────┘
//! ```
//!
//! Every stream has one queue, and a site's readers all report into the same one. Each reader has a [`Reporter`], which
//! alone says that the reader is online or offline, and why.

mod delivery;
mod health;
mod queue;
mod reporter;
mod retry;
mod stream;
mod tasks;

pub use delivery::Delivery;
pub(crate) use delivery::{Keeper, Receipt};
pub use health::{Health, ReaderState};
pub(crate) use queue::{QUEUE, Queue, Sender};
pub(crate) use reporter::{HealthCell, Reporter};
pub(crate) use retry::{pause_after, until_started};
pub use stream::Deliveries;
pub(crate) use stream::{channel, stream_of_events};
pub(crate) use tasks::Tasks;
