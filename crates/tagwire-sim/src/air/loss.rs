//! What gets lost on the air, and when.

use std::collections::HashMap;

use fastrand::Rng;
use tagwire_proto::tag::Uid;

/// Something that goes wrong between a reader and one tag or card, during one request on the air.
///
/// One command to a reader can be several such requests: an anticollision, or a write of several blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Loss {
    /// It does not hear the request, and so does nothing.
    Request,
    /// It obeys the request, and the reader does not hear its answer.
    Answer,
    /// It has too little power to read or write, and so does nothing. This spares the requests that only find
    /// it or change its state: Inventory, Stay Quiet, Select and Reset to Ready, and those that wake, select
    /// and halt a card.
    Access,
    /// It loses power for a moment, just before the request, whichever tag that is for. A tag is ready again,
    /// and a card idle.
    Power,
}

/// Where a tag or card lies, given as the chance of each [`Loss`] there.
///
/// ```
/// use tagwire_sim::{Field, Iso15693Tag, Loss, Position};
///
/// // A book slides in. At first it answers inventories, and cannot be read.
/// let (field, book) = (Field::new().with_air(7), Iso15693Tag::slix(1));
/// field.set_position(book.uid(), Position::CENTRE.with_loss(Loss::Access, 1.0));
/// let uid = field.insert(book);
/// // Later:
/// field.set_position(uid, Position::CENTRE);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[must_use]
pub struct Position {
    request: f64,
    answer: f64,
    access: f64,
    power: f64,
}

impl Position {
    /// Where nothing is lost. This is the default.
    pub const CENTRE: Self = Self { request: 0.0, answer: 0.0, access: 0.0, power: 0.0 };

    /// The field's edge, with made-up chances: 0.2 for [`Loss::Request`] and for [`Loss::Answer`], 0.5 for
    /// [`Loss::Access`] and 0.05 for [`Loss::Power`].
    pub const EDGE: Self = Self { request: 0.2, answer: 0.2, access: 0.5, power: 0.05 };

    /// Sets the chance of one loss, from 0 to 1.
    pub fn with_loss(mut self, loss: Loss, chance: f64) -> Self {
        *self.chance(loss) = chance;
        self
    }

    fn chance(&mut self, loss: Loss) -> &mut f64 {
        match loss {
            Loss::Request => &mut self.request,
            Loss::Answer => &mut self.answer,
            Loss::Access => &mut self.access,
            Loss::Power => &mut self.power,
        }
    }
}

/// An exact number of losses in a row, for a test that leaves nothing to chance.
///
/// It counts each occasion for its loss: a request that a tag would obey, or an answer that a tag sends. A
/// request to three tags is three occasions.
///
/// ```
/// use tagwire_sim::{Dropout, Field, Loss};
///
/// // The next two answers to Get System Information are lost.
/// Field::new().inject_dropout(Dropout::new(Loss::Answer, 2).of_command(0x2B));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Dropout {
    loss: Loss,
    times: u32,
    after: u32,
    command: Option<u8>,
    uid: Option<Uid>,
}

impl Dropout {
    /// The loss strikes on the next `times` occasions.
    pub fn new(loss: Loss, times: u32) -> Self {
        Self { loss, times, after: 0, command: None, uid: None }
    }

    /// Lets so many occasions pass first.
    pub fn after(self, occasions: u32) -> Self {
        Self { after: occasions, ..self }
    }

    /// Counts only the ISO 15693 command with this code on the air, such as `0x01` for Inventory. A reader
    /// reads with `0x20` or with `0x23`, as the number of blocks and the chip require.
    pub fn of_command(self, code: u8) -> Self {
        Self { command: Some(code), ..self }
    }

    /// Counts only this tag or card.
    pub fn of_tag(self, uid: Uid) -> Self {
        Self { uid: Some(uid), ..self }
    }

    fn strikes(&mut self, loss: Loss, uid: Uid, command: Option<u8>) -> bool {
        let is_occasion = self.loss == loss
            && self.uid.is_none_or(|it| it == uid)
            && self.command.is_none_or(|it| Some(it) == command);
        let strikes = is_occasion && self.after == 0 && self.times > 0;
        self.after = self.after.saturating_sub(is_occasion.into());
        self.times -= u32::from(strikes);
        strikes
    }
}

/// All the losses that a field has been given.
#[derive(Debug, Default)]
pub(super) struct Losses {
    pub(super) everywhere: Position,
    pub(super) positions: HashMap<Uid, Position>,
    pub(super) dropouts: Vec<Dropout>,
}

impl Losses {
    /// `command` is the code of an ISO 15693 request, and `None` for a card's.
    pub(super) fn strike(
        &mut self,
        rng: &mut Rng,
        loss: Loss,
        uid: Uid,
        command: Option<u8>,
    ) -> bool {
        let mut strikes = false;
        self.dropouts.retain_mut(|dropout| {
            strikes |= dropout.strikes(loss, uid, command);
            dropout.times > 0
        });
        let mut draw = |position: &mut Position| {
            let chance = *position.chance(loss);
            chance > 0.0 && rng.f64() < chance
        };
        strikes || draw(&mut self.everywhere) || self.positions.get_mut(&uid).is_some_and(draw)
    }
}
