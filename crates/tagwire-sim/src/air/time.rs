//! How long ISO 15693 frames take, by arithmetic on the standard's high data rate. Nothing here was measured.

use std::time::Duration;

const BYTE: Duration = Duration::from_micros(302);
const CRC_LEN: usize = 2;
const REQUEST_FRAMING: Duration = Duration::from_micros(100);
const ANSWER_FRAMING: Duration = Duration::from_micros(300);
/// Before an answer, and again after it.
const WAIT: Duration = Duration::from_micros(300);
/// The longest that the standard allows. Most chips are faster.
const WRITE: Duration = Duration::from_millis(20);

fn frame(len: usize) -> Duration {
    BYTE.saturating_mul((len + CRC_LEN).try_into().unwrap_or(u32::MAX))
}

/// A request of `len` bytes without its CRC, and the tag's work on it.
pub(super) fn request(code: u8, len: usize) -> Duration {
    let work = if super::is_write(code) { WRITE } else { Duration::ZERO };
    REQUEST_FRAMING + frame(len) + work
}

/// Listening for an answer, which has `len` bytes without its CRC if one comes.
pub(super) fn answer(len: Option<usize>) -> Duration {
    2 * WAIT + len.map_or(Duration::ZERO, |len| ANSWER_FRAMING + frame(len))
}
