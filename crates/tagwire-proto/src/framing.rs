//! Finding frames in a stream that may hold noise, for any length-prefixed format.
//!
//! A length in noise would make a decoder wait for bytes that never come. Searching behind every
//! unfinished frame is no cure, because tag data can itself contain a valid frame. So the header
//! decides: a *likely* frame is waited for, and a merely *possible* one gives way to a likely frame
//! behind it. A likely frame that was cut short looks just like one still arriving; only the end of
//! the stream or a clock can tell, and [`Resync`] is for callers that have one.

use std::fmt;
use std::io;
use std::ops::Range;

use bytes::{Buf, Bytes, BytesMut};
use tokio_util::codec::Decoder;

/// What a decoder found. Damage is an item, because an `Err` would end a `FramedRead` and strand the
/// good frames behind it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Decoded<F> {
    /// A frame whose length and checksum hold.
    Frame(F),
    /// Bytes that are part of no frame.
    Corrupt(Corrupt),
}

/// Bytes that a decoder skipped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Corrupt {
    /// What they look like.
    pub damage: Damage,
    /// The bytes themselves.
    pub bytes: Bytes,
}

/// Why bytes were skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "kebab-case")
)]
pub enum Damage {
    /// They do not start like a frame.
    Noise,
    /// They start like a frame, but its checksum fails.
    Checksum,
    /// They start like a frame that ends too early.
    Truncated,
    /// They start like a frame that is longer than the decoder's limit.
    Oversized,
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Noise => "bytes that are no frame",
            Self::Checksum => "a frame with a wrong checksum",
            Self::Truncated => "a frame cut short",
            Self::Oversized => "a frame over the size limit",
        })
    }
}

/// A decoder that lets a caller with a clock give up on an unfinished frame.
#[doc(hidden)]
pub trait Resync: Decoder<Item = Decoded<Self::Frame>, Error = io::Error> {
    /// The frames it decodes.
    type Frame;

    /// Whether `bytes` begins with a whole, valid frame.
    fn starts_frame(&self, bytes: &[u8]) -> bool;

    /// Whether `bytes` begins with a header such as the protocol's devices send.
    fn starts_likely_frame(&self, _bytes: &[u8]) -> bool {
        true
    }

    /// Forgets what it knew about the buffer. Call this after removing bytes from it.
    fn reset(&mut self);
}

/// What the bytes at one position announce.
#[derive(Clone, Copy)]
pub(crate) enum Header {
    /// No frame starts here.
    None,
    /// Too few bytes to say.
    Partial,
    /// A frame of this length, with a header such as the protocol's devices send.
    Likely(usize),
    /// A frame of this length, with a header that noise often imitates.
    Possible(usize),
    /// A likely frame, were it not so long.
    Oversized,
    /// A likely frame, which the start of another breaks off.
    Cut,
}

/// How one protocol delimits its frames in one direction.
pub(crate) trait Format {
    /// A frame that ends in the first byte may be followed by the second, which then belongs to it.
    const OPTIONAL_PADDING: Option<(u8, u8)> = None;

    fn header(&self, bytes: &[u8]) -> Header;
    fn checksum_holds(&self, frame: &[u8]) -> bool;

    fn starts_likely_frame(&self, bytes: &[u8]) -> bool {
        matches!(self.header(bytes), Header::Likely(_))
    }

    fn starts_frame(&self, bytes: &[u8]) -> bool {
        match self.header(bytes) {
            Header::Likely(len) | Header::Possible(len) => {
                bytes.get(..len).is_some_and(|frame| self.checksum_holds(frame))
            }
            _ => false,
        }
    }
}

/// Whether more bytes may follow those in the buffer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Input {
    Open,
    Ended,
}

/// Splits a buffer into frames and garbage, in time linear in its length.
#[derive(Clone, Debug, Default)]
pub(crate) struct Scanner {
    /// The last search got this far, and candidates before it that end within `seen` have failed.
    /// Without this, bytes that drip in would have the same checksums computed again for each.
    reached: usize,
    seen: usize,
    /// The byte to drop if it comes next, as the last frame was taken without waiting for it.
    padding: Option<u8>,
}

