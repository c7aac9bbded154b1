//! What the drivers and readers of several protocols would each repeat.

use std::io;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tokio_util::codec::Encoder;

use super::{Driver, Pace, Station};
use crate::{Error, Result};

impl Pace {
    /// For a protocol whose manual gives no timing.
    pub(crate) const UNSPECIFIED: Self = Self {
        starting_delay: Duration::ZERO,
        inter_byte: Duration::from_millis(20),
        resync_pause: Duration::ZERO,
    };
}

/// The bytes of one frame.
pub(crate) fn encoded<F>(
    mut encoder: impl Encoder<F, Error = io::Error>,
    frame: F,
) -> io::Result<Bytes> {
    let mut bytes = BytesMut::new();
    encoder.encode(frame, &mut bytes)?;
    Ok(bytes.freeze())
}

impl<D: Driver> Station<D> {
    /// Names the reader and the operation in the error of an argument.
    pub(crate) fn check<T>(
        &self,
        operation: &'static str,
        argument: Result<T, impl Into<Error>>,
    ) -> Result<T> {
        argument.map_err(|error| error.into().during(operation).at(&self.id))
    }
}
