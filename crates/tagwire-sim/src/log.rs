//! Logging frames at the level `DEBUG`, without keys and passwords.

use std::fmt;

use bytes::BytesMut;
use tagwire_proto::hex::Hex;
use tokio_util::codec::Encoder;

/// ISO 15693 leaves the codes from here on to the makers, whose commands carry passwords.
const FIRST_CUSTOM_COMMAND: u8 = 0xA0;

/// A request that can be logged.
pub(crate) trait Loggable {
    type Encoder: for<'a> Encoder<&'a Self>;
    const ENCODER: Self::Encoder;

    fn name(&self) -> &'static str;

    /// Whether neither it nor its reply can hold a key. That is not known of a request that is not understood.
    fn is_public(&self) -> bool;
}

/// Whether a raw ISO 15693 request is one of the standard's own.
pub(crate) fn is_standard(request: &[u8]) -> bool {
    request.get(1).is_some_and(|&code| code < FIRST_CUSTOM_COMMAND)
}

/// What the log says of one request, and of its reply.
pub(crate) struct Entry {
    command: &'static str,
    is_public: bool,
    request: BytesMut,
}

impl Entry {
    /// `None` if nobody reads the log.
    pub(crate) fn of<R: Loggable>(request: &R) -> Option<Self> {
        tracing::enabled!(tracing::Level::DEBUG).then(|| {
            let (mut encoder, mut bytes) = (R::ENCODER, BytesMut::new());
            // It was decoded, so it fits a frame.
            let _ = encoder.encode(request, &mut bytes);
            Self { command: request.name(), is_public: request.is_public(), request: bytes }
        })
    }

    pub(crate) fn request(&self) {
        let frame = Shown { bytes: &self.request, is_public: self.is_public };
        tracing::debug!(command = self.command, %frame, "the simulated reader hears");
    }

    pub(crate) fn reply(&self, bytes: &[u8]) {
        let frame = Shown { bytes, is_public: self.is_public };
        tracing::debug!(command = self.command, %frame, "the simulated reader answers");
    }
}

/// A notification, a keepalive, or scan mode's records.
pub(crate) fn push(bytes: &[u8]) {
    tracing::debug!(frame = %Hex(bytes), "the simulated reader sends unasked");
}

/// The bytes themselves may be those of a key.
pub(crate) fn ignored(reason: &str) {
    tracing::debug!("the simulated reader ignores bytes that {reason}");
}

struct Shown<'a> {
    bytes: &'a [u8],
    is_public: bool,
}

impl fmt::Display for Shown<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_public {
            Hex(self.bytes).fmt(f)
        } else {
            write!(f, "({} secret bytes)", self.bytes.len())
        }
    }
}
