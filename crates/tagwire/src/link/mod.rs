//! The link: one actor for each port or socket. It knows no vendor.
//!
//! ```text
//! Station ──> Link ──Job──> Actor <──> Core     what to send, and what the bytes mean
//! (retries)   (handle)        │
//!                             └──> Io ──> Transport
//! ```
//!
//! A protocol joins by implementing [`Wire`]. `docs/internals/link.md` gives the rules that the parts keep.

mod actor;
mod address;
mod call;
mod core;
mod counters;
mod fault;
mod follow;
mod handle;
mod inbox;
mod io;
mod new_polls;
mod port;
mod precise_timer;
mod pushes;
mod reopen;
mod runtime;
mod settings;
mod station;
mod tap;
mod transport;
mod unframed;
mod wire;

pub(crate) use self::core::Priority;
pub(crate) use address::{Neighbours, SharedAddress};
pub(crate) use call::{Call, Caller, OnDrop};
pub use counters::Counters;
pub(crate) use fault::Fault;
pub(crate) use handle::{Config, Link, Start};
pub(crate) use port::{ConnectionId, Port};
pub(crate) use pushes::Pushes;
pub use settings::{Echo, Latency, Level, Parity, Rs485, Timing};
pub(crate) use settings::{PortSettings, Settings};
pub(crate) use station::Station;
pub(crate) use tap::Tap;
pub use tap::Traffic;
pub(crate) use transport::{Connection, Name, Names, Sockets, Transport};
pub(crate) use unframed::Unframed;
pub(crate) use wire::{Pacing, Query, Role, Wire, encoded};
