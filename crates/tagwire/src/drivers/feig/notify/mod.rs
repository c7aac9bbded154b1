//! Notification mode: readers connect to us and push their records.
//!
//! ```text
//! accept ──> connection ─┐                   ┌─> Notifications ─> the consumer
//!                        ├─> Intake ─> Hub ──┤                        │
//! command link ─> relay ─┘     │        │    └─ Presence (keepalives) │
//!                              └── AckTracker <────── Receipt ────────┘
//! ```
//!
//! A subscription also has a `Guard`, which checks the reader's settings before a new connection is believed.
//!
//! `docs/reference/notifications.md` says what this guarantees, and why it works as it does.

mod accept;
mod ack;
mod batches;
mod buffered;
mod connection;
mod dropped;
mod guard;
mod hub;
mod intake;
mod listener;
mod presence;
mod receipt;
mod relay;
mod repeats;
mod set_up;
mod settings;
mod shared_port;
mod stream;
mod subscribe;
mod subscriber;
mod subscription;

pub use buffered::BufferPolling;
pub use listener::{Ack, Limits, Listener};
pub(super) use set_up::Subscribed;
pub(crate) use shared_port::SharedPort;
pub use stream::{Deliveries, Delivery, Notifications};
pub(crate) use subscriber::Subscriber;
pub use subscription::{CommandConnection, Subscription};
