//! One commit: number and store a batch, prune, and only then acknowledge the batch and show it to clients.

use std::collections::hash_map::Entry::{Occupied, Vacant};
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::SystemTime;

use rusqlite::{Connection, OptionalExtension, Result, TransactionBehavior, params};
use serde::Serialize;
use tagwire::{EventKind, Loss, ReaderId, TagEvent};
use tokio::sync::watch;

use super::file::{self, PRUNED, Writer};
use super::gate::{Gate, RECENT, RecordKey, TimerReading};
use super::{Entry, Head, Retention, Stored, Summary, millis, unix_millis};
use crate::content::{Described, Extent};

/// How many of the newest events are kept in memory too.
const NEWEST: usize = 1024;
/// How many events are pruned in one step.
const PRUNE_STEP: i64 = 256;
/// A commit prunes at most so many steps, so that a long backlog of pruning delays no event for long.
const PRUNE_STEPS: usize = 64;

pub(super) struct Store {
    writer: Writer,
    extent: Extent,
    retention: watch::Receiver<Retention>,
    head: watch::Sender<Head>,
    /// Each is loaded from the file when it is first needed.
    gates: HashMap<ReaderId, Gate>,
}

/// A transaction under way.
struct Commit<'a> {
    file: &'a Connection,
    extent: Extent,
    gates: &'a mut HashMap<ReaderId, Gate>,
    changed_gates: HashSet<ReaderId>,
    last: u64,
    stored: Vec<Arc<Stored>>,
}

impl Store {
    pub(super) fn new(
        writer: Writer,
        extent: Extent,
        retention: watch::Receiver<Retention>,
        head: watch::Sender<Head>,
    ) -> Self {
        Self { writer, extent, retention, head, gates: HashMap::new() }
    }

    /// Empties `batch` into the file. After an error, the batch is as it was and nothing has been acknowledged.
    pub(super) fn commit(&mut self, batch: &mut Vec<Entry>) -> Result<()> {
        // The gates in memory are ahead of the file after a failure.
        let (stored, summary) = self.write(batch).inspect_err(|_| self.gates.clear())?;
        self.head.send_if_modified(|head| {
            let has_news = !stored.is_empty();
            head.newest.extend(stored);
            while head.newest.len() > NEWEST
                || head.newest.front().is_some_and(|it| it.id <= summary.pruned)
            {
                head.newest.pop_front();
            }
            head.summary =
                Summary { commits: head.summary.commits + u64::from(has_news), ..summary };
            has_news
        });
        for entry in batch.drain(..) {
            if let Entry::Event(delivery) = entry {
                delivery.ack();
            }
        }
        Ok(())
    }

    /// Moves the log into the main file, so that a plain copy of a stopped service's journal is whole.
    pub(super) fn close(self) {
        if let Err(cause) = self.writer.connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")
        {
            tracing::warn!(%cause, "the journal's newest events stay in its -wal file");
        }
    }

    fn write(&mut self, batch: &[Entry]) -> Result<(Vec<Arc<Stored>>, Summary)> {
        let file =
            self.writer.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let mut commit = Commit {
            file: &file,
            extent: self.extent,
            gates: &mut self.gates,
            changed_gates: HashSet::new(),
            last: file::summary(&file)?.last,
            stored: Vec::new(),
        };
        batch.iter().try_for_each(|entry| commit.add(entry))?;
        let stored = commit.finish()?;
        let retention = *self.retention.borrow();
        let summary = prune(&file, retention)?;
        file.commit()?;
        Ok((stored, summary))
    }
}

