//! Frames to bytes and back, for the host's end and the reader's.
//!
//! A frame is a delimiter, the station ID, a length, the command or status, the data, an XOR of all but
//! the delimiters, and a delimiter. Decoders take either pair.

use std::io;

use bytes::{BufMut, BytesMut};
use tokio_util::codec::Encoder;

use super::{Delimiters, Reply, Request};
use crate::framing::{Format, Header, decoder, dissect, length_byte, xor};

/// The frames of one direction, by the commands or statuses that they usually have.
struct Frames(fn(u8) -> bool);

const REPLIES: Frames = Frames(|status| status <= 1);
const REQUESTS: Frames = Frames(|command| matches!(command, 0x03..=0x28 | 0x80..=0x89));

impl Format for Frames {
    fn header(&self, bytes: &[u8]) -> Header {
        match *bytes {
            [first, ..] if Delimiters::starting(first).is_none() => Header::None,
            [_, _, 0, ..] => Header::None,
            [_, _, len, code, ..] if self.0(code) => Header::Likely(usize::from(len) + 5),
            [_, _, len, _, ..] => Header::Possible(usize::from(len) + 5),
            _ => Header::Partial,
        }
    }

    fn checksum_holds(&self, frame: &[u8]) -> bool {
        let &[first, ref body @ .., last] = frame else { return false };
        Delimiters::starting(first).is_some_and(|pair| pair.bytes()[1] == last) && xor(body) == 0
    }
}

#[inline]
fn request(buffer: &mut BytesMut, len: usize) -> Option<Request> {
    let delimiters = Delimiters::starting(*buffer.first()?)?;
    let ([address, _, command], data) = dissect(buffer, len, 1..len.checked_sub(2)?)?;
    Some(Request { delimiters, address, command, data })
}

#[inline]
fn reply(buffer: &mut BytesMut, len: usize) -> Option<Reply> {
    request(buffer, len).map(|Request { delimiters, address, command, data }| Reply {
        delimiters,
        address,
        status: command,
        data,
    })
}

decoder! {
    /// Decodes what a reader sends.
    ReplyDecoder, Reply, REPLIES, reply
}

decoder! {
    /// Decodes what a host sends.
    RequestDecoder, Request, REQUESTS, request
}

/// Encodes what a host sends. Fails, writing nothing, if a frame is too long.
#[derive(Clone, Copy, Debug, Default)]
pub struct RequestEncoder;

impl Encoder<&Request> for RequestEncoder {
    type Error = io::Error;

    fn encode(&mut self, request: &Request, out: &mut BytesMut) -> io::Result<()> {
        wrap(request.delimiters, request.address, request.command, &request.data, out)
    }
}

/// Encodes what a reader sends. Fails, writing nothing, if a frame is too long.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReplyEncoder;

impl Encoder<&Reply> for ReplyEncoder {
    type Error = io::Error;

    fn encode(&mut self, reply: &Reply, out: &mut BytesMut) -> io::Result<()> {
        wrap(reply.delimiters, reply.address, reply.status, &reply.data, out)
    }
}

fn wrap(
    delimiters: Delimiters,
    address: u8,
    code: u8,
    data: &[u8],
    out: &mut BytesMut,
) -> io::Result<()> {
    let ([first, last], head) = (delimiters.bytes(), [address, length_byte(data.len() + 1)?, code]);
    out.put_u8(first);
    out.put_slice(&head);
    out.put_slice(data);
    out.put_slice(&[xor(&head) ^ xor(data), last]);
    Ok(())
}
