//! Cards on a DL990, which cannot switch its field off.
//!
//! So all of this rests on the states of ISO 14443-3. A type A card that is woken or selected answers no
//! request, and falls back to where it came from. A halted one stays halted until it leaves the field: it
//! can be woken and selected by its UID, but it cannot be made to stand aside for the others again.

mod classic;
mod list;
mod select;

pub(super) use classic::Classic;
pub(crate) use list::Halted;
pub(super) use list::list;
pub(super) use select::{open_processor, select};
