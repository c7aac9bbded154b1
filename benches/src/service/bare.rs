//! SQLite by itself.

use std::time::{Duration, Instant};

use anyhow::Result;
use rusqlite::Connection;

use super::host::Folder;

/// A record of the load generator as the journal has it, after its id.
const RECORD: &str = r#","event":"read","reader":"gate-500","time":"2026-01-01T12:00:00.000Z","uid":"000001F400000001","timer":"12:30:00.000"}"#;

/// Rows that hold only an id and a ready-made text.
pub(super) struct Inserts(Connection);

impl Inserts {
    pub(super) fn open(folder: &Folder) -> Result<Self> {
        let file = Connection::open(folder.path("bare.db"))?;
        file.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
             CREATE TABLE events (id INTEGER PRIMARY KEY, json TEXT)",
        )?;
        Ok(Self(file))
    }

    /// Inserts so many rows in so many commits.
    pub(super) fn run(&mut self, rows: u32, commits: u32) -> Result<Duration> {
        let (json, began) = (format!(r#"{{"id":100000{RECORD}"#), Instant::now());
        for commit in 0..commits {
            let transaction = self.0.transaction()?;
            let mut insert = transaction.prepare_cached("INSERT INTO events (json) VALUES (?)")?;
            for _ in 0..(rows + commit) / commits {
                insert.execute([&json])?;
            }
            drop(insert);
            transaction.commit()?;
        }
        Ok(began.elapsed())
    }
}

/// Puts so many events into an empty journal.
pub(super) fn fill_journal(folder: &Folder, events: u32) -> Result<()> {
    let fill = r#"WITH RECURSIVE ids(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM ids WHERE id < ?)
        INSERT INTO events (id, time, reader, json) SELECT id, unixepoch() * 1000, 'gate-500', '{"id":' || id || ? FROM ids"#;
    Ok(Connection::open(folder.path("events.db"))?.execute(fill, (events, RECORD)).map(drop)?)
}
