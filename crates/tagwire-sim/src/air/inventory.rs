//! ISO 15693 inventories: masks, slots, and a reader's anticollision.

use std::time::Duration;

use tagwire_proto::tag::{Afi, Dsfid, Target, Uid};

use super::exchange::only;
use super::{Air, AirError, AirRequest, INVENTORY, Loss, STAY_QUIET, time};
use crate::{Field, Iso15693Tag, TagState};

// The flags of an inventory request (ISO 15693-3, 7.3.1).
const WITH_AFI: u8 = 0x10;
const ONE_SLOT: u8 = 0x20;

const UID_BITS: u8 = 64;
const SLOT_BITS: u8 = 4;
const SLOTS: u64 = 1 << SLOT_BITS;
/// Flags, DSFID and UID.
const ANSWER_LEN: usize = 10;

/// The lowest `len` bits that a UID must have.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Mask {
    value: u64,
    len: u8,
}

impl Mask {
    /// `bytes` come low byte first. `None` if they are too few, or the mask leaves no bits for the slot.
    pub(crate) fn new(flags: u8, len: u8, bytes: &[u8]) -> Option<Self> {
        let longest = if flags & ONE_SLOT == 0 { UID_BITS - SLOT_BITS } else { UID_BITS };
        let bytes = bytes.get(..len.div_ceil(8).into()).filter(|_| len <= longest)?;
        Some(Self { value: low_bits(number(bytes.iter().rev()), len), len })
    }

    fn matches(self, uid: Uid) -> bool {
        self.len == 0 || low_bits(number(uid.as_bytes()), self.len) == self.value
    }

    /// The mask of the tags that answer in a slot: its number is the four bits after this mask.
    fn of_slot(self, slot: u64) -> Self {
        let value = self.value | slot.unbounded_shl(self.len.into());
        Self { value, len: self.len + SLOT_BITS }
    }
}

fn number<'a>(high_byte_first: impl IntoIterator<Item = &'a u8>) -> u64 {
    high_byte_first.into_iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn low_bits(number: u64, len: u8) -> u64 {
    number & !u64::MAX.unbounded_shl(len.into())
}

/// Which tags an inventory is for.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Query {
    pub(crate) afi: Option<Afi>,
    pub(crate) mask: Mask,
    /// The start of their UIDs, for a maker's own inventory.
    pub(crate) prefix: &'static [u8],
    pub(crate) has_one_slot: bool,
}

impl Query {
    /// That of a request with these flags, which say whether `afi` counts.
    pub(crate) fn new(flags: u8, afi: Afi, mask: Mask) -> Self {
        let afi = (flags & WITH_AFI != 0).then_some(afi);
        Self { afi, mask, prefix: &[], has_one_slot: flags & ONE_SLOT != 0 }
    }

    /// That of a raw request, unless tags would not understand it.
    pub(crate) fn parse(request: &[u8]) -> Option<Self> {
        let (flags, afi, len, mask) = match *request {
            [flags, INVENTORY, len, ref mask @ ..] if flags & WITH_AFI == 0 => {
                (flags, 0, len, mask)
            }
            [flags, INVENTORY, afi, len, ref mask @ ..] => (flags, afi, len, mask),
            _ => return None,
        };
        let mask =
            Mask::new(flags, len, mask).filter(|_| mask.len() == usize::from(len.div_ceil(8)))?;
        Some(Self::new(flags, Afi(afi), mask))
    }

    fn request_len(self) -> usize {
        3 + usize::from(self.afi.is_some()) + usize::from(self.mask.len.div_ceil(8))
    }

    fn includes(self, tag: &Iso15693Tag) -> bool {
        tag.hears(Target::Any)
            && tag.belongs_to(self.afi.unwrap_or_default())
            && self.mask.matches(tag.uid())
            && tag.uid().as_bytes().starts_with(self.prefix)
    }
}

/// A reader's anticollision.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Search {
    pub(crate) query: Query,
    /// It ends once it has found so many tags.
    pub(crate) most: usize,
    /// It ends once the field's time on the air has passed this.
    pub(crate) deadline: Duration,
    /// Whether it makes each tag that it finds quiet.
    pub(crate) quiets: bool,
    /// Whether it skips a slot in which tags collide, instead of asking again with a longer mask.
    pub(crate) is_one_pass: bool,
}

impl Search {
    pub(crate) fn new(query: Query, most: usize) -> Self {
        Self { query, most, deadline: Duration::MAX, quiets: false, is_one_pass: false }
    }
}

