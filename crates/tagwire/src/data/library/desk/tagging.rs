//! Writing new items to blank tags.

use std::collections::BTreeSet;

use tokio::time::Instant;

use super::OtherTag;
use super::switching::Order;
use super::task::{ITEM_BLOCKS, Task};
use crate::data::library::{Item, Usage};
use crate::types::{
    BlockRange, Error, ErrorKind, EventKind, Outcome, Result, Sighting, Switch, Uid, Written,
};

/// The result of [`Desk::write_set`](super::Desk::write_set) and [`Desk::write_item`](super::Desk::write_item).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[must_use = "the alarm may not be on yet: check `switch`"]
pub struct Tagging {
    /// The tags that this call has written. There are none if they held the item already.
    pub written: Vec<Written>,
    /// The switch that turned on the alarm of the item's tags, whether or not this call wrote them. Its [`missing`](Switch::missing) are the parts that have no tag yet.
    pub switch: Switch,
}

impl Task {
    pub(super) async fn write_set(&mut self, barcode: &str, parts: u8) -> Result<Tagging> {
        if parts == 0 {
            return Err(Error::invalid("a set has at least 1 part"));
        }
        let first = self.pad.options.owned(Item::new(barcode).with_part(1, parts));
        self.pad.options.check_item(&first)?;
        let on_pad = self.survey().await?;
        let writes = self.assign_parts(&first, &on_pad)?;
        self.write_and_arm(barcode, writes, on_pad).await
    }

    pub(super) async fn write_item(&mut self, uid: Uid, item: Item) -> Result<Tagging> {
        if item.usage == Some(Usage::PATRON_CARD) {
            return Err(Error::invalid(
                "a desk tags only items; write a patron's card with Tag::write_item",
            ));
        }
        let item = self.pad.options.owned(item);
        self.read_content(uid).await.map_err(Error::before_sending)?;
        let barcode = item.id.clone();
        let tag = self.known(uid);
        if tag.content.is_ok() && tag.item().is_none() {
            return Err(refusal(ErrorKind::Content, "the tag is a patron's card"));
        }
        let is_same =
            |old: &Item| (&old.id, old.part, old.parts) == (&item.id, item.part, item.parts);
        let is_done = tag.torn.is_none() && tag.item().is_some_and(is_same);
        let writes = if is_done { vec![] } else { vec![(uid, item)] };
        self.write_and_arm(&barcode, writes, BTreeSet::from([uid])).await
    }

    /// Every tag on the pad, each with its content known. The watch may lag behind the hand that lays a book down, so
    /// the reader is asked anew.
    async fn survey(&mut self) -> Result<BTreeSet<Uid>> {
        let inventory = self.reader.inventory().await.map_err(Error::before_sending)?;
        if !inventory.is_complete() {
            let message = "the reader cannot list all tags, so nothing was written; try again";
            return Err(refusal(ErrorKind::Radio, message));
        }
        let watched = self.pad.present().into_iter().map(|(uid, _)| uid);
        let mut on_pad: BTreeSet<_> = watched.chain(inventory.iter().map(|it| it.uid)).collect();
        for uid in on_pad.clone() {
            let tag = self.known(uid);
            if tag.is_present() && tag.is_content_fresh && tag.content.is_ok() {
                continue;
            }
            let is_listed = inventory.iter().any(|it| it.uid == uid);
            match self.read_content(uid).await {
                Ok(()) => {}
                Err(error) if error.kind() == ErrorKind::NoTag && !is_listed => {
                    _ = on_pad.remove(&uid)
                }
                // The unreadable tag may be the one that is meant.
                Err(error) => {
                    let note = format!("nothing was written, as the tag {uid} cannot be read");
                    return Err(error.before_sending().with_note(note));
                }
            }
        }
        Ok(on_pad)
    }

