//! The limit of a job: the time on the wire and on the air of the shortest procedure that is right.
//!
//! Like the [wire limit](crate::wire::limit), this uses none of the SDK's code. It has no question to the reader about
//! itself, though the measured jobs include theirs.

use std::time::Duration;

use tagwire::Protocol;
use tagwire_sim::Iso15693Tag;

use super::air;
use crate::wire::limit;
use crate::wire::rig::Model;

/// What is known of the tags' states before a list.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Start {
    /// Nothing: an earlier program may have left any of them quiet.
    Cold,
    /// That the last list had these same tags.
    Again,
}

pub(super) fn list(model: Model, tags: &[Iso15693Tag], start: Start) -> Duration {
    let number =
        |tag: &Iso15693Tag| tag.uid().as_bytes().iter().fold(0, |n, &b| n << 8 | u64::from(b));
    let (uids, mut job) = (tags.iter().map(number).collect::<Vec<_>>(), Job::new(model));
    match model.protocol {
        Protocol::Feig => job.list_feig(&uids),
        Protocol::Rr9036 => job.list_rr9036(uids, start),
        Protocol::Sl500 => job.list_sl500(uids),
        _ => job.list_dl990(&uids, start),
    }
    job.time
}

/// Of blocks that fit one exchange.
pub(super) fn read(model: Model, blocks: u32) -> Duration {
    let (data, on_air) = match model.protocol {
        Protocol::Feig => (12 + 2 + blocks * 5, 4),
        // It always asks for the security status too.
        Protocol::Rr9036 => (10 + blocks * 5, 5),
        Protocol::Sl500 => (11 + blocks * 4, 4),
        _ => (11 + 1 + blocks * 4, 4),
    };
    let mut job = Job::new(model);
    job.exchange(data, air::exchange(air::ADDRESSED + 2, Some(1 + blocks * on_air)));
    job.time
}

struct Job {
    model: Model,
    time: Duration,
    /// Whether a DL990 is known to report collisions, so that its silence in one slot shows a part to be empty.
    has_seen_collision: bool,
}

fn count(uids: &[u64]) -> u32 {
    uids.iter().map(|_| 1).sum()
}

impl Job {
    fn new(model: Model) -> Self {
        Self { model, time: Duration::ZERO, has_seen_collision: false }
    }

    /// `data` is the bytes in both directions, without the frames around them. `wait` is on the air, or a pause.
    fn exchange(&mut self, data: u32, wait: Duration) {
        self.time += limit::exchanges(self.model.protocol, self.model.factory, 1, data) + wait;
    }

    /// The RF reset stays in an empty field too. Without it, a duplicate of "no tag" could pass for the next reply,
    /// and the tag of the true reply would stay quiet.
    fn list_feig(&mut self, uids: &[u64]) {
        self.exchange(0, Duration::from_millis(15));
        let reply = if uids.is_empty() { 0 } else { 1 + 10 * count(uids) };
        self.exchange(
            2 + reply,
            air::search(uids, 0, usize::MAX).1 + air::stay_quiet() * count(uids),
        );
    }

    /// Only a cycle of the field wakes every chip. Then one request finds each tag, and one more finds none.
    fn list_rr9036(&mut self, mut uids: Vec<u64>, start: Start) {
        if start == Start::Cold {
            self.exchange(0, Duration::from_millis(10));
            self.exchange(0, Duration::ZERO);
        } else if !uids.is_empty() {
            self.exchange(0, air::exchange(2, Some(1)));
        }
        while let (found, time) = air::search(&uids, 0, 1)
            && !found.is_empty()
        {
            self.exchange(9, time + air::stay_quiet());
            uids.retain(|uid| !found.contains(uid));
        }
        self.exchange(0, air::search(&[], 0, 1).1);
    }

    /// For no tag, or more than four. A reader that has restarted finds no tag either. So that reply is believed only
    /// if the last tag has answered alone in one slot, or if it comes both before and after the mode is set and no tag
    /// answers Reset to Ready.
    fn list_sl500(&mut self, mut uids: Vec<u64>) {
        let has_tags = !uids.is_empty();
        if has_tags {
            // The field goes off, which wakes them.
            self.exchange(1, Duration::from_millis(20));
        } else {
            self.exchange(0, air::search(&[], 0, 4).1);
        }
        // The mode, and the antenna.
        self.exchange(1, Duration::ZERO);
        self.exchange(1, Duration::from_millis(50));
        loop {
            let (found, time) = air::search(&uids, 0, 4);
            self.exchange(9 * count(&found), time);
            if found.is_empty() {
                break;
            }
            for _ in &found {
                self.exchange(8, air::stay_quiet());
            }
            uids.retain(|uid| !found.contains(uid));
        }
        if has_tags {
            self.exchange(9, air::one_slot(0, 1));
        } else {
            self.exchange(9, air::exchange(2, None));
        }
    }

    /// For no tag, or several. Tags that collide in 16 slots would answer Reset to Ready.
    fn list_dl990(&mut self, uids: &[u64], start: Start) {
        self.has_seen_collision = start == Start::Again;
        self.list_by_mask(uids, 0, &mut Vec::new());
        if uids.is_empty() {
            self.exchange(1 + 1, air::exchange(2, None));
        }
    }

    /// For `uids` that agree in their lowest `bits`. A part in which two tags are known is split without asking. Only
    /// an inventory of one slot shows that a tag is alone, and only one of 16 slots finds several, three at most.
    fn list_by_mask(&mut self, uids: &[u64], bits: u32, known: &mut Vec<u64>) {
        // A reply without a tag has an error code.
        let data = |found: &[u64]| 3 + bits.div_ceil(8) + (10 * count(found)).max(1);
        let known_here = uids.iter().filter(|uid| known.contains(uid)).count();
        let begins_with_one_slot =
            known_here == 1 || known_here == 0 && bits > 0 && self.has_seen_collision;
        if begins_with_one_slot {
            self.exchange(
                data(if uids.len() == 1 { uids } else { &[] }),
                air::one_slot(bits, uids.len()),
            );
            self.has_seen_collision |= uids.len() > 1;
        }
        if known_here < 2 && (!begins_with_one_slot || uids.len() > 1) {
            let (found, time) = air::search(uids, bits, 3);
            self.exchange(data(&found), time);
            known.extend(found);
            if uids.len() == 1 {
                self.exchange(data(uids), air::one_slot(bits, 1));
            }
        }
        for bit in (0..2).filter(|_| uids.len() > 1) {
            let half: Vec<_> = uids.iter().copied().filter(|uid| uid >> bits & 1 == bit).collect();
            self.list_by_mask(&half, bits + 1, known);
        }
    }
}
