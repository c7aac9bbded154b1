//! Simulated RFID tags and readers, to test against without hardware.
//!
//! Put [tags](Iso15693Tag) and [cards](Card) in a [`Field`], put a reader in front of it ([`feig`],
//! [`rr9036`], [`sl500`] or [`dl990`]), and connect: in memory, on a pty or on TCP. Tags can enter and leave
//! while it runs.
//!
//! ```
//! use tagwire_sim::feig::Mr102;
//! use tagwire_sim::{Field, Iso15693Tag};
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> std::io::Result<()> {
//!
//! let field = Field::new();
//! let server = Mr102::new(&field).serve_tcp("127.0.0.1:0").await?;
//! println!("give your service {}", server.url());
//!
//! let uid = field.insert(Iso15693Tag::slix(1).with_data(0, b"book"));
//! let tag = field.remove(uid).expect("it was there");
//! assert_eq!(&tag.memory()[..4], b"book");
//! # Ok(()) }
//! ```
//!
//! The simulator follows the manuals and published captures, and where they are silent it takes the
//! more awkward choice. It has never been compared with a physical reader. Bytes take time only on a
//! [paced](Line::paced) line. The air is perfect unless a field is [given air](Field::with_air) and
//! [losses](Loss). Frames are logged through `tracing` at the level `DEBUG`, without keys and passwords.

mod air;
mod cable;
mod card;
pub mod dl990;
pub mod feig;
mod field;
mod gateway;
mod iso15693;
mod line;
mod load;
mod log;
mod quirks;
pub mod rr9036;
mod server;
pub mod sl500;

pub use air::{Dropout, Loss, Position};
pub use cable::{Cable, Fault};
pub use card::Card;
pub use field::Field;
pub use gateway::{Gateway, GatewayMode};
pub use iso15693::{Iso15693Tag, OptionFlag, TagState};
pub use line::{Ailment, Line};
pub use server::Server;
pub use tagwire_proto::tag::{Afi, BlockSize, Dsfid, Eas, PasswordKind, Uid};

/// Locks state that stays usable after a test has panicked.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
