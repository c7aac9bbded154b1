//! Searching the field by masks.
//!
//! A reply may have been cut short, or may lack [tags that collide](crate::ops::hidden_tags). So the field is halved, by
//! masks that are one bit longer each time, until no part has two known tags. What ends a part depends on its tags:
//!
//! | Known tags | The part is done when |
//! |---|---|
//! | One | That tag answers an inventory of one slot, which proves that it is alone |
//! | None, and the reader reports collisions | An inventory of one slot meets silence |
//! | None, and the reader reports collisions like silence | An inventory of 16 slots meets silence. That is no proof, so a large part is *swept*: asked again by longer masks |
//!
//! While a part has a sign of a further tag, it is asked by ever longer masks, under which colliding tags get other slots.

use std::collections::{BTreeSet, HashSet};
use std::time::Duration;

use tagwire_proto::dl990::{Filter, Mask, MaskedInventory};
use tokio::time::Instant;

use super::Dl990;
use crate::ops::hidden_tags::{HiddenTags, NOT_SEPARATED};
use crate::ops::inventory::{Batch, Rest};
use crate::types::{Afi, ErrorKind, Inventory, Result, Seen, Uid};

/// By how many bits a part's mask is extended in each round. The first rounds allow for lost answers.
const ROUNDS: [u8; 9] = [0, 0, 1, 2, 3, 4, 5, 6, 7];
/// The length of a sweep's masks. With the slot, it separates tags that differ in their lowest 8 bits.
const SWEEP_BITS: u8 = 4;
/// The same once the firmware has been seen to skip collisions.
const FINE_SWEEP_BITS: u8 = 7;
/// By the manual, a reply is cut short after three to six tags.
const FEWEST_IN_FULL_REPLY: usize = 3;
/// A sweep is repeated after this time, or when the listed tags change.
const SWEEP_INTERVAL: Duration = Duration::from_secs(30);
/// If tags answer without a mask and so many times not with one, the reader is taken not to honour masks.
const SILENT_WALKS: u32 = 4;

/// What earlier lists have shown.
#[derive(Default)]
pub(super) struct MaskMemory {
    /// Whether a tag has ever answered an inventory with a mask.
    has_masked_answer: bool,
    /// Whether the reader reports a collision as other than silence, once it has met one.
    reports_collisions: Option<bool>,
    firmware: Firmware,
    was_field_empty: bool,
    hidden: HiddenTags,
    /// The time of the last sweep, and the tags that were known then.
    sweep: Option<(Instant, BTreeSet<Uid>)>,
}

/// What the reader does with a slot in which tags collide.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Firmware {
    #[default]
    Unknown,
    /// A reply with room to spare has lacked two tags of one slot. Lost answers can look the same.
    OnePass,
    /// A reply has had two tags of one slot.
    Resolving,
}

/// One list.
#[derive(Default)]
pub(super) struct MaskSearch {
    afi: Option<Afi>,
    /// The parts of the field that are still to be asked, the next one last.
    parts: Vec<Mask>,
    /// The parts that were silent without that being a proof.
    silent: Vec<Mask>,
    /// The tags that have answered, and those that an earlier search has found.
    known: BTreeSet<Uid>,
    /// The tags that have answered since [`Self::next`] last returned.
    heard: Vec<Seen>,
    /// The mask and the tags of each part's inventory of 16 slots.
    replies: Vec<(Mask, Vec<Seen>)>,
    /// Whether a tag has been proved to be alone in the whole field.
    has_proof: bool,
    /// Why a part could not be finished.
    doubt: Option<&'static str>,
    silent_walks: u32,
    has_swept: bool,
    /// Whether the silent parts have been asked again, now that the reader is known to report collisions.
    has_asked_again: bool,
}

impl MaskSearch {
    pub(super) fn new(reader: &Dl990, afi: Option<Afi>) -> Self {
        let known = reader.masks.hidden.found.iter().copied().collect();
        Self { afi, parts: vec![Mask::default()], known, ..Self::default() }
    }

    /// Asks the next part of the field.
    pub(super) async fn next(&mut self, reader: &mut Dl990) -> Result<Batch> {
        match self.parts.pop() {
            Some(part) => self.examine(reader, part).await?,
            None => self.sweep(reader).await?,
        }
        if self.parts.is_empty() && self.known.len() > 1 && !reader.masks.has_masked_answer {
            // No tag has ever answered a mask. Their answers were lost, or the reader garbles masks.
            self.silent_walks += 1;
            if self.silent_walks == SILENT_WALKS {
                reader.give_up_masks();
            }
            (self.parts, self.silent, self.known) =
                (vec![Mask::default()], Vec::new(), BTreeSet::new());
        }
        let is_done = self.parts.is_empty() && self.silent.is_empty() && !reader.ignores_masks();
        let rest =
            if is_done { self.doubt.map_or(Rest::None, Rest::OutOfReach) } else { Rest::Elsewhere };
        Ok(Batch { tags: std::mem::take(&mut self.heard), rest })
    }

