//! What a reader has sent and has not yet been told to forget.

use std::collections::HashSet;
use std::time::Duration;

use tagwire_proto::feig::Record;
use tokio::time::Instant;

/// A little under the reader's 5 s, for its clock and the network.
pub(super) const EARLIEST_RESEND: Duration = Duration::from_secs(4);
/// Records beyond so many bytes are not remembered, so their repeats are delivered again.
const MEMORY: usize = 32 * 1024;
/// The memory for them that is kept from one frame to the next.
const IDLE_LOG: usize = 512;

/// It is the reader's, as an acknowledgement on any of its connections clears what it sent on all of them.
#[derive(Debug, Default)]
pub(crate) struct Outstanding {
    /// Receipts that have been neither signed nor dropped.
    open: usize,
    /// Receipts that have ever been dropped.
    refusals: u64,
    /// The latest records since the last acknowledgement, end to end, to recognise them in a repeat. Nearly all
    /// are acknowledged before a repeat is due, and never looked up.
    log: Vec<u8>,
    /// Those before them.
    index: Option<HashSet<Box<[u8]>>>,
    bytes: usize,
    /// The earliest that the next repeat can have arrived.
    next_resend: Option<Instant>,
}

impl Outstanding {
    pub(crate) fn receipt_issued(&mut self) {
        self.open += 1;
    }

    pub(crate) fn receipt_signed(&mut self) {
        self.open -= 1;
    }

    /// The reader will send everything again, and the consumer is to get it again.
    pub(crate) fn receipt_dropped(&mut self) {
        self.open -= 1;
        self.refusals += 1;
        self.forget();
    }

    pub(crate) fn has_open_receipts(&self) -> bool {
        self.open > 0
    }

    pub(crate) fn refusals(&self) -> u64 {
        self.refusals
    }

    /// Remembers a frame's records, and removes from them those that the consumer already has. Returns
    /// whether the frame is such a repeat.
    ///
    /// Without this, a consumer that needs over 5 s for a frame would never catch up, and so never
    /// acknowledge. Equal records that come sooner than a repeat can are new readings, and all count.
    pub(super) fn enter(&mut self, records: &mut Vec<Record>, now: Instant) -> bool {
        let (due, before) = (*self.next_resend.get_or_insert(now + EARLIEST_RESEND), records.len());
        if now >= due {
            let index = self.index();
            records.retain(|record| !index.contains(&record.raw[..]));
        }
        let is_repeat = records.len() < before;
        if is_repeat {
            self.next_resend = Some(due + EARLIEST_RESEND);
        }
        for record in records {
            self.add(&record.raw);
        }
        is_repeat
    }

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

    /// Whatever the reader sends from now on is new.
    pub(super) fn forget(&mut self) {
        self.log.clear();
        self.log.shrink_to(IDLE_LOG);
        (self.index, self.bytes, self.next_resend) = (None, 0, None);
    }
}
