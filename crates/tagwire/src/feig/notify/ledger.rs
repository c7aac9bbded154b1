//! What a reader has sent and has not yet been told to forget.

use std::collections::HashSet;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tagwire_proto::feig::Record;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::lock;

/// A little under the reader's 5 s, for its clock and the network.
const EARLIEST_RESEND: Duration = Duration::from_secs(4);
/// Records beyond so many bytes are not remembered, so their repeats are delivered again.
const MEMORY: usize = 32 * 1024;
/// The memory for them that is kept from one frame to the next.
const IDLE_LOG: usize = 512;

#[derive(Debug, Default)]
pub(super) struct Ledger {
    state: Mutex<State>,
    changed: Notify,
}

#[derive(Debug, Default)]
struct State {
    /// Receipts that have been neither signed nor dropped.
    open: usize,
    /// Receipts that have ever been dropped.
    refusals: u64,
    unacknowledged: Unacknowledged,
}

/// The records since the last acknowledgement, to recognise them when the reader repeats them.
#[derive(Debug, Default)]
struct Unacknowledged {
    /// The latest, end to end. Nearly all are acknowledged before a repeat is due, and never looked up.
    log: Vec<u8>,
    /// Those before them.
    index: Option<HashSet<Box<[u8]>>>,
    bytes: usize,
    /// The earliest that the next repeat can have arrived.
    next_resend: Option<Instant>,
}

impl Unacknowledged {
    fn add(&mut self, record: &[u8]) {
        if self.bytes < MEMORY {
            self.log.extend_from_slice(record);
            self.bytes += record.len();
        }
    }

    fn index(&mut self) -> &HashSet<Box<[u8]>> {
        let (index, mut log) = (self.index.get_or_insert_default(), &self.log[..]);
        // A record begins with its length.
        while let Some(len) = log.first_chunk().map(|len| usize::from(u16::from_be_bytes(*len)))
            && let Some(record) = log.split_off(..len.max(1))
        {
            if !index.insert(record.into()) {
                self.bytes -= record.len();
            }
        }
        self.log.clear();
        index
    }

    fn forget(&mut self) {
        self.log.clear();
        self.log.shrink_to(IDLE_LOG);
        (self.index, self.bytes, self.next_resend) = (None, 0, None);
    }
}

/// The number of refusals when a frame came in. Any since then may have been one of its records.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Mark(u64);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    /// The consumer has not got through everything.
    Open,
    /// It has taken everything.
    Taken,
    /// It has dropped something, which the reader must send again.
    Refused,
}

impl Ledger {
    /// Enters a frame's records, and removes from them those that the consumer already has. Returns
    /// whether the frame is such a repeat.
    ///
    /// Without this, a consumer that needs over 5 s for a frame would never catch up, and so never
    /// acknowledge. Equal records that come sooner than a repeat can are new readings, and all count.
    pub(super) fn enter(&self, records: &mut Vec<Record>, now: Instant) -> (Mark, bool) {
        let mut state = lock(&self.state);
        let known = &mut state.unacknowledged;
        let due = *known.next_resend.get_or_insert(now + EARLIEST_RESEND);
        let before = records.len();
        if now >= due {
            let index = known.index();
            records.retain(|record| !index.contains(&record.raw[..]));
        }
        let repeated = records.len() < before;
        if repeated {
            known.next_resend = Some(due + EARLIEST_RESEND);
        }
        for record in records {
            known.add(&record.raw);
        }
        (Mark(state.refusals), repeated)
    }

    pub(super) fn receipt(self: &Arc<Self>) -> Receipt {
        lock(&self.state).open += 1;
        Receipt { ledger: self.clone(), signed: false }
    }

    pub(super) fn standing(&self, since: Mark) -> Standing {
        match &*lock(&self.state) {
            state if Mark(state.refusals) != since => Standing::Refused,
            state if state.open == 0 => Standing::Taken,
            _ => Standing::Open,
        }
    }

    /// Waits until the standing is no longer open. Cancel safe.
    pub(super) async fn settled(&self, since: Mark) -> Standing {
        loop {
            let changed = pin!(self.changed.notified());
            match self.standing(since) {
                Standing::Open => changed.await,
                settled => return settled,
            }
        }
    }

    /// The reader is being told to forget: whatever it sends from now on is new.
    pub(super) fn acknowledged(&self) {
        lock(&self.state).unacknowledged.forget();
    }
}

/// Travels with an event. Signed, it lets the reader forget the event; dropped, it makes it repeat it.
#[derive(Debug)]
pub(super) struct Receipt {
    ledger: Arc<Ledger>,
    signed: bool,
}

impl Receipt {
    pub(super) fn sign(mut self) {
        self.signed = true;
    }
}

impl Drop for Receipt {
    fn drop(&mut self) {
        let mut state = lock(&self.ledger.state);
        state.open -= 1;
        if !self.signed {
            state.refusals += 1;
            state.unacknowledged.forget();
        }
        if state.open == 0 || !self.signed {
            self.ledger.changed.notify_waiters();
        }
    }
}