impl Scanner {
    /// Takes garbage off the front of the buffer, or gives the length of the frame that is there.
    #[inline]
    pub(crate) fn next<F: Format>(
        &mut self,
        format: &F,
        buffer: &mut BytesMut,
        input: Input,
    ) -> Option<Decoded<usize>> {
        if buffer.first().is_some_and(|&first| self.padding.take() == Some(first)) {
            buffer.advance(1);
        }
        // Where the first frame that may yet be completed starts. Nothing from there on is garbage.
        let mut unfinished = None;
        // The end of the damaged frame at the front, if there is one, so that it stays one item.
        let mut damaged_until = 0;
        let mut start = 0;
        while let Some(bytes @ [_, ..]) = buffer.get(start..) {
            let (len, likely) = match format.header(bytes) {
                Header::Likely(len) => (len, true),
                Header::Possible(len) => (len, false),
                Header::Partial => (usize::MAX, true),
                Header::None | Header::Oversized | Header::Cut => {
                    start += 1;
                    continue;
                }
            };
            match bytes.get(..len) {
                None if input == Input::Open => {
                    unfinished.get_or_insert(start);
                    if likely {
                        break;
                    }
                }
                Some(frame) if likely || unfinished.is_none() => {
                    let failed_before = start < self.reached && start + len <= self.seen;
                    if !(failed_before && likely) && format.checksum_holds(frame) {
                        let padding = F::OPTIONAL_PADDING
                            .filter(|(last, _)| start == 0 && frame.last() == Some(last));
                        *self = Self { padding: padding.map(|it| it.1), ..Self::default() };
                        if start == 0 {
                            return Some(Decoded::Frame(len));
                        }
                        let first = first_frame(format, buffer, unfinished.unwrap_or(start)..start);
                        return Some(skip(format, buffer, first.unwrap_or(start)));
                    }
                    if likely && start == 0 {
                        damaged_until = len;
                    } else if likely && unfinished.is_none() && start >= damaged_until {
                        break;
                    }
                }
                _ => {}
            }
            start += 1;
        }
        let garbage = unfinished.unwrap_or(start);
        (self.reached, self.seen) = (start - garbage, buffer.len() - garbage);
        (garbage > 0).then(|| skip(format, buffer, garbage))
    }
}

/// Where the first frame starts that lies wholly within `range`. Possible frames behind an unfinished
/// one are passed over, as they may be its data; once it has given way, they count.
fn first_frame(format: &impl Format, buffer: &[u8], range: Range<usize>) -> Option<usize> {
    let end = range.end;
    range.into_iter().find(|&at| buffer.get(at..end).is_some_and(|it| format.starts_frame(it)))
}

/// The length of the frame at the front of the buffer. If there is none, the whole buffer is corrupt.
pub(crate) fn next_or_nothing(
    format: &impl Format,
    buffer: &mut BytesMut,
    input: Input,
) -> Option<Decoded<usize>> {
    let len = match format.header(buffer) {
        _ if buffer.is_empty() => return None,
        Header::Likely(len) | Header::Possible(len) => len,
        Header::Partial => usize::MAX,
        Header::None | Header::Oversized | Header::Cut => 0,
    };
    match buffer.get(..len) {
        None if input == Input::Open => None,
        Some(frame @ [_, ..]) if format.checksum_holds(frame) => Some(Decoded::Frame(len)),
        _ => Some(skip(format, buffer, buffer.len())),
    }
}

fn skip(format: &impl Format, buffer: &mut BytesMut, len: usize) -> Decoded<usize> {
    let damage = match format.header(buffer) {
        Header::Likely(announced) if announced <= buffer.len() => Damage::Checksum,
        Header::Likely(_) | Header::Partial | Header::Cut => Damage::Truncated,
        Header::Oversized => Damage::Oversized,
        Header::Possible(_) | Header::None => Damage::Noise,
    };
    Decoded::Corrupt(Corrupt { damage, bytes: buffer.split_to(len).freeze() })
}

