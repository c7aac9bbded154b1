//! Listing the field, a few tags a request.
//!
//! The tags of each reply are made quiet, until a reply is empty. That alone does not show that all have been found, as
//! some firmware skips [tags that collide](crate::ops::hidden_tags). So the last tag of a short reply is first asked by the
//! inventory of one slot, which succeeds only if no other tag is awake. If that proof keeps failing, masks are
//! [guessed](super::guesses) until the hidden tags are found.

use async_trait::async_trait;
use tagwire_proto::Command;
use tagwire_proto::iso15693::{Mask, ResetToReady, StayQuiet};
use tagwire_proto::sl500::{self as proto, InventoryOne, Mode, Transceive};

use super::Sl500;
use super::guesses::Guesses;
use super::model::Family;
use crate::ops::hidden_tags::NOT_SEPARATED;
use crate::ops::inventory::{self, Batch, Inventories, RawInventory, Rest, answered, list, sift};
use crate::ops::tags::{TRIES, air, lacks_reset};
use crate::types::{Afi, ErrorKind, Inventory, Result, Seen, Target, Uid};

/// So many tags are woken one by one at the end of a list. For more, the next list switches the field off and on,
/// which is then faster.
const WOKEN_SINGLY: usize = 4;
/// The most tags in a reply.
const FULL_REPLY: usize = 4;
/// No maker has the code 00.
const NOBODY: u64 = 0xE000_0000_0000_0000;

#[async_trait]
impl Inventories for Sl500 {
    async fn inventory(&mut self) -> Result<Inventory> {
        let (id, woken) = (self.station.id().clone(), std::mem::take(&mut self.woken));
        let is_trusting = self.all_awake == Some(self.station.connection());
        let mut search = Search { reader: self, state: State::default() };
        let mut inventory = list(&id, &mut search).await?;
        // A tag that is missing has left, or what passed for its waking was a duplicate of another reply.
        if is_trusting && woken.iter().any(|uid| inventory.iter().all(|it| it.uid != *uid)) {
            search.reader.all_awake = None;
            inventory = list(&id, &mut search).await?;
        }
        let State { quiet, is_proven, .. } = search.state;
        if inventory.len() == 1 && !is_proven {
            inventory.doubt(Inventory::UNPROVEN);
        }
        self.hidden.note_list(&inventory);
        if inventory.is_complete() {
            self.wake_if_few(quiet).await;
        }
        Ok(inventory)
    }

    async fn inventory_by_afi(&mut self, afi: Afi) -> Result<Inventory> {
        sift(self, afi).await
    }
}

#[async_trait]
impl RawInventory for Sl500 {
    async fn reset_field(&mut self) -> Result<()> {
        self.drop_field(Family::Iso15693, proto::Inventory::NAME).await
    }

    async fn send_inventory(&mut self, frame: Vec<u8>) -> Result<()> {
        self.send_iso15693(Transceive { frame: frame.into() }).await.map(drop)
    }
}

impl Sl500 {
    pub(super) async fn wake_all(&mut self) -> Result<()> {
        let connection = Some(self.station.connection());
        if self.all_awake != connection {
            self.reset_field().await?;
            self.all_awake = connection;
        }
        Ok(())
    }

    /// Makes a tag quiet, and puts it at the end of `quiet`.
    pub(super) async fn make_quiet(&mut self, uid: Uid, quiet: &mut Vec<Uid>) -> Result<()> {
        self.all_awake = None;
        quiet.retain(|&other| other != uid);
        quiet.push(uid);
        // No tag answers this, and a reader may take that for a failure. A tag that is not quiet is listed again.
        answered(self.send_iso15693(StayQuiet(uid)).await).map(drop)
    }

    /// Wakes the tags that a list has made quiet, so that commands to "any tag" find them. If that fails, the next list
    /// wakes them.
    pub(super) async fn wake_if_few(&mut self, quiet: Vec<Uid>) {
        if !(1..=WOKEN_SINGLY).contains(&quiet.len()) {
            return;
        }
        for &uid in &quiet {
            if !matches!(self.wake(uid).await, Ok(true)) {
                if self.reset_field().await.is_err() {
                    return;
                }
                break;
            }
        }
        (self.all_awake, self.woken) = (Some(self.station.connection()), quiet);
    }

    /// Returns whether the tag has said that it is awake.
    async fn wake(&mut self, uid: Uid) -> Result<bool> {
        Ok(!lacks_reset(uid)
            && answered(self.send_iso15693(ResetToReady(uid.into())).await)?.is_some())
    }

    /// All tags give the same answer to Reset to Ready, at the same moment, so their answers should not collide. It is
    /// also sent to a UID that no tag has, in case the reader reports success without waiting for an answer.
    async fn is_any_tag_awake(&mut self) -> Result<bool> {
        let mut answers = async |target| answered(self.send_iso15693(ResetToReady(target)).await);
        Ok(answers(Target::Any).await?.is_some()
            && answers(Uid::from(NOBODY).into()).await?.is_none())
    }
}

struct Search<'a> {
    reader: &'a mut Sl500,
    state: State,
}

#[derive(Default)]
struct State {
    /// The tags that have been made quiet, the latest last.
    quiet: Vec<Uid>,
    /// The tags that an earlier search has found, and that this list has yet to ask for.
    once_hidden: Vec<Uid>,
    /// Whether the tag that was made quiet last had been the only one awake.
    is_proven: bool,
    /// How often an empty reply has come with a sign of further tags.
    signs: u32,
    has_set_mode: bool,
    guesses: Guesses,
}

