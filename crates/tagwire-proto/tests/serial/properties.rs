//! What holds for any frame and any garbage, in each protocol.

use proptest::collection::vec;
use proptest::prelude::*;
use tagwire_proto::{Decoded, dl990, rr9036, sl500};

use crate::common::{decode, encode, frames, seeded};

/// The bytes that the protocols give a meaning are common.
fn byte() -> impl Strategy<Value = u8> {
    prop_oneof![Just(0xAA), Just(0xBB), 0..4_u8, any::<u8>()]
}

fn data() -> impl Strategy<Value = bytes::Bytes> {
    prop_oneof![vec(byte(), 0..24), vec(byte(), 0..250)].prop_map(Into::into)
}

fn delimiters() -> impl Strategy<Value = dl990::Delimiters> {
    prop_oneof![Just(dl990::Delimiters::StxEtx), Just(dl990::Delimiters::AaBb)]
}

macro_rules! codec {
    ($name:ident: $decoder:ty, $encoder:expr, $frames:expr) => {
        mod $name {
            use super::*;

            proptest! {
                #![proptest_config(ProptestConfig { cases: 64, ..seeded() })]

                #[test]
                fn frames_survive_any_split(sent in vec($frames, 1..5), piece in prop_oneof![Just(1), 1..300_usize]) {
                    let wire: Vec<u8> = sent.iter().flat_map(|frame| encode($encoder, frame)).collect();
                    let wanted: Vec<_> = sent.into_iter().map(Decoded::Frame).collect();
                    prop_assert_eq!(decode(<$decoder>::new(), wire.chunks(piece)), wanted);
                }

                #[test]
                fn a_frame_after_garbage_is_found(garbage in vec(any::<u8>(), 1..100), frame in $frames, piece in 1..300_usize) {
                    let wire = [garbage, encode($encoder, &frame)].concat();
                    prop_assert_eq!(frames(decode(<$decoder>::new(), wire.chunks(piece))).pop(), Some(frame));
                }

                #[test]
                fn any_frame_can_be_explained(frame in $frames) {
                    prop_assert!(frame.explain().fields.iter().any(|field| field.0 == "address"));
                }
            }
        }
    };
}

fn sl500_replies() -> impl Strategy<Value = sl500::Reply> {
    (byte(), 0..17_u8, byte(), byte(), data()).prop_map(|(number, family, id, status, data)| {
        sl500::Reply {
            address: u16::from_le_bytes([id, number]),
            command: u16::from_be_bytes([number, family]),
            status: status.into(),
            data,
        }
    })
}

codec!(rr9036_replies: rr9036::ReplyDecoder, rr9036::ReplyEncoder,
    (byte(), byte(), data()).prop_map(|(address, status, data)| rr9036::Reply { address, status: status.into(), data }));
codec!(rr9036_requests: rr9036::RequestDecoder, rr9036::RequestEncoder,
    (byte(), 0..0x30_u8, byte(), data()).prop_map(|(address, command, state, data)| rr9036::Request { address, command, state, data }));
codec!(sl500_plain_replies: sl500::ReplyDecoder, sl500::ReplyEncoder::default(), sl500_replies());
codec!(sl500_quirky_replies: sl500::ReplyDecoder, sl500::ReplyEncoder::default().bare_checksum().short_failure_checksum(), sl500_replies());
codec!(sl500_requests: sl500::RequestDecoder, sl500::RequestEncoder,
    sl500_replies().prop_map(|sl500::Reply { address, command, data, .. }| sl500::Request { address, command, data }));
codec!(dl990_replies: dl990::ReplyDecoder, dl990::ReplyEncoder,
    (delimiters(), byte(), 0..2_u8, data()).prop_map(|(delimiters, address, status, data)| dl990::Reply { delimiters, address, status, data }));
codec!(dl990_requests: dl990::RequestDecoder, dl990::RequestEncoder,
    (delimiters(), byte(), 3..0x29_u8, data()).prop_map(|(delimiters, address, command, data)| dl990::Request { delimiters, address, command, data }));
