//! The task of one reader: it starts the reader's stream, and passes its events on to the site's.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::stream::FuturesUnordered;
use futures::{Stream, StreamExt};
use tokio::sync::mpsc;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::{Entry, Health, Shared};
use crate::api::{Reader, Watch};
use crate::drivers::feig::{self, BufferPolling, Deliveries, Delivery, Subscriber};
use crate::types::{Error, ErrorKind, EventKind, Outcome, ReaderId, TagEvent, Warning, lock};

const FIRST_PAUSE: Duration = Duration::from_millis(250);
/// The longest pause between attempts to start a reader that does not answer.
const PAUSE_IF_SILENT: Duration = Duration::from_secs(5);
/// And to one that refuses. It will hardly change its mind, and each attempt may write to its EEPROM.
const PAUSE_IF_REFUSED: Duration = Duration::from_secs(600);

pub(super) enum Source {
    Watch(Watch),
    Subscription(Box<Subscriber>),
    Buffer(feig::Reader, BufferPolling),
}

/// The attempts to start a reader so far.
struct Attempts {
    pause: Duration,
    /// What the last one failed with.
    failure: Option<ErrorKind>,
}

impl Attempts {
    const NONE: Self = Self { pause: FIRST_PAUSE, failure: None };
}

/// Gives a future a waker of its own, so that it is not polled each time that an event wakes the task.
async fn only_when_woken<T>(future: impl Future<Output = T>) -> Option<T> {
    FuturesUnordered::from_iter([future]).next().await
}

pub(super) struct Member {
    site: Arc<Shared>,
    name: ReaderId,
    health: Arc<Mutex<Health>>,
    stop: CancellationToken,
    queue: mpsc::Sender<Delivery>,
    /// Events that wait for room in the queue: one or two, or the rest of a stream that has been closed.
    backlog: VecDeque<Delivery>,
}

impl Member {
    pub(super) fn new(site: Arc<Shared>, entry: &Entry, queue: mpsc::Sender<Delivery>) -> Self {
        let (name, health, stop) =
            (entry.reader.id().clone(), entry.health.clone(), entry.tasks.stop.clone());
        Self { site, name, health, stop, queue, backlog: VecDeque::new() }
    }

    /// `running` is given up once the reader is no longer used, which does not wait for the consumer.
    pub(super) async fn run(
        mut self,
        reader: Reader,
        source: Source,
        running: [TaskTrackerToken; 2],
    ) {
        match source {
            Source::Watch(watch) => self.poll(&reader, watch).await,
            Source::Subscription(subscriber) => Box::pin(self.listen(subscriber)).await,
            Source::Buffer(gate, options) => _ = self.read_buffer(&gate, &options).await,
        }
        let stop = self.stop.clone();
        if !stop.is_cancelled() {
            let message = "the reader was closed or unsubscribed through its handle; remove it and add it again";
            self.failed(&Error::new(ErrorKind::Closed, Outcome::NotSent, message));
            stop.run_until_cancelled(self.flush()).await;
            stop.cancelled().await;
        }
        lock(&self.site.members).retain(|_, it| !it.tasks.stop.is_cancelled());
        reader.handle.end(crate::ops::Scope::Handle).await;
        drop(running);
        self.flush().await;
    }

    async fn poll(&mut self, reader: &Reader, watch: Watch) {
        let mut events = reader.watch(watch);
        self.stop.clone().run_until_cancelled(self.forward(&mut events)).await;
        events.close().await;
        self.take_rest(events).await;
    }

    async fn listen(&mut self, mut subscriber: Box<Subscriber>) {
        let stop = self.stop.clone();
        while let Some(mut events) = self.subscribe(&mut subscriber).await {
            let interruption = async {
                tokio::select! {
                    biased;
                    () = stop.cancelled() => false,
                    () = subscriber.contested() => true,
                }
            };
            let is_contested = tokio::select! {
                biased;
                Some(is_contested) = only_when_woken(interruption) => is_contested,
                () = self.forward(&mut events) => false,
            };
            events.close().await;
            self.take_rest(events).await;
            if !is_contested {
                return;
            }
        }
    }

    /// Tries until it works, or the member is stopped.
    async fn subscribe(&mut self, subscriber: &mut Subscriber) -> Option<Deliveries> {
        let (stop, mut attempts) = (self.stop.clone(), Attempts::NONE);
        loop {
            let error = match stop.run_until_cancelled(subscriber.reach()).await? {
                // This is not stopped halfway, as it may have a loss to report.
                Ok(()) => match subscriber.subscribe().await {
                    Ok(events) => return Some(events.manual()),
                    Err(error) => error,
                },
                Err(error) => error,
            };
            self.pause_after(&error, &mut attempts).await?;
        }
    }

    async fn read_buffer(&mut self, gate: &feig::Reader, options: &BufferPolling) -> Option<()> {
        let (stop, mut attempts) = (self.stop.clone(), Attempts::NONE);
        let mut events = loop {
            match stop.run_until_cancelled(gate.read_buffer(options.clone())).await? {
                Ok(events) => break events.manual(),
                Err(error) => self.pause_after(&error, &mut attempts).await?,
            }
        };
        stop.run_until_cancelled(self.forward(&mut events)).await;
        events.close().await;
        self.take_rest(events).await;
        Some(())
    }

    /// Reports a failure that is new, and waits for the next attempt. `None` if the member is stopped first.
    async fn pause_after(&mut self, error: &Error, attempts: &mut Attempts) -> Option<()> {
        if attempts.failure.replace(error.kind()) != Some(error.kind()) {
            self.failed(error);
        }
        let stop = self.stop.clone();
        stop.run_until_cancelled(self.flush()).await?;
        let longest = if error.kind().is_link() { PAUSE_IF_SILENT } else { PAUSE_IF_REFUSED };
        attempts.pause = longest.min(attempts.pause * 2);
        stop.run_until_cancelled(sleep(attempts.pause)).await
    }

    /// Cancel safe.
    async fn forward(&mut self, events: &mut (impl Stream<Item: Into<Delivery>> + Unpin)) {
        self.flush().await;
        while let Some(event) = events.next().await {
            self.take(event.into());
            self.flush().await;
        }
    }

    async fn take_rest(&mut self, mut closed: impl Stream<Item: Into<Delivery>> + Unpin) {
        while let Some(event) = closed.next().await {
            self.take(event.into());
        }
    }

    fn failed(&mut self, error: &Error) {
        for kind in [EventKind::Offline, EventKind::Warning(Warning::failed(error))] {
            self.take(TagEvent::now(&self.name, kind).into());
        }
    }

    fn take(&mut self, delivery: Delivery) {
        let is_news = lock(&self.health).note(delivery.event());
        if !is_news {
            return;
        }
        match self.backlog.is_empty().then(|| self.queue.try_reserve()) {
            Some(Ok(room)) => room.send(delivery),
            _ => self.backlog.push_back(delivery),
        }
        // Whoever begins to wait after this check reads the health after it too.
        if self.site.changed.receiver_count() > 0 {
            self.site.changed.send_replace(());
        }
    }

    /// Cancel safe. If the stream has been dropped, nothing is acknowledged.
    async fn flush(&mut self) {
        while !self.backlog.is_empty()
            && let Ok(room) = self.queue.reserve().await
            && let Some(delivery) = self.backlog.pop_front()
        {
            room.send(delivery);
        }
    }
}
