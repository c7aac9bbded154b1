//! Giving clients the events after a number.

use std::sync::Arc;
use std::time::SystemTime;

use rusqlite::Connection;
use serde_json::json;

use super::{Journal, Stored, file, own_event};

/// One reading from the file ends when its events have so many bytes.
const MOST_BYTES: usize = 1 << 20;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReadError {
    #[error(
        "the journal has no event {after}, as its last is {last}; if it has been replaced, start again without a number"
    )]
    Unknown { after: u64, last: u64 },
    #[error("the journal cannot be read: {0}")]
    Failed(String),
}

impl Journal {
    /// Up to `limit` events after the id `after`, or else from the oldest on.
    ///
    /// If some of those have been pruned, the first is a `lost` event that says so. It has the id of the last pruned
    /// event, so that a client goes on from it as from any other.
    pub(crate) async fn read(
        &self,
        after: Option<u64>,
        limit: usize,
    ) -> Result<Vec<Arc<Stored>>, ReadError> {
        let (from, last) = {
            let head = self.head.borrow();
            let (from, last) = (after.unwrap_or(head.summary.pruned), head.summary.last);
            let missing = last.checked_sub(from).ok_or(ReadError::Unknown { after: from, last })?;
            let skipped =
                usize::try_from(missing).ok().and_then(|it| head.newest.len().checked_sub(it));
            if let Some(skipped) = skipped {
                return Ok(head.newest.range(skipped..).take(limit).cloned().collect());
            }
            (from, last)
        };
        let mut events = self.with_file(move |file| select(file, from, last, limit)).await?;
        let gone_through = events.first().map_or(last, |first| first.id - 1);
        if after.is_some() && gone_through > from {
            events.insert(0, Arc::new(pruned(from, gone_through)));
            events.truncate(limit);
        }
        Ok(events)
    }

    /// Waits until there is an event after this id. Cancel safe.
    pub(crate) async fn wait_beyond(&self, id: u64) {
        if self.head.clone().wait_for(|head| head.summary.last > id).await.is_err() {
            std::future::pending::<()>().await;
        }
    }

    /// Like [`Self::read`], but waits until there is an event to give.
    pub(crate) async fn next(
        &self,
        after: Option<u64>,
        limit: usize,
    ) -> Result<Vec<Arc<Stored>>, ReadError> {
        loop {
            let last = self.head.borrow().summary.last;
            let events = self.read(after, limit).await?;
            if !events.is_empty() {
                return Ok(events);
            }
            self.wait_beyond(last).await;
        }
    }

    /// What [`Self::save_position`] last stored under this name.
    pub(crate) async fn position(&self, name: String) -> Result<Option<u64>, ReadError> {
        self.with_file(move |file| file::position(file, &name)).await
    }

    async fn with_file<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, ReadError> {
        let file = self.reader.clone().lock_owned().await;
        match tokio::task::spawn_blocking(move || read(&file)).await {
            Ok(result) => result.map_err(|cause| ReadError::Failed(cause.to_string())),
            Err(cause) => Err(ReadError::Failed(cause.to_string())),
        }
    }
}

fn select(
    file: &Connection,
    after: u64,
    last: u64,
    limit: usize,
) -> rusqlite::Result<Vec<Arc<Stored>>> {
    let mut query = file.prepare_cached(
        "SELECT id, reader, json FROM events WHERE id > ? AND id <= ? ORDER BY id",
    )?;
    let mut rows = query.query([after.cast_signed(), last.cast_signed()])?;
    let (mut events, mut bytes) = (Vec::<Arc<Stored>>::new(), 0);
    while events.len() < limit
        && bytes < MOST_BYTES
        && let Some(row) = rows.next()?
    {
        let (id, reader) =
            (row.get::<_, i64>(0)?.cast_unsigned(), row.get::<_, Option<String>>(1)?);
        // Somebody may have deleted rows by hand. The next reading then begins with the gap, and reports it.
        if events.last().is_some_and(|it| it.id + 1 != id) {
            break;
        }
        let event = Stored { id, reader: reader.map(Into::into), json: row.get(2)? };
        bytes += event.json.len();
        events.push(Arc::new(event));
    }
    Ok(events)
}

fn pruned(after: u64, through: u64) -> Stored {
    let fields = json!({
        "id": through,
        "reason": "pruned",
        "count": through - after,
        "message": format!("the events {} to {through} are no longer in the journal", after + 1),
    });
    Stored {
        id: through,
        reader: None,
        json: own_event("lost", None, SystemTime::now(), fields).to_string(),
    }
}
