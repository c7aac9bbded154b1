//! One frame to the cards in a field, and which of their answers arrive.

use super::{Card, CardError};
use crate::{Field, Loss};

/// What a frame asks of a card.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// To wake, be found, be selected or halt.
    Selection,
    /// Anything else, which [`Loss::Access`] can strike.
    Access,
}

impl Field {
    /// Every card that listens, and that the frame reaches, obeys it. Returns the answers that arrive.
    pub(super) fn ask_cards<T>(
        &self,
        purpose: Purpose,
        mut listens: impl FnMut(&Card) -> bool,
        mut obey: impl FnMut(&mut Card) -> Option<T>,
    ) -> Vec<T> {
        let mut answers = Vec::new();
        for card in self.cards().iter_mut() {
            // The air is locked for each draw only, as a processor card's application may change it.
            let uid = card.first_uid;
            let loses = |loss| self.air().loses(loss, uid, None);
            if loses(Loss::Power) {
                card.power_cycle();
            }
            if !listens(card) {
                continue;
            }
            if loses(Loss::Request) || (purpose == Purpose::Access && loses(Loss::Access)) {
                card.miss_frame();
            } else if let Some(answer) = obey(card) {
                if loses(Loss::Answer) { card.miss_frame() } else { answers.push(answer) }
            }
        }
        answers
    }

    /// Like `ask_cards`, for the first card that listens.
    pub(super) fn ask_card<T>(
        &self,
        purpose: Purpose,
        listens: impl Fn(&Card) -> bool,
        command: impl FnOnce(&mut Card) -> Result<T, CardError>,
    ) -> Result<T, CardError> {
        let (mut command, mut is_found) = (Some(command), false);
        let is_first = |card: &Card| listens(card) && !std::mem::replace(&mut is_found, true);
        let mut answers = self.ask_cards(purpose, is_first, |card| Some(command.take()?(card)));
        answers.pop().unwrap_or(Err(CardError::Silence))
    }
}

impl Card {
    /// A Classic's cipher runs on with every frame, so it does not survive the loss of one.
    fn miss_frame(&mut self) {
        self.session.is_out_of_step |= self.session.sector.is_some();
    }
}
