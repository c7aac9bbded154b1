//! Turning one connection's frames into events, and knowing when they may be acknowledged.

use std::sync::Arc;
use std::time::SystemTime;

use tagwire_proto::feig::{Notification, Push, Record, Reply, Status};
use tokio::time::Instant;

use super::Ack;
use super::cadence::Cadence;
use super::crossing::Crossing;
use super::hub::Hub;
use super::ledger::{Ledger, Mark, Receipt, Standing};
use super::presence::Place;
use crate::{EventKind, Loss, ReaderId, TagEvent};

pub(super) struct Intake {
    pub(super) hub: Arc<Hub>,
    pub(super) reader: ReaderId,
    place: Option<Place>,
    ledger: Arc<Ledger>,
    /// Set from the first frame that awaits an acknowledgement until that is sent.
    owed: Option<Mark>,
    /// Whether a frame's events are only partly in the queue.
    interrupted: bool,
    cadence: Cadence,
    crossing: Crossing,
}

impl Intake {
    pub(super) fn new(hub: Arc<Hub>, reader: ReaderId) -> Self {
        let (ledger, cadence, crossing) = (hub.ledger(), Cadence::new(), Crossing::default());
        Self { hub, reader, place: None, ledger, owed: None, interrupted: false, cadence, crossing }
    }

    /// Queues a frame's events, waiting for room.
    pub(super) async fn take(&mut self, frame: &Reply) {
        let Some(push) = Push::parse(frame) else {
            // Some readers answer an acknowledgement.
            return tracing::debug!(
                command = frame.command,
                "ignore a frame that is no notification"
            );
        };
        let (now, time) = (Instant::now(), SystemTime::now());
        self.interrupted = matches!(push, Push::Records(_));
        self.cadence.begin_frame(self.interrupted, now);
        let hub = self.hub.clone();
        self.place = self.place.or_else(|| hub.presence.follow(&self.reader));
        let mut visit = hub.presence.visit(self.place, &push);
        // Before any waiting, so that no other connection of this reader acknowledges meanwhile.
        let whole_frame = self.receipt(self.interrupted);
        let (losses, mut records) = match push {
            Push::Records(notification) => self.enter(notification, now),
            Push::Keepalive(_) => Default::default(),
        };
        while let Some(kind) = visit.news() {
            hub.report(&self.reader, kind).await;
        }
        let event = |kind| TagEvent { reader: self.reader.clone(), time, kind };
        for loss in losses.into_iter().flatten() {
            hub.deliver(|| event(EventKind::Lost(loss)), self.receipt(true)).await;
        }
        for record in &mut records {
            let read = || event(EventKind::Read(std::mem::take(record).into()));
            hub.deliver(read, self.receipt(true)).await;
        }
        whole_frame.into_iter().for_each(Receipt::sign);
        self.interrupted = false;
        self.cadence.end_frame();
    }

    fn receipt(&self, wanted: bool) -> Option<Receipt> {
        (wanted && self.hub.options.ack == Ack::On).then(|| self.ledger.receipt())
    }

    /// Enters a frame in the ledger, and returns what is new in it.
    fn enter(&mut self, frame: Notification, now: Instant) -> ([Option<Loss>; 2], Vec<Record>) {
        let Notification { status, mut records, unreadable, .. } = frame;
        let mut repeated = false;
        if self.hub.options.ack == Ack::On {
            let has_crossed = self.crossing.has_crossed(&records, now);
            let mark;
            (mark, repeated) = self.ledger.enter(&mut records, now);
            if !has_crossed {
                self.owed.get_or_insert(mark);
            }
        }
        // A pure repeat says nothing new. With new records, more may have been pushed out as well.
        let is_news = !repeated || !records.is_empty();
        let losses = [
            (is_news && status == Status::BufferOverflow).then_some(Loss::BufferOverflow),
            (is_news && unreadable > 0).then_some(Loss::Unreadable(unreadable)),
        ];
        (losses, records)
    }

    pub(super) fn was_interrupted(&self) -> bool {
        self.interrupted
    }

    /// Whether the reader waits for the consumer.
    pub(super) fn is_waiting(&self) -> bool {
        self.owed.is_some_and(|mark| self.ledger.standing(mark) == Standing::Open)
    }

    /// Waits for as long as the reader waits for the consumer. Cancel safe.
    pub(super) async fn caught_up(&self) {
        if self.owed.is_some() {
            Box::pin(self.settled()).await;
        }
    }

    /// Waits until the consumer has refused what is owed, or has taken it and no repeat is on its way.
    /// Never, if nothing is owed. Cancel safe.
    pub(super) async fn settled(&self) -> Standing {
        let Some(mark) = self.owed else { return std::future::pending().await };
        let standing = self.ledger.settled(mark).await;
        if standing == Standing::Taken {
            self.cadence.clear().await;
        }
        standing
    }

    /// Whether to acknowledge now. The caller must have taken in everything that has arrived.
    pub(super) fn acknowledge(&mut self) -> bool {
        let due = self.cadence.repeat_expected().is_none()
            && self.owed.take_if(|mark| self.ledger.standing(*mark) == Standing::Taken).is_some();
        if due {
            self.ledger.acknowledged();
            self.crossing.acknowledged();
            self.cadence.reset();
        }
        due
    }

    /// Notes that the reader can send no more here, so not a repeat either.
    pub(super) fn ended(&mut self) {
        self.cadence.reset();
    }

    /// Owes nothing for the frames so far: the reader is to send them again.
    pub(super) fn await_resend(&mut self) {
        (self.owed, self.crossing) = (None, Crossing::default());
    }
}
