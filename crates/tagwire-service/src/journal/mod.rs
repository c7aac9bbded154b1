//! The journal: every event, numbered, in an SQLite file. `docs/reference/file-formats.md` has the format.
//!
//! | Part | Job |
//! |---|---|
//! | `file` | Opens the file, or refuses it |
//! | `recorder` | The task that gathers events into batches, and goes on while the disk fails |
//! | `timers` | Asks gates for their timers, and holds their events back meanwhile |
//! | `store` | Commits one batch, acknowledges it, and prunes |
//! | `gate` | Tells a gate's repeated records and its restarts. It has no I/O |
//! | `read` | Gives clients the events after a number |

mod file;
mod gate;
mod read;
mod recorder;
mod store;
mod timers;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde_json::{Value, json};
use tagwire::feig::{Deliveries, Delivery};
use tagwire::{ReaderId, TagEvent};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::Error;
use crate::board::Board;
pub(crate) use file::{Opened, open};
use gate::TimerReading;
pub(crate) use read::ReadError;
use recorder::Recorder;
use store::Store;

/// When the oldest events are pruned: once they are older than `time`, or the journal is larger than `bytes`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Retention {
    pub(crate) time: Duration,
    pub(crate) bytes: u64,
}

/// An event that is on disk.
#[derive(Debug)]
pub(crate) struct Stored {
    pub(crate) id: u64,
    /// `None` for an event of the service as a whole.
    pub(crate) reader: Option<ReaderId>,
    /// One line, which includes the `id`.
    pub(crate) json: String,
}

/// What waits for the next commit.
enum Entry {
    Event(Delivery),
    /// An event that the service has made, as a JSON object without its `id`.
    Own {
        reader: Option<ReaderId>,
        time: SystemTime,
        json: Value,
    },
    /// `None` if the gate did not tell its timer.
    Timer(ReaderId, Option<TimerReading>),
    Position(String, u64),
}

/// How far the journal reaches, and whether it can be written.
#[derive(Clone, Debug, Default)]
pub(crate) struct Summary {
    /// The events up to this id are gone.
    pub(crate) pruned: u64,
    /// The id of the newest event, or 0.
    pub(crate) last: u64,
    pub(crate) bytes: u64,
    /// The commits with events since the service started.
    pub(crate) commits: u64,
    /// Why nothing is being stored.
    pub(crate) error: Option<String>,
}

/// What the recorder tells the clients.
#[derive(Default)]
struct Head {
    summary: Summary,
    /// The newest events, so that clients who keep up need not read the file.
    newest: VecDeque<Arc<Stored>>,
}

#[derive(Clone)]
pub(crate) struct Journal {
    head: watch::Receiver<Head>,
    /// Never fills: the recorder always takes from it, and drops what it has no room for.
    entries: mpsc::UnboundedSender<Entry>,
    retention: watch::Sender<Retention>,
    /// One reading at a time, so that many clients do not make many threads.
    reader: Arc<tokio::sync::Mutex<rusqlite::Connection>>,
}

impl Journal {
    /// Records `events` until that stream has ended and all is stored, or until `ended` is cancelled.
    pub(crate) fn start(
        opened: Opened,
        events: Deliveries,
        board: Arc<Board>,
        retention: Retention,
        ended: CancellationToken,
    ) -> (Self, JoinHandle<Result<(), Error>>) {
        let Opened { writer, reader, summary, .. } = opened;
        let (head, head_receiver) = watch::channel(Head { summary, ..Head::default() });
        let (entries, inbox) = mpsc::unbounded_channel();
        let (retention, reader) = (watch::Sender::new(retention), Arc::new(reader.into()));
        let store = Store::new(writer, board.extent, retention.subscribe(), head.clone());
        let recording = Recorder::new(store, board, head).run(events, inbox);
        let task =
            tokio::spawn(
                async move { ended.run_until_cancelled(recording).await.unwrap_or(Ok(())) },
            );
        (Self { head: head_receiver, entries, retention, reader }, task)
    }

    /// Stores an event of the service's own: `{"event": kind, "reader", "time"}`, and the members of `fields`.
    ///
    /// It never waits, so that a full disk holds up no command. If the event cannot be kept, a `lost` event says so.
    pub(crate) fn append(&self, kind: &str, reader: &ReaderId, fields: Value) {
        let time = SystemTime::now();
        let json = own_event(kind, Some(reader), time, fields);
        self.send(Entry::Own { reader: Some(reader.clone()), time, json });
    }

    /// Like [`Self::append`], for an event of one of the SDK's kinds.
    pub(crate) fn append_event(&self, event: TagEvent) {
        self.send(Entry::Event(event.into()));
    }

    /// Stores, with the next commit, that the consumer of this name has had the events up to `id`.
    pub(crate) fn save_position(&self, name: &str, id: u64) {
        self.send(Entry::Position(name.to_owned(), id));
    }

    fn send(&self, entry: Entry) {
        // This fails only after the service has stopped.
        let _ = self.entries.send(entry);
    }

    pub(crate) fn set_retention(&self, retention: Retention) {
        self.retention.send_replace(retention);
    }

    pub(crate) fn summary(&self) -> Summary {
        self.head.borrow().summary.clone()
    }
}

/// The JSON of an event that the service makes, with the members of the object `fields`.
pub(crate) fn own_event(
    kind: &str,
    reader: Option<&ReaderId>,
    time: SystemTime,
    fields: Value,
) -> Value {
    let mut event = serde_json::Map::from_iter([("event".to_owned(), json!(kind))]);
    event.extend(reader.map(|name| ("reader".to_owned(), json!(name))));
    let time = humantime::format_rfc3339_millis(time.max(UNIX_EPOCH)).to_string();
    event.insert("time".to_owned(), json!(time));
    if let Value::Object(fields) = fields {
        event.extend(fields);
    }
    event.into()
}

/// A time as the file has it: milliseconds since 1970.
fn unix_millis(time: SystemTime) -> i64 {
    millis(time.duration_since(UNIX_EPOCH).unwrap_or_default())
}

fn millis(duration: Duration) -> i64 {
    duration.as_millis().try_into().unwrap_or(i64::MAX)
}
