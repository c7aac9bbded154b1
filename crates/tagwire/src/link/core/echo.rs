//! Telling our own bytes from the reader's.

use bytes::{Bytes, BytesMut};

use crate::link::settings::Echo;

/// Switching an RS485 driver can put a stray byte or two before the echo. No reply's header is that
/// short, so a request quoted in a reply's data is not mistaken for one.
const SLACK: usize = 2;

/// Removes the echo of each request where one is expected, and notices it where none is.
pub(super) struct EchoFilter {
    setting: Echo,
    request: Bytes,
    /// The bytes since the request that are still of interest.
    window: Vec<u8>,
    seen: bool,
    /// Whether a reply on this connection came with too little before it to be an echo.
    ruled_out: bool,
}

impl EchoFilter {
    pub(super) fn new(setting: Echo) -> Self {
        Self { setting, request: Bytes::new(), window: Vec::new(), seen: false, ruled_out: false }
    }

    pub(super) fn sent(&mut self, request: Bytes) {
        self.request = request;
        self.window.clear();
        self.seen = false;
    }

    /// Appends to `out` what of `input` may be the reader's.
    pub(super) fn filter(&mut self, input: &[u8], out: &mut BytesMut) {
        let len = self.request.len();
        if self.seen || len == 0 {
            out.extend_from_slice(input);
        } else if self.setting == Echo::Present {
            // Nothing that comes before the echo can be the reply, so it is dropped with it.
            self.window.extend_from_slice(input);
            if let Some(end) = self.end_of_echo() {
                self.seen = true;
                out.extend(self.window.drain(end..));
            } else {
                self.window.drain(..self.window.len().saturating_sub(len));
            }
        } else {
            self.window.extend(input.iter().take((len + SLACK).saturating_sub(self.window.len())));
            self.seen = self.end_of_echo().is_some();
            out.extend_from_slice(input);
        }
    }

    fn end_of_echo(&self) -> Option<usize> {
        let len = self.request.len();
        self.window.windows(len).position(|bytes| bytes == self.request).map(|start| start + len)
    }

    /// Whether an echo is expected and has not come.
    pub(super) fn is_missing(&self) -> bool {
        self.setting == Echo::Present && !self.seen
    }

    /// Whether the request has come back although no echo is expected.
    pub(super) fn is_unexpected(&self) -> bool {
        self.setting == Echo::Absent && self.seen
    }

    /// Judges a reply that has the right shape and began `offset` bytes after the request was sent.
    pub(super) fn judge(&mut self, offset: usize) -> Verdict {
        if !self.is_unexpected() {
            self.ruled_out |= offset < self.request.len();
            Verdict::Reply
        } else if self.ruled_out && offset <= SLACK {
            Verdict::Mirror
        } else {
            self.ruled_out = false;
            Verdict::Echo
        }
    }
}

pub(super) enum Verdict {
    Reply,
    /// The request's own bytes, on a line known not to echo. Some true replies are that.
    Mirror,
    Echo,
}
