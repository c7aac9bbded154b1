//! Counting records, and checking that each is its reader's next.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use anyhow::{Context, Result, ensure};
use futures::{Stream, StreamExt};
use tagwire::{EventKind, TagEvent};

pub(crate) struct Tally {
    records: AtomicU32,
    /// The number of each reader's next record. Only the task that takes that reader's events uses it.
    next: Vec<AtomicU32>,
}

impl Tally {
    pub(crate) fn new(readers: u32) -> Arc<Self> {
        let next = (0..readers).map(|_| AtomicU32::new(0)).collect();
        Arc::new(Self { records: AtomicU32::new(0), next })
    }

    pub(super) fn count(&self) {
        self.records.fetch_add(1, Relaxed);
    }

    pub(crate) fn records(&self) -> u32 {
        self.records.load(Relaxed)
    }
}

/// Takes events, and fails at a record that is not its reader's next, and at any sign of trouble.
pub(crate) async fn consume(
    mut events: impl Stream<Item = TagEvent> + Unpin,
    tally: Arc<Tally>,
) -> Result<()> {
    while let Some(event) = events.next().await {
        let (EventKind::Read(_), Some(uid)) = (&event.kind, event.uid()) else {
            ensure!(matches!(event.kind, EventKind::Online | EventKind::Arrived(_)), "{event}");
            continue;
        };
        let uid = u64::from_be_bytes(uid.as_bytes().try_into()?);
        let next = tally.next.get(usize::try_from(uid >> 32)?).context("an unknown reader")?;
        let due = next.load(Relaxed);
        ensure!(uid & 0xFFFF_FFFF == u64::from(due), "{event}, where record {due} was due");
        next.store(due + 1, Relaxed);
        tally.count();
    }
    Ok(())
}
