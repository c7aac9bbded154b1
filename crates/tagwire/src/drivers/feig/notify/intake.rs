//! Turning one connection's frames into events, and waiting until they may be acknowledged.

use std::pin::pin;
use std::sync::Arc;
use std::time::SystemTime;

use tagwire_proto::feig::{Notification, Push, Record, Reply, Status, code};
use tokio::time::{Instant, sleep_until};

use super::Ack;
use super::ack::{AckTracker, State};
use super::hub::Hub;
use super::presence::Place;
use super::receipt::{Receipt, Receipts};
use crate::types::{EventKind, Loss, ReaderId, Sighting, TagEvent};

pub(super) struct Intake {
    pub(super) hub: Arc<Hub>,
    pub(super) reader: ReaderId,
    place: Option<Place>,
    receipts: Arc<Receipts>,
    /// Whether a frame's events are only partly in the queue.
    interrupted: bool,
    ack: AckTracker,
}

impl Intake {
    pub(super) fn new(hub: Arc<Hub>, reader: ReaderId) -> Self {
        let (receipts, ack) = (hub.receipts(), AckTracker::new(Instant::now()));
        Self { hub, reader, place: None, receipts, interrupted: false, ack }
    }

    /// Queues a frame's events, waiting for room. Returns when that was done.
    pub(super) async fn take(&mut self, frame: &Reply) -> Instant {
        let Some(push) = Push::parse(frame) else {
            // Some readers answer an acknowledgement. A frame without data holds no record.
            if !frame.data.is_empty()
                && ![code::CLEAR_BUFFER, code::DIAGNOSTICS].contains(&frame.command)
            {
                // Always a loss: the next acknowledgement may clear it.
                self.hub
                    .report(&self.reader, EventKind::Lost(Loss::UnknownFrame(frame.command)))
                    .await;
            }
            return Instant::now();
        };
        let (now, time) = (Instant::now(), SystemTime::now());
        self.interrupted = matches!(push, Push::Records(_));
        let hub = self.hub.clone();
        self.place = self.place.or_else(|| hub.presence.follow(&self.reader));
        let mut visit = hub.presence.visit(self.place, &push, hub.options.ack, now);
        // Before any waiting, so that no other connection of this reader acknowledges meanwhile.
        let whole_frame = self.receipt(self.interrupted);
        let (losses, mut records) = match push {
            Push::Records(notification) => self.enter(notification, now),
            Push::Keepalive(_) => {
                self.ack.keepalive_came(now);
                Default::default()
            }
        };
        while let Some(kind) = visit.news() {
            hub.report(&self.reader, kind).await;
        }
        let event = |kind| TagEvent { reader: self.reader.clone(), time, kind };
        for loss in losses.into_iter().flatten() {
            hub.deliver(|| event(EventKind::Lost(loss)), self.receipt(true)).await;
        }
        for record in &mut records {
            let read = || {
                let first_block =
                    record.data.as_ref().and(hub.guard.as_ref()).and_then(|it| it.first_block());
                event(EventKind::Read(Sighting { first_block, ..std::mem::take(record).into() }))
            };
            hub.deliver(read, self.receipt(true)).await;
        }
        whole_frame.into_iter().for_each(Receipt::sign);
        self.interrupted = false;
        let done = Instant::now();
        self.ack.frame_delivered(done);
        visit.end(done);
        done
    }

    fn receipt(&self, wanted: bool) -> Option<Receipt> {
        (wanted && self.hub.options.ack == Ack::On).then(|| self.receipts.issue())
    }

    /// Returns what is new in a frame.
    fn enter(&mut self, frame: Notification, now: Instant) -> ([Option<Loss>; 2], Vec<Record>) {
        let Notification { status, mut records, unreadable, .. } = frame;
        let repeated = self.hub.options.ack == Ack::On
            && self.ack.records_came(&mut records, &mut self.receipts.outstanding(), now);
        // A pure repeat says nothing new. With new records, more may have been pushed out as well.
        let is_news = !repeated || !records.is_empty();
        let losses = [
            (is_news && status == Status::BufferOverflow).then_some(Loss::BufferOverflow),
            (is_news && unreadable > 0).then_some(Loss::Unreadable(unreadable)),
        ];
        (losses, records)
    }

    /// The next frame has waited for something else than the consumer, so its repeat may come sooner.
    pub(super) fn has_waited(&mut self) {
        self.ack.frame_delivered(Instant::now());
    }

    /// The consumer has dropped an event. Only a subscription knows that the reader will send it again.
    pub(super) fn refused(&self) {
        if self.hub.guard.is_none() {
            self.hub.presence.expect_repeat(self.place);
        }
    }

    pub(super) fn was_interrupted(&self) -> bool {
        self.interrupted
    }

    fn state(&self) -> State {
        self.ack.state(&self.receipts.outstanding(), Instant::now())
    }

    /// Whether the reader waits for the consumer.
    pub(super) fn is_waiting(&self) -> bool {
        self.state() == State::Consuming
    }

    /// Waits for as long as the reader waits for the consumer. Cancel safe.
    pub(super) async fn caught_up(&self) {
        if self.ack.is_owing() {
            Box::pin(self.settled()).await;
        }
    }

    /// Waits until an acknowledgement is due or refused. Never, if none is owed. Cancel safe.
    pub(super) async fn settled(&self) -> State {
        if !self.ack.is_owing() {
            return std::future::pending().await;
        }
        loop {
            let changed = pin!(self.receipts.settled.notified());
            match self.state() {
                State::Idle | State::Consuming => changed.await,
                // On the heap, as it is rare, and the space would be in every connection's task.
                State::RepeatExpected(until) => Box::pin(sleep_until(until)).await,
                settled @ (State::Due | State::Refused) => return settled,
            }
        }
    }

    /// Whether to acknowledge now. The caller must have taken in everything that has arrived.
    pub(super) fn acknowledge(&mut self) -> bool {
        self.ack.acknowledge(&mut self.receipts.outstanding(), Instant::now())
    }

    pub(super) fn peer_closed(&mut self) {
        self.ack.peer_closed(Instant::now());
    }

    pub(super) fn await_resend(&mut self) {
        self.ack.await_resend();
    }
}
