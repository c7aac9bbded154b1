//! Going through the type A cards in a field, by halting each so that the next one answers.

use std::collections::HashSet;

use async_trait::async_trait;

use super::{is_of_card, obeyed};
use crate::types::{Result, Uid};

/// Far more than any field can power. It stops a reader that makes up UIDs.
pub(crate) const MAX_CARDS: usize = 64;
/// How many tries in a row may fail, or bring a card that should be halted by now.
const FRUITLESS_TRIES: u32 = 3;

/// One reader's steps.
#[async_trait]
pub(crate) trait Walker: Send {
    /// Selects a card that is not halted, if there is one.
    async fn select_next(&mut self) -> Result<Option<Uid>>;

    /// Halts the selected card, which has this UID.
    async fn halt_selected(&mut self, uid: Uid) -> Result<()>;
}

/// How a walk ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum End {
    /// The card that was wanted is selected.
    Selected,
    /// Every card is halted.
    Exhausted,
    /// Cards kept answering.
    GaveUp,
}

/// Shows each card to `is_wanted`, and halts it unless it is.
pub(crate) async fn walk(
    walker: &mut dyn Walker,
    mut is_wanted: impl FnMut(Uid) -> bool,
) -> Result<End> {
    let (mut seen, mut fruitless) = (HashSet::new(), 0);
    while fruitless < FRUITLESS_TRIES && seen.len() < MAX_CARDS {
        match walker.select_next().await {
            Ok(None) => return Ok(End::Exhausted),
            Ok(Some(uid)) if is_wanted(uid) => return Ok(End::Selected),
            Ok(Some(uid)) => {
                fruitless = if seen.insert(uid) { 0 } else { fruitless + 1 };
                obeyed(walker.halt_selected(uid).await)?;
            }
            Err(error) if is_of_card(&error) => fruitless += 1,
            Err(error) => return Err(error),
        }
    }
    Ok(End::GaveUp)
}
