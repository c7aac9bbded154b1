//! Frames to bytes and back, for the host's end and the reader's.
//!
//! A frame is `AA BB`, a length of two bytes, the device ID, the command, the rest, and an XOR of all
//! after the length. Every `AA` after the preamble is followed by a `00` that the length does not count.

use std::io;
use std::ops::Range;

use bytes::{BufMut, Bytes, BytesMut};
use memchr::memchr;
use tokio_util::codec::Encoder;

use super::{Reply, Request, Status};
use crate::framing::{Format, Header, decoder, dissect, length_byte, xor};

const MARK: u8 = 0xAA;
const PREAMBLE: [u8; 2] = [MARK, 0xBB];

/// The frames of one direction, by the length of one with no data.
struct Frames<const MIN_LEN: u8>;

type Requests = Frames<5>;
type Replies = Frames<6>;

impl<const MIN_LEN: u8> Format for Frames<MIN_LEN> {
    /// A checksum of `AA` comes with its `00` from some readers, and without from others.
    const OPTIONAL_PADDING: Option<(u8, u8)> = Some((MARK, 0));

    fn header(&self, bytes: &[u8]) -> Header {
        let (len, mut at) = match *bytes {
            [MARK, 0xBB, MARK, 0, 0, ..] => (MARK, 5),
            [MARK] | [MARK, 0xBB] | [MARK, 0xBB, _] | [MARK, 0xBB, MARK, 0] => {
                return Header::Partial;
            }
            [MARK, 0xBB, len, 0, ..] if len >= MIN_LEN && len != MARK => (len, 4),
            _ => return Header::None,
        };
        let len = if MIN_LEN == 6 && len == 0x0A && has_long_uid(bytes) { 0x0D } else { len };
        // Where the checksum is, for all that is known so far.
        let mut last = at + usize::from(len) - 1;
        while let Some(mark) = next_mark(bytes, at..last.min(bytes.len())) {
            match bytes.get(mark + 1) {
                Some(0) => (at, last) = (mark + 2, last + 1),
                // So a frame that was cut short never swallows the next.
                Some(_) => return Header::Cut,
                None => break,
            }
        }
        Header::Likely(last + if matches!(bytes.get(last..), Some([MARK, 0, ..])) { 2 } else { 1 })
    }

    fn checksum_holds(&self, frame: &[u8]) -> bool {
        // Neither the stuffing nor the length's high byte changes an XOR.
        let sum = xor(frame.get(4..).unwrap_or_default());
        // Readers leave the command out of a failure's checksum, or do not.
        sum == 0 || (MIN_LEN == 6 && failed_command_sum(frame) == Some(sum))
    }
}

fn next_mark(bytes: &[u8], range: Range<usize>) -> Option<usize> {
    Some(range.start + memchr(MARK, bytes.get(range)?)?)
}

/// A reply's bytes from its command on, without their stuffing.
fn from_command(frame: &[u8]) -> impl Iterator<Item = u8> {
    let pairs = frame.iter().skip(1).zip(frame.iter().skip(2));
    pairs.filter(|&(&before, _)| before != MARK).map(|(_, &byte)| byte).skip(4)
}

/// Whether a reply is a successful `ul_select`. The YHY632 gives that the length of a UID of 4 bytes, and sends 7.
fn has_long_uid(frame: &[u8]) -> bool {
    from_command(frame).take(3).eq([0x12, 0x02, 0x00])
}

/// The XOR of a reply's command, if it has failed.
fn failed_command_sum(frame: &[u8]) -> Option<u8> {
    let mut fields = from_command(frame);
    let sum = fields.next()? ^ fields.next()?;
    (fields.next()? != 0).then_some(sum)
}