impl Decoded<usize> {
    /// Takes a checked frame of this length out of the buffer, as its fields.
    #[inline]
    pub(crate) fn split<F>(
        self,
        buffer: &mut BytesMut,
        fields: impl FnOnce(&mut BytesMut, usize) -> Option<F>,
    ) -> Decoded<F> {
        match self {
            Self::Frame(len) => match fields(buffer, len) {
                Some(frame) => Decoded::Frame(frame),
                None => Decoded::Corrupt(Corrupt {
                    damage: Damage::Truncated,
                    bytes: buffer.split_to(len).freeze(),
                }),
            },
            Self::Corrupt(corrupt) => Decoded::Corrupt(corrupt),
        }
    }
}

/// Takes `len` bytes out of the buffer, and returns their `body`: `N` bytes of fields, and the data.
/// Takes nothing if the body is too short.
///
/// Only the data is split off, as each piece that shares the buffer costs two atomic operations.
#[inline]
pub(crate) fn dissect<const N: usize>(
    buffer: &mut BytesMut,
    len: usize,
    body: Range<usize>,
) -> Option<([u8; N], Bytes)> {
    let (&head, data) = buffer.get(..len)?.get(body.clone())?.split_first_chunk()?;
    let data_len = data.len();
    buffer.advance(body.start + N);
    let data = buffer.split_to(data_len);
    buffer.advance(len - body.end);
    Some((head, data.freeze()))
}

/// Defines a decoder for one direction of a protocol: its format, and how a frame splits into fields.
macro_rules! decoder {
    ($(#[$meta:meta])* $decoder:ident, $frame:ident, $format:expr, $fields:expr) => {
        $(#[$meta])*
        ///
        /// It skips garbage between frames, and never returns an `Err`.
        #[derive(Clone, Debug, Default)]
        pub struct $decoder($crate::framing::Scanner);

        impl $decoder {
            /// A decoder at the start of a stream.
            pub fn new() -> Self {
                Self::default()
            }
        }

        impl tokio_util::codec::Decoder for $decoder {
            type Item = $crate::Decoded<$frame>;
            type Error = std::io::Error;

            fn decode(&mut self, buffer: &mut bytes::BytesMut) -> std::io::Result<Option<Self::Item>> {
                Ok(self.0.next(&$format, buffer, $crate::framing::Input::Open).map(|it| it.split(buffer, $fields)))
            }

            fn decode_eof(&mut self, buffer: &mut bytes::BytesMut) -> std::io::Result<Option<Self::Item>> {
                Ok(self.0.next(&$format, buffer, $crate::framing::Input::Ended).map(|it| it.split(buffer, $fields)))
            }
        }

        impl $crate::Resync for $decoder {
            type Frame = $frame;

            fn starts_frame(&self, bytes: &[u8]) -> bool {
                $crate::framing::Format::starts_frame(&$format, bytes)
            }

            fn starts_likely_frame(&self, bytes: &[u8]) -> bool {
                $crate::framing::Format::starts_likely_frame(&$format, bytes)
            }

            fn reset(&mut self) {
                *self = Self::default();
            }
        }
    };
}

pub(crate) use decoder;

/// A frame's length as its one length byte.
pub(crate) fn length_byte(len: usize) -> io::Result<u8> {
    u8::try_from(len).map_err(|_| {
        io::Error::new(
            io::ErrorKind::InvalidInput,
            format!("the data is {} bytes too long for a frame", len - 0xFF),
        )
    })
}

pub(crate) fn xor(bytes: &[u8]) -> u8 {
    let (words, rest) = bytes.as_chunks();
    let wide = words.iter().fold(0, |sum, word| sum ^ u64::from_ne_bytes(*word));
    let folded = [32, 16, 8].iter().fold(wide, |sum, bits| sum ^ (sum >> bits));
    rest.iter().fold(folded.to_le_bytes()[0], |sum, byte| sum ^ byte)
}
