//! An async client for HF RFID readers, on Tokio.
//!
//! [`Reader`] is one API for four protocols, over TCP, a serial port or any byte stream. It lists, reads and
//! writes tags, and [`Reader::watch`] gives their arrivals and departures as a stream. A [`Site`] makes one stream
//! of all the readers in a building, and tracks the [`Health`] of each.
//!
//! ```
//! use futures::StreamExt;
//! use tagwire::{Reader, Watch};
//! # use tagwire_sim::{Field, Iso15693Tag, rr9036::Rr9036};
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let field = Field::from_iter([Iso15693Tag::slix(1)]);
//! # let server = Rr9036::new(&field).serve_tcp("127.0.0.1:0").await?;
//! # let url = server.url();
//!
//! let reader = Reader::open(url).await?; // "rr9036:///dev/ttyUSB0", or "feig+tcp://desk.example"
//! for seen in reader.inventory().await? {
//!     println!("{}: {}", seen.uid, reader.tag(seen.uid).read(..).await?);
//! }
//!
//! let mut events = reader.watch(Watch::default());
//! while let Some(event) = events.next().await {
//!     println!("{event}");
//! #   if event.uid().is_some() { break }
//! }
//! # Ok(()) }
//! ```
//!
//! - A [`Bus`] has many readers on one line.
//! - The `Reader` in each of [`feig`], [`rr9036`], [`sl500`] and [`dl990`] has every command of its manual.
//! - FEIG readers can read tags by themselves. [`feig::Reader::subscribe`] sets one to push its records,
//!   [`feig::Notifications`] listens to many, and [`feig::Reader::read_buffer`] fetches them from a gate.
//!
//! None of this has met a physical reader. It is checked against the manuals, frames that others have
//! published, and the simulator in `tagwire-sim`.
//!
//! # Features
//!
//! - `data`: what tags mean. The modules `content`, `library`, `ndef` and `dump`, and their methods on [`Tag`],
//!   [`Reader`] and [`mifare::Ultralight`]. The formats are in `tagwire-data`, which needs no reader.
//! - `serde`: both directions for [`TagEvent`], [`Uid`] and [`ReaderId`], and `Serialize` for the results of
//!   [`Reader`], [`Tag`] and [`Site`], except for dumps and a tag's `Content` as a whole.
//! - `usb`: the URL `feig+usb://`, for an MR102 on USB.
//! - `site-file`: `SiteFile`, which starts a [`Site`] from a TOML file.
//!
//! # Logging
//!
//! Through `tracing`, with a `link` span for each port or socket and an `exchange` span for each
//! request. `warn` has what needs attention, `debug` every frame, and `trace` every read.

// Each of these uses only those before it, which `tests/layers.rs` checks.
mod types;

mod link;

mod endpoint;

mod events;

mod ops;

mod drivers;

mod api;

#[cfg(feature = "data")]
mod data;

mod site;

pub use api::{Apdus, Bus, Events, Reader, Tag, Typed, Watch};
#[cfg(feature = "data")]
pub use data::{content, dump, library, ndef};
pub use drivers::{dl990, feig, rr9036, sl500};
pub use endpoint::{Endpoint, IntoEndpoint};
pub use events::{Health, ReaderState};
#[doc(hidden)]
pub use link::Traffic;
pub use link::{Counters, Echo, Latency, Level, Parity, Rs485, Timing};
#[cfg(feature = "site-file")]
pub use site::{ServiceSection, SiteChanges, SiteFile};
pub use site::{Site, SiteEvents};
/// Frames, typed commands, and for each protocol a `Codec` for `Framed`.
pub use tagwire_proto as proto;
pub use types::{
    Activated, Afi, Atqa, Atqb, BlockSecurity, BlockSize, Blocks, Chip, Damage, Dsfid, Eas, Error,
    ErrorKind, EventKind, Feature, Feedback, Identity, InvalidInput, Inventory, Loss, MemorySize,
    Outcome, PasswordKind, Permanently, Progress, Protocol, Pupi, ReaderId, Result, Rf, Sak,
    Secret, Seen, Sighting, SystemInfo, TagError, TagEvent, TagKind, Target, Uid, Wake, Warning,
    WriteStyle,
};

pub mod mifare {
    //! Mifare Classic cards, and their keys, sectors and access bits; Mifare Ultralight and NTAG.

    pub use tagwire_proto::tag::mifare::{AccessBits, Key, PageLayout, Sector, Trailer};

    pub use crate::api::{Classic, Ultralight};
}