    /// Decides which tag becomes which part of the set whose first part is `first`.
    fn assign_parts(&self, first: &Item, on_pad: &BTreeSet<Uid>) -> Result<Vec<(Uid, Item)>> {
        let (name, parts) = (first.id.escape_debug(), first.parts);
        let mut lacking: Vec<u8> = match self.pad.set_for(&first.id, Instant::now()) {
            Some(set) if (set.parts, &set.owner) != (parts, &first.owner) => {
                let message = format!("{name} is already on a set of another size or owner");
                return Err(refusal(ErrorKind::Content, message));
            }
            Some(set) => set.missing,
            None => (1..=parts).collect(),
        };
        let (mut writes, mut blanks) = (Vec::new(), Vec::new());
        for (uid, tag) in on_pad.iter().filter_map(|uid| Some((*uid, self.pad.get(*uid)?))) {
            let torn = tag.torn.as_ref().filter(|it| it.id == first.id && it.parts == parts);
            match torn.filter(|it| lacking.contains(&it.part) || tag.content.as_ref() == Ok(it)) {
                Some(item) => {
                    lacking.retain(|part| *part != item.part);
                    writes.push((uid, item.clone()));
                }
                None if tag.content == Err(OtherTag::Blank) => blanks.push(uid),
                None => {}
            }
        }
        let (kind, message) = match (blanks.len(), lacking.len()) {
            (0, 1..) if writes.is_empty() => {
                (ErrorKind::NoTag, "no blank tag is on the pad".into())
            }
            (1.., 0) => return Err(already_tagged(&first.id)),
            (blank, lacks) if blank > lacks => {
                let message =
                    format!("{blank} blank tags are on the pad, and {name} needs {lacks}");
                (ErrorKind::SeveralTags, message)
            }
            _ => {
                let items = lacking.into_iter().map(|part| first.clone().with_part(part, parts));
                writes.extend(blanks.into_iter().zip(items));
                return Ok(writes);
            }
        };
        Err(refusal(kind, message))
    }

    /// Stops at the first write that fails. Then switches on the alarm of each tag of `within_reach` that has the barcode,
    /// so a repeated call also arms a tag that an earlier call only wrote.
    async fn write_and_arm(
        &mut self,
        barcode: &str,
        writes: Vec<(Uid, Item)>,
        within_reach: BTreeSet<Uid>,
    ) -> Result<Tagging> {
        let (mut written, mut failure) = (Vec::new(), None);
        for (uid, item) in writes {
            match self.write(uid, item).await {
                Ok(tag) => written.push(tag),
                Err(error) if written.is_empty() => return Err(error),
                Err(error) => {
                    failure = Some(error.after_sending().with_note("earlier parts were written"));
                    break;
                }
            }
        }
        let has_barcode = |uid: &Uid| {
            self.pad.get(*uid).is_some_and(|tag| tag.is_content_fresh && tag.barcode() == barcode)
        };
        let uids: Vec<_> = within_reach.into_iter().filter(has_barcode).collect();
        if uids.is_empty() {
            return Err(already_tagged(barcode));
        }
        let order = Order::for_new_tags(barcode, &uids, &self.pad);
        let switch = self.begin(order, &uids).await;
        for tag in &written {
            self.report_new_data(tag.uid).await;
        }
        failure.map_or(Ok(Tagging { written, switch }), Err)
    }

    /// A watch reads a tag only when it arrives. Without this event, its consumers would go on taking the tag for blank.
    async fn report_new_data(&mut self, uid: Uid) {
        let data =
            self.reader.tag(uid).read_up_to_end(BlockRange::new(&(0..ITEM_BLOCKS))).await.ok();
        if self.known(uid).is_present() {
            let first_block = data.as_ref().map(|_| 0);
            self.emit(EventKind::Read(Sighting { data, first_block, ..Sighting::new(uid) }));
        }
    }

    /// `only_if_blank` also accepts a tag on which a write of this very item was torn.
    async fn write(&mut self, uid: Uid, item: Item) -> Result<Written> {
        let encoding = self.pad.options.encoding.clone().only_if_blank();
        let result = self.reader.tag(uid).write_item(&item, encoding).await;
        let now = Instant::now();
        if let Err(error) = result {
            if error.outcome() != Outcome::NotSent {
                self.known(uid).torn = Some(item);
                self.pad.doubt(uid, now);
            }
            return Err(error);
        }
        let written = Written { uid, barcode: item.id.clone(), part: item.part, parts: item.parts };
        self.known(uid).torn = None;
        self.pad.set_content(uid, Ok(item), now);
        self.emit(EventKind::Written(written.clone()));
        Ok(written)
    }
}

fn already_tagged(barcode: &str) -> Error {
    refusal(ErrorKind::SeveralTags, format!("{} is already on another tag", barcode.escape_debug()))
}

fn refusal(kind: ErrorKind, message: impl std::fmt::Display) -> Error {
    Error::new(kind, Outcome::NotSent, message)
}