#[async_trait]
impl inventory::Search for Search<'_> {
    async fn restart(&mut self) -> Result<Vec<Seen>> {
        self.state = State::default();
        self.begin().await.map(|()| Vec::new())
    }

    async fn next(&mut self) -> Result<Batch> {
        if let Some(uid) = self.state.once_hidden.pop() {
            let found = answered(self.guess(Mask::of(uid, Mask::LONGEST)).await)?;
            return self.take(found.into_iter().collect(), Rest::Elsewhere).await;
        }
        let Batch { tags, mut rest } =
            Batch::of(self.reader.send_iso15693(proto::Inventory {}).await)?;
        if rest == Rest::None {
            return self.after_empty_reply().await;
        }
        for tag in &tags {
            self.state.guesses.note_listed(tag.uid);
            // If the list has begun again, a tag that it has had before is progress too.
            if !self.state.quiet.contains(&tag.uid) {
                rest = Rest::Elsewhere;
            }
        }
        self.take(tags, rest).await
    }
}

impl Search<'_> {
    async fn begin(&mut self) -> Result<()> {
        self.state.quiet.clear();
        self.state.once_hidden = self.reader.hidden.found.iter().copied().collect();
        self.state.once_hidden.sort_unstable();
        self.reader.wake_all().await
    }

    /// Makes tags quiet, and tries the proof on the last of them.
    async fn take(&mut self, tags: Vec<Seen>, rest: Rest) -> Result<Batch> {
        if let [others @ .., last] = &tags[..] {
            for tag in others {
                self.reader.make_quiet(tag.uid, &mut self.state.quiet).await?;
            }
            if tags.len() >= FULL_REPLY && self.state.signs == 0 {
                // More tags are likely, so the proof would fail.
                self.state.is_proven = false;
                self.reader.make_quiet(last.uid, &mut self.state.quiet).await?;
            } else {
                self.prove_alone(last.uid).await?;
            }
        }
        Ok(Batch { tags, rest })
    }

    /// Finds out whether this tag is the only one awake, and then makes it quiet.
    async fn prove_alone(&mut self, uid: Uid) -> Result<()> {
        let alone = answered(self.reader.send_iso15693(InventoryOne {}).await)?;
        self.state.is_proven = alone.is_some_and(|it| it.uid == uid);
        self.reader.make_quiet(uid, &mut self.state.quiet).await
    }

    async fn after_empty_reply(&mut self) -> Result<Batch> {
        let Self { reader, state } = self;
        if state.quiet.is_empty() && !state.has_set_mode {
            // A reader that has restarted is in the mode for type A, where it finds no tag either.
            (reader.mode, state.has_set_mode) = (None, true);
            return Ok(Batch::empty(Rest::Elsewhere));
        }
        if state.is_proven || state.quiet.is_empty() && !reader.is_any_tag_awake().await? {
            return Ok(Batch::empty(Rest::None));
        }
        // A sign or two may come from lost answers.
        state.signs += 1;
        if state.signs > 1 && reader.hidden.is_hopeless(state.quiet.iter().copied()) {
            return Ok(Batch::empty(Rest::OutOfReach(NOT_SEPARATED)));
        } else if state.signs >= TRIES {
            match self.search().await? {
                Guessed::Tag(tag) => return self.take(vec![tag], Rest::Elsewhere).await,
                Guessed::Nothing => {}
                Guessed::NoWayLeft => {
                    self.reader.hidden.note_failure(self.state.quiet.iter().copied());
                    return Ok(Batch::empty(Rest::OutOfReach(NOT_SEPARATED)));
                }
            }
        }
        // The proof is tried again, with the tags taking turns.
        match self.state.quiet.first().copied() {
            Some(uid) if self.reader.wake(uid).await? => self.prove_alone(uid).await?,
            Some(_) => self.begin().await?,
            None => {}
        }
        Ok(Batch::empty(Rest::Elsewhere))
    }

    /// Tries the shortest masks that are left, until one finds a tag.
    async fn search(&mut self) -> Result<Guessed> {
        let masks = self.state.guesses.shortest();
        for &mask in &masks {
            let found = match self.guess(mask).await {
                // The reader has no Transceive.
                Err(error)
                    if matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::Reader) =>
                {
                    return Ok(Guessed::NoWayLeft);
                }
                result => answered(result)?,
            };
            self.state.guesses.note(mask, found.map(|it| it.uid));
            if let Some(tag) = found {
                self.reader.hidden.found.insert(tag.uid);
                return Ok(Guessed::Tag(tag));
            }
        }
        Ok(if masks.is_empty() { Guessed::NoWayLeft } else { Guessed::Nothing })
    }

    /// Asks for the one tag that matches `mask`.
    async fn guess(&mut self, mask: Mask) -> Result<Seen> {
        self.reader.enter(Mode::Iso15693).await?;
        let frame = air::inventory_in_one_slot(None, mask).into();
        let answer = self.reader.station.send_guess(Transceive { frame }).await?;
        air::inventory_answer(&answer).map(Seen::answered)
    }
}

enum Guessed {
    Tag(Seen),
    Nothing,
    NoWayLeft,
}
