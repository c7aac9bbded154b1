//! What the desk knows of the tags on its pad, and of those that have left lately. It does no I/O, and is given the time.

use std::collections::BTreeMap;
use std::time::Duration;

use tagwire_proto::tag::Handling;
use tokio::time::Instant;

use super::stack::are_parts_of_one_copy;
use super::{DeskOptions, DeskSet, OtherTag, Stack};
use crate::api::FinishedPoll;
use crate::data::library::{Item, Usage};
use crate::types::{AlarmState, TagAlarm, Uid};

/// For how long an unreadable tag, or polls that are incomplete, keep the stack from settling.
const PATIENCE: Duration = Duration::from_secs(2);
/// For how long a tag that has left is remembered. A library system may order a switch after the book has gone.
const MEMORY: Duration = Duration::from_secs(300);
/// The most tags that are remembered after they have left.
const MOST_DEPARTED: usize = 1024;

pub(super) struct Pad {
    pub(super) options: DeskOptions,
    tags: BTreeMap<Uid, Known>,
    pub(super) is_online: bool,
    is_whole_field: bool,
    /// When a tag last arrived, departed or changed its content. `None` once the stack has settled.
    changed: Option<Instant>,
    times_settled: u64,
    arrivals: u64,
}

pub(super) struct Known {
    /// The tag's place in the order of arrival.
    arrival: u64,
    /// When the tag left the pad. `None` while it is there.
    left: Option<Instant>,
    /// What the tag held when it was last read.
    pub(super) content: Result<Item, OtherTag>,
    /// Whether `content` was read since the tag was last out of the desk's sight.
    pub(super) is_content_fresh: bool,
    /// Why the content could not be read since then.
    pub(super) read_error: Option<String>,
    pub(super) afi: AlarmState,
    pub(super) eas: Option<AlarmState>,
    /// Whether the desk's last switch of this tag failed, so that its AFI and its EAS bit may disagree.
    pub(super) is_half_switched: bool,
    /// The reading of content or alarm that is still owed.
    pub(super) unread: Option<Retry>,
    /// The item whose write to this tag was interrupted. A repeated call gives the tag the same part again.
    pub(super) torn: Option<Item>,
}

/// Work that is tried again until it succeeds: ten times a second at first, and less often the longer it has failed.
#[derive(Clone, Copy)]
pub(super) struct Retry {
    since: Instant,
    pub(super) due: Instant,
}

impl Retry {
    pub(super) fn new(now: Instant) -> Self {
        Self { since: now, due: now }
    }

    pub(super) fn after_failure(self, now: Instant) -> Self {
        let pause = (now - self.since) / 8;
        Self { due: now + pause.clamp(Duration::from_millis(100), Duration::from_secs(2)), ..self }
    }

    pub(super) fn is_first_try(self) -> bool {
        self.due == self.since
    }
}

impl Known {
    pub(super) fn is_present(&self) -> bool {
        self.left.is_none()
    }

    /// The library item that the tag held when it was last read. A patron's card is none.
    pub(super) fn item(&self) -> Option<&Item> {
        self.content.as_ref().ok().filter(|item| item.usage != Some(Usage::PATRON_CARD))
    }

    /// Empty if the tag held no library item.
    pub(super) fn barcode(&self) -> &str {
        self.item().map_or("", |item| &item.id)
    }

    pub(super) fn alarm(&self, uid: Uid) -> TagAlarm {
        TagAlarm { uid, part: self.item().map_or(0, |it| it.part), afi: self.afi, eas: self.eas }
    }

    /// Out of the desk's sight, anybody may have changed the tag.
    fn doubt(&mut self, now: Instant) {
        (self.is_content_fresh, self.read_error) = (false, None);
        (self.afi, self.eas) = (AlarmState::Unknown, self.eas.and(Some(AlarmState::Unknown)));
        self.unread = Some(Retry::new(now));
    }
}

impl Pad {
    pub(super) fn new(options: DeskOptions, now: Instant) -> Self {
        let tags = BTreeMap::new();
        Self {
            options,
            tags,
            is_online: false,
            is_whole_field: false,
            changed: Some(now),
            times_settled: 0,
            arrivals: 0,
        }
    }

    pub(super) fn get(&self, uid: Uid) -> Option<&Known> {
        self.tags.get(&uid)
    }

    /// A tag that the watch has not reported counts as one that has just left.
    pub(super) fn entry(&mut self, uid: Uid, now: Instant) -> &mut Known {
        let has_eas = self.options.uses_eas && Handling::of(uid).has_eas();
        self.tags.entry(uid).or_insert_with(|| Known {
            arrival: 0,
            left: Some(now),
            content: Err(OtherTag::Unread),
            is_content_fresh: false,
            read_error: None,
            afi: AlarmState::Unknown,
            eas: has_eas.then_some(AlarmState::Unknown),
            is_half_switched: false,
            unread: None,
            torn: None,
        })
    }

    pub(super) fn arrived(&mut self, uid: Uid, now: Instant) {
        self.arrivals += 1;
        let arrival = self.arrivals;
        let tag = self.entry(uid, now);
        (tag.arrival, tag.left) = (arrival, None);
        self.doubt(uid, now);
    }

