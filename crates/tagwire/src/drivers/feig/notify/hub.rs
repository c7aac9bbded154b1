//! What the tasks behind one stream share.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};

use futures::future::BoxFuture;
use tokio::sync::mpsc;
use tracing::Instrument;

use super::guard::Guard;
use super::presence::Presence;
use super::receipt::{Receipt, Receipts};
use super::{Ack, Delivery, Listener, Notifications};
use crate::events::Tasks;
use crate::types::{EventKind, Loss, ReaderId, TagEvent, Warning, lock};

/// Events that arise while the stream closes. They come last, and need no room in the queue.
pub(super) type LastEvents = Arc<Mutex<VecDeque<TagEvent>>>;

pub(super) struct Hub {
    pub(super) options: Listener,
    /// Only a subscription has one.
    pub(super) guard: Option<Arc<Guard>>,
    pub(super) presence: Presence,
    pub(super) tasks: Tasks,
    pub(super) queue: mpsc::Sender<Delivery>,
    last_events: LastEvents,
    /// The receipts of a subscription's one reader. An acknowledgement on any of its connections clears
    /// what it sent on all of them.
    shared_receipts: Arc<Receipts>,
    span: tracing::Span,
}

impl Hub {
    pub(super) fn new(
        options: Listener,
        address: Option<SocketAddr>,
        guard: Option<Arc<Guard>>,
        tasks: Tasks,
    ) -> (Arc<Self>, Notifications) {
        let (queue, events) = mpsc::channel(options.limits.queue);
        let hub = Arc::new(Self {
            presence: Presence::new(options.keepalive),
            options,
            guard,
            tasks,
            queue,
            last_events: LastEvents::default(),
            shared_receipts: Arc::default(),
            span: tracing::info_span!(parent: None, "listener", on = address.map(tracing::field::display)),
        });
        let events = Notifications::new(
            events,
            hub.last_events.clone(),
            hub.tasks.clone(),
            address,
            hub.options.ack,
        );
        (hub, events)
    }

    /// Starts a task, which must end when the stream is stopped.
    pub(super) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.tracker.spawn(task.instrument(self.span.clone()));
    }

    pub(super) fn reader_at(&self, peer: IpAddr) -> ReaderId {
        self.options.reader.clone().unwrap_or_else(|| peer.to_string().into())
    }

    /// The receipts for a new connection. Peers that share an address may be different readers.
    pub(super) fn receipts(&self) -> Arc<Receipts> {
        if self.options.reader.is_some() { self.shared_receipts.clone() } else { Arc::default() }
    }

    /// Waits for room, which is how a slow consumer pushes back. The event is made only then, as it is
    /// large, and every connection's task would have to have space for it.
    pub(super) async fn deliver(&self, event: impl FnOnce() -> TagEvent, receipt: Option<Receipt>) {
        // If the stream has been dropped, so is the receipt, and nothing is acknowledged.
        if let Ok(room) = self.queue.reserve().await {
            room.send(Delivery::new(event(), receipt));
        }
    }

    /// Delivers an event that is no record. They are rare, so it waits on the heap.
    pub(super) fn report(&self, reader: &ReaderId, kind: EventKind) -> BoxFuture<'_, ()> {
        let event = TagEvent::now(reader, kind);
        Box::pin(self.deliver(|| event, None))
    }

    /// The event for records that did not get through: a loss, unless the reader will send them again.
    pub(super) fn undelivered(&self, loss: Loss) -> EventKind {
        match self.options.ack {
            Ack::Off => EventKind::Lost(loss),
            Ack::On => EventKind::Warning(Warning::Undelivered(loss)),
        }
    }

    /// Reports that closing the stream has cut a reader off, if that loses anything.
    pub(super) fn cut_off(&self, reader: &ReaderId) {
        if self.options.ack == Ack::Off {
            self.report_last(reader, Loss::Closed);
        }
    }

    /// Reports a loss while the stream closes.
    pub(super) fn report_last(&self, reader: &ReaderId, loss: Loss) {
        lock(&self.last_events).push_back(TagEvent::now(reader, EventKind::Lost(loss)));
    }

    /// Reports readers offline as they fall silent.
    pub(super) async fn report_silence(self: Arc<Self>) {
        let watch = async {
            loop {
                for reader in self.presence.overdue().await {
                    // With the room reserved, the verdict and its event cannot be overtaken.
                    let Ok(room) = self.queue.reserve().await else { return };
                    self.presence.declare_offline(&reader, || {
                        room.send(Delivery::new(TagEvent::now(&reader, EventKind::Offline), None));
                    });
                }
            }
        };
        self.tasks.stop.run_until_cancelled(watch).await;
    }
}
