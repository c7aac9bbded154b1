//! One connection from a reader.

use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};

use bytes::BytesMut;
use futures::FutureExt;
use tagwire_proto::feig::{ReplyDecoder, code};
use tagwire_proto::hex::Hex;
use tagwire_proto::{Damage, Decoded};
use tokio::io::{AsyncRead, ReadBuf};
use tokio::task::{unconstrained, yield_now};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::codec::Decoder;
use tracing::{debug, trace, warn};

use super::ack::{RESEND_AFTER, State};
use super::batches::BatchedWaker;
use super::intake::Intake;
use crate::link::Connection;
use crate::types::Loss;

/// "Clear data buffer" to any reader. A test holds it to the encoder.
const ACKNOWLEDGEMENT: [u8; 7] = [0x02, 0x00, 0x07, 0xFF, code::CLEAR_BUFFER, 0x54, 0x47];
/// An MR102's longest frame.
const READ_SIZE: usize = 512;

/// Receives until the peer hangs up or is dropped, or the stream is stopped. `proven` is set by the
/// first valid frame.
///
/// With many readers, a frame costs what it takes to bring the task into the cache. So the task is kept
/// small: what is rare is boxed, and so is what seldom has to wait, as the allocator then lends every connection
/// the same memory.
pub(super) async fn serve(
    connection: Connection,
    waker: Option<BatchedWaker>,
    intake: Intake,
    proven: Arc<AtomicBool>,
) {
    let stop = intake.hub.tasks.stop.clone();
    let unconfirmed = intake.hub.guard.as_ref().map(|guard| *guard.repairs().borrow());
    let mut peer = Peer {
        connection,
        waker,
        decoder: ReplyDecoder::new().max_len(intake.hub.options.limits.frame_size).strict(),
        buffer: BytesMut::new(),
        intake,
        proven: Some(proven),
        unconfirmed,
        is_held: false,
        damage: None,
    };
    // Pinned here, or the task would have space for it twice.
    let is_stopped = stop.run_until_cancelled(pin!(peer.run())).await.is_none();
    if is_stopped {
        Box::pin(peer.close()).await;
    } else if peer.is_held {
        let hub = peer.intake.hub.clone();
        drop(peer);
        if let Some((guard, repairs)) = hub.guard.as_ref().zip(unconfirmed) {
            stop.run_until_cancelled(Box::pin(guard.connection_closed(&hub, repairs))).await;
        }
    }
}

struct Peer {
    connection: Connection,
    waker: Option<BatchedWaker>,
    decoder: ReplyDecoder,
    buffer: BytesMut,
    intake: Intake,
    proven: Option<Arc<AtomicBool>>,
    /// Until a subscription has checked its reader for this connection, the guard's repairs when it was made.
    unconfirmed: Option<u64>,
    /// Whether a frame has been kept back for that check.
    is_held: bool,
    /// Damage that is yet to be reported.
    damage: Option<Damage>,
}

impl Peer {
    async fn run(&mut self) {
        if let Err(cause) = self.receive().await {
            debug!(%cause, "connection ended");
        }
        if !self.is_held
            && let Ok(Some(Decoded::Corrupt(corrupt))) = self.decoder.decode_eof(&mut self.buffer)
        {
            self.damage = Some(corrupt.damage);
        }
        if let Some(damage) = self.damage {
            Box::pin(Self::report_damage(&self.intake, damage)).await;
        }
    }

    async fn report_damage(intake: &Intake, damage: Damage) {
        let Intake { hub, reader, .. } = intake;
        warn!(%reader, "drop a peer that sent {damage}");
        // Nothing is known to be lost if a stranger sends what does not even begin like a frame.
        if damage != Damage::Noise || hub.presence.knows(reader) {
            hub.report(reader, hub.undelivered(Loss::Damaged(damage))).await;
        }
    }

    async fn receive(&mut self) -> io::Result<()> {
        let idle_time = self.intake.hub.options.limits.idle_time;
        // One timer, as putting it off costs far less than setting another.
        let mut idle = pin!(sleep(idle_time));
        loop {
            if !self.buffer.is_empty() {
                let taken = self.take_frames().await?;
                if self.damage.is_some() {
                    return Ok(());
                } else if let Some(time) = taken {
                    idle.as_mut().reset(time + idle_time);
                }
            }
            let (between_frames, mut is_overdue) = (self.buffer.is_empty(), false);
            tokio::select! {
                biased;
                read = read(&mut self.connection, self.waker.as_ref(), &mut self.buffer) => if read? == 0 {
                    return if between_frames { Box::pin(self.hung_up()).await } else { Ok(()) };
                },
                state = self.intake.settled(), if between_frames => {
                    if state == State::Refused {
                        self.intake.refused();
                        // No later acknowledgement here could spare the refused record.
                        return Err(io::Error::other("the consumer dropped an event, to have it sent again"));
                    }
                    Box::pin(self.acknowledge()).await?;
                    if is_overdue {
                        // The reader has been waiting for us.
                        idle.as_mut().reset(Instant::now() + RESEND_AFTER);
                    }
                }
                () = async {
                    idle.as_mut().await;
                    is_overdue = true;
                    self.intake.caught_up().await;
                } => {
                    return Err(io::Error::new(io::ErrorKind::TimedOut, "idle for too long"));
                }
            }
        }
    }

