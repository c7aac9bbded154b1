//! The air between a reader and its tags: what gets across, and how long that takes.

mod calls;
mod exchange;
mod frames;
mod inventory;
mod loss;
mod time;

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use fastrand::Rng;
use tagwire_proto::tag::{Rf, Uid};

use crate::{Field, Iso15693Tag};
pub(crate) use exchange::{AirError, AirRequest, Tear};
pub(crate) use inventory::{Found, Mask, Query, Search};
use loss::Losses;
pub use loss::{Dropout, Loss, Position};

// The codes of the ISO 15693 commands that find a tag or change its state.
const INVENTORY: u8 = 0x01;
const STAY_QUIET: u8 = 0x02;
const SELECT: u8 = 0x25;
pub(crate) const RESET_TO_READY: u8 = 0x26;

/// Whether an ISO 15693 command writes or locks.
pub(crate) fn is_write(code: u8) -> bool {
    matches!(code, 0x21 | 0x22 | 0x24 | 0x27..=0x2A | 0x31 | 0x32)
}

#[derive(Debug)]
pub(crate) struct Air {
    /// Whether [`Field::with_air`] has given it slots and time.
    pub(crate) is_modelled: bool,
    /// Whether the reader hears equal answers from several tags as one answer. If not, they collide.
    pub(crate) overlays_answers: bool,
    rng: Rng,
    /// `None` while the air is perfect, which spares a large field a draw for each tag.
    losses: Option<Losses>,
    /// How many losses each tag has had.
    lost: HashMap<Uid, u64>,
    time: Duration,
    pub(crate) rf: Rf,
    times_switched_off: u64,
}

impl Default for Air {
    fn default() -> Self {
        Self {
            is_modelled: false,
            overlays_answers: false,
            rng: Rng::with_seed(0),
            losses: None,
            lost: HashMap::new(),
            time: Duration::ZERO,
            rf: Rf::On,
            times_switched_off: 0,
        }
    }
}

impl Air {
    /// Decides whether a loss strikes now. `command` is the code of an ISO 15693 request, and `None` for a card's.
    pub(crate) fn loses(&mut self, loss: Loss, uid: Uid, command: Option<u8>) -> bool {
        let losses = self.losses.as_mut();
        let strikes = losses.is_some_and(|it| it.strike(&mut self.rng, loss, uid, command));
        if strikes {
            *self.lost.entry(uid).or_default() += 1;
        }
        strikes
    }

    /// Decides whether an ISO 15693 request gets through to a tag.
    fn reaches(&mut self, uid: Uid, code: u8) -> bool {
        let is_access = !matches!(code, INVENTORY | STAY_QUIET | SELECT | RESET_TO_READY);
        !(self.loses(Loss::Request, uid, Some(code))
            || (is_access && self.loses(Loss::Access, uid, Some(code))))
    }

    /// Begins an ISO 15693 request of `len` bytes, before which any tag may lose power.
    fn begin(&mut self, tags: &mut [Iso15693Tag], code: u8, len: usize) {
        self.spend(time::request(code, len));
        if self.losses.is_some() {
            for tag in tags.iter_mut().filter(|tag| self.loses(Loss::Power, tag.uid(), Some(code)))
            {
                tag.power_cycle();
            }
        }
    }

    pub(crate) fn spend(&mut self, time: Duration) {
        if self.is_modelled {
            self.time += time;
        }
    }

    /// A number from a range that is not empty.
    pub(crate) fn draw(&mut self, range: &RangeInclusive<usize>) -> usize {
        self.rng.usize(range.clone())
    }

    /// Notes the state of the reader's field, and leaves the tags alone.
    pub(crate) fn switch(&mut self, rf: Rf) {
        self.times_switched_off += u64::from((self.rf, rf) == (Rf::On, Rf::Off));
        self.rf = rf;
    }

    fn losses(&mut self) -> &mut Losses {
        self.losses.get_or_insert_default()
    }
}

/// The air. By default it is perfect: nothing is lost, nothing takes time, and a reader finds tags in the
/// order in which they came.
///
/// ```
/// use tagwire_sim::{Field, Iso15693Tag, Loss, Position};
///
/// let field = Field::from_iter((1..=10).map(Iso15693Tag::slix)).with_air(7);
/// field.inject(Loss::Answer, 0.1);
/// field.set_position(field.uids()[0], Position::EDGE);
/// ```
impl Field {
    /// Gives it slots and time, and seeds all that is left to chance. Without this the seed is 0. With Tokio's
    /// paused time, one seed gives one course of events.
    ///
    /// - A reader finds ISO 15693 tags in 16 slots, and asks again with a longer mask where they collide. Of
    ///   several type A cards, the bits of their UIDs decide which one it finds.
    /// - Each reply is delayed by its [time on the air](Self::air_time).
    #[must_use]
    pub fn with_air(self, seed: u64) -> Self {
        let mut air = self.air();
        (air.is_modelled, air.rng) = (true, Rng::with_seed(seed));
        drop(air);
        self
    }

    /// Gives every tag and card this chance of the loss from now on, from 0 to 1, on top of its position's.
    pub fn inject(&self, loss: Loss, chance: f64) {
        let mut air = self.air();
        let everywhere = &mut air.losses().everywhere;
        *everywhere = everywhere.with_loss(loss, chance);
    }

    /// Adds an exact number of losses. Several dropouts count side by side.
    pub fn inject_dropout(&self, dropout: Dropout) {
        self.air().losses().dropouts.push(dropout);
    }

    /// Moves a tag or card. The position stays with the UID, so it can be set before the tag comes in.
    pub fn set_position(&self, uid: Uid, position: Position) {
        self.air().losses().positions.insert(uid, position);
    }

    /// Ends all losses: chances, dropouts and positions.
    pub fn mend(&self) {
        self.air().losses = None;
    }

    /// How many losses this tag or card has had. While the number stays the same, it is steadily readable.
    pub fn losses(&self, uid: Uid) -> u64 {
        self.air().lost.get(&uid).copied().unwrap_or_default()
    }

    /// The time that the host's commands to ISO 15693 tags have taken on the air, in all. It is zero unless the
    /// field is [with air](Self::with_air). Cards take no time.
    ///
    /// | Part | Time |
    /// |---|---|
    /// | A byte, each way. A frame has 2 more, for its CRC | 302 µs |
    /// | Framing a request | 0.1 ms |
    /// | Waiting for an answer, in each slot, whether or not one comes | 0.6 ms |
    /// | Framing an answer | 0.3 ms |
    /// | A write or a lock | 20 ms, the standard's longest |
    /// | An MR102's RF reset | 15 ms |
    pub fn air_time(&self) -> Duration {
        self.air().time
    }

    /// Whether the reader has its field on. If several readers share it, the last to switch decides.
    pub fn is_on(&self) -> bool {
        self.air().rf == Rf::On
    }

    /// How often the field has gone off, however briefly: by a command, a reset, a restart, or an SL500's change
    /// of mode.
    pub fn times_switched_off(&self) -> u64 {
        self.air().times_switched_off
    }
}
