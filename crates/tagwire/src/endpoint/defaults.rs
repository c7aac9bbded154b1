//! What each protocol's readers are set to when they leave the factory, and which addresses they take.

use crate::link::Parity;
use crate::types::{Address, Error, Protocol, Result};

pub(super) struct Factory {
    pub(super) baud: u32,
    pub(super) parity: Parity,
    pub(super) tcp_port: Option<u16>,
    any_reader: Address,
    last_address: Address,
}

impl Protocol {
    pub(super) fn factory(self) -> Factory {
        use tagwire_proto::{dl990, feig, rr9036, sl500};

        let (baud, parity, tcp_port, any_reader, last_address) = match self {
            Self::Feig => (38_400, Parity::Even, Some(10_001), feig::ANY_READER.into(), 0xFF),
            Self::Rr9036 => (19_200, Parity::None, None, rr9036::ANY_READER.into(), 0xFF),
            Self::Sl500 => (19_200, Parity::None, None, sl500::ANY_READER, 0xFFFF),
            Self::Dl990 => (9600, Parity::None, None, dl990::ANY_READER.into(), 0xFF),
        };
        Factory { baud, parity, tcp_port, any_reader, last_address }
    }

    /// The address that every reader answers to.
    pub(crate) fn any_reader(self) -> Address {
        self.factory().any_reader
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
