//! What has become of each record that a gate has made, and what the consumer was told.
//!
//! A record may fail to arrive only if a fault is known to have put that very record at risk. A `Lost` event must then stand
//! in its place, unless a fault is known to have put that event at risk too.

use std::collections::HashMap;

use tagwire::Uid;

#[derive(Clone, Copy, Default)]
struct Record {
    deliveries: u16,
    /// How often its reader still had it when an acknowledgement could have been lost.
    repeats_allowed: u16,
    is_at_risk: bool,
    /// Whether a `Lost` event has come since it was made.
    is_covered: bool,
    /// Whether no host can report its loss, as the limits in the manual say.
    is_unreportable: bool,
}

#[derive(Default)]
struct Records {
    all: Vec<Record>,
    /// Those before this one have arrived, or have been accounted for.
    next: usize,
}

#[derive(Debug, Default)]
pub(crate) struct Totals {
    pub(crate) records: u32,
    pub(crate) duplicates: u32,
    pub(crate) covered_by_lost: u32,
    pub(crate) unreportable: u32,
}

#[derive(Default)]
pub(crate) struct Ledger {
    /// Each record's gate, and its number among that gate's.
    made: HashMap<Uid, (usize, usize)>,
    gates: HashMap<usize, Records>,
    pub(crate) totals: Totals,
}

impl Ledger {
    pub(crate) fn make(&mut self, gate: usize, uid: Uid) {
        let records = &mut self.gates.entry(gate).or_default().all;
        self.made.insert(uid, (gate, records.len()));
        records.push(Record::default());
        self.totals.records += 1;
    }

    /// The gate's records that have not arrived, as those that have left its buffer and the `buffered` that are in it.
    fn open(&mut self, gate: usize, buffered: usize) -> (&mut [Record], &mut [Record]) {
        let Records { all, next } = self.gates.entry(gate).or_default();
        let first_buffered = all.len() - buffered;
        let (sent, in_buffer) = all.split_at_mut(first_buffered);
        (&mut sent[first_buffered.min(*next)..], in_buffer)
    }

    /// The latest `count` records are at risk.
    pub(crate) fn endanger_latest(&mut self, gate: usize, count: usize) {
        self.open(gate, count).1.iter_mut().for_each(|it| it.is_at_risk = true);
    }

    /// The next record will push the oldest out of the gate's full buffer.
    pub(crate) fn overflow(&mut self, gate: usize, capacity: usize) {
        self.open(gate, capacity).1[0].is_at_risk = true;
    }

    /// The records that a gate without acknowledgement has sent, and that have not arrived, are at risk.
    pub(crate) fn endanger_sent(&mut self, gate: usize, buffered: usize) {
        self.open(gate, buffered).0.iter_mut().for_each(|it| it.is_at_risk = true);
    }

    /// No `Lost` event need come for the records that are at risk and have left the buffer.
    pub(crate) fn excuse_gone(&mut self, gate: usize, buffered: usize) {
        self.open(gate, buffered).0.iter_mut().for_each(|it| it.is_unreportable = it.is_at_risk);
    }

    /// The records in the gate's buffer may come once more.
    pub(crate) fn allow_repeat(&mut self, gate: usize, buffered: usize) {
        self.open(gate, buffered).1.iter_mut().for_each(|it| it.repeats_allowed += 1);
    }

    pub(crate) fn lost(&mut self, gate: usize) {
        self.open(gate, 0).0.iter_mut().for_each(|it| it.is_covered = true);
    }

    pub(crate) fn arrive(&mut self, gate: usize, uid: Uid) {
        let (owner, number) = self.made[&uid];
        assert_eq!(gate, owner, "identity: {uid} has another gate's name");
        let Records { all, next } = self.gates.get_mut(&gate).unwrap();
        let record = &mut all[number];
        record.deliveries += 1;
        assert!(
            record.deliveries <= 1 + record.repeats_allowed,
            "gate-{gate}: record {number} has come too often"
        );
        if record.deliveries > 1 {
            self.totals.duplicates += 1;
            return;
        }
        assert!(number >= *next, "gate-{gate}: record {number} is out of order");
        for (skipped, record) in all.iter().enumerate().take(number).skip(*next) {
            assert!(
                record.is_at_risk,
                "gate-{gate}: record {skipped} is missing, and no fault explains that"
            );
            assert!(
                record.is_covered || record.is_unreportable,
                "gate-{gate}: record {skipped} is lost in silence"
            );
            self.totals.covered_by_lost += u32::from(record.is_covered);
            self.totals.unreportable += u32::from(!record.is_covered);
        }
        *next = number + 1;
    }

    pub(crate) fn assert_settled(&self) {
        for (gate, Records { all, next }) in &self.gates {
            assert_eq!(*next, all.len(), "gate-{gate} has records that never came");
        }
    }
}
