//! An async client for HF RFID readers, on Tokio.
//!
//! It speaks four protocols, over TCP, a serial port or any byte stream. [`Reader`] is one API for all of
//! them, [`Reader::watch`] gives arrivals and departures as a stream, and a [`Bus`] has many readers on one
//! line. The `Reader` in each of [`feig`], [`rr9036`], [`sl500`] and [`dl990`] has every command of its
//! manual. FEIG readers can also push what they read, one as below or many to [`feig::Notifications`].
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
//! None of this has met a physical reader. It is checked against the manuals, frames that others have
//! published, and the simulator in `tagwire-sim`.
//!
//! # Features
//!
//! - `data`: what tags mean. The modules `content`, `library`, `ndef` and `dump`, and their methods on [`Tag`],
//!   [`Reader`] and [`mifare::Ultralight`]. The formats are in `tagwire-data`, which needs no reader.
//! - `serde`: `Serialize` for [`TagEvent`], and both directions for [`Uid`] and [`ReaderId`].
//!
//! # Logging
//!
//! Through `tracing`, with a `link` span for each port or socket and an `exchange` span for each
//! request. `warn` has what needs attention, `debug` every frame, and `trace` every read.

mod bus;
mod card;
#[cfg(feature = "data")]
pub mod content;
pub mod dl990;
#[cfg(feature = "data")]
pub mod dump;
mod endpoint;
mod error;
mod event;
pub mod feig;
mod inventory;
mod iso15693;
#[cfg(feature = "data")]
pub mod library;
mod link;
pub mod mifare;
#[cfg(feature = "data")]
pub mod ndef;
mod range;
mod reader;
mod reader_id;
pub mod rr9036;
pub mod sl500;
mod sync;
mod tag;
mod watch;

pub use bus::Bus;
pub use card::Apdus;
pub use endpoint::{Endpoint, IntoEndpoint, Protocol};
pub use error::{Error, ErrorKind, Outcome, Progress, Result};
pub use event::{EventKind, Loss, Sighting, TagEvent, Warning};
pub use inventory::{Inventory, Seen, TagKind};
pub use link::{Counters, Echo, Parity, Timing};
pub use reader::{Feature, Identity, Reader, Typed};
pub use reader_id::ReaderId;
pub use tag::Tag;

pub use tagwire_proto::iso15693::WriteStyle;
pub use tagwire_proto::tag::{
    Activated, Afi, Atqa, Atqb, BlockSecurity, BlockSize, Blocks, Chip, Dsfid, MemorySize, Pupi,
    Rf, Sak, Secret, SystemInfo, TagError, Target, Uid, Wake,
};
pub use tagwire_proto::{Damage, InvalidInput};
pub use watch::{Events, Watch};

/// Says at the call site that what follows cannot be undone: `tag.lock_afi(Permanently)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Permanently;
