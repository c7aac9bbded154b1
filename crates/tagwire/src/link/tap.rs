//! Showing a link's traffic, in the log and to `tagwire check`, without its secrets.

use std::fmt;

use tagwire_proto::Damage;
use tagwire_proto::hex::Hex;

/// What happened on a link. Bytes are `None` where they may hold a key or a password.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub enum Traffic<'a> {
    /// A request, and the name of its command.
    Sent(Option<&'a [u8]>, &'static str),
    /// What one read has brought.
    Received(Option<&'a [u8]>),
    /// Some of the bytes that were received are no valid frame.
    Damaged(Damage),
    /// A valid frame answers no request.
    Stray,
    /// The connection was lost.
    Lost,
}

/// Called by the link's task, so it must not block.
pub(crate) type Tap = Box<dyn FnMut(Traffic<'_>) + Send>;

/// Bytes for the log.
pub(super) struct Shown<'a> {
    pub(super) bytes: Option<&'a [u8]>,
    len: usize,
}

impl<'a> Shown<'a> {
    pub(super) fn new(bytes: &'a [u8], is_secret: bool) -> Self {
        Self { bytes: (!is_secret).then_some(bytes), len: bytes.len() }
    }
}

impl fmt::Display for Shown<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.bytes {
            Some(bytes) => Hex(bytes).fmt(f),
            None => write!(f, "({} secret bytes)", self.len),
        }
    }
}
