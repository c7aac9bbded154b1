//! What ISO 14443 cards are asked, and what they say.

use std::fmt;

use bytes::Bytes;

use super::Uid;
use crate::hex::Hex;

/// Which cards a request is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Wake {
    /// Those that have not been halted (REQA, REQB).
    Idle,
    /// Halted ones as well (WUPA, WUPB).
    All,
}

/// A type A card's answer to a request: `0x0004` for a Mifare Classic 1K.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Atqa(pub u16);

/// A type A card's answer to being selected, which tells its family: `0x08` for a Mifare Classic 1K.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Sak(pub u8);

/// A type B card's identifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Pupi(pub [u8; 4]);

/// A type B card's answer to a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Atqb {
    /// Its identifier.
    pub pupi: Pupi,
    /// What it says about its applications.
    pub application_data: [u8; 4],
    /// What it says about bit rates, frame size and waiting time.
    pub protocol_info: [u8; 3],
}

/// A type A processor card that is ready for APDUs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Activated {
    /// Its identifier.
    pub uid: Uid,
    /// Its answer to select, which says how it communicates.
    pub ats: Bytes,
}

impl fmt::Display for Atqa {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}", self.0)
    }
}

impl fmt::Display for Sak {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02X}", self.0)
    }
}

impl fmt::Display for Pupi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Hex(&self.0).fmt(f)
    }
}
