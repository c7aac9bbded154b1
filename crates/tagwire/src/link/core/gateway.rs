//! What a TCP gateway sends of its own: a telnet negotiation, and the text with which it hangs up.

/// The longest text that is quoted.
const MAX_TEXT: usize = 160;
/// Shorter runs of printable bytes are common in damaged frames.
const MIN_TEXT: usize = 6;

/// The two ends of one connection's input.
#[derive(Default)]
pub(super) struct GatewayMessages {
    /// Its first three bytes.
    opening: Vec<u8>,
    /// Its last bytes since a request was answered.
    tail: Vec<u8>,
}

impl GatewayMessages {
    pub(super) fn handle_bytes(&mut self, bytes: &[u8]) {
        self.opening.extend(bytes.iter().take(3 - self.opening.len()));
        self.tail.extend_from_slice(bytes);
        self.tail.drain(..self.tail.len().saturating_sub(MAX_TEXT));
    }

    pub(super) fn request_answered(&mut self) {
        self.tail.clear();
    }

    /// Whether the connection began with IAC, then WILL, WONT, DO or DONT (RFC 854), and then an option. No reply to
    /// a probe begins like that. Such a gateway doubles each `FF`, which a weak checksum can miss.
    pub(super) fn is_telnet(&self) -> bool {
        matches!(*self.opening, [0xFF, 0xFB..=0xFE, ..=0x31])
    }

    /// The line of text that came last, if the input ends in one.
    pub(super) fn last_line(&self) -> Option<&str> {
        let is_printable = |byte: &u8| byte.is_ascii_graphic() || *byte == b' ';
        let line = self.tail.trim_ascii_end().rsplit(|byte| !is_printable(byte)).next()?;
        str::from_utf8(line.trim_ascii()).ok().filter(|it| it.len() >= MIN_TEXT)
    }
}
