//! The FEIG protocol, held to bytes that this project did not make.
#![cfg(test)]

mod control;
mod manual;
mod properties;
mod published;
mod scan;
mod settings;

use bytes::BytesMut;
use tagwire_proto::feig::{Framing, Reply, ReplyEncoder, Request, RequestEncoder};
use tagwire_proto::{Decoded, Resync, hex};
use tokio_util::codec::Encoder;

fn bytes(text: &str) -> Vec<u8> {
    hex::parse(text).unwrap()
}

fn encode_request(request: &Request) -> Vec<u8> {
    let mut wire = BytesMut::new();
    RequestEncoder.encode(request, &mut wire).unwrap();
    wire.to_vec()
}

fn encode_reply(reply: &Reply) -> Vec<u8> {
    let mut wire = BytesMut::new();
    ReplyEncoder.encode(reply, &mut wire).unwrap();
    wire.to_vec()
}

fn reply(command: u8, status: u8, data: &str) -> Reply {
    let (status, data) = (status.into(), bytes(data).into());
    Reply { framing: Framing::Advanced, address: 0, command, status, data }
}

/// Everything that a decoder finds in a stream that arrives in these pieces and then ends.
fn decode<'a, D: Resync>(
    mut decoder: D,
    pieces: impl IntoIterator<Item = &'a [u8]>,
) -> Vec<Decoded<D::Frame>> {
    let (mut buffer, mut items) = (BytesMut::new(), Vec::new());
    for piece in pieces {
        buffer.extend_from_slice(piece);
        items.extend(std::iter::from_fn(|| decoder.decode(&mut buffer).unwrap()));
    }
    items.extend(std::iter::from_fn(|| decoder.decode_eof(&mut buffer).unwrap()));
    assert!(buffer.is_empty(), "the end of the stream leaves nothing behind");
    items
}

fn frames<F>(items: Vec<Decoded<F>>) -> Vec<F> {
    let frame = |item| if let Decoded::Frame(frame) = item { Some(frame) } else { None };
    items.into_iter().filter_map(frame).collect()
}