impl Commit<'_> {
    fn add(&mut self, entry: &Entry) -> Result<()> {
        match entry {
            Entry::Event(delivery) => self.add_event(delivery.event()),
            Entry::Own { reader, time, json } => self.insert(reader.as_ref(), *time, None, json),
            Entry::Timer(name, reading) => {
                let gate = self.gate(name)?;
                if reading.is_some_and(|it| gate.has_unreported_restart(it)) {
                    self.add_event(&TagEvent::new(name.clone(), EventKind::Lost(Loss::Restarted)))?;
                }
                self.gate(name).map(|gate| gate.note_timer(*reading))
            }
            Entry::Position(name, id) => set_position(self.file, name, id.cast_signed()),
        }
    }

    fn add_event(&mut self, event: &TagEvent) -> Result<()> {
        let (id, time, mut previous) = (self.last + 1, unix_millis(event.time), None);
        if let Some(key) = RecordKey::of(event) {
            let gate = self.gate(&event.reader)?;
            if !gate.admit(key, time) {
                return Ok(());
            }
            previous = gate.last_record.replace(id.cast_signed());
        } else if matches!(event.kind, EventKind::Lost(Loss::Restarted)) {
            self.gate(&event.reader)?.restart_reported = Some(time);
        } else if event.sighting().is_some_and(|it| it.record.is_some())
            && !std::mem::replace(&mut self.gate(&event.reader)?.lacks_timer, true)
        {
            tracing::warn!(
                reader = %event.reader,
                "this gate's records have no timer, so a repeated one is stored again; set the gate to send its timer"
            );
        }
        self.insert(Some(&event.reader), event.time, previous, &Described::new(event, self.extent))
    }

    fn insert(
        &mut self,
        reader: Option<&ReaderId>,
        time: SystemTime,
        previous_record: Option<i64>,
        event: &impl Serialize,
    ) -> Result<()> {
        #[derive(Serialize)]
        struct Numbered<T> {
            id: u64,
            #[serde(flatten)]
            event: T,
        }
        let id = self.last + 1;
        let json = serde_json::to_string(&Numbered { id, event })
            .map_err(|cause| rusqlite::Error::ToSqlConversionFailure(cause.into()))?;
        let name = reader.map(ReaderId::as_str);
        self.file
            .prepare_cached("INSERT INTO events (id, time, reader, previous_record, json) VALUES (?, ?, ?, ?, ?)")?
            .execute(params![id.cast_signed(), unix_millis(time), name, previous_record, json])?;
        self.last = id;
        self.stored.push(Arc::new(Stored { id, reader: reader.cloned(), json }));
        Ok(())
    }

    fn gate(&mut self, name: &ReaderId) -> Result<&mut Gate> {
        self.changed_gates.insert(name.clone());
        match self.gates.entry(name.clone()) {
            Occupied(known) => Ok(known.into_mut()),
            Vacant(place) => Ok(place.insert(load_gate(self.file, name)?)),
        }
    }

    fn finish(self) -> Result<Vec<Arc<Stored>>> {
        let mut save = self.file.prepare_cached(
            "INSERT INTO gates VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT DO UPDATE SET
             last_record = ?2, restart_reported = ?3, timer = ?4, timer_asked = ?5, timer_answered = ?6",
        )?;
        for (name, gate) in self.changed_gates.iter().filter_map(|it| self.gates.get_key_value(it))
        {
            let reading = gate.reading;
            save.execute(params![
                name.as_str(),
                gate.last_record,
                gate.restart_reported,
                reading.map(|it| it.timer),
                reading.map(|it| it.asked),
                reading.map(|it| it.answered),
            ])?;
        }
        Ok(self.stored)
    }
}

fn load_gate(file: &Connection, name: &ReaderId) -> Result<Gate> {
    let mut query = file.prepare_cached(
        "SELECT last_record, restart_reported, timer, timer_asked, timer_answered FROM gates WHERE reader = ?",
    )?;
    let gate = query.query_row([name.as_str()], |row| {
        let reading = match (row.get(2)?, row.get(3)?, row.get(4)?) {
            (Some(timer), Some(asked), Some(answered)) => {
                Some(TimerReading { timer, asked, answered })
            }
            _ => None,
        };
        Ok(Gate {
            last_record: row.get(0)?,
            restart_reported: row.get(1)?,
            reading,
            ..Gate::default()
        })
    });
    let mut gate = gate.optional()?.unwrap_or_default();

    let mut query =
        file.prepare_cached("SELECT previous_record, time, json FROM events WHERE id = ?")?;
    let mut next = gate.last_record;
    for _ in 0..RECENT {
        let row =
            query.query_row([next], |row| Ok((row.get(0)?, row.get(1)?, row.get::<_, String>(2)?)));
        let Some((previous, time, json)) = row.optional()? else { break };
        if let Some(key) = serde_json::from_str(&json).ok().as_ref().and_then(RecordKey::of) {
            gate.recent.push_front((key, time));
        }
        next = previous;
    }
    Ok(gate)
}

/// Deletes only from the oldest end, so that the ids which remain have no gap.
fn prune(file: &Connection, retention: Retention) -> Result<Summary> {
    let mut oldest = file.prepare_cached("SELECT id, time FROM events ORDER BY id LIMIT ?")?;
    let expired_before = unix_millis(SystemTime::now()).saturating_sub(millis(retention.time));
    let mut summary = file::summary(file)?;
    for _ in 0..PRUNE_STEPS {
        let (mut rows, mut through) = (oldest.query([PRUNE_STEP])?, None);
        while let Some(row) = rows.next()?
            && (summary.bytes > retention.bytes || row.get::<_, i64>(1)? < expired_before)
        {
            through = Some(row.get::<_, i64>(0)?);
        }
        drop(rows);
        let Some(through) = through else { break };
        file.prepare_cached("DELETE FROM events WHERE id <= ?")?.execute([through])?;
        set_position(file, PRUNED, through)?;
        summary = file::summary(file)?;
    }
    Ok(summary)
}

fn set_position(file: &Connection, name: &str, id: i64) -> Result<()> {
    file.prepare_cached("REPLACE INTO positions VALUES (?, ?)")?
        .execute(params![name, id])
        .map(drop)
}