/// Takes the stuffing out of a checked frame, in place, and returns the length that is left.
fn unstuff(frame: &mut [u8]) -> usize {
    let len = frame.len();
    let after_mark = |frame: &[u8], from| next_mark(frame, from..len - 1).map(|mark| mark + 1);
    let Some(mut stuffing) = after_mark(frame, PREAMBLE.len()) else { return len };
    let mut kept = stuffing;
    while stuffing < len {
        let from = stuffing + 1;
        stuffing = after_mark(frame, from).unwrap_or(len);
        frame.copy_within(from..stuffing, kept);
        kept += stuffing - from;
    }
    kept
}

/// The `N` bytes from the device ID on, and the data.
#[inline]
fn fields<const N: usize>(buffer: &mut BytesMut, len: usize) -> Option<([u8; N], Bytes)> {
    let checksum = unstuff(buffer.get_mut(..len)?) - 1;
    dissect(buffer, len, PREAMBLE.len() + 2..checksum)
}

#[inline]
fn request(buffer: &mut BytesMut, len: usize) -> Option<Request> {
    let ([id_low, id_high, high, low], data) = fields(buffer, len)?;
    let address = u16::from_le_bytes([id_low, id_high]);
    Some(Request { address, command: u16::from_be_bytes([high, low]), data })
}

#[inline]
fn reply(buffer: &mut BytesMut, len: usize) -> Option<Reply> {
    let ([id_low, id_high, high, low, status], data) = fields(buffer, len)?;
    let address = u16::from_le_bytes([id_low, id_high]);
    Some(Reply { address, command: u16::from_be_bytes([high, low]), status: status.into(), data })
}

decoder! {
    /// Decodes what a reader sends.
    ReplyDecoder, Reply, Replies {}, reply
}

decoder! {
    /// Decodes what a host sends.
    RequestDecoder, Request, Requests {}, request
}

/// Encodes what a host sends. Fails, writing nothing, if a frame is too long.
#[derive(Clone, Copy, Debug, Default)]
pub struct RequestEncoder;

impl Encoder<&Request> for RequestEncoder {
    type Error = io::Error;

    fn encode(&mut self, request: &Request, out: &mut BytesMut) -> io::Result<()> {
        let parts =
            [&request.address.to_le_bytes()[..], &request.command.to_be_bytes(), &request.data];
        wrap(&parts, xor(&parts.map(xor)), out)
    }
}

/// Encodes what a reader sends. Fails, writing nothing, if a frame is too long.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReplyEncoder {
    short_failure_checksum: bool,
    bare_checksum: bool,
}

impl ReplyEncoder {
    /// Leaves the command out of a failure's checksum, as real readers do.
    #[must_use]
    #[doc(hidden)]
    pub fn short_failure_checksum(self) -> Self {
        Self { short_failure_checksum: true, ..self }
    }

    /// Sends a checksum of `AA` without a `00` after it.
    #[must_use]
    #[doc(hidden)]
    pub fn bare_checksum(self) -> Self {
        Self { bare_checksum: true, ..self }
    }
}

impl Encoder<&Reply> for ReplyEncoder {
    type Error = io::Error;

    fn encode(&mut self, reply: &Reply, out: &mut BytesMut) -> io::Result<()> {
        let command = reply.command.to_be_bytes();
        let parts =
            [&reply.address.to_le_bytes()[..], &command, &[reply.status.into()], &reply.data];
        let left_out = if self.short_failure_checksum && reply.status != Status::Ok {
            xor(&command)
        } else {
            0
        };
        let checksum = xor(&parts.map(xor)) ^ left_out;
        wrap(&parts, checksum, out)?;
        if self.bare_checksum && checksum == MARK {
            out.truncate(out.len() - 1);
        }
        Ok(())
    }
}

fn wrap(parts: &[&[u8]], checksum: u8, out: &mut BytesMut) -> io::Result<()> {
    let len = [length_byte(parts.iter().map(|part| part.len()).sum::<usize>() + 1)?, 0];
    out.put_slice(&PREAMBLE);
    for &byte in len.iter().chain(parts.iter().copied().flatten()).chain([&checksum]) {
        out.put_u8(byte);
        if byte == MARK {
            out.put_u8(0);
        }
    }
    Ok(())
}