    pub(super) fn departed(&mut self, uid: Uid, now: Instant) {
        self.doubt(uid, now);
        self.entry(uid, now).left = Some(now);
    }

    /// Bounds the memory. It must not be called while the desk works on a tag that the watch has not reported.
    pub(super) fn forget_departed(&mut self, now: Instant) {
        self.tags.retain(|_, tag| tag.left.is_none_or(|left| now < left + MEMORY));
        let departed = self.tags.iter().filter_map(|(uid, tag)| Some((tag.left?, *uid)));
        if departed.clone().count() > MOST_DEPARTED
            && let Some((_, oldest)) = departed.min()
        {
            self.tags.remove(&oldest);
        }
    }

    /// Takes nothing that is known of this tag for certain until it has been read again.
    pub(super) fn doubt(&mut self, uid: Uid, now: Instant) {
        if let Some(tag) = self.tags.get_mut(&uid) {
            tag.doubt(now);
            self.changed = Some(now);
        }
    }

    /// For when tags may have left and come back unseen.
    pub(super) fn doubt_all(&mut self, now: Instant) {
        self.tags.values_mut().for_each(|tag| tag.doubt(now));
        self.changed = Some(now);
    }

    pub(super) fn set_content(&mut self, uid: Uid, content: Result<Item, OtherTag>, now: Instant) {
        let tag = self.entry(uid, now);
        let is_news = !tag.is_content_fresh || tag.content != content;
        (tag.content, tag.is_content_fresh) = (content, true);
        if is_news {
            self.changed = Some(now);
        }
    }

    /// The tags on the pad, in the order of their arrival. There are none while the reader is offline.
    pub(super) fn present(&self) -> Vec<(Uid, &Known)> {
        let present = self.tags.iter().filter(|(_, tag)| self.is_online && tag.is_present());
        let mut present: Vec<_> = present.map(|(uid, tag)| (*uid, tag)).collect();
        present.sort_by_key(|(_, tag)| tag.arrival);
        present
    }

    /// The tag whose reading is due first.
    pub(super) fn next_unread(&self) -> Option<(Uid, Retry)> {
        let unread = self.present().into_iter().filter_map(|(uid, tag)| Some((uid, tag.unread?)));
        unread.min_by_key(|(_, retry)| (!retry.is_first_try(), retry.due))
    }

    pub(super) fn poll_ended(&mut self, poll: FinishedPoll) {
        self.is_whole_field = poll.is_complete;
        let is_awaited = |retry: Retry| retry.is_first_try() || poll.ended < retry.since + PATIENCE;
        if let Some(changed) = self.changed
            && self.is_online
            && poll.began >= changed
            && (poll.is_complete || poll.ended >= changed + PATIENCE)
            && poll.ended >= changed + self.options.settle
            && !self.present().iter().any(|(_, tag)| tag.unread.is_some_and(is_awaited))
        {
            self.changed = None;
            self.times_settled += 1;
        }
    }

    /// The set that an order for `barcode` means: its tags on the pad, and for each part that is not there, the tag of
    /// that part that left last.
    pub(super) fn set_for(&self, barcode: &str, now: Instant) -> Option<DeskSet> {
        let tags = self.tags.iter().filter_map(|(uid, tag)| Some((*uid, tag, tag.item()?)));
        let (mut members, mut departed): (Vec<_>, Vec<_>) = tags
            .filter(|(_, tag, item)| {
                item.id == barcode && tag.left.is_none_or(|it| now < it + MEMORY)
            })
            .partition(|(_, tag, _)| tag.is_present());
        departed.sort_by_key(|(_, tag, _)| std::cmp::Reverse(tag.left));
        for (uid, tag, item) in departed {
            if members.iter().all(|(_, _, member)| are_parts_of_one_copy(member, item)) {
                members.push((uid, tag, item));
            }
        }
        let members = members.into_iter().map(|(uid, tag, item)| (tag.alarm(uid), item.clone()));
        DeskSet::group(members, &self.options).into_iter().min_by_key(|set| set.is_duplicate)
    }

    pub(super) fn stack(&self) -> Stack {
        let (mut items, mut patrons, mut others) = (Vec::new(), Vec::new(), Vec::new());
        for (uid, tag) in self.present() {
            match (&tag.content, tag.item()) {
                _ if !tag.is_content_fresh => {
                    let why = tag.read_error.clone().map_or(OtherTag::Unread, OtherTag::Unreadable);
                    others.push((uid, why));
                }
                (_, Some(item)) => items.push((tag.alarm(uid), item.clone())),
                (Ok(card), None) => patrons.push((uid, card.clone())),
                (Err(other), None) => others.push((uid, other.clone())),
            }
        }
        Stack {
            is_online: self.is_online,
            is_whole_field: self.is_online && self.is_whole_field,
            is_settled: self.changed.is_none(),
            sets: DeskSet::group(items, &self.options),
            patrons,
            others,
            pending: Vec::new(),
            number: self.times_settled,
        }
    }
}
