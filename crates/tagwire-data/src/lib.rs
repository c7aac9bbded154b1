//! What is stored on HF RFID tags: library items, NDEF messages and dump files.
//!
//! This crate needs no reader. [`Content::detect`] says what a tag's memory holds, and the `Encoding` of
//! [`library`] and of [`ndef`] each make a [`Plan`] of the blocks to write. The `tagwire` SDK does both
//! through a reader, with its feature `data`.
//!
//! ```
//! use tagwire_data::Content;
//! use tagwire_data::library::{Encoding, Item};
//!
//! let mut memory = [0; 112];
//! let item = Item::new("1000000056").with_owner("DK-718500");
//! Encoding::default().plan(&item, &memory)?.apply(&mut memory);
//!
//! let Content::Library(label) = Content::detect(&memory) else { unreachable!() };
//! assert_eq!(label.item, item);
//! # Ok::<(), tagwire_data::Problem>(())
//! ```

mod content;
pub mod dump;
pub mod library;
mod memory;
pub mod ndef;
mod plan;
mod problem;
#[cfg(feature = "serde")]
mod serialize;

pub use content::Content;
pub use memory::Memory;
pub use plan::Plan;
pub use problem::Problem;
