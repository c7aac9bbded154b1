//! Frames to bytes and back, for the host's end and the reader's.

use std::io;

use bytes::{Bytes, BytesMut};

use tokio_util::codec::{Decoder, Encoder};

use super::{Framing, Reply, Request, code};
use crate::framing::{Format, Header, Input, Scanner, dissect, next_or_nothing};
use crate::{Decoded, Resync, crc16};

const STX: u8 = 0x02;
/// Eight times an MR102's transmit buffer, which leaves room for FEIG's larger readers.
const DEFAULT_MAX_LEN: usize = 4096;

/// The frames that one decoder takes.
#[derive(Clone, Copy, Debug)]
struct Frames {
    /// The length of a frame with no data.
    min_len: fn(Framing) -> usize,
    max_len: usize,
    /// Whether anything but a frame at the front is final.
    strict: bool,
}

impl Format for Frames {
    fn header(&self, bytes: &[u8]) -> Header {
        let (framing, len) = match *bytes {
            [STX, high, low, ..] => (Framing::Advanced, u16::from_be_bytes([high, low]).into()),
            [] | [STX, ..] => return Header::Partial,
            [len, ..] => (Framing::Standard, len.into()),
        };
        if len < (self.min_len)(framing) {
            return Header::None;
        }
        let Some(&command) = bytes.get(framing.prefix_len() + 1) else { return Header::Partial };
        match (code::name(command).is_some(), len <= self.max_len) {
            (true, true) => Header::Likely(len),
            (true, false) => Header::Oversized,
            // Nearly any byte is a standard frame's length, so text would pass for one.
            (false, true) if self.strict && framing == Framing::Standard => Header::None,
            (false, true) => Header::Possible(len),
            (false, false) => Header::None,
        }
    }

    fn checksum_holds(&self, frame: &[u8]) -> bool {
        crc16::holds(frame)
    }
}

/// Takes out a checked frame: its framing, the `N` bytes from the address on, and the data.
#[inline]
fn unwrap<const N: usize>(buffer: &mut BytesMut, len: usize) -> Option<(Framing, [u8; N], Bytes)> {
    let framing = if *buffer.first()? == STX { Framing::Advanced } else { Framing::Standard };
    let (head, data) = dissect(buffer, len, framing.prefix_len()..len.checked_sub(2)?)?;
    Some((framing, head, data))
}

#[inline]
fn request(buffer: &mut BytesMut, len: usize) -> Option<Request> {
    let (framing, [address, command], data) = unwrap(buffer, len)?;
    Some(Request { framing, address, command, data })
}

#[inline]
fn reply(buffer: &mut BytesMut, len: usize) -> Option<Reply> {
    let (framing, [address, command, status], data) = unwrap(buffer, len)?;
    Some(Reply { framing, address, command, status: status.into(), data })
}

macro_rules! decoder {
    ($(#[$meta:meta])* $decoder:ident, $frame:ident, $fields:ident, $min_len:expr) => {
        $(#[$meta])*
        ///
        /// Each frame's first byte decides its [`Framing`]. Decoding never returns an `Err`.
        #[derive(Clone, Debug)]
        pub struct $decoder {
            frames: Frames,
            scanner: Scanner,
        }

        impl $decoder {
            /// A decoder for frames of up to 4096 bytes, which skips garbage between them.
            pub fn new() -> Self {
                let frames = Frames { min_len: $min_len, max_len: DEFAULT_MAX_LEN, strict: false };
                Self { frames, scanner: Scanner::default() }
            }

            /// Sets the length of the longest frame, and with it the most that is ever buffered.
            #[must_use]
            pub fn max_len(mut self, bytes: usize) -> Self {
                self.frames.max_len = bytes;
                self
            }

            /// Does not search garbage for frames: at the first fault, the whole buffer is corrupt.
            /// For peers that are dropped when they send any.
            #[must_use]
            pub fn strict(mut self) -> Self {
                self.frames.strict = true;
                self
            }

            fn next(&mut self, buffer: &mut BytesMut, input: Input) -> Option<Decoded<$frame>> {
                let found = if self.frames.strict {
                    next_or_nothing(&self.frames, buffer, input)
                } else {
                    self.scanner.next(&self.frames, buffer, input)
                };
                Some(found?.split(buffer, $fields))
            }
        }

        impl Default for $decoder {
            fn default() -> Self {
                Self::new()
            }
        }

        impl Decoder for $decoder {
            type Item = Decoded<$frame>;
            type Error = io::Error;

            fn decode(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
                Ok(self.next(buffer, Input::Open))
            }

            fn decode_eof(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
                Ok(self.next(buffer, Input::Ended))
            }
        }

        impl Resync for $decoder {
            type Frame = $frame;

            fn starts_frame(&self, bytes: &[u8]) -> bool {
                self.frames.starts_frame(bytes)
            }

            fn starts_likely_frame(&self, bytes: &[u8]) -> bool {
                self.frames.starts_likely_frame(bytes)
            }

            fn reset(&mut self) {
                self.scanner = Scanner::default();
            }
        }
    };
}

decoder! {
    /// Decodes what a reader sends.
    ReplyDecoder, Reply, reply, Framing::reply_overhead
}

decoder! {
    /// Decodes what a host sends.
    RequestDecoder, Request, request, Framing::request_overhead
}

/// Encodes what a host sends. Fails, writing nothing, if a frame is too long for its framing.
#[derive(Clone, Copy, Debug, Default)]
pub struct RequestEncoder;

impl Encoder<&Request> for RequestEncoder {
    type Error = io::Error;

    fn encode(&mut self, request: &Request, out: &mut BytesMut) -> io::Result<()> {
        wrap(request.framing, &[request.address, request.command], &request.data, out)
    }
}

/// Encodes what a reader sends. Fails, writing nothing, if a frame is too long for its framing.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReplyEncoder;

impl Encoder<&Reply> for ReplyEncoder {
    type Error = io::Error;

    fn encode(&mut self, reply: &Reply, out: &mut BytesMut) -> io::Result<()> {
        wrap(reply.framing, &[reply.address, reply.command, reply.status.into()], &reply.data, out)
    }
}

fn wrap(framing: Framing, head: &[u8], data: &[u8], out: &mut BytesMut) -> io::Result<()> {
    let len = framing.prefix_len() + head.len() + data.len() + 2;
    let [high, low] = u16::try_from(len)
        .ok()
        .filter(|_| len <= framing.max_len())
        .ok_or_else(|| {
            let reason = format!("a frame has at most {} bytes, not {len}", framing.max_len());
            io::Error::new(io::ErrorKind::InvalidInput, reason)
        })?
        .to_be_bytes();
    let prefix: &[u8] = match framing {
        Framing::Advanced => &[STX, high, low],
        Framing::Standard => &[low],
    };
    crc16::append(&[prefix, head, data], out);
    Ok(())
}
