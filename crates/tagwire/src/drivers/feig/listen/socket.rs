//! Reading frames from a reader's connection.

use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::BytesMut;
use futures::FutureExt;
use tagwire_proto::feig::{Reply, ReplyDecoder};
use tagwire_proto::hex::Hex;
use tagwire_proto::{Damage, Decoded};
use tokio::io::{AsyncRead, ReadBuf};
use tokio::task::{unconstrained, yield_now};
use tokio_util::codec::Decoder;
use tracing::{debug, trace};

use super::Limits;
use super::batches::BatchedWaker;
use crate::link::Connection;

/// An MR102's longest frame.
const READ_SIZE: usize = 512;

pub(super) struct Socket {
    pub(super) connection: Connection,
    waker: Option<BatchedWaker>,
    decoder: ReplyDecoder,
    buffer: BytesMut,
}

fn decoder(limits: Limits) -> ReplyDecoder {
    ReplyDecoder::new().max_len(limits.frame_size).strict()
}

impl Socket {
    pub(super) fn new(connection: Connection, waker: Option<BatchedWaker>, limits: Limits) -> Self {
        Self { connection, waker, decoder: decoder(limits), buffer: BytesMut::new() }
    }

    /// Only between two frames.
    pub(super) fn set_limits(&mut self, limits: Limits) {
        self.decoder = decoder(limits);
    }

    pub(super) fn is_between_frames(&self) -> bool {
        self.buffer.is_empty()
    }

    /// The next whole frame among the bytes that have been read.
    pub(super) fn next_frame(&mut self) -> Result<Option<Reply>, Damage> {
        if self.buffer.is_empty() {
            // Its memory belongs to the events now.
            self.buffer = BytesMut::new();
            return Ok(None);
        }
        match self.decoder.decode(&mut self.buffer) {
            Ok(Some(Decoded::Frame(frame))) => {
                debug!(command = %Hex(&[frame.command]), status = ?frame.status, data = %Hex(&frame.data), "receive");
                Ok(Some(frame))
            }
            Ok(Some(Decoded::Corrupt(corrupt))) => {
                trace!(bytes = %Hex(&corrupt.bytes), "discard");
                Err(corrupt.damage)
            }
            // The decoder reports damage as an item, and never fails.
            Ok(None) | Err(_) => Ok(None),
        }
    }

    /// What is wrong with the bytes that are left when the connection has ended, if there are any.
    pub(super) fn damage_at_end(&mut self) -> Option<Damage> {
        match self.decoder.decode_eof(&mut self.buffer) {
            Ok(Some(Decoded::Corrupt(corrupt))) => Some(corrupt.damage),
            _ => None,
        }
    }

    /// Reads what has arrived, and returns how many bytes that is. Cancel safe.
    ///
    /// It reads onto the stack, so that a connection has no buffer between frames, and an event keeps only the bytes
    /// that came with it.
    pub(super) fn read(&mut self) -> impl Future<Output = io::Result<usize>> {
        poll_fn(move |cx| {
            let waker = self.waker.as_ref().map_or(cx.waker(), |it| it.of(cx.waker()));
            let mut space = [MaybeUninit::uninit(); READ_SIZE];
            let mut space = ReadBuf::uninit(&mut space);
            let io = Pin::new(&mut self.connection.io);
            ready!(io.poll_read(&mut Context::from_waker(waker), &mut space))?;
            self.buffer.extend_from_slice(space.filled());
            Poll::Ready(Ok(space.filled().len()))
        })
    }

    /// Like [`Self::read`], but `None` if it would have to wait.
    pub(super) fn read_now(&mut self) -> Option<io::Result<usize>> {
        unconstrained(self.read()).now_or_never()
    }

    /// Whether any bytes have arrived that are not yet passed on.
    pub(super) async fn has_more(&mut self) -> io::Result<bool> {
        if !self.connection.is_known_empty()? {
            // The runtime learns of new bytes only between tasks, and the consumer may have held it up.
            yield_now().await;
            self.read_now().transpose()?;
        }
        Ok(!self.buffer.is_empty())
    }
}
