//! What the tests of all codecs need.

use bytes::BytesMut;
use proptest::test_runner::{Config, RngSeed};
use tagwire_proto::{Decoded, Resync, hex};
use tokio_util::codec::Encoder;

pub(crate) fn bytes(text: &str) -> Vec<u8> {
    hex::parse(text).unwrap()
}

pub(crate) fn encode<F>(mut encoder: impl Encoder<F, Error = std::io::Error>, frame: F) -> Vec<u8> {
    let mut wire = BytesMut::new();
    encoder.encode(frame, &mut wire).unwrap();
    wire.to_vec()
}

/// Everything that a decoder finds in a stream that arrives in these pieces and then ends.
pub(crate) fn decode<'a, D: Resync>(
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

pub(crate) fn frames<F>(items: Vec<Decoded<F>>) -> Vec<F> {
    let frame = |item| if let Decoded::Frame(frame) = item { Some(frame) } else { None };
    items.into_iter().filter_map(frame).collect()
}

pub(crate) fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(15693), failure_persistence: None, ..Config::default() }
}