    /// Notes the finished list for the next one.
    pub(super) fn finish(&self, reader: &mut Dl990, inventory: &mut Inventory) {
        if inventory.len() == 1 && !self.has_proof {
            inventory.doubt(Inventory::UNPROVEN);
        }
        self.note_skipped_collision(reader);
        reader.masks.was_field_empty = inventory.is_empty();
        reader.masks.hidden.note_list(inventory);
    }

    /// Asks a part until it is done, or is halved because it has two tags.
    async fn examine(&mut self, reader: &mut Dl990, part: Mask) -> Result<()> {
        for (round, more_bits) in (0..).zip(ROUNDS) {
            if self.halve_if_crowded(part) {
                return Ok(());
            }
            let (mut has_sign, mut was_silent) = (false, false);
            let is_silence_proof =
                round == 0 && reader.masks.reports_collisions == Some(true) && part.bits() > 0;
            if round > 0 || is_silence_proof || self.known_in(part).next().is_some() {
                let reply = self.ask(reader, part, Slots::One(round)).await?;
                match reply {
                    Reply::Tags if self.halve_if_crowded(part) => return Ok(()),
                    Reply::Tags => {
                        self.has_proof = part.bits() == 0;
                        return Ok(());
                    }
                    Reply::Silence if is_silence_proof && self.known_in(part).next().is_none() => {
                        return Ok(());
                    }
                    Reply::Silence => was_silent = round == 0,
                    Reply::Refused => {}
                    Reply::Garbled => {
                        has_sign = true;
                        if round == 0 {
                            reader.masks.reports_collisions = Some(true);
                        }
                    }
                }
            }
            if more_bits > 0 && reader.masks.hidden.is_hopeless(self.known.iter().copied()) {
                self.doubt = Some(NOT_SEPARATED);
                return Ok(());
            }
            let mut is_all_garbled = true;
            for mask in part.extended_by(more_bits) {
                let reply =
                    self.ask(reader, mask, Slots::Sixteen { is_guess: more_bits > 0 }).await?;
                if self.halve_if_crowded(part) {
                    // The silence in one slot was a collision, then.
                    reader.masks.reports_collisions =
                        reader.masks.reports_collisions.or(was_silent.then_some(false));
                    return Ok(());
                }
                let is_whole_answer = reader.masks.firmware == Firmware::Resolving
                    && more_bits == 0
                    && reply != Reply::Garbled;
                if reader.ignores_masks() || is_whole_answer && part.bits() > 0 {
                    return Ok(());
                }
                has_sign |= reply != Reply::Silence;
                is_all_garbled &= reply == Reply::Garbled;
            }
            if is_all_garbled && more_bits > 0 {
                self.doubt = Some(Inventory::DISTURBED);
                return Ok(());
            }
            if !has_sign && !self.has_other_sign(reader, part).await? {
                return Ok(());
            }
        }
        reader.masks.hidden.note_failure(self.known.iter().copied());
        self.doubt = Some(NOT_SEPARATED);
        Ok(())
    }

    /// Whether a part in which no tag was heard has tags all the same. If that stays open, the part is noted for a sweep.
    async fn has_other_sign(&mut self, reader: &mut Dl990, part: Mask) -> Result<bool> {
        let known = self.known_in(part).next();
        if let Some(uid) = known
            && self.ask(reader, Mask::of(uid, Mask::LONGEST), Slots::One(0)).await? == Reply::Tags
        {
            return Ok(true);
        }
        if part.bits() == 0 {
            if !reader.is_any_tag_awake().await? {
                reader.masks.sweep = None;
                return Ok(false);
            } else if self.afi.is_none() {
                return Ok(true);
            }
            // The tags that are awake may be of other families.
        }
        self.silent.push(part);
        Ok(false)
    }

