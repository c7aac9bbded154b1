//! What holds for any frame and any garbage.

use bytes::BytesMut;
use proptest::collection::vec;
use proptest::prelude::*;
use tagwire_proto::feig::{Framing, Reply, ReplyDecoder, Request, RequestDecoder};
use tagwire_proto::{Damage, Decoded};
use tokio_util::codec::Decoder;

use crate::{bytes, decode, encode_reply, encode_request, frames, reply};

const KEEPALIVE: &str = "02000A006E0000004B69";

fn any_reply() -> impl Strategy<Value = Reply> {
    let command = prop_oneof![Just(0xB0), Just(0x22), Just(0x66), any::<u8>()];
    (any::<(bool, u8, u8)>(), command, vec(any::<u8>(), 0..249)).prop_map(
        |((advanced, address, status), command, data)| Reply {
            framing: if advanced { Framing::Advanced } else { Framing::Standard },
            address,
            command,
            status: status.into(),
            data: data.into(),
        },
    )
}

fn any_request() -> impl Strategy<Value = Request> {
    any_reply().prop_map(|Reply { framing, address, command, data, .. }| Request {
        framing,
        address,
        command,
        data,
    })
}

/// Small numbers are common, so that counts and lengths often fit and parsers get far.
fn plausible_data() -> impl Strategy<Value = Vec<u8>> {
    vec(prop_oneof![4 => 0..5_u8, 1 => 0x20..0x2D_u8, 1 => any::<u8>()], 0..40)
}

proptest! {
    #![proptest_config(crate::common::seeded())]

    #[test]
    fn replies_survive_any_split(replies in vec(any_reply(), 1..5), piece in 1..300_usize) {
        let wire: Vec<u8> = replies.iter().flat_map(encode_reply).collect();
        let wanted: Vec<_> = replies.into_iter().map(Decoded::Frame).collect();
        prop_assert_eq!(decode(ReplyDecoder::new(), wire.chunks(piece)), wanted);
    }

    #[test]
    fn requests_survive_any_split(requests in vec(any_request(), 1..5), piece in 1..300_usize) {
        let wire: Vec<u8> = requests.iter().flat_map(encode_request).collect();
        let wanted: Vec<_> = requests.into_iter().map(Decoded::Frame).collect();
        prop_assert_eq!(decode(RequestDecoder::new(), wire.chunks(piece)), wanted);
    }

    #[test]
    fn a_request_after_garbage_is_found(
        garbage in vec(any::<u8>(), 1..200),
        request in any_request(),
        piece in 1..300_usize,
    ) {
        let wire = [garbage, encode_request(&request)].concat();
        prop_assert_eq!(frames(decode(RequestDecoder::new(), wire.chunks(piece))).pop(), Some(request));
    }

    #[test]
    fn a_frame_after_garbage_is_found_and_every_byte_is_accounted_for(
        garbage in vec(any::<u8>(), 1..200),
        reply in any_reply(),
        piece in 1..300_usize,
    ) {
        let wire = [garbage.clone(), encode_reply(&reply)].concat();
        let mut items = decode(ReplyDecoder::new(), wire.chunks(piece));
        prop_assert_eq!(items.pop(), Some(Decoded::Frame(reply)));
        let skipped = items.into_iter().flat_map(|item| match item {
            Decoded::Corrupt(corrupt) => corrupt.bytes.to_vec(),
            Decoded::Frame(frame) => encode_reply(&frame),
        });
        prop_assert_eq!(skipped.collect::<Vec<_>>(), garbage);
    }

    #[test]
    fn any_content_can_be_explained(
        command in prop_oneof![Just(0xB0), Just(0x22), any::<u8>()],
        status in prop_oneof![Just(0), Just(0x95), any::<u8>()],
        data in plausible_data(),
    ) {
        let named = ("command", format!("{command:02X}"));
        let reply = Reply { data: data.clone().into(), ..reply(command, status, "") };
        prop_assert!(reply.explain().fields.contains(&named));
        prop_assert!(Request::new(command, data).explain().fields.contains(&named));
    }
}

#[test]
fn a_false_length_does_not_hold_up_the_frame_behind_it() {
    for noise in ["FF", "02", "02 01 00", "02 FF FF", "02 0F FF 00 00", "F0 F1 F2 F3"] {
        let mut buffer = BytesMut::from(&bytes(&format!("{noise} {KEEPALIVE}"))[..]);
        let mut decoder = ReplyDecoder::new();
        let items = std::iter::from_fn(|| decoder.decode(&mut buffer).unwrap()).collect();
        assert_eq!(frames(items), [reply(0x6E, 0, "0000")], "{noise}");
    }
}

#[test]
fn a_false_length_does_not_take_an_unknown_command_with_it() {
    for command in 0x01..0x20 {
        let unknown = reply(command, 0, "");
        let wire = [bytes("FF"), encode_reply(&unknown), bytes(KEEPALIVE)].concat();
        for piece in 1..=wire.len() {
            let found = frames(decode(ReplyDecoder::new(), wire.chunks(piece)));
            assert_eq!(found, [unknown.clone(), reply(0x6E, 0, "0000")]);
        }
    }
}

#[test]
fn a_frame_inside_tag_data_is_not_taken_for_one() {
    let outer = reply(0x22, 0, &format!("00 {KEEPALIVE} 00"));
    let wire = encode_reply(&outer);
    assert_eq!(decode(ReplyDecoder::new(), wire.chunks(1)), [Decoded::Frame(outer)]);
}

#[test]
fn no_more_than_the_limit_is_buffered() {
    let (mut decoder, mut buffer) = (ReplyDecoder::new().max_len(300), BytesMut::new());
    for _ in 0..2000 {
        buffer.extend(bytes("02 01 2C 00 22 02 FF FF 00 22"));
        while decoder.decode(&mut buffer).unwrap().is_some() {}
        assert!(buffer.len() < 300);
    }
}

#[test]
fn a_strict_decoder_names_the_first_fault_and_looks_no_further() {
    for (wire, damage) in [
        ("47 45 54 20 2F", Damage::Noise),
        ("02 FF FF 00 22", Damage::Oversized),
        ("02000A006E0096044B69", Damage::Checksum),
        ("02 00 40 00 22", Damage::Truncated),
    ] {
        let wire = bytes(&format!("{wire} {KEEPALIVE}"));
        let items = decode(ReplyDecoder::new().strict(), [&wire[..]]);
        assert!(matches!(&items[..], [Decoded::Corrupt(it)] if it.damage == damage), "{items:?}");
    }
}
