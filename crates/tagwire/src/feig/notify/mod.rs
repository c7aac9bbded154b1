//! Notification mode: readers connect to us and push their records.
//!
//! ```text
//! accept ──> connection ─┐                   ┌─> Notifications ─> the consumer
//!                        ├─> Intake ─> Hub ──┤                        │
//! command link ─> relay ─┘     │        │    └─ Presence (keepalives) │
//!                              └──── Ledger <──────── Receipt ────────┘
//! ```
//!
//! `docs/notifications.md` says what this guarantees, and why it works as it does.

mod accept;
mod cadence;
mod connection;
mod crossing;
mod hub;
mod intake;
mod ledger;
mod listener;
mod presence;
mod settings;
mod stream;
mod subscribe;
mod subscription;
mod supervise;

use std::time::Duration;

use crate::sync::lock;
pub use listener::{Ack, Limits, Listener};
pub use stream::{Deliveries, Delivery, Notifications};
pub use subscription::{CommandConnection, Subscription};

/// How long a reader waits for an acknowledgement before it sends again (7.1).
const RESEND_AFTER: Duration = Duration::from_secs(5);