    /// Passes on the whole frames in the buffer, up to any damage. Returns when it was done with the last.
    async fn take_frames(&mut self) -> io::Result<Option<Instant>> {
        let mut taken = None;
        while let Some(item) = self.decoder.decode(&mut self.buffer)? {
            match item {
                Decoded::Frame(frame) => {
                    debug!(command = %Hex(&[frame.command]), status = ?frame.status, data = %Hex(&frame.data), "receive");
                    self.proven.take().inspect(|it| it.store(true, Ordering::Relaxed));
                    if let Some(repairs) = self.unconfirmed.take() {
                        Box::pin(self.confirm(repairs)).await?;
                    }
                    taken = Some(Box::pin(self.intake.take(&frame)).await);
                }
                Decoded::Corrupt(corrupt) => {
                    trace!(bytes = %Hex(&corrupt.bytes), "discard");
                    self.damage = Some(corrupt.damage);
                    break;
                }
            }
        }
        if self.buffer.is_empty() {
            // Its memory is the events' now.
            self.buffer = BytesMut::new();
        }
        Ok(taken)
    }

    /// Fails unless the reader has had the subscription's settings for as long as it has had this connection.
    async fn confirm(&mut self, repairs: u64) -> io::Result<()> {
        let hub = self.intake.hub.clone();
        let Some(guard) = &hub.guard else { return Ok(()) };
        self.is_held = true;
        if !guard.confirm(&hub, repairs).await {
            return Err(io::Error::other("the reader's settings are not confirmed"));
        }
        self.is_held = false;
        self.intake.has_waited();
        match self.read_now() {
            Some(Ok(0) | Err(_)) => guard.connection_displaced(),
            _ => guard.connection_survived(),
        }
        Ok(())
    }

    /// The peer may have closed only its sending half, and still wait for the acknowledgement.
    async fn hung_up(&mut self) -> io::Result<()> {
        self.intake.peer_closed();
        if self.intake.is_waiting() {
            let _ = timeout(RESEND_AFTER, self.intake.settled()).await;
        }
        self.acknowledge().await
    }

    /// Acknowledges if that is due, and nothing more has arrived: it would clear that too.
    async fn acknowledge(&mut self) -> io::Result<()> {
        if self.has_more().await? || !self.intake.acknowledge() {
            return Ok(());
        }
        debug!("acknowledge");
        let mut sending = pin!(self.connection.send(&ACKNOWLEDGEMENT));
        match sending.as_mut().now_or_never() {
            Some(sent) => sent,
            None => Box::pin(timeout(RESEND_AFTER, sending)).await?,
        }
    }

    async fn has_more(&mut self) -> io::Result<bool> {
        if !self.connection.is_known_empty()? {
            // The runtime learns of new bytes only between tasks, and the consumer may have held it up.
            yield_now().await;
            self.read_now().transpose()?;
        }
        Ok(!self.buffer.is_empty())
    }

    /// `None` if it would have to wait.
    fn read_now(&mut self) -> Option<io::Result<usize>> {
        unconstrained(read(&mut self.connection, None, &mut self.buffer)).now_or_never()
    }

    async fn close(&mut self) {
        let cut_off = self.is_held || self.intake.was_interrupted() || self.damage.is_some();
        if cut_off || self.has_more().await.unwrap_or(false) {
            self.intake.hub.cut_off(&self.intake.reader);
        } else if let Err(cause) = self.acknowledge().await {
            debug!(%cause, "cannot send the last acknowledgement");
        }
    }
}

/// Adds what has arrived to `buffer`, and returns how much that is. Cancel safe.
///
/// It reads onto the stack, so that a connection has no buffer between frames, and an event keeps only the bytes
/// that came with it.
fn read<'a>(
    connection: &'a mut Connection,
    waker: Option<&'a BatchedWaker>,
    buffer: &'a mut BytesMut,
) -> impl Future<Output = io::Result<usize>> + 'a {
    poll_fn(move |cx| {
        let cx = &mut Context::from_waker(waker.map_or(cx.waker(), |it| it.of(cx.waker())));
        let mut space = [MaybeUninit::uninit(); READ_SIZE];
        let mut space = ReadBuf::uninit(&mut space);
        ready!(Pin::new(&mut connection.io).poll_read(cx, &mut space))?;
        buffer.extend_from_slice(space.filled());
        Poll::Ready(Ok(space.filled().len()))
    })
}

#[cfg(test)]
mod tests {
    use tagwire_proto::Command;
    use tagwire_proto::feig::{ClearBuffer, RequestEncoder};
    use tokio_util::codec::Encoder;

    use super::*;

    #[test]
    fn the_acknowledgement_is_the_encoded_command() {
        let mut encoded = BytesMut::new();
        RequestEncoder.encode(&ClearBuffer.request().unwrap(), &mut encoded).unwrap();
        assert_eq!(encoded, ACKNOWLEDGEMENT[..]);
    }
}
