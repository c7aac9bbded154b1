//! Opening the journal's file: its lock, its version and its migrations.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension};
use tempfile::TempDir;

use super::Summary;
use crate::Error;

/// `TAGW`, in SQLite's header. It tells a journal from another program's database.
const APPLICATION_ID: i32 = 0x5441_4757;
/// The row of `positions` that says up to which id events have been pruned.
pub(super) const PRUNED: &str = "pruned";

/// Each takes a file from the version of its index to the next. Released ones never change: add another.
const MIGRATIONS: &[&str] = &["
    CREATE TABLE events (
        id INTEGER PRIMARY KEY,
        time INTEGER NOT NULL,
        reader TEXT,
        previous_record INTEGER,
        json TEXT NOT NULL
    ) STRICT;
    CREATE TABLE gates (
        reader TEXT PRIMARY KEY,
        last_record INTEGER,
        restart_reported INTEGER,
        timer INTEGER,
        timer_asked INTEGER,
        timer_answered INTEGER
    ) STRICT, WITHOUT ROWID;
    CREATE TABLE positions (name TEXT PRIMARY KEY, id INTEGER NOT NULL) STRICT, WITHOUT ROWID;
"];

pub(crate) struct Opened {
    pub(super) writer: Writer,
    pub(super) reader: Connection,
    pub(super) summary: Summary,
    /// When each gate read its newest stored record, where that is known. The records that wait in it are no older.
    /// The time of storing would not do: a gate may have been halfway through a backlog of days.
    pub(crate) last_read: HashMap<String, SystemTime>,
}

/// The one connection that may write. The fields are dropped in this order.
pub(super) struct Writer {
    pub(super) connection: Connection,
    _lock: Connection,
    _temporary: Option<TempDir>,
}

enum Refusal {
    InUse,
    Foreign,
    Newer(i64),
    Damaged(String),
    Other(String),
}

/// Opens or creates the journal at `path`, or else a temporary one. A file that is refused is left as it was.
pub(crate) async fn open(path: Option<PathBuf>) -> Result<Opened, Error> {
    let opening = tokio::task::spawn_blocking(move || {
        let (path, temporary) = match path {
            Some(path) => (path, None),
            None => TempDir::new()
                .map(|folder| (folder.path().join("events.db"), Some(folder)))
                .map_err(|cause| format!("cannot make a temporary journal: {cause}"))?,
        };
        open_at(&path, temporary, MIGRATIONS).map_err(|refusal| refusal.explain(&path))
    });
    opening.await.unwrap_or_else(|cause| Err(cause.to_string())).map_err(Error::Journal)
}

fn open_at(
    path: &Path,
    temporary: Option<TempDir>,
    migrations: &[&str],
) -> Result<Opened, Refusal> {
    // Every name of the file must lead to the same lock. And SQLite gives names such as `:memory:` a meaning.
    let path = path.canonicalize().or_else(|_| std::path::absolute(path));
    let path = &path.map_err(|cause| Refusal::Other(cause.to_string()))?;
    if path.is_dir() {
        return Err(Refusal::Other("it is a folder; give a file's name".into()));
    } else if !path.parent().is_some_and(Path::is_dir) {
        return Err(Refusal::Other("its folder does not exist".into()));
    }
    let lock = lock(path)?;
    let version = if path.exists() { inspect(&read_only(path)?, migrations.len())? } else { 0 };

    let mut connection = Connection::open(path)?;
    if connection.is_readonly(rusqlite::MAIN_DB)? {
        return Err(Refusal::Other("it may not be written".into()));
    }
    // A commit is on the disk itself when it returns, and the log is cut back after a burst.
    connection.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
         PRAGMA journal_size_limit = 8000000",
    )?;
    if version < migrations.len() {
        let transaction = connection.transaction()?;
        migrations.iter().skip(version).try_for_each(|it| transaction.execute_batch(it))?;
        transaction.execute_batch(&format!(
            "PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {}",
            migrations.len()
        ))?;
        transaction.commit()?;
    }
    let (summary, last_read, reader) =
        (summary(&connection)?, last_read(&connection)?, read_only(path)?);
    Ok(Opened {
        writer: Writer { connection, _lock: lock, _temporary: temporary },
        reader,
        summary,
        last_read,
    })
}

fn read_only(path: &Path) -> rusqlite::Result<Connection> {
    Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)
}

