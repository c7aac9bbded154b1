//! Daily RFID's DL990, a serial reader for ISO 14443 cards and ISO 15693 tags.
//!
//! [`Reader`] has the reader's own commands and those for ISO 15693. [`Mifare`] has the commands that
//! find a Mifare Classic and use it in one step, and [`Cards`] the single steps for both types of card.

mod cards;
mod driver;
mod inventory;
mod iso15693;
mod mifare;
mod radio;
mod reader;

pub use cards::Cards;
pub(crate) use driver::Driver;
pub use mifare::Mifare;
pub(crate) use radio::Radio;
pub use reader::{Led, Reader};
pub use tagwire_proto::dl990::{
    AfterFinding, CardBlocks, CardValue, Crc, Delimiters, FoundA, FoundB, Reply, SerialNumber,
    Status,
};
