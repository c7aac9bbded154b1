//! Decoding takes nothing from the heap.
#![cfg(test)]

use bytes::{Bytes, BytesMut};
use tagwire_proto::{Decoded, Resync, dl990, feig, rr9036, sl500};
use tokio_util::codec::Encoder;

/// The allocations for 100 copies of a frame, after the first, which makes the buffer shareable.
fn allocations<D: Resync + Default>(
    mut encoder: impl for<'a> Encoder<&'a D::Frame, Error = std::io::Error>,
    frame: &D::Frame,
) -> u64
where
    D::Frame: PartialEq,
{
    let (mut decoder, mut buffer) = (D::default(), BytesMut::new());
    (0..=100).for_each(|_| encoder.encode(frame, &mut buffer).unwrap());
    let mut next = || {
        assert!(
            matches!(decoder.decode(&mut buffer), Ok(Some(Decoded::Frame(it))) if it == *frame)
        );
    };
    next();
    allocation_counter::measure(|| (0..100).for_each(|_| next())).count_total
}

#[test]
fn no_decoder_allocates_for_a_frame() {
    // With bytes that the SL500 has to stuff.
    let data = || Bytes::from([0xAA, 0x00, 0xAA, 0xAA, 0xBB, 0x02].repeat(40));
    let (address, framing, delimiters) = (1, feig::Framing::Advanced, dl990::Delimiters::StxEtx);

    let reply = feig::Reply { framing, address, command: 0xB0, status: 0.into(), data: data() };
    assert_eq!(allocations::<feig::ReplyDecoder>(feig::ReplyEncoder, &reply), 0);
    let reply = rr9036::Reply { address, status: 0.into(), data: data() };
    assert_eq!(allocations::<rr9036::ReplyDecoder>(rr9036::ReplyEncoder, &reply), 0);
    let reply = sl500::Reply { address: 0xAA, command: 0x0510, status: 0.into(), data: data() };
    assert_eq!(allocations::<sl500::ReplyDecoder>(sl500::ReplyEncoder::default(), &reply), 0);
    let reply = dl990::Reply { delimiters, address, status: 0, data: data() };
    assert_eq!(allocations::<dl990::ReplyDecoder>(dl990::ReplyEncoder, &reply), 0);
}
