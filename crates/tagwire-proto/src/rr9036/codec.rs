//! Frames to bytes and back, for the host's end and the reader's.
//!
//! A frame is a length that does not count itself, an address, the rest, and a CRC. Nothing marks its
//! start, so only the plausibility of the rest tells it from noise.

use std::io;

use bytes::BytesMut;
use tokio_util::codec::Encoder;

use super::{Reply, Request, Status};
use crate::crc16;
use crate::framing::{Format, Header, decoder, dissect, length_byte};

struct Replies;

impl Format for Replies {
    fn header(&self, bytes: &[u8]) -> Header {
        match *bytes {
            [..4, ..] => Header::None,
            [len, _, status, ..] => match (Status::from(status), len) {
                // The manual's limit of 28 is wrong: reading 28 blocks gives 144.
                (Status::Ok, _) | (Status::TagRefused, 5) => Header::Likely(usize::from(len) + 1),
                (status, 4) if !matches!(status, Status::Other(_)) => Header::Likely(5),
                _ => Header::Possible(usize::from(len) + 1),
            },
            _ => Header::Partial,
        }
    }

    fn checksum_holds(&self, frame: &[u8]) -> bool {
        crc16::holds(frame)
    }
}

struct Requests;

impl Format for Requests {
    fn header(&self, bytes: &[u8]) -> Header {
        match *bytes {
            [..5, ..] => Header::None,
            [len @ ..=25, _, ..=0x2B, ..=0x0D | 0xF0, ..] => Header::Likely(usize::from(len) + 1),
            [len, _, _, _, ..] => Header::Possible(usize::from(len) + 1),
            _ => Header::Partial,
        }
    }

    fn checksum_holds(&self, frame: &[u8]) -> bool {
        crc16::holds(frame)
    }
}

#[inline]
fn reply(buffer: &mut BytesMut, len: usize) -> Option<Reply> {
    let ([address, status], data) = dissect(buffer, len, 1..len.checked_sub(2)?)?;
    Some(Reply { address, status: status.into(), data })
}

#[inline]
fn request(buffer: &mut BytesMut, len: usize) -> Option<Request> {
    let ([address, command, state], data) = dissect(buffer, len, 1..len.checked_sub(2)?)?;
    Some(Request { address, command, state, data })
}

decoder! {
    /// Decodes what a reader sends.
    ReplyDecoder, Reply, Replies, reply
}

decoder! {
    /// Decodes what a host sends.
    RequestDecoder, Request, Requests, request
}

/// Encodes what a host sends. Fails, writing nothing, if a frame is too long.
#[derive(Clone, Copy, Debug, Default)]
pub struct RequestEncoder;

impl Encoder<&Request> for RequestEncoder {
    type Error = io::Error;

    fn encode(&mut self, request: &Request, out: &mut BytesMut) -> io::Result<()> {
        wrap(&[request.address, request.command, request.state], &request.data, out)
    }
}

/// Encodes what a reader sends. Fails, writing nothing, if a frame is too long.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReplyEncoder;

impl Encoder<&Reply> for ReplyEncoder {
    type Error = io::Error;

    fn encode(&mut self, reply: &Reply, out: &mut BytesMut) -> io::Result<()> {
        wrap(&[reply.address, reply.status.into()], &reply.data, out)
    }
}

fn wrap(head: &[u8], data: &[u8], out: &mut BytesMut) -> io::Result<()> {
    crc16::append(&[&[length_byte(head.len() + data.len() + 2)?], head, data], out);
    Ok(())
}
