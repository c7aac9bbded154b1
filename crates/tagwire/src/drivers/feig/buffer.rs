//! Buffered Read Mode: a gate keeps what it reads, and the host fetches and clears it.
//!
//! ```text
//! read (22) ──records──> deliver ──all acknowledged──> clear (32) ──> read again at once
//!    │                      └──────one dropped──┐
//!    └──empty, or failed────────────────────────┴──> wait for the interval ──> read again
//! ```

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tagwire_proto::feig::{ClearBuffer, Notification, ReadBuffer, Status};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::driver::has_status;
use super::listen::{Receipts, record_event};
use super::{Notifications, Reader};
use crate::events::{self, QUEUE, Reporter, Tasks};
use crate::link::ConnectionId;
use crate::ops::Needs;
use crate::types::{Error, ErrorKind, EventKind, Loss, Result, TagEvent, Warning};

/// The least time between tries while they fail.
const AFTER_FAILURE: Duration = Duration::from_millis(100);

/// Options for [`Reader::read_buffer`].
#[derive(Clone, Debug)]
#[must_use]
pub struct BufferPolling {
    interval: Duration,
    batch: u8,
    first_block: Option<usize>,
}

impl Default for BufferPolling {
    fn default() -> Self {
        Self { interval: Duration::from_millis(100), batch: 32, first_block: None }
    }
}

impl BufferPolling {
    /// The pause after finding the buffer empty: 100 ms by default, and from 1 ms to a day.
    pub fn interval(mut self, interval: Duration) -> Self {
        self.interval = interval;
        self
    }

    /// The most records that are fetched at once, and so the most that can come twice: 32 by default. They
    /// must fit a frame of 4096 bytes.
    pub fn batch(mut self, records: u8) -> Self {
        self.batch = records;
        self
    }

    /// The block at which the reader is set to start its data. Events have a barcode only if that is known to be 0.
    pub fn first_block(mut self, block: usize) -> Self {
        self.first_block = Some(block);
        self
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.batch > 0 && (1..=86_400_000).contains(&self.interval.as_millis()) {
            return Ok(());
        }
        Err(Error::invalid(
            "a batch has at least one record, and the interval is from 1ms to a day",
        ))
    }
}

impl Reader {
    /// Returns the events of a gate that is in Buffered Read Mode, over TCP or on a shared line.
    ///
    /// ```
    /// use futures::StreamExt;
    /// use tagwire::feig::{BufferPolling, Reader};
    /// # use tagwire_sim::{Field, Iso15693Tag, feig::Mr102};
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> tagwire::Result<()> {
    /// # let sim = Mr102::builder(&Field::from_iter([Iso15693Tag::slix(1)])).buffered_read_mode().build();
    /// # let gate = Reader::open(tagwire::Endpoint::stream(tagwire::Protocol::Feig, sim.connect())).await?;
    ///
    /// let mut events = gate.read_buffer(BufferPolling::default()).await?;
    /// while let Some(event) = events.next().await {
    ///     println!("{event}");
    /// #   if event.uid().is_some() { break }
    /// }
    /// # Ok(()) }
    /// ```
    ///
    /// Each record arrives at least once. A batch is cleared from the reader only when the stream has yielded
    /// all of it, or with [`Notifications::manual`] when you have acknowledged all of it. The next is fetched
    /// only then. If a delivery is dropped, or the link fails before the clearing, the whole batch comes again.
    ///
    /// The stream outlives a lost connection. No setting is changed.
    ///
    /// # Errors
    /// If the reader does not answer, or is not in that mode.
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) for an option out of range, or a second stream.
    pub async fn read_buffer(&self, options: BufferPolling) -> Result<Notifications> {
        let (tasks, first) = self.begin_buffer(&options).await?;
        let (sender, deliveries) = events::channel(&tasks, QUEUE);
        self.poll_buffer(options, first, &tasks, Reporter::new(self.id().clone(), sender));
        Ok(Notifications::new(deliveries, None))
    }

    /// Like [`Self::read_buffer`], for a site.
    pub(crate) async fn report_buffer(
        &self,
        options: BufferPolling,
        reporter: Reporter,
    ) -> Result<Tasks> {
        let (tasks, first) = self.begin_buffer(&options).await?;
        self.poll_buffer(options, first, &tasks, reporter);
        Ok(tasks)
    }

    async fn begin_buffer(&self, options: &BufferPolling) -> Result<(Tasks, Batch)> {
        let begun = async {
            options.check()?;
            let tasks = self.0.streams().start_exclusive().await?;
            // The reader is free for another stream if this fails or is dropped.
            let unless_begun = tasks.stop.clone().drop_guard();
            let first = self.fetch(options.batch).await?;
            unless_begun.disarm();
            Ok::<_, Error>((tasks, first))
        };
        self.0.check("read buffer", begun.await)
    }

