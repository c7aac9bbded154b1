//! The task that gathers a site's events into batches: whatever comes during one commit goes into the next.
//!
//! While commits work, a full batch makes the readers wait. While they fail, the site's stream must still be read, or
//! its polls would pause and its health stand still. Events then wait here, unacknowledged, up to a limit.

use std::collections::BTreeSet;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures::StreamExt;
use futures::future::OptionFuture;
use serde_json::json;
use tagwire::feig::{Deliveries, Delivery};
use tagwire::{EventKind, Loss, ReaderId};
use tokio::sync::{mpsc, watch};
use tokio::task::{JoinError, JoinHandle, spawn_blocking};
use tokio::time::{Instant, MissedTickBehavior, interval_at};

use super::store::Store;
use super::timers::Timers;
use super::{Entry, Head, own_event};
use crate::Error;
use crate::board::Board;

/// The events that may gather for the next commit before the readers have to wait.
const BATCH: usize = 2048;
/// The events that may wait while commits fail. Further ones are dropped, and reported as lost.
const BACKLOG: usize = 10_000;
/// How often a failed commit is tried again, and an idle journal is pruned.
const TICK: Duration = Duration::from_secs(1);
/// A commit that takes longer counts as failing until it ends.
const SLOW: Duration = Duration::from_secs(5);
/// For how long a service that is stopping still tries to store its last events.
const LAST_TRIES: Duration = Duration::from_millis(1500);
/// How often every gate is asked for its timer.
const TIMER_REFRESH: Duration = Duration::from_secs(3600);

/// What a commit gives back: the store, what is left of the batch, and the result.
type Committed = (Store, Vec<Entry>, rusqlite::Result<()>);

pub(super) struct Recorder {
    /// `None` during a commit.
    store: Option<Store>,
    commit: Option<(JoinHandle<Committed>, Instant)>,
    /// The size of the batch in that commit.
    committing: usize,
    board: Arc<Board>,
    head: watch::Sender<Head>,
    timers: Timers,
    batch: Vec<Entry>,
    /// The readers of which events were dropped, and not yet reported as lost.
    dropped: BTreeSet<Option<ReaderId>>,
    error: Option<String>,
}

impl Recorder {
    pub(super) fn new(store: Store, board: Arc<Board>, head: watch::Sender<Head>) -> Self {
        let (commit, committing, batch, dropped, error) = Default::default();
        let timers = Timers::new(board.clone());
        Self { store: Some(store), commit, committing, board, head, timers, batch, dropped, error }
    }

    /// Returns when `events` has ended and everything is stored, or cannot be.
    pub(super) async fn run(
        mut self,
        events: Deliveries,
        mut inbox: mpsc::UnboundedReceiver<Entry>,
    ) -> Result<(), Error> {
        let (mut events, mut ended_at) = (pin!(events.ready_chunks(BATCH / 4)), None);
        let [mut tick, mut refresh] = [TICK, TIMER_REFRESH].map(|period| {
            let mut interval = interval_at(Instant::now() + period, period);
            interval.set_missed_tick_behavior(MissedTickBehavior::Delay);
            interval
        });
        loop {
            let has_room =
                self.error.is_some() || self.waiting() < BATCH && self.committing < 2 * BATCH;
            tokio::select! {
                committed = finished(&mut self.commit) => self.end_commit(committed)?,
                chunk = events.next(), if has_room && ended_at.is_none() => match chunk {
                    Some(chunk) => chunk.into_iter().for_each(|it| self.take_event(it)),
                    None => ended_at = Some(Instant::now()),
                },
                Some(entry) = inbox.recv() => self.take_own(entry),
                () = self.timers.next_answer(&mut self.batch) => {}
                _ = refresh.tick() => self.timers.refresh(),
                _ = tick.tick() => match &self.commit {
                    Some((_, began)) if began.elapsed() >= SLOW => self.set_error(Some("the disk does not answer")),
                    Some(_) => {}
                    None => self.begin_commit(),
                },
            }
            match &self.error {
                Some(error) if ended_at.is_some_and(|it| it.elapsed() > LAST_TRIES) => {
                    return Err(Error::Journal(format!(
                        "{error}. Gates keep their records; the last events of other readers are lost"
                    )));
                }
                None if !self.batch.is_empty() => self.begin_commit(),
                None if ended_at.is_some()
                    && self.commit.is_none()
                    && self.waiting() == 0
                    && inbox.is_empty() =>
                {
                    let closing = self.store.take().map(|store| spawn_blocking(|| store.close()));
                    OptionFuture::from(closing).await;
                    return Ok(());
                }
                _ => {}
            }
        }
    }