    /// Asks the silent parts by longer masks, unless that has lately been done. A part that has tags is asked anew.
    async fn sweep(&mut self, reader: &mut Dl990) -> Result<()> {
        let (silent, memory) = (std::mem::take(&mut self.silent), &reader.masks);
        let is_fresh = memory
            .sweep
            .as_ref()
            .is_some_and(|(at, known)| at.elapsed() < SWEEP_INTERVAL && *known == self.known);
        if memory.firmware == Firmware::Resolving || is_fresh && !self.has_swept {
            return Ok(());
        }
        if memory.reports_collisions.is_none() && self.known.len() > 1 {
            let collision = self.ask(reader, Mask::default(), Slots::One(0)).await?;
            reader.masks.reports_collisions = Some(collision == Reply::Garbled);
        }
        if reader.masks.reports_collisions == Some(true)
            && !std::mem::replace(&mut self.has_asked_again, true)
        {
            self.parts = silent;
            return Ok(());
        }
        self.note_skipped_collision(reader);
        let bits =
            if reader.masks.firmware == Firmware::OnePass { FINE_SWEEP_BITS } else { SWEEP_BITS };
        for part in silent.into_iter().filter(|it| it.bits() < bits) {
            for mask in part.extended_by(bits - part.bits()) {
                let before = self.known.len();
                self.ask(reader, mask, Slots::Sixteen { is_guess: true }).await?;
                if self.known.len() > before {
                    self.parts.push(part);
                    break;
                }
            }
        }
        (reader.masks.sweep, self.has_swept) = (Some((Instant::now(), self.known.clone())), true);
        Ok(())
    }

    /// Notes if a reply had room for more, and lacked two tags that are known by now to have shared a slot in it.
    fn note_skipped_collision(&self, reader: &mut Dl990) {
        let room =
            self.replies.iter().map(|(_, tags)| tags.len()).fold(FEWEST_IN_FULL_REPLY, usize::max);
        let has_skipped =
            self.replies.iter().filter(|(_, tags)| tags.len() < room).any(|(mask, tags)| {
                let lacking =
                    self.known_in(*mask).filter(|&uid| tags.iter().all(|tag| tag.uid != uid));
                share_a_slot(*mask, lacking)
            });
        if has_skipped && reader.masks.firmware == Firmware::Unknown {
            reader.masks.firmware = Firmware::OnePass;
        }
    }

    fn known_in(&self, part: Mask) -> impl Iterator<Item = Uid> {
        self.known.iter().copied().filter(move |&uid| part.matches(uid))
    }

    /// Queues the halves of a part in which several tags are known. Returns whether the part has such tags.
    fn halve_if_crowded(&mut self, part: Mask) -> bool {
        let is_crowded = self.known_in(part).nth(1).is_some();
        self.parts.extend(part.halves().into_iter().flatten().filter(|_| is_crowded));
        is_crowded
    }

    /// Sends one inventory, and notes the tags that answer.
    async fn ask(&mut self, reader: &mut Dl990, mask: Mask, slots: Slots) -> Result<Reply> {
        let command = MaskedInventory(Filter(self.afi), mask);
        let reply = match slots {
            Slots::One(round) => reader.ask_in_one_slot(self.afi, mask, round).await,
            // In a field that was empty, Reset to Ready follows. One duplicate cannot pass for both replies.
            Slots::Sixteen { is_guess }
                if is_guess || mask.bits() == 0 && reader.masks.was_field_empty =>
            {
                Batch::of(reader.guess(command).await.map(|it| it.0))
            }
            Slots::Sixteen { .. } => Batch::of(reader.send_iso15693(command).await.map(|it| it.0)),
        };
        let Batch { tags, rest } = match reply {
            Err(error)
                if mask.bits() > 0
                    && matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::Reader) =>
            {
                reader.give_up_masks();
                return Ok(Reply::Refused);
            }
            reply => reply?,
        };
        if tags.iter().any(|tag| !mask.matches(tag.uid)) {
            reader.give_up_masks();
        } else if share_a_slot(mask, tags.iter().map(|tag| tag.uid)) {
            reader.masks.firmware = Firmware::Resolving;
        }
        reader.masks.has_masked_answer |= mask.bits() > 0 && !tags.is_empty();
        for tag in &tags {
            if self.known.insert(tag.uid) && matches!(slots, Slots::Sixteen { is_guess: true }) {
                reader.masks.hidden.found.insert(tag.uid);
            }
        }
        if matches!(slots, Slots::Sixteen { is_guess: false }) {
            self.replies.push((mask, tags.clone()));
        }
        self.heard.extend(&tags);
        Ok(match rest {
            _ if !tags.is_empty() => Reply::Tags,
            Rest::None => Reply::Silence,
            Rest::Elsewhere => Reply::Refused,
            _ => Reply::Garbled,
        })
    }
}

/// Whether two of these tags answer in the same slot of an inventory with this mask.
fn share_a_slot(mask: Mask, mut uids: impl Iterator<Item = Uid>) -> bool {
    let mut slots = HashSet::new();
    uids.any(|uid| !slots.insert(Mask::of(uid, mask.bits() + Mask::SLOT_BITS)))
}

#[derive(Clone, Copy)]
enum Slots {
    /// With the number of the round.
    One(u32),
    /// A guess is one of many masks that look for hidden tags.
    Sixteen { is_guess: bool },
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reply {
    Tags,
    Silence,
    /// Tags have collided, or the exchange was disturbed.
    Garbled,
    /// The reader does not take the request in this form.
    Refused,
}
