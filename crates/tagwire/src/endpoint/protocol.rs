//! The protocols, and their readers' factory settings.

use std::fmt;
use std::str::FromStr;

use crate::link::{Address, Driver};
use crate::{Error, Parity, Result, dl990, feig, rr9036, sl500};

/// A reader protocol. It prints and parses as its name in URLs, such as `feig`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// FEIG ID ISC.MR102.
    Feig,
    /// RR9036, and readers with its protocol.
    Rr9036,
    /// StrongLink SL500, and readers with its protocol.
    Sl500,
    /// Daily RFID DL990, and readers with its protocol.
    Dl990,
}

/// What a reader is set to when it leaves the factory.
pub(super) struct Factory {
    scheme: &'static str,
    pub(super) baud: u32,
    pub(super) parity: Parity,
    pub(super) tcp_port: Option<u16>,
    last_address: Address,
}

impl Protocol {
    /// Every protocol.
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        [Self::Feig, Self::Rr9036, Self::Sl500, Self::Dl990].into_iter()
    }

    pub(super) fn factory(self) -> Factory {
        let (scheme, baud, parity, tcp_port, last_address) = match self {
            Self::Feig => ("feig", 38_400, Parity::Even, Some(10_001), 0xFF),
            Self::Rr9036 => ("rr9036", 19_200, Parity::None, None, 0xFF),
            Self::Sl500 => ("sl500", 19_200, Parity::None, None, 0xFFFF),
            Self::Dl990 => ("dl990", 9600, Parity::None, None, 0xFF),
        };
        Factory { scheme, baud, parity, tcp_port, last_address }
    }

    pub(crate) fn any_reader(self) -> Address {
        match self {
            Self::Feig => feig::Driver::ANY_READER,
            Self::Rr9036 => rr9036::Driver::ANY_READER,
            Self::Sl500 => sl500::Driver::ANY_READER,
            Self::Dl990 => dl990::Driver::ANY_READER,
        }
    }

    pub(crate) fn check_address(self, address: Address) -> Result<Address> {
        match self.factory().last_address {
            last if address <= last => Ok(address),
            last => {
                Err(Error::invalid(format!("the address must be from 0 to {last}, not {address}")))
            }
        }
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.factory().scheme)
    }
}

impl FromStr for Protocol {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::all().find(|it| it.factory().scheme == name).ok_or_else(|| {
            let known: Vec<_> = Self::all().map(|it| it.factory().scheme).collect();
            Error::invalid(format!(
                "no protocol is called {name:?}; there are {}",
                known.join(", ")
            ))
        })
    }
}
