//! Turning one connection's frames into events, and waiting until they may be acknowledged.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tagwire_proto::feig::{Notification, Push, Record, Reply, Status, code};
use tokio::time::{Instant, sleep_until};

use super::ack::{AckTracker, State};
use super::{Ack, Notifier, Receipts};
use crate::events::Receipt;
use crate::types::{EventKind, Loss, Sighting, TagEvent};

pub(crate) struct Intake {
    pub(crate) reader: Arc<Notifier>,
    receipts: Arc<Receipts>,
    /// Whether a frame's events are only partly in the queue.
    is_interrupted: bool,
    ack: AckTracker,
}

/// The event for a record. `first_block` is where the reader is known to start its data.
pub(crate) fn record_event(record: Record, first_block: Option<usize>) -> EventKind {
    let first_block = record.data.as_ref().and(first_block);
    EventKind::Read(Sighting { first_block, ..record.into() })
}

impl Intake {
    /// For a connection that was made at `since`.
    pub(crate) fn new(reader: Arc<Notifier>, since: Instant) -> Self {
        let receipts = reader.receipts.clone().unwrap_or_default();
        Self { reader, receipts, is_interrupted: false, ack: AckTracker::new(since) }
    }

    /// Queues a frame's events, waiting for room. Returns when that was done.
    pub(crate) async fn take(&mut self, frame: Reply) -> Instant {
        let Some(push) = Push::parse(&frame) else { return self.take_unknown(&frame).await };
        let (reader, now, time) = (self.reader.clone(), Instant::now(), SystemTime::now());
        let (mut in_flight, reporter) = (reader.begin_frame(), &reader.reporter);
        self.is_interrupted = matches!(push, Push::Records(_));
        // Before any waiting, so that no other connection of this reader acknowledges meanwhile.
        let whole_frame = if self.is_interrupted { self.receipt() } else { Receipt::NONE };
        reporter.room().await;
        reader.report_state(&push, now);
        let (losses, records) = match push {
            Push::Records(notification) => self.enter(notification, now),
            Push::Keepalive(_) => {
                self.ack.keepalive_came(now);
                if !self.ack.is_owing() {
                    reader.state().clock.nothing_is_older_than(Duration::ZERO, now);
                }
                Default::default()
            }
        };
        for loss in losses.into_iter().flatten() {
            let event = TagEvent::at(reporter.name(), time, EventKind::Lost(loss));
            reporter.deliver(event, self.receipt());
        }
        for record in records {
            reporter.room().await;
            let age =
                record.timer.and_then(|it| reader.state().clock.age(it.since_midnight(), now));
            let mut event =
                TagEvent::at(reporter.name(), time, record_event(record, reader.first_block));
            event.read_time = age.and_then(|age| time.checked_sub(age));
            let receipt = match reader.ack {
                Ack::On => self.receipts.issue(),
                Ack::Off => reporter.receipt_for_only_copy(),
            };
            reporter.deliver(event, receipt);
        }
        whole_frame.sign();
        self.is_interrupted = false;
        let done = *in_flight.done.insert(Instant::now());
        self.ack.frame_delivered(done);
        done
    }

    async fn take_unknown(&self, frame: &Reply) -> Instant {
        // Some readers answer an acknowledgement. A frame without data holds no record.
        if !frame.data.is_empty()
            && ![code::CLEAR_BUFFER, code::DIAGNOSTICS].contains(&frame.command)
        {
            self.reader.reporter.room().await;
            // Always a loss: the next acknowledgement may clear the frame's records.
            self.reader.reporter.report(EventKind::Lost(Loss::UnknownFrame(frame.command)));
        }
        Instant::now()
    }

    fn receipt(&self) -> Receipt {
        if self.reader.ack == Ack::On { self.receipts.issue() } else { Receipt::NONE }
    }

    /// Returns what is new in a frame.
    fn enter(&mut self, frame: Notification, now: Instant) -> ([Option<Loss>; 2], Vec<Record>) {
        let Notification { status, mut records, unreadable, .. } = frame;
        let (sent, mut state) = (records.len(), self.reader.state());
        // The reader sends its oldest record first.
        let oldest = records.first().and_then(|it| it.timer);
        if let Some(age) = oldest.and_then(|it| state.clock.age(it.since_midnight(), now)) {
            state.clock.nothing_is_older_than(age, now);
        }
        if self.reader.ack == Ack::On {
            let mut outstanding = self.receipts.outstanding();
            let is_subscribed = self.reader.is_subscribed();
            if is_subscribed {
                state.recent.frame_came(records.first(), outstanding.refusals(), now);
            }
            self.ack.records_came(&mut records, &mut outstanding, now);
            records.retain(|record| !is_subscribed || state.recent.is_new(record));
        }
        // A pure repeat says nothing new. With new records, more may have been pushed out as well.
        let is_news = sent == 0 || !records.is_empty();
        let losses = [
            (is_news && status == Status::BufferOverflow).then_some(Loss::BufferOverflow),
            (is_news && unreadable > 0).then_some(Loss::Unreadable(unreadable)),
        ];
        (losses, records)
    }

    /// The next frame has waited for something else than the consumer, so its repeat may come sooner.
    pub(crate) fn note_wait(&mut self) {
        self.ack.frame_delivered(Instant::now());
    }

    pub(crate) fn was_interrupted(&self) -> bool {
        self.is_interrupted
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
    pub(crate) async fn settled(&self) -> State {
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
    pub(crate) fn acknowledge(&mut self) -> bool {
        self.ack.acknowledge(&mut self.receipts.outstanding(), Instant::now())
    }

    pub(super) fn peer_closed(&mut self) {
        self.ack.peer_closed(Instant::now());
    }

    pub(crate) fn await_resend(&mut self) {
        self.ack.await_resend();
    }
}