    fn poll_buffer(&self, options: BufferPolling, first: Batch, tasks: &Tasks, reporter: Reporter) {
        let (reader, stop) = (self.clone(), tasks.stop.clone());
        let poller = Poller { reader, options, reporter, stop, status: Status::Ok };
        self.0.spawn_stream(tasks, poller.run(first));
    }

    async fn fetch(&self, most: u8) -> Result<Batch> {
        let fetched = self.0.call(Needs::Reader, move |reader| {
            Box::pin(async move {
                let records = reader.send(ReadBuffer(most.into())).await.map_err(advise)?;
                Ok(Batch { records, connection: reader.station.connection() })
            })
        });
        fetched.await
    }

    /// This deletes whatever was read last. After a reconnection that may have been read by another program.
    async fn clear(&self, connection: ConnectionId) -> Result<()> {
        let cleared = self.0.call(Needs::Reader, move |reader| {
            Box::pin(reader.station.send_on(connection, ClearBuffer))
        });
        cleared.await
    }
}

fn advise(error: Error) -> Error {
    if has_status(&error, Status::Unavailable) || has_status(&error, Status::UnknownCommand) {
        error.with_note("check that it is a model with Buffered Read Mode, and is set to that")
    } else {
        error
    }
}

struct Batch {
    records: Notification,
    connection: ConnectionId,
}

struct Poller {
    reader: Reader,
    options: BufferPolling,
    reporter: Reporter,
    stop: CancellationToken,
    /// The status of the last reply.
    status: Status,
}

/// `None` from a method means that the stream has ended.
impl Poller {
    async fn run(mut self, first: Batch) -> Option<()> {
        let mut fetched = Ok(first);
        loop {
            let pause = match fetched {
                Ok(batch) => self.pass_on(batch).await?,
                Err(error) => self.failed(&error)?,
            };
            let next = async {
                if !pause.is_zero() {
                    sleep(pause).await;
                }
                self.reporter.room().await;
                Reader(self.reader.0.polling()).fetch(self.options.batch).await
            };
            fetched = self.stop.run_until_cancelled(next).await?;
        }
    }

    /// Delivers a batch and clears it. Returns how long to wait before the next.
    async fn pass_on(&mut self, Batch { records, connection }: Batch) -> Option<Duration> {
        let Notification { status, records, unreadable, .. } = records;
        let is_empty = records.is_empty() && unreadable == 0;
        let is_new = std::mem::replace(&mut self.status, status) != status;
        self.reporter.online();
        if is_new && matches!(u8::from(status), 0x83..=0x85) {
            self.reporter.report(EventKind::Warning(Warning::Status(status)));
        }
        let has_overflowed = status == Status::BufferOverflow && (is_new || !is_empty);
        let losses = [
            has_overflowed.then_some(Loss::BufferOverflow),
            (unreadable > 0).then_some(Loss::Unreadable(unreadable)),
        ];
        let reads = records.into_iter().map(|it| record_event(it, self.options.first_block));
        let receipts = Arc::<Receipts>::default();
        for kind in losses.into_iter().flatten().map(EventKind::Lost).chain(reads) {
            self.reporter.deliver(TagEvent::now(self.reporter.name(), kind), receipts.issue());
        }
        if is_empty || !self.is_acknowledged(&receipts).await? {
            self.reporter.succeeded();
            return Some(self.options.interval);
        }
        // Not cut short by the stream's end, or the next stream would begin with these records.
        match self.reader.clear(connection).await {
            Ok(()) => {
                self.reporter.succeeded();
                Some(Duration::ZERO)
            }
            Err(error) => self.failed(&error),
        }
    }

    /// Waits until each delivery has been acknowledged or dropped.
    async fn is_acknowledged(&self, receipts: &Receipts) -> Option<bool> {
        loop {
            let changed = pin!(receipts.settled.notified());
            if !receipts.outstanding().has_open_receipts() {
                return Some(receipts.outstanding().refusals() == 0);
            }
            tokio::select! {
                biased;
                () = changed => {}
                () = self.stop.cancelled() => return None,
            }
        }
    }

    /// Returns how long to wait before the next try.
    fn failed(&self, error: &Error) -> Option<Duration> {
        if error.kind() == ErrorKind::Closed {
            return None;
        }
        self.reporter.failed(error);
        Some(self.options.interval.max(AFTER_FAILURE))
    }
}