/// Locks an empty database beside the journal. The system frees that lock when the process ends, however it ends.
/// Locking the journal itself would also keep out backups and other programs that only read it.
fn lock(journal: &Path) -> Result<Connection, Refusal> {
    let mut path = journal.as_os_str().to_owned();
    path.push("-lock");
    let lock = Connection::open(path)?;
    // Long enough for a process that has just been killed to be gone.
    lock.busy_timeout(Duration::from_secs(1))?;
    lock.execute_batch("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE")?;
    Ok(lock)
}

/// Returns the version of an existing file, which is 0 if the file is empty.
fn inspect(file: &Connection, newest: usize) -> Result<usize, Refusal> {
    let number = |query| file.query_row(query, [], |row| row.get::<_, i64>(0));
    let (id, version) = (number("PRAGMA application_id")?, number("PRAGMA user_version")?);
    if (id, version, number("SELECT count(*) FROM sqlite_schema")?) == (0, 0, 0) {
        return Ok(0);
    } else if id != i64::from(APPLICATION_ID) {
        return Err(Refusal::Foreign);
    }
    let version =
        usize::try_from(version).ok().filter(|it| *it <= newest).ok_or(Refusal::Newer(version))?;
    match file.query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0))? {
        verdict if verdict == "ok" => Ok(version),
        verdict => Err(Refusal::Damaged(verdict.replace('\n', " "))),
    }
}

pub(super) fn summary(file: &Connection) -> rusqlite::Result<Summary> {
    let number = |query| file.prepare_cached(query)?.query_row([], |row| row.get::<_, i64>(0));
    let pruned = position(file, PRUNED)?.unwrap_or(0);
    let newest = number("SELECT coalesce(max(id), 0) FROM events")?.cast_unsigned();
    let pages = number("PRAGMA page_count")? - number("PRAGMA freelist_count")?;
    let bytes = (pages * number("PRAGMA page_size")?).cast_unsigned();
    Ok(Summary { pruned, last: newest.max(pruned), bytes, ..Summary::default() })
}

fn last_read(file: &Connection) -> rusqlite::Result<HashMap<String, SystemTime>> {
    let mut query =
        file.prepare("SELECT gates.reader, json FROM gates JOIN events ON id = last_record")?;
    let rows = query.query_map([], |row| {
        let event = serde_json::from_str::<tagwire::TagEvent>(&row.get::<_, String>(1)?).ok();
        Ok(Some(row.get(0)?).zip(event.and_then(|it| it.read_time)))
    })?;
    rows.filter_map(Result::transpose).collect()
}

pub(super) fn position(file: &Connection, name: &str) -> rusqlite::Result<Option<u64>> {
    let mut query = file.prepare_cached("SELECT id FROM positions WHERE name = ?")?;
    query.query_row([name], |row| row.get(0).map(i64::cast_unsigned)).optional()
}

impl From<rusqlite::Error> for Refusal {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseBusy) => Self::InUse,
            Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt) => {
                Self::Damaged(error.to_string())
            }
            _ => Self::Other(error.to_string()),
        }
    }
}

impl Refusal {
    fn explain(&self, path: &Path) -> String {
        let cause = match self {
            Self::InUse => {
                "another service is using it; stop that one, or give this one a journal of its own"
                    .into()
            }
            Self::Foreign => "it is another program's database; give another file".into(),
            Self::Newer(version) => format!(
                "it has version {version}, and this program knows up to {}; run a newer tagwire",
                MIGRATIONS.len()
            ),
            Self::Damaged(cause) => format!(
                "it is damaged, or is no journal ({cause}); restore a backup, or move it away to begin a new one"
            ),
            Self::Other(cause) => cause.clone(),
        };
        format!("cannot open the journal {}: {cause}", path.display())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_migration_keeps_the_events_and_one_that_fails_changes_nothing() {
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("events.db");
        let open = |later: &[&str]| open_at(&path, None, &[MIGRATIONS, later].concat());
        let insert = "INSERT INTO events (id, time, json) VALUES (7, 0, '{}')";
        open(&[]).ok().unwrap().writer.connection.execute_batch(insert).unwrap();

        assert!(open(&["DELETE FROM events; no such statement"]).is_err());
        assert_eq!(open(&[]).ok().unwrap().summary.last, 7);

        for _ in 0..2 {
            assert_eq!(open(&["ALTER TABLE events ADD note TEXT"]).ok().unwrap().summary.last, 7);
        }
        assert!(matches!(open(&[]), Err(Refusal::Newer(2))));
    }
}
