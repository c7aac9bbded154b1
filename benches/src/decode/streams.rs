//! For each protocol: long frames, their checksum alone, and the garbage that costs most.

use std::io;
use std::marker::PhantomData;

use bytes::{Bytes, BytesMut};
use crc::{Algorithm, CRC_8_SMBUS, CRC_16_MCRF4XX, Crc, Table};
use tagwire_proto::{dl990, feig, rr9036, sl500};
use tokio_util::codec::Encoder;

/// Small enough for the first-level cache, beside the CRC's table.
const BUFFER: usize = 16 * 1024;

static CRC: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_MCRF4XX);
static XOR: Crc<u8, Table<16>> =
    Crc::<u8, Table<16>>::new(&Algorithm { poly: 1, check: 0x31, ..CRC_8_SMBUS });

/// Whether the checksum of each frame holds, by the `crc` crate alone.
pub(super) type Checksum = fn(&[&[u8]]) -> bool;

/// Over a whole frame, with its CRC, this one leaves zero.
fn crc_16(frames: &[&[u8]]) -> bool {
    frames.iter().all(|it| CRC.checksum(it) == 0)
}

/// For frames that an XOR covers but for `HEAD` bytes at the front and `TAIL` at the end.
fn xor<const HEAD: usize, const TAIL: usize>(frames: &[&[u8]]) -> bool {
    frames
        .iter()
        .all(|it| it.get(HEAD..it.len() - TAIL).is_some_and(|body| XOR.checksum(body) == 0))
}

/// Replies for the decoder `D`.
pub(super) struct Stream<D> {
    pub(super) name: &'static str,
    pub(super) bytes: BytesMut,
    pub(super) lengths: Vec<usize>,
    pub(super) checksum: Checksum,
    /// Repeated, each makes the decoder check one long frame after another in vain.
    pub(super) false_starts: &'static [&'static [u8]],
    decoder: PhantomData<D>,
}

impl<D> Stream<D> {
    fn new(
        name: &'static str,
        data_len: usize,
        checksum: Checksum,
        false_starts: &'static [&'static [u8]],
        encode: impl Fn(Bytes, &mut BytesMut) -> io::Result<()>,
    ) -> io::Result<Self> {
        let (mut bytes, mut lengths) = (BytesMut::new(), Vec::new());
        let mut rng = fastrand::Rng::with_seed(1);
        while bytes.len() < BUFFER {
            let before = bytes.len();
            encode((0..data_len).map(|_| rng.u8(..)).collect(), &mut bytes)?;
            lengths.push(bytes.len() - before);
        }
        Ok(Self { name, bytes, lengths, checksum, false_starts, decoder: PhantomData })
    }

    pub(super) fn frames(&self) -> Vec<&[u8]> {
        let mut rest = &self.bytes[..];
        self.lengths.iter().filter_map(|&len| rest.split_off(..len)).collect()
    }
}

pub(super) fn feig() -> io::Result<Stream<feig::ReplyDecoder>> {
    let false_starts: &[&[u8]] = &[&[0x02, 0x0F, 0xB0], &[0x02, 0x0F], &[0xB0]];
    Stream::new("FEIG", 504, crc_16, false_starts, |data, out| {
        let (framing, status) = (feig::Framing::Advanced, feig::Status::Ok);
        let reply = feig::Reply { framing, address: 0, command: feig::code::ISO, status, data };
        feig::ReplyEncoder.encode(&reply, out)
    })
}

pub(super) fn rr9036() -> io::Result<Stream<rr9036::ReplyDecoder>> {
    Stream::new("RR9036", 251, crc_16, &[&[0xFF, 0xFF, 0x00]], |data, out| {
        let reply = rr9036::Reply { address: 0, status: rr9036::Status::Ok, data };
        rr9036::ReplyEncoder.encode(&reply, out)
    })
}

pub(super) fn sl500() -> io::Result<Stream<sl500::ReplyDecoder>> {
    /// A longest frame of stuffed bytes, which the next cuts short.
    const STUFFED: [u8; 500] = {
        let mut bytes = [0; 500];
        let mut rest: &mut [u8] = &mut bytes;
        while let [mark, _, tail @ ..] = rest {
            (*mark, rest) = (0xAA, tail);
        }
        (bytes[1], bytes[2]) = (0xBB, 0xFF);
        bytes
    };
    let false_starts: &[&[u8]] =
        &[&[0xAA, 0xBB, 0xFF, 0x00], &[0xAA, 0xBB, 6, 0, 0, 0, 0, 0, 0, 1], &STUFFED];
    Stream::new("SL500", 249, xor::<4, 0>, false_starts, |data, out| {
        let reply = sl500::Reply { address: 0, command: 0x0510, status: sl500::Status::Ok, data };
        sl500::ReplyEncoder::default().encode(&reply, out)
    })
}

pub(super) fn dl990() -> io::Result<Stream<dl990::ReplyDecoder>> {
    let false_starts: &[&[u8]] = &[&[0x02, 0x03, 0xFF, 0x00], &[0xAA, 0xBB]];
    Stream::new("DL990", 254, xor::<1, 1>, false_starts, |data, out| {
        let delimiters = dl990::Delimiters::StxEtx;
        dl990::ReplyEncoder.encode(&dl990::Reply { delimiters, address: 0, status: 0, data }, out)
    })
}
