//! The TCP server for notification mode: readers connect to it, and push their records.
//!
//! ```text
//! server ──> first frame ──> Peers::identify ──> connection ──> Intake ──> Reporter ──> the consumer
//!                                   │                ^            │                          │
//!                                Notifier            └── AckTracker <─────── Receipt ────────┘
//! ```
//!
//! A [`Listener`] names each reader by its IP address. A subscription brings its own [`Peers`], which asks the reader before
//! a connection is believed. `docs/reference/notifications.md` says what all this guarantees.

mod ack;
mod batches;
mod clock;
mod connection;
mod identify;
mod intake;
mod listener;
mod notifier;
mod receipts;
mod repeats;
mod server;
mod socket;
mod stream;

pub(super) use ack::{RESEND_AFTER, State};
pub(super) use clock::TimerReading;
pub(super) use identify::{Moment, Peers};
pub(super) use intake::{Intake, record_event};
pub use listener::{Ack, Limits, Listener};
pub(super) use notifier::Notifier;
pub(super) use receipts::Receipts;
pub(super) use server::{Arrival, bind, incoming, serve};
pub use stream::Notifications;
