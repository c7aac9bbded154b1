//! What a reader can do, whatever its vendor, and the actor that does it.
//!
//! ```text
//! Handle ──message──> Actor ──> procedure ──> dyn Driver ──> Station ──> the link
//! (in the caller)     (one a    (chunker,     (a vendor's
//!                     reader)   inventory)    commands)
//! ```
//!
//! A vendor joins by implementing [`Vendor`], and the traits that [`Driver`] leads to.

mod actor;
pub(crate) mod cards;
mod driver;
mod ending;
mod handle;
pub(crate) mod hidden_tags;
pub(crate) mod inventory;
mod line;
mod mailbox;
mod presence;
mod readers;
mod session;
mod streams;
pub(crate) mod tags;
#[cfg(feature = "data")]
pub(crate) mod unfinished;

pub(crate) use driver::{AnyStation, Driver, Vendor};
pub(crate) use ending::Scope;
pub(crate) use handle::{Handle, TypedHandle};
pub(crate) use line::Line;
pub(crate) use mailbox::Needs;
pub(crate) use presence::{can_be_asked_for, is_present};
pub(crate) use session::Session;
pub(crate) use streams::Streams;
