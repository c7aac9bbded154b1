//! Turning one connection's frames into events, and knowing when they may be acknowledged.

use std::sync::Arc;

use tagwire_proto::feig::{Notification, Push, Reply, Status};

use super::Ack;
use super::cadence::Cadence;
use super::hub::Hub;
use super::ledger::{Ledger, Mark, Receipt, Standing};
use crate::{EventKind, Loss, ReaderId, TagEvent};

pub(super) struct Intake {
    pub(super) hub: Arc<Hub>,
    pub(super) reader: ReaderId,
    ledger: Arc<Ledger>,
    /// Set from the first frame that awaits an acknowledgement until that is sent.
    owed: Option<Mark>,
    /// Whether a frame's events are only partly in the queue.
    interrupted: bool,
    cadence: Cadence,
}

impl Intake {
    pub(super) fn new(hub: Arc<Hub>, reader: ReaderId) -> Self {
        let (ledger, cadence) = (hub.ledger(), Cadence::new());
        Self { hub, reader, ledger, owed: None, interrupted: false, cadence }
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
        self.interrupted = matches!(push, Push::Records(_));
        self.cadence.begin_frame(self.interrupted);
        let hub = self.hub.clone();
        let mut visit = hub.presence.visit(&self.reader, &push);
        // Before any waiting, so that no other connection of this reader acknowledges meanwhile.
        let whole_frame = self.receipt(self.interrupted);
        let events = match push {
            Push::Records(notification) => self.events(notification),
            Push::Keepalive(_) => Vec::new(),
        };
        for kind in visit.news() {
            hub.report(&self.reader, kind).await;
        }
        for event in events {
            hub.deliver(event, self.receipt(true)).await;
        }
        whole_frame.into_iter().for_each(Receipt::sign);
        self.interrupted = false;
        self.cadence.end_frame();
    }

    fn receipt(&self, wanted: bool) -> Option<Receipt> {
        (wanted && self.hub.options.ack == Ack::On).then(|| self.ledger.receipt())
    }

    fn events(&mut self, notification: Notification) -> Vec<TagEvent> {
        let Notification { status, mut records, unreadable, .. } = notification;
        let mut repeated = false;
        if self.hub.options.ack == Ack::On {
            let mark;
            (mark, repeated) = self.ledger.enter(&mut records);
            self.owed.get_or_insert(mark);
        }
        // A pure repeat says nothing new. With new records, more may have been pushed out as well.
        let is_news = !repeated || !records.is_empty();
        let losses = [
            (status == Status::BufferOverflow).then_some(Loss::BufferOverflow),
            (unreadable > 0).then_some(Loss::Unreadable(unreadable)),
        ];
        let losses = losses.into_iter().flatten().filter(|_| is_news).map(EventKind::Lost);
        let reads = records.into_iter().map(|record| EventKind::Read(record.into()));
        losses.chain(reads).map(|kind| TagEvent::now(&self.reader, kind)).collect()
    }

    pub(super) fn was_interrupted(&self) -> bool {
        self.interrupted
    }

    /// Whether the reader waits for the consumer.
    pub(super) fn is_waiting(&self) -> bool {
        self.owed.is_some_and(|mark| self.ledger.standing(mark) == Standing::Open)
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
        self.owed = None;
    }
}
