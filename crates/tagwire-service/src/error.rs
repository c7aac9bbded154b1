//! Why a service cannot start, reload or stop.

use std::fmt::Display;

use tagwire::{ErrorKind, Outcome};

/// Why a [`Service`](crate::Service) cannot start, reload or stop in good order.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The site file, or a file that it names, has a mistake; or a port cannot be listened on.
    #[error(transparent)]
    Site(#[from] tagwire::Error),
    /// The journal cannot be opened or written. The message says why, and what to do.
    #[error("{0}")]
    Journal(String),
}

impl Error {
    pub(crate) fn invalid(message: impl Display) -> Self {
        tagwire::Error::new(ErrorKind::InvalidInput, Outcome::NotSent, message).into()
    }
}
