//! Waking, selecting and halting the cards in a field.

use tagwire_proto::tag::{Uid, Wake};

use super::{Card, Chip, State, require};
use crate::Field;

/// The first byte of a part of a UID that goes on.
const CASCADE: u8 = 0x88;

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
        let mut atqa = None;
        for card in self.cards().iter_mut().filter(|card| card.is_selectable()) {
            if card.wakes_to(wake) {
                card.enter(State::Woken);
                atqa = Some(atqa.unwrap_or(0) | u16::from_le_bytes(card.identity().0));
            } else {
                card.fall_back();
            }
        }
        atqa.map(u16::to_le_bytes).ok_or(CardError::Silence)
    }

    /// The card that wins, and whether there are others.
    pub(crate) fn anticollision_a(&self) -> Result<(Card, bool), CardError> {
        let cards = self.cards();
        let mut woken = cards.iter().filter(|card| card.is_type_a() && card.state == State::Woken);
        Ok((woken.next().ok_or(CardError::Silence)?.clone(), woken.next().is_some()))
    }

    /// Returns the SAK. By the first part of its UID, a card says only that there is more.
    pub(crate) fn select_a(&self, uid: Uid) -> Result<u8, CardError> {
        let mut sak = Err(CardError::Silence);
        for card in self.cards().iter_mut().filter(|card| card.is_selectable()) {
            match card.state {
                State::Woken if card.uid == uid => {
                    card.enter(State::Active);
                    sak = Ok(card.identity().1);
                }
                State::Woken if card.first_level() == uid.as_bytes() => {
                    card.enter(State::Cascaded);
                    sak = sak.or(Ok(0x04));
                }
                _ => card.fall_back(),
            }
        }
        sak
    }

    /// The second part of a long UID. The answers of several cards collide.
    pub(crate) fn second_level_a(&self) -> Result<Vec<u8>, CardError> {
        let cards = self.cards();
        let mut cascaded = cards.iter().filter(|card| card.state == State::Cascaded);
        let card = cascaded.next().ok_or(CardError::Silence)?;
        require(cascaded.next().is_none())?;
        Ok(card.uid.as_bytes().iter().skip(3).copied().collect())
    }

    /// Selects by the second part of a long UID, and returns the SAK.
    pub(crate) fn select_second_level_a(&self, part: &[u8]) -> Result<u8, CardError> {
        let mut sak = Err(CardError::Silence);
        for card in self.cards().iter_mut().filter(|card| card.is_selectable()) {
            if card.state == State::Cascaded && card.uid.as_bytes().ends_with(part) {
                card.enter(State::Active);
                sak = Ok(card.identity().1);
            } else {
                card.fall_back();
            }
        }
        sak
    }

    /// Sends what may be a block of ISO 14443-4. To a card that is not ready for those, it is an error.
    pub(crate) fn block_a(&self, frame: &[u8]) -> Result<Vec<u8>, CardError> {
        let mut answer = None;
        for card in self.cards().iter_mut().filter(|card| card.is_type_a()) {
            if card.takes_blocks() {
                answer = card.answer_block(frame);
            } else {
                card.fall_back();
            }
        }
        answer.ok_or(CardError::Silence)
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
        let mut cards = self.cards();
        // An SHC1102 has no anticollision, and takes commands as soon as it is woken.
        let listens = |card: &&mut Card| match card.state {
            State::Active => card.is_type_a(),
            state => state == State::Woken && matches!(card.chip, Chip::Shc1102),
        };
        let card = cards.iter_mut().find(listens).ok_or(CardError::Silence)?;
        command(card).inspect_err(|_| card.fall_back())
    }

    pub(crate) fn halt_a(&self) -> Result<(), CardError> {
        let mut cards = self.cards();
        let is_selected = |card: &&mut Card| card.is_selectable() && card.state == State::Active;
        cards.iter_mut().find(is_selected).ok_or(CardError::Silence)?.halt()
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
        let mut cards = self.cards();
        let mut answering = cards.iter_mut().filter(|card| {
            let is_meant = if at88rf020 {
                matches!(card.chip, Chip::At88rf020)
            } else {
                matches!(card.chip, Chip::ProcessorB(_))
            };
            is_meant && (card.state == State::Woken || card.wakes_to(wake))
        });
        let card = answering.next().ok_or(CardError::Silence)?;
        card.enter(State::Woken);
        // The application data and protocol information of the card in the DL990's manual.
        let atqb =
            [&[0x50], card.uid.as_bytes(), &[0x41, 0xF5, 0xA3, 0x44, 0x00, 0x71, 0x85]].concat();
        Ok((atqb, answering.next().is_some()))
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
        let mut found = None;
        for card in self.cards().iter_mut().filter(|card| !card.is_type_a()) {
            if found.is_none() && is_meant(card) {
                card.enter(State::Active);
                found = Some(card.uid);
            } else if card.state == State::Active {
                card.fall_back();
            }
        }
        found.ok_or(CardError::Silence)
    }

    /// Runs a command on the active type B card.
    pub(crate) fn with_card_b<T>(
        &self,
        command: impl FnOnce(&mut Card) -> Result<T, CardError>,
    ) -> Result<T, CardError> {
        let mut cards = self.cards();
        command(
            cards
                .iter_mut()
                .find(|card| !card.is_type_a() && card.state == State::Active)
                .ok_or(CardError::Silence)?,
        )
    }
}

impl Card {
    #[expect(clippy::unnecessary_wraps, reason = "it is passed as a command")]
    pub(crate) fn halt(&mut self) -> Result<(), CardError> {
        self.enter(State::Halted);
        Ok(())
    }
}
