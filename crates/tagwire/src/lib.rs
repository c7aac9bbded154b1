//! An async client for HF RFID readers, on Tokio.
//!
//! It speaks to FEIG's ID ISC.MR102 over TCP, a serial port or any byte stream. Start at
//! [`feig::Reader`] to ask a reader, or at [`feig::Notifications`] to hear from many.
//!
//! ```
//! use futures::StreamExt;
//! use tagwire::feig::{Reader, Subscription};
//! # use tagwire_sim::{Field, Iso15693Tag, feig::Mr102};
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let field = Field::from_iter([Iso15693Tag::slix(1)]);
//! # let server = Mr102::new(&field).serve_tcp("127.0.0.1:0").await?;
//! # let url = server.url();
//!
//! let reader = Reader::open(url).await?; // "feig+tcp://gate-1.example"
//! for seen in reader.inventory().await? {
//!     println!("{}: {}", seen.uid, reader.tag(seen.uid).read(..).await?);
//! }
//!
//! let mut events = reader.subscribe(Subscription::default()).await?;
//! while let Some(event) = events.next().await {
//!     println!("{event}");
//! #   if event.uid().is_some() { break }
//! }
//! # Ok(()) }
//! ```
//!
//! None of this has met a physical reader. It is checked against the manual, frames that others have
//! published, and the simulator in `tagwire-sim`.
//!
//! # Features
//!
//! `serde`: `Serialize` for [`TagEvent`], and both directions for [`Uid`] and [`ReaderId`].
//!
//! # Logging
//!
//! Through `tracing`, with a `link` span for each port or socket and an `exchange` span for each
//! request. `warn` has what needs attention, `debug` every frame, and `trace` every read.

mod endpoint;
mod error;
mod event;
pub mod feig;
mod inventory;
mod link;
mod range;
mod reader_id;
mod sync;

pub use endpoint::{Endpoint, IntoEndpoint, Protocol};
pub use error::{Error, ErrorKind, Outcome, Progress, Result};
pub use event::{EventKind, Loss, Sighting, TagEvent, Warning};
pub use inventory::{Inventory, Seen, TagKind};
pub use link::{Echo, Parity, Timing};
pub use reader_id::ReaderId;
pub use tagwire_proto::tag::{
    Afi, BlockSecurity, BlockSize, Blocks, Dsfid, MemorySize, SystemInfo, TagError, Target, Uid,
};
pub use tagwire_proto::{Damage, InvalidInput};

/// Says at the call site that what follows cannot be undone: `tag.lock_afi(Permanently)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Permanently;
