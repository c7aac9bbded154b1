//! Waking, selecting and halting the cards in a field.

use tagwire_proto::tag::{Uid, Wake};

use super::air::Purpose::{Access, Selection};
use super::{Card, Chip, State, require};
use crate::Field;

/// The first byte of a part of a UID that goes on.
const CASCADE: u8 = 0x88;
/// The SAK after such a part.
const UID_GOES_ON: u8 = 0x04;

/// Why a card gave no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CardError {
    Silence,
    WrongKey,
    Refused,
}

impl Card {
    fn is_type_a(&self) -> bool {
        !matches!(self.chip, Chip::ProcessorB(_) | Chip::At88rf020 | Chip::St(_))
    }

    /// Whether it is a type A card that hears requests and selections.
    fn is_selectable(&self) -> bool {
        self.is_type_a() && !self.takes_blocks()
    }

    /// Whether it has been woken, and has not fallen back or been halted since.
    fn is_awake(&self) -> bool {
        !matches!(self.state, State::Idle | State::Halted)
    }

    fn wakes_to(&self, wake: Wake) -> bool {
        self.state == State::Idle || (self.state == State::Halted && wake == Wake::All)
    }

    /// ATQA, low byte first, and SAK.
    fn identity(&self) -> ([u8; 2], u8) {
        let long = if self.uid.as_bytes().len() == 7 { 0x40 } else { 0 };
        match self.chip {
            Chip::Classic if self.memory.len() > 1024 => ([0x02 | long, 0x00], 0x18),
            Chip::Classic if self.memory.len() < 1024 => ([0x04 | long, 0x00], 0x09),
            Chip::Classic => ([0x04 | long, 0x00], 0x08),
            Chip::ProcessorA(_) => ([0x04 | long, 0x03], 0x20),
            Chip::Shc1102 => ([0x00, 0x33], 0x00),
            _ => ([0x04 | long, 0x00], 0x00),
        }
    }

    /// The four bytes that the first level of the anticollision gives.
    pub(crate) fn first_level(&self) -> Vec<u8> {
        match *self.uid.as_bytes() {
            [first, second, third, _, _, ..] => vec![CASCADE, first, second, third],
            ref uid => uid.to_vec(),
        }
    }
}

/// Type A.
impl Field {
    /// Returns the ATQAs of all that answer, mixed.
    pub(crate) fn request_a(&self, wake: Wake) -> Result<[u8; 2], CardError> {
        let listens =
            |card: &Card| card.is_selectable() && (card.is_awake() || card.wakes_to(wake));
        let atqas = self.ask_cards(Selection, listens, |card| {
            if card.is_awake() {
                card.fall_back();
                return None;
            }
            card.enter(State::Woken);
            Some(u16::from_le_bytes(card.identity().0))
        });
        let mixed = atqas.into_iter().reduce(|one, other| one | other);
        mixed.map(u16::to_le_bytes).ok_or(CardError::Silence)
    }

    /// The card that wins, and whether there are others. In a field with air, that is the one with a 1 at the
    /// first bit in which their UIDs differ. Otherwise it is the one that came first.
    pub(crate) fn anticollision_a(&self) -> Result<(Card, bool), CardError> {
        let is_woken = |card: &Card| card.is_type_a() && card.state == State::Woken;
        let mut woken = self.ask_cards(Selection, is_woken, |card| Some(card.clone()));
        if self.air().is_modelled {
            // Bytes travel low bit first.
            let bits = |card: &Card| card.first_level().into_iter().map(|it| !it.reverse_bits());
            woken.sort_by(|one, other| bits(one).cmp(bits(other)));
        }
        let several = woken.len() > 1;
        Ok((woken.into_iter().next().ok_or(CardError::Silence)?, several))
    }

    /// Returns the SAK. By the first part of its UID, a card says only that there is more.
    pub(crate) fn select_a(&self, uid: Uid) -> Result<u8, CardError> {
        self.select_by(|card| match card.state {
            State::Woken if card.uid == uid => Some(State::Active),
            State::Woken if card.first_level() == uid.as_bytes() => Some(State::Cascaded),
            _ => None,
        })
    }

    /// The second part of a long UID. The answers of several cards collide.
    pub(crate) fn second_level_a(&self) -> Result<Vec<u8>, CardError> {
        let is_cascaded = |card: &Card| card.state == State::Cascaded;
        let mut uids = self.ask_cards(Selection, is_cascaded, |card| Some(card.uid));
        let uid = uids.pop().ok_or(CardError::Silence)?;
        require(uids.is_empty())?;
        Ok(uid.as_bytes().iter().skip(3).copied().collect())
    }

    /// Selects by the second part of a long UID, and returns the SAK.
    pub(crate) fn select_second_level_a(&self, part: &[u8]) -> Result<u8, CardError> {
        self.select_by(|card| {
            let is_meant = card.state == State::Cascaded && card.uid.as_bytes().ends_with(part);
            is_meant.then_some(State::Active)
        })
    }

    /// Each card goes to the state that `next` gives, or falls back. Returns the SAK.
    fn select_by(&self, next: impl Fn(&Card) -> Option<State>) -> Result<u8, CardError> {
        let listens = |card: &Card| card.is_selectable() && card.is_awake();
        let answers = self.ask_cards(Selection, listens, |card| {
            let Some(state) = next(card) else {
                card.fall_back();
                return None;
            };
            card.enter(state);
            Some(card.is_active().then(|| card.identity().1))
        });
        answers.into_iter().max().map(|sak| sak.unwrap_or(UID_GOES_ON)).ok_or(CardError::Silence)
    }

