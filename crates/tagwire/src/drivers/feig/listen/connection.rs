//! One connection from a reader that is known: its frames are passed on, and acknowledged.

use std::io;
use std::pin::pin;

use futures::FutureExt;
use tagwire_proto::Damage;
use tagwire_proto::feig::{Reply, code};
use tokio::time::{Instant, sleep, timeout};
use tracing::{debug, warn};

use super::ack::{RESEND_AFTER, State};
use super::identify::{Moment, Unidentified};
use super::intake::Intake;
use super::socket::Socket;
use crate::types::Loss;

/// "Clear data buffer" to any reader. A test holds it to the encoder.
const ACKNOWLEDGEMENT: [u8; 7] = [0x02, 0x00, 0x07, 0xFF, code::CLEAR_BUFFER, 0x54, 0x47];

/// Receives until the peer hangs up or is dropped, or its reader's stream is stopped.
///
/// With many readers, a frame costs what it takes to bring the task into the cache. So the task is kept
/// small: what is rare is boxed, and so is what seldom has to wait, as the allocator then lends every connection
/// the same memory.
pub(super) async fn serve(new: Box<Unidentified>) {
    let Some(mut peer) = Box::pin(Peer::identify(new)).await else { return };
    let tasks = peer.intake.reader.tasks.clone();
    let _running = tasks.tracker.token();
    // Pinned here, or the task would have space for it twice.
    if tasks.stop.run_until_cancelled(pin!(peer.run())).await.is_none() {
        Box::pin(peer.close()).await;
    }
}

struct Peer {
    socket: Socket,
    intake: Intake,
    accepted: Moment,
    /// The frame that was held back while the reader was identified.
    first: Option<Box<Reply>>,
    /// Damage that is yet to be reported.
    damage: Option<Damage>,
}

impl Peer {
    async fn identify(new: Box<Unidentified>) -> Option<Self> {
        let (arrived, accepted) = (Instant::now(), new.accepted);
        let (socket, reader, first) = new.identify().await?;
        let mut intake = Intake::new(reader, arrived);
        if intake.reader.is_subscribed() {
            intake.note_wait();
        }
        Some(Self { socket, intake, accepted, first: Some(Box::new(first)), damage: None })
    }

    async fn run(&mut self) {
        if let Err(cause) = self.receive().await {
            debug!(%cause, "connection ended");
        }
        self.damage = self.damage.or_else(|| self.socket.damage_at_end());
        if let Some(damage) = self.damage {
            warn!(reader = %self.intake.reader.reporter.name(), "drop a peer that sent {damage}");
            Box::pin(self.intake.reader.report_damage(damage)).await;
        }
    }

    async fn receive(&mut self) -> io::Result<()> {
        let idle_time = self.intake.reader.limits.idle_time;
        // One timer, as putting it off costs far less than setting another.
        let mut idle = pin!(sleep(idle_time));
        loop {
            let taken = self.take_frames().await?;
            if self.damage.is_some() {
                return Ok(());
            } else if let Some(time) = taken {
                idle.as_mut().reset(time + idle_time);
            }
            let (between_frames, mut is_overdue) = (self.socket.is_between_frames(), false);
            tokio::select! {
                biased;
                read = self.socket.read() => if read? == 0 {
                    return if between_frames { Box::pin(self.hung_up()).await } else { Ok(()) };
                },
                state = self.intake.settled(), if between_frames => {
                    if state == State::Refused {
                        self.intake.reader.expect_repeat();
                        // Any later acknowledgement on this connection would clear the refused record too.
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
                    if !Box::pin(self.has_new_bytes()).await? {
                        return Err(io::Error::new(io::ErrorKind::TimedOut, "idle for too long"));
                    }
                }
            }
        }
    }

    /// After this process has been stopped for a while, the idle timer can fire before the runtime has noticed the frames
    /// that came meanwhile.
    async fn has_new_bytes(&mut self) -> io::Result<bool> {
        tokio::task::yield_now().await;
        Ok(self.socket.read_now().transpose()?.is_some_and(|len| len > 0))
    }

    /// Passes on the whole frames that have been read, up to any damage. Returns when it was done with the last.
    async fn take_frames(&mut self) -> io::Result<Option<Instant>> {
        let mut taken = None;
        loop {
            let next =
                self.first.take().map_or_else(|| self.socket.next_frame(), |it| Ok(Some(*it)));
            match next {
                Ok(Some(_)) if !self.intake.reader.trusts_connection_of(self.accepted) => {
                    self.intake.reader.report_undelivered(Loss::Unidentified);
                    return Err(io::Error::other("the connection is no longer believed"));
                }
                Ok(Some(frame)) => taken = Some(Box::pin(self.intake.take(frame)).await),
                Ok(None) => return Ok(taken),
                Err(damage) => {
                    self.damage = Some(damage);
                    return Ok(taken);
                }
            }
        }
    }

    /// The peer may have closed only its sending half, and still wait for the acknowledgement.
    async fn hung_up(&mut self) -> io::Result<()> {
        self.intake.peer_closed();
        if self.intake.is_waiting() {
            let _ = timeout(RESEND_AFTER, self.intake.settled()).await;
        }
        self.acknowledge().await
    }

    /// Acknowledges if that is due, and nothing more has arrived: the acknowledgement would clear that too.
    async fn acknowledge(&mut self) -> io::Result<()> {
        if self.socket.has_more().await? || !self.intake.acknowledge() {
            return Ok(());
        }
        debug!("acknowledge");
        let mut sending = pin!(self.socket.connection.send(&ACKNOWLEDGEMENT));
        match sending.as_mut().now_or_never() {
            Some(sent) => sent,
            None => Box::pin(timeout(RESEND_AFTER, sending)).await?,
        }
    }

    async fn close(&mut self) {
        let is_cut_off =
            self.first.is_some() || self.intake.was_interrupted() || self.damage.is_some();
        if is_cut_off || self.socket.has_more().await.unwrap_or(false) {
            self.intake.reader.report_cut_off();
        } else if let Err(cause) = self.acknowledge().await {
            debug!(%cause, "cannot send the last acknowledgement");
        }
    }
}

#[cfg(test)]
mod tests {
    use bytes::BytesMut;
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
