//! Frames to bytes and back, for the host's end and the reader's.
//!
//! A frame is `AA BB`, a length of two bytes, the device ID, the command, the rest, and an XOR of all
//! after the length. Every `AA` after the preamble is followed by a `00` that the length does not count.

use std::io;

use bytes::{BufMut, Bytes, BytesMut};
use tokio_util::codec::Encoder;

use super::{Reply, Request, Status};
use crate::framing::{Format, Header, decoder, length_byte, xor};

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
        let (len, mut end) = match *bytes {
            [MARK, 0xBB, MARK, 0, 0, ..] => (MARK, 5),
            [MARK] | [MARK, 0xBB] | [MARK, 0xBB, _] | [MARK, 0xBB, MARK, 0] => {
                return Header::Partial;
            }
            [MARK, 0xBB, len, 0, ..] if len >= MIN_LEN && len != MARK => (len, 4),
            _ => return Header::None,
        };
        for _ in 1..len {
            end += match bytes.get(end..) {
                Some([MARK, 0, ..]) => 2,
                // So a frame that was cut short never swallows the next.
                Some([MARK, _, ..]) => return Header::Cut,
                Some([MARK] | []) | None => return Header::Likely(bytes.len() + 1),
                Some(_) => 1,
            };
        }
        Header::Likely(end + if matches!(bytes.get(end..), Some([MARK, 0, ..])) { 2 } else { 1 })
    }

    fn checksum_holds(&self, frame: &[u8]) -> bool {
        let mut body = unstuffed(frame).skip(2);
        let head: [u8; 5] = std::array::from_fn(|_| body.next().unwrap_or_default());
        let sum = body.fold(xor(&head), |sum, byte| sum ^ byte);
        // Readers leave the command out of a failure's checksum, or do not.
        let [_, _, high, low, status] = head;
        sum == 0 || (MIN_LEN == 6 && status != 0 && sum == high ^ low)
    }
}

/// The bytes of a frame after its preamble.
fn unstuffed(frame: &[u8]) -> impl Iterator<Item = u8> {
    let pairs = frame.iter().skip(1).zip(frame.iter().skip(2));
    pairs.filter(|&(&before, _)| before != MARK).map(|(_, &byte)| byte)
}

/// The device ID, the command, and the bytes between that and the checksum.
fn fields(frame: &Bytes) -> Option<(u16, u16, Bytes)> {
    let plain = frame.slice(PREAMBLE.len()..);
    let body = if plain.contains(&MARK) { unstuffed(frame).collect() } else { plain };
    let &[_, _, id_low, id_high, high, low, ref rest @ .., _] = &body[..] else { return None };
    Some((
        u16::from_le_bytes([id_low, id_high]),
        u16::from_be_bytes([high, low]),
        body.slice_ref(rest),
    ))
}

fn request(frame: &Bytes) -> Option<Request> {
    fields(frame).map(|(address, command, data)| Request { address, command, data })
}

fn reply(frame: &Bytes) -> Option<Reply> {
    let (address, command, rest) = fields(frame)?;
    let (&status, data) = rest.split_first()?;
    Some(Reply { address, command, status: status.into(), data: rest.slice_ref(data) })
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
        wrap(&parts, xor(parts.into_iter().flatten()), out)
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
    pub fn short_failure_checksum(self) -> Self {
        Self { short_failure_checksum: true, ..self }
    }

    /// Sends a checksum of `AA` without a `00` after it.
    #[must_use]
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
        let checksum = xor(parts.into_iter().flatten()) ^ left_out;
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
