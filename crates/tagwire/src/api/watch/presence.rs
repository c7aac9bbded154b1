//! Which tags are there, by the polls so far. It is given the time.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use tokio::time::Instant;

use crate::ops::can_be_asked_for;
use crate::types::{Seen, Uid};

/// Far more than any field holds. Only a reader that makes up tags faster than they can be asked for gets here.
const MOST: usize = 16_384;
/// How often a missing tag is asked for by its UID before it departs. If one answer in ten is lost, a still tag
/// is missed by two polls and then silent eight times once in 10^10 polls.
const TRIES_WITH_LOSSES: u32 = 8;
/// The same while no answer has been lost lately, so that departures are quick where the air is good.
const TRIES: u32 = 4;
const LATELY: Duration = Duration::from_secs(600);

/// For how long a tag must be missing.
#[derive(Clone, Copy, Debug)]
pub(super) struct Debounce {
    pub(super) polls: u32,
    pub(super) time: Duration,
}

pub(super) struct Presence {
    debounce: Debounce,
    interval: Duration,
    tags: BTreeMap<Uid, Tracked>,
    /// When a tag that a poll had missed last turned out to be there.
    last_loss: Option<Instant>,
}

struct Tracked {
    seen: Seen,
    last_seen: Instant,
    /// The polls that have missed it since.
    misses: u32,
    /// How often it has been asked for since.
    tries: u32,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Changes {
    pub(super) arrived: Vec<Uid>,
    /// The tags to ask for by UID, and how often, the longest missing first. Tell [`Presence::asked`] the answers. A tag
    /// that is not asked for comes again in the next poll.
    pub(super) missing: Vec<(Seen, u32)>,
    /// Whether there are new tags for which there is no room.
    pub(super) overflowed: bool,
}

impl Presence {
    pub(super) fn new(debounce: Debounce, interval: Duration) -> Self {
        Self { debounce, interval, tags: BTreeMap::new(), last_loss: None }
    }

    pub(super) fn update(&mut self, list: &[Seen], is_complete: bool, now: Instant) -> Changes {
        let mut changes = Changes::default();
        for &seen in list {
            if self.tags.contains_key(&seen.uid) {
                self.found(seen.uid, now);
            } else if self.tags.len() < MOST {
                self.tags.insert(seen.uid, Tracked { seen, last_seen: now, misses: 0, tries: 0 });
                changes.arrived.push(seen.uid);
            } else {
                changes.overflowed = true;
            }
        }
        let has_losses = !is_complete || self.last_loss.is_some_and(|at| now < at + LATELY);
        let all_tries = if has_losses { TRIES_WITH_LOSSES } else { TRIES };
        let listed: HashSet<_> = list.iter().map(|seen| seen.uid).collect();
        // An incomplete list says nothing about a tag that it lacks, but asking for the tag does.
        let is_missing = |seen: Seen| {
            !listed.contains(&seen.uid) && (is_complete || can_be_asked_for(seen.kind))
        };
        let mut missing: Vec<_> = self.tags.values_mut().filter(|it| is_missing(it.seen)).collect();
        missing.sort_by_key(|it| it.last_seen);
        for tag in missing {
            tag.misses = tag.misses.saturating_add(1);
            // Half of the tries come a poll early, so that they do not all delay the departure.
            let due = if tag.is_due(self.debounce, 0, now) {
                all_tries
            } else if tag.is_due(self.debounce, 1, now + self.interval) {
                all_tries / 2
            } else {
                0
            };
            if due > tag.tries || due == all_tries {
                changes.missing.push((tag.seen, due.saturating_sub(tag.tries)));
            }
        }
        changes
    }

    /// Notes whether a missing tag has answered in so many `tries`, in the poll at `now`. Returns whether it has departed.
    pub(super) fn asked(&mut self, uid: Uid, tries: u32, has_answered: bool, now: Instant) -> bool {
        self.tags.entry(uid).and_modify(|tag| tag.tries += tries);
        if has_answered {
            self.found(uid, now);
        }
        self.tags.get(&uid).is_some_and(|tag| tag.is_due(self.debounce, 0, now))
            && self.tags.remove(&uid).is_some()
    }

    /// The link has failed, so the tries did not count.
    pub(super) fn not_asked(&mut self, uid: Uid) {
        self.tags.entry(uid).and_modify(|tag| tag.tries = 0);
    }

    fn found(&mut self, uid: Uid, now: Instant) {
        if let Some(tag) = self.tags.get_mut(&uid) {
            self.last_loss = if tag.misses > 0 { Some(now) } else { self.last_loss };
            (tag.last_seen, tag.misses, tag.tries) = (now, 0, 0);
        }
    }
}

impl Tracked {
    /// Whether it has been missing for long enough at `time`, after so many `more` polls that miss it.
    fn is_due(&self, debounce: Debounce, more: u32, time: Instant) -> bool {
        self.misses.saturating_add(more) >= debounce.polls && time >= self.last_seen + debounce.time
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const INTERVAL: Duration = Duration::from_millis(100);

    /// One poll for each letter: `+` lists the tag, `-` misses it, `?` is incomplete, and `a` misses a tag that
    /// answers to its UID. Gives the tries of each poll, or `D` for the departure.
    fn run(polls: u32, millis: u64, script: &str) -> String {
        let (tag, start) = (Seen::iso15693(Uid::from(1), None), Instant::now());
        let mut presence =
            Presence::new(Debounce { polls, time: Duration::from_millis(millis) }, INTERVAL);
        let poll = |(number, letter)| {
            let (now, list) =
                (start + INTERVAL * number, Vec::from_iter((letter == '+').then_some(tag)));
            match presence.update(&list, letter != '?', now).missing[..] {
                [(_, tries)] if presence.asked(tag.uid, tries, letter == 'a', now) => {
                    "D".to_owned()
                }
                [(_, tries)] => tries.to_string(),
                _ => ".".to_owned(),
            }
        };
        (0..).zip(script.chars()).map(poll).collect()
    }

    #[test]
    fn a_tag_departs_once_it_is_missed_for_long_enough_and_does_not_answer() {
        for (polls, millis, script, wanted) in [
            (2, 0, "+--.", ".2D."),
            (1, 0, "+-", ".D"),
            (4, 0, "+----", "...2D"),
            // A poll that is incomplete asks too, and tries harder.
            (2, 0, "+??", ".4D"),
            (2, 450, "+-----", "....2D"),
            // Once an answer has been lost, it tries harder.
            (2, 0, "+-+--", ".2.4D"),
            (2, 0, "+-a-a--", ".22444D"),
        ] {
            assert_eq!(run(polls, millis, script), wanted, "{script}");
        }
    }

    #[test]
    fn made_up_tags_do_not_fill_the_memory() {
        let crowd: Vec<_> = (0..=MOST as u64).map(|it| Seen::iso15693(it.into(), None)).collect();
        let debounce = Debounce { polls: 2, time: Duration::ZERO };
        let changes = Presence::new(debounce, INTERVAL).update(&crowd, false, Instant::now());
        assert_eq!((changes.arrived.len(), changes.overflowed), (MOST, true));
    }
}