    fn waiting(&self) -> usize {
        self.batch.len() + self.timers.waiting_events()
    }

    fn unstored(&self) -> usize {
        self.waiting() + self.committing
    }

    fn take_event(&mut self, delivery: Delivery) {
        let event = delivery.event();
        self.board.note(event);
        // A restart must be stored before the records that follow it, as it decides whether they are repeats.
        let is_restart = matches!(event.kind, EventKind::Lost(Loss::Restarted));
        if self.unstored() < if is_restart { 2 * BACKLOG } else { BACKLOG } {
            self.timers.pass(delivery, &mut self.batch);
        } else if !(matches!(event.kind, EventKind::Read(_)) && self.board.is_gate(&event.reader)) {
            // A gate sends a dropped record again, and the SDK reports a loss if the gate is not set to.
            self.dropped.insert(Some(event.reader.clone()));
        }
    }

    fn take_own(&mut self, entry: Entry) {
        match entry {
            entry
                if self.unstored() < BACKLOG
                    || self.error.is_none() && self.waiting() < BACKLOG =>
            {
                self.batch.push(entry)
            }
            Entry::Event(delivery) => {
                _ = self.dropped.insert(Some(delivery.event().reader.clone()))
            }
            Entry::Own { reader, .. } => _ = self.dropped.insert(reader),
            Entry::Timer(..) | Entry::Position(..) => {}
        }
    }

    /// Does nothing if a commit is under way.
    fn begin_commit(&mut self) {
        let Some(mut store) = self.store.take() else { return };
        self.committing = self.batch.len();
        let mut batch = std::mem::take(&mut self.batch);
        let task = spawn_blocking(move || {
            let result = store.commit(&mut batch);
            (store, batch, result)
        });
        self.commit = Some((task, Instant::now()));
    }

    fn end_commit(&mut self, committed: Result<Committed, JoinError>) -> Result<(), Error> {
        (self.commit, self.committing) = (None, 0);
        let (store, mut unstored, result) = committed.map_err(|cause| {
            self.set_error(Some(&cause.to_string()));
            Error::Journal(cause.to_string())
        })?;
        self.store = Some(store);
        self.set_error(result.as_ref().err().map(ToString::to_string).as_deref());
        if result.is_ok() {
            self.batch.extend(std::mem::take(&mut self.dropped).into_iter().map(lost));
        } else {
            unstored.append(&mut self.batch);
            self.batch = unstored;
        }
        Ok(())
    }

    fn set_error(&mut self, cause: Option<&str>) {
        let error = cause.map(|cause| format!("the journal cannot be written: {cause}"));
        match &error {
            _ if error == self.error => return,
            Some(error) => tracing::error!("{error}; gates keep their records meanwhile"),
            None => tracing::warn!("the journal is being written again"),
        }
        self.head.send_modify(|head| head.summary.error.clone_from(&error));
        self.error = error;
    }
}

/// Never returns if no commit is under way.
async fn finished(
    commit: &mut Option<(JoinHandle<Committed>, Instant)>,
) -> Result<Committed, JoinError> {
    match commit {
        Some((task, _)) => task.await,
        None => std::future::pending().await,
    }
}

fn lost(reader: Option<ReaderId>) -> Entry {
    let time = SystemTime::now();
    let fields = json!({
        "reason": "overrun",
        "message": "events were dropped while the journal could not be written",
    });
    Entry::Own { json: own_event("lost", reader.as_ref(), time, fields), reader, time }
}
