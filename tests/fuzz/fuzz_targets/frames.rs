//! Every decoder, on a stream of any bytes and on a valid frame around them.
//!
//! The input is a byte that chooses the decoder, a byte for the size of the pieces, and the stream.
#![no_main]

use std::fmt::Debug;
use std::io;

use bytes::{Bytes, BytesMut};
use tagwire_proto::{Decoded, Resync, dl990, feig, rr9036, sl500};
use tokio_util::codec::Encoder;

struct Codec<D: Resync, E> {
    decoder: D,
    encoder: E,
    /// The most bytes that the decoder may leave in its buffer.
    limit: usize,
    /// Whether the decoder waits for this frame. Any other gives way to a frame behind its start, so
    /// finding it may depend on the split.
    is_likely: fn(&D::Frame) -> bool,
    /// Makes a frame from four bytes for its header, and its data.
    frame: fn([u8; 4], Bytes) -> D::Frame,
}

impl<D, E> Codec<D, E>
where
    D: Resync<Frame: Debug + PartialEq> + Clone,
    E: for<'a> Encoder<&'a D::Frame, Error = io::Error> + Copy,
{
    fn encode(&self, frame: &D::Frame) -> io::Result<BytesMut> {
        let (mut encoder, mut wire) = (self.encoder, BytesMut::new());
        encoder.encode(frame, &mut wire).map(|()| wire)
    }

    fn decode(&self, stream: &[u8], piece: usize) -> Vec<D::Frame> {
        let (mut decoder, mut buffer) = (self.decoder.clone(), BytesMut::new());
        let mut frames = Vec::new();
        let mut keep = |item| match item {
            Decoded::Frame(frame) => frames.push(frame),
            Decoded::Corrupt(corrupt) => assert!(!corrupt.bytes.is_empty()),
        };
        for piece in stream.chunks(piece) {
            buffer.extend_from_slice(piece);
            std::iter::from_fn(|| decoder.decode(&mut buffer).unwrap()).for_each(&mut keep);
            assert!(buffer.len() <= self.limit, "{} bytes are buffered", buffer.len());
        }
        std::iter::from_fn(|| decoder.decode_eof(&mut buffer).unwrap()).for_each(&mut keep);
        assert!(buffer.is_empty(), "the end of the stream leaves nothing behind");
        frames
    }

    fn check_stream(&self, stream: &[u8], piece: usize) {
        let (whole, split) = (self.decode(stream, usize::MAX), self.decode(stream, piece));
        if whole.iter().chain(&split).all(self.is_likely) {
            assert_eq!(whole, split, "the split changes the frames");
        }
        for frame in whole {
            let wire = self.encode(&frame).expect("a decoded frame can be encoded");
            assert!(self.decoder.starts_frame(&wire));
            assert_eq!(self.decode(&wire, usize::MAX), [frame]);
        }
    }

    fn check(&self, stream: &[u8], piece: usize) {
        self.check_stream(stream, piece);

        let Some((&[cut, a, b, c, d], rest)) = stream.split_first_chunk() else { return };
        let (garbage, data) = rest.split_at(rest.len().min(cut.into()));
        let frame = (self.frame)([a, b, c, d], Bytes::copy_from_slice(data));
        let Some(wire) = self.encode(&frame).ok().filter(|it| it.len() <= self.limit) else {
            return;
        };
        let pieces = if (self.is_likely)(&frame) { piece } else { usize::MAX };
        assert_eq!(self.decode(&wire, pieces), [frame]);

        // Garbage may combine with the frame's start into another valid frame, but it never hides both.
        let stream = [garbage, &wire].concat();
        assert!(!self.decode(&stream, piece).is_empty(), "garbage hides the frame behind it");
        self.check_stream(&stream, piece);
    }
}

/// Low enough that inputs exceed it.
const FEIG_LIMIT: usize = 300;
/// The preamble, and every other byte stuffed.
const SL500_LIMIT: usize = 2 + 2 * 257;

fn framing(byte: u8) -> feig::Framing {
    if byte & 1 == 0 { feig::Framing::Advanced } else { feig::Framing::Standard }
}

