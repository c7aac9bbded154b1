//! The password that protects the configuration (3.1, 5.14).

use std::fmt;
use std::str::FromStr;

use zeroize::Zeroizing;

use super::{CONTROL_TIME, Feig, Reply, Request, code, profile};
use crate::{Command, InvalidInput, Profile, Repeat, ReplyError, hex};

/// READER-ID: four bytes, which parse from hex and are never shown. The default, zero, is no password.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Password(Zeroizing<[u8; 4]>);

impl Password {
    pub(super) fn as_bytes(&self) -> &[u8; 4] {
        &self.0
    }
}

impl From<[u8; 4]> for Password {
    fn from(bytes: [u8; 4]) -> Self {
        Self(bytes.into())
    }
}

impl FromStr for Password {
    type Err = InvalidInput;

    fn from_str(text: &str) -> Result<Self, InvalidInput> {
        // Not the parser's own error, which quotes its input.
        let bytes = Zeroizing::new(hex::parse(text).unwrap_or_default());
        let bytes = <[u8; 4]>::try_from(bytes.as_slice());
        bytes.map(Self::from).map_err(|_| InvalidInput::new("a password is 8 hex digits"))
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}

/// `A0`: opens the protected pages until the reader restarts. A wrong password closes them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Login(pub Password);

impl Command<Feig> for Login {
    type Output = ();
    const NAME: &'static str = "login";

    fn request(&self) -> Result<Request, InvalidInput> {
        Ok(Request::new(code::LOGIN, self.0.as_bytes().to_vec()))
    }

    fn parse(&self, reply: &Reply) -> Result<(), ReplyError> {
        reply.done()
    }

    fn profile(&self) -> Profile {
        profile(Repeat::Safe, CONTROL_TIME, 0).secret_if(true)
    }
}
