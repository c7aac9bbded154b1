//! A protocol's encoder and decoder as one codec.

use std::io;

use bytes::BytesMut;
use tokio_util::codec::{Decoder, Encoder};

use crate::{Decoded, Resync};

/// The host's side of a protocol, for `tokio_util`'s `Framed`: requests out, replies in. Each protocol's module has
/// its own as `Codec`.
///
/// It matches no reply to its request, and has no timeouts. Sending on a `Framed` flushes, which blocks on a
/// serial port.
#[derive(Clone, Debug, Default)]
pub struct HostCodec<D, E> {
    decoder: D,
    encoder: E,
    /// The bytes that the last call left in the buffer.
    seen: usize,
    /// How many at the front of the buffer came before a gap.
    before_gap: usize,
}

impl<D, E> HostCodec<D, E> {
    /// Says that the line has been silent for longer than a frame may pause: 12 ms for a FEIG, 15 ms for an RR9036.
    /// Call it when waiting for an item has timed out.
    ///
    /// The bytes so far are then no start of a frame that is still arriving. They come as [`Decoded::Corrupt`] once
    /// more has been read, and do not hide the frame behind them.
    pub fn gap(&mut self) {
        self.before_gap = self.seen;
    }
}

impl<D: Resync, E> HostCodec<D, E> {
    fn next(
        &mut self,
        buffer: &mut BytesMut,
        decode: fn(&mut D, &mut BytesMut) -> io::Result<Option<D::Item>>,
    ) -> io::Result<Option<D::Item>> {
        let mut item = None;
        if let len @ 1.. = self.before_gap.min(buffer.len()) {
            let after = buffer.split_off(len);
            self.decoder.reset();
            item = self.decoder.decode_eof(buffer)?;
            self.decoder.reset();
            self.before_gap = if item.is_some() { buffer.len() } else { 0 };
            buffer.unsplit(after);
        }
        if item.is_none() {
            item = decode(&mut self.decoder, buffer)?;
        }
        self.seen = buffer.len();
        Ok(item)
    }
}

impl<D: Resync, E> Decoder for HostCodec<D, E> {
    type Item = Decoded<D::Frame>;
    type Error = io::Error;

    fn decode(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        self.next(buffer, D::decode)
    }

    fn decode_eof(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        self.next(buffer, D::decode_eof)
    }
}

impl<D, R, E: for<'a> Encoder<&'a R, Error = io::Error>> Encoder<R> for HostCodec<D, E> {
    type Error = io::Error;

    fn encode(&mut self, request: R, buffer: &mut BytesMut) -> io::Result<()> {
        self.encoder.encode(&request, buffer)
    }
}
