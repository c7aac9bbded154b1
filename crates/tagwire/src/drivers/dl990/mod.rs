//! Daily RFID's DL990, a serial reader for ISO 14443 cards and ISO 15693 tags.
//!
//! [`Reader`] has the reader's own commands and those for ISO 15693. [`Classic`] has the commands that
//! find a Mifare Classic and use it in one step, and [`Iso14443`] the single steps for both types of card.

mod cards;
mod classic;
mod driver;
mod inventory;
mod iso14443;
mod masks;
mod quiet;
mod reader;
mod requests;
mod tags;
mod wire;

pub use classic::Classic;
pub(crate) use driver::Dl990;
pub use iso14443::Iso14443;
pub use reader::{Led, Reader};
pub use tagwire_proto::dl990::{
    AfterFinding, CardBlocks, CardValue, Crc, Delimiters, FoundA, FoundB, Reply, SerialNumber,
    Status,
};
