//! Notification mode: readers connect to us and push their records.
//!
//! ```text
//! accept ──> connection ─┐                   ┌─> Notifications ─> the consumer
//!                        ├─> Intake ─> Hub ──┤                        │
//! command link ─> relay ─┘     │        │    └─ Presence (keepalives) │
//!                              └── AckTracker <────── Receipt ────────┘
//! ```
//!
//! `docs/reference/notifications.md` says what this guarantees, and why it works as it does.

mod accept;
mod ack;
mod buffered;
mod connection;
mod hub;
mod intake;
mod listener;
mod presence;
mod receipt;
mod settings;
mod stream;
mod subscribe;
mod subscription;
mod supervise;

pub use buffered::BufferPolling;
pub use listener::{Ack, Limits, Listener};
pub use stream::{Deliveries, Delivery, Notifications};
pub use subscription::{CommandConnection, Subscription};