fn delimiters(byte: u8) -> dl990::Delimiters {
    if byte & 1 == 0 { dl990::Delimiters::StxEtx } else { dl990::Delimiters::AaBb }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let &[choice, piece, ref stream @ ..] = input else { return };
    let piece = usize::from(piece) + 1;
    let feig_replies = Codec {
        decoder: feig::ReplyDecoder::new().max_len(FEIG_LIMIT),
        encoder: feig::ReplyEncoder,
        limit: FEIG_LIMIT,
        is_likely: |it| feig::code::name(it.command).is_some(),
        frame: |[form, address, command, status], data| feig::Reply {
            framing: framing(form),
            address,
            command,
            status: status.into(),
            data,
        },
    };
    match choice % 9 {
        0 => Codec {
            decoder: feig::RequestDecoder::new().max_len(FEIG_LIMIT),
            encoder: feig::RequestEncoder,
            limit: FEIG_LIMIT,
            is_likely: |it| feig::code::name(it.command).is_some(),
            frame: |[form, address, command, _], data| feig::Request {
                framing: framing(form),
                address,
                command,
                data,
            },
        }
        .check(stream, piece),
        1 => feig_replies.check(stream, piece),
        2 => Codec {
            decoder: rr9036::RequestDecoder::new(),
            encoder: rr9036::RequestEncoder,
            limit: 256,
            is_likely: |it| {
                it.data.len() <= 20 && it.command <= 0x2B && matches!(it.state, 0..=0x0D | 0xF0)
            },
            frame: |[_, address, command, state], data| rr9036::Request {
                address,
                command,
                state,
                data,
            },
        }
        .check(stream, piece),
        3 => Codec {
            decoder: rr9036::ReplyDecoder::new(),
            encoder: rr9036::ReplyEncoder,
            limit: 256,
            is_likely: |it| match (it.status, it.data.len()) {
                (rr9036::Status::Other(_), _) => false,
                (rr9036::Status::Ok, _) | (rr9036::Status::TagRefused, 1) | (_, 0) => true,
                _ => false,
            },
            frame: |[_, _, address, status], data| rr9036::Reply {
                address,
                status: status.into(),
                data,
            },
        }
        .check(stream, piece),
        4 => Codec {
            decoder: sl500::RequestDecoder::new(),
            encoder: sl500::RequestEncoder,
            limit: SL500_LIMIT,
            is_likely: |_| true,
            frame: |[a, b, c, d], data| sl500::Request {
                address: u16::from_le_bytes([a, b]),
                command: u16::from_be_bytes([c, d]),
                data,
            },
        }
        .check(stream, piece),
        5 => Codec {
            decoder: sl500::ReplyDecoder::new(),
            encoder: match choice / 9 % 2 {
                0 => sl500::ReplyEncoder::default(),
                _ => sl500::ReplyEncoder::default().bare_checksum().short_failure_checksum(),
            },
            limit: SL500_LIMIT,
            is_likely: |_| true,
            frame: |[address, high, low, status], data| sl500::Reply {
                address: address.into(),
                command: u16::from_be_bytes([high, low]),
                status: status.into(),
                data,
            },
        }
        .check(stream, piece),
        6 => Codec {
            decoder: dl990::RequestDecoder::new(),
            encoder: dl990::RequestEncoder,
            limit: 260,
            is_likely: |it| matches!(it.command, 0x03..=0x28 | 0x80..=0x89),
            frame: |[_, form, address, command], data| dl990::Request {
                delimiters: delimiters(form),
                address,
                command,
                data,
            },
        }
        .check(stream, piece),
        7 => Codec {
            decoder: dl990::ReplyDecoder::new(),
            encoder: dl990::ReplyEncoder,
            limit: 260,
            is_likely: |it| it.status <= 1,
            frame: |[_, form, address, status], data| dl990::Reply {
                delimiters: delimiters(form),
                address,
                status,
                data,
            },
        }
        .check(stream, piece),
        // A strict decoder drops all that has arrived at the first fault, so the split matters to it.
        _ => {
            let strict = Codec { decoder: feig_replies.decoder.clone().strict(), ..feig_replies };
            for frame in strict.decode(stream, piece) {
                assert_eq!(strict.decode(&strict.encode(&frame).unwrap(), piece), [frame]);
            }
        }
    }
});