    /// Sends what may be a block of ISO 14443-4. To a card that is not ready for those, it is an error.
    pub(crate) fn block_a(&self, frame: &[u8]) -> Result<Vec<u8>, CardError> {
        let listens = |card: &Card| card.is_type_a() && card.is_awake();
        let mut answers = self.ask_cards(Access, listens, |card| {
            if !card.takes_blocks() {
                card.fall_back();
                return None;
            }
            card.answer_block(frame)
        });
        answers.pop().ok_or(CardError::Silence)
    }

    /// Wakes, finds and selects a card. Firmware asks twice, as a selected card misses the first request.
    pub(crate) fn activate_a(&self, wake: Wake) -> Result<(Card, bool), CardError> {
        self.request_a(wake).or_else(|_| self.request_a(wake))?;
        let found = self.anticollision_a()?;
        self.select_a(found.0.uid)?;
        Ok(found)
    }

    /// Runs a command on the selected type A card, which any error deselects.
    pub(crate) fn with_card_a<T>(
        &self,
        command: impl FnOnce(&mut Card) -> Result<T, CardError>,
    ) -> Result<T, CardError> {
        // An SHC1102 has no anticollision, and takes commands as soon as it is woken.
        let listens = |card: &Card| match card.state {
            State::Active => card.is_type_a(),
            state => state == State::Woken && matches!(card.chip, Chip::Shc1102),
        };
        self.ask_card(Access, listens, |card| {
            let result =
                if card.session.is_out_of_step { Err(CardError::Silence) } else { command(card) };
            result.inspect_err(|_| card.fall_back())
        })
    }

    /// No card answers this, so the reader cannot tell whether the one that it had selected heard it.
    pub(crate) fn halt_a(&self) -> Result<(), CardError> {
        let is_selected = |card: &Card| card.is_selectable() && card.is_active();
        let had_card = self.cards().iter().any(is_selected);
        self.ask_cards(Selection, is_selected, |card| {
            if card.session.is_out_of_step {
                card.fall_back()
            } else {
                card.enter(State::Halted)
            }
            None::<()>
        });
        had_card.then_some(()).ok_or(CardError::Silence)
    }
}

/// Type B.
impl Field {
    /// Wakes the first card that answers, and returns its ATQB and whether there are others. An AT88RF020
    /// is found only by a reader that is set for it.
    pub(crate) fn request_b(
        &self,
        wake: Wake,
        at88rf020: bool,
    ) -> Result<(Vec<u8>, bool), CardError> {
        let listens = |card: &Card| {
            let is_meant = if at88rf020 {
                matches!(card.chip, Chip::At88rf020)
            } else {
                matches!(card.chip, Chip::ProcessorB(_))
            };
            is_meant && (card.state == State::Woken || card.wakes_to(wake))
        };
        let pupis = self.ask_cards(Selection, listens, |card| Some(card.uid));
        let pupi = *pupis.first().ok_or(CardError::Silence)?;
        // The others answer in later slots, which the reader does not open.
        for card in self.cards().iter_mut().filter(|card| card.uid == pupi) {
            card.enter(State::Woken);
        }
        // The application data and protocol information of the card in the DL990's manual.
        let atqb = [&[0x50], pupi.as_bytes(), &[0x41, 0xF5, 0xA3, 0x44, 0x00, 0x71, 0x85]].concat();
        Ok((atqb, pupis.len() > 1))
    }

    pub(crate) fn attrib_b(&self, pupi: &[u8]) -> Result<(), CardError> {
        self.activate_b(|card| card.state == State::Woken && card.uid.as_bytes() == pupi).map(drop)
    }

    /// Wakes a card and makes it the active one. Returns its ATQB.
    pub(crate) fn reset_b(&self, wake: Wake, at88rf020: bool) -> Result<Vec<u8>, CardError> {
        let (atqb, _) = self.request_b(wake, at88rf020)?;
        self.attrib_b(atqb.get(1..5).unwrap_or_default()).map(|()| atqb)
    }

    /// Returns the chip ID. A real SRIX4K draws it by lot.
    pub(crate) fn select_st(&self) -> Result<u8, CardError> {
        let uid = self
            .activate_b(|card| matches!(card.chip, Chip::St(_)) && card.state != State::Halted)?;
        Ok(uid.as_bytes().last().map_or(0, |byte| byte & 0x0F))
    }

    fn activate_b(&self, is_meant: impl Fn(&Card) -> bool) -> Result<Uid, CardError> {
        let mut is_found = false;
        let listens = |card: &Card| !card.is_type_a() && (is_meant(card) || card.is_active());
        let mut found = self.ask_cards(Selection, listens, |card| {
            if is_meant(card) && !std::mem::replace(&mut is_found, true) {
                card.enter(State::Active);
                return Some(card.uid);
            }
            if card.is_active() {
                card.fall_back();
            }
            None
        });
        found.pop().ok_or(CardError::Silence)
    }

    /// Runs a command on the active type B card.
    pub(crate) fn with_card_b<T>(
        &self,
        command: impl FnOnce(&mut Card) -> Result<T, CardError>,
    ) -> Result<T, CardError> {
        self.ask_card(Access, |card| !card.is_type_a() && card.is_active(), command)
    }

    pub(crate) fn halt_b(&self) -> Result<(), CardError> {
        self.ask_card(
            Selection,
            |card| !card.is_type_a() && card.is_active(),
            |card| {
                card.enter(State::Halted);
                Ok(())
            },
        )
    }
}