/// A tag's answer to an inventory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Found {
    pub(crate) dsfid: Dsfid,
    pub(crate) uid: Uid,
    /// Its place in the field's list.
    index: usize,
}

impl Found {
    /// Its DSFID, and its UID low byte first.
    pub(crate) fn bytes(self) -> Vec<u8> {
        [self.dsfid.0].into_iter().chain(self.uid.as_bytes().iter().rev().copied()).collect()
    }

    /// The same behind the flags of an answer.
    pub(crate) fn frame(self) -> Vec<u8> {
        [vec![0x00], self.bytes()].concat()
    }
}

impl Air {
    /// Sends an inventory request, and returns the answers that will arrive, in whichever slot.
    fn send_inventory(&mut self, tags: &mut [Iso15693Tag], query: Query) -> Vec<Found> {
        self.begin(tags, INVENTORY, query.request_len());
        let included = tags.iter().enumerate().filter(|(_, tag)| query.includes(tag));
        included
            .map(|(index, tag)| Found { dsfid: tag.dsfid(), uid: tag.uid(), index })
            .filter(|it| {
                self.reaches(it.uid, INVENTORY)
                    && !self.loses(Loss::Answer, it.uid, Some(INVENTORY))
            })
            .collect()
    }

    /// Listens in the slot of the answers that match `mask`.
    fn listen(&mut self, answers: &[Found], mask: Mask) -> Result<Found, AirError> {
        let heard = only(answers.iter().copied().filter(|it| mask.matches(it.uid)));
        let is_empty = matches!(heard, Err(AirError::Silence));
        self.spend(time::answer((!is_empty).then_some(ANSWER_LEN)));
        heard
    }

    fn quiet(&mut self, tag: &mut Iso15693Tag) {
        let request = AirRequest { target: tag.uid().into(), code: STAY_QUIET, arguments: 0 };
        self.spend(time::request(STAY_QUIET, request.len()) + time::answer(None));
        if self.reaches(tag.uid(), STAY_QUIET) {
            tag.state = TagState::Quiet;
        }
    }
}

impl Field {
    /// Sends an inventory request, and listens once. Of 16 slots that is the first, if the field has slots.
    pub(crate) fn first_slot(&self, query: Query) -> Result<Found, AirError> {
        let (mut tags, mut air) = (self.tags(), self.air());
        let answers = air.send_inventory(&mut tags, query);
        let has_slots = air.is_modelled && !query.has_one_slot;
        air.listen(&answers, if has_slots { query.mask.of_slot(0) } else { query.mask })
    }

    /// Sends an inventory request, and listens in each of its 16 slots.
    pub(crate) fn all_slots(&self, query: Query) -> Vec<Result<Found, AirError>> {
        let (mut tags, mut air) = (self.tags(), self.air());
        let answers = air.send_inventory(&mut tags, query);
        (0..SLOTS).map(|slot| air.listen(&answers, query.mask.of_slot(slot))).collect()
    }

    /// Takes the tags that are alone in their slots. A search of several passes then asks again for each slot in which
    /// tags collided, but not after silence. In a field without air, it finds the tags in the order in which they came.
    pub(crate) fn search(&self, search: Search) -> Vec<Found> {
        let (mut tags, mut air) = (self.tags(), self.air());
        let (mut found, mut masks) = (Vec::new(), vec![search.query.mask]);
        let has_ended =
            |found: &[Found], air: &Air| found.len() >= search.most || air.time > search.deadline;
        while let Some(mask) = masks.pop().filter(|_| !has_ended(&found, &air)) {
            let (known, waiting) = (found.len(), masks.len());
            let answers = air.send_inventory(&mut tags, Query { mask, ..search.query });
            if air.is_modelled || search.is_one_pass {
                for slot in (0..SLOTS).map(|slot| mask.of_slot(slot)) {
                    match air.listen(&answers, slot) {
                        Ok(tag) => found.push(tag),
                        Err(AirError::Collision) if slot.len < UID_BITS && !search.is_one_pass => {
                            masks.insert(waiting, slot)
                        }
                        Err(_) => {}
                    }
                    if has_ended(&found, &air) {
                        break;
                    }
                }
            } else {
                found.extend(answers.into_iter().take(search.most));
            }
            for new in found.iter().skip(known).filter(|_| search.quiets) {
                if let Some(tag) = tags.get_mut(new.index) {
                    air.quiet(tag);
                }
            }
        }
        found
    }
}
