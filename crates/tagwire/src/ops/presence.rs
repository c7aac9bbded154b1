//! Asking for one tag or card by its UID, when a list has missed it.

use tagwire_proto::tag::{Ability, Handling};

use super::driver::Driver;
use super::inventory::includes;
use super::tags::Access;
use crate::types::{Afi, ErrorKind, Outcome, Result, Seen, TagKind};

/// Whether [`is_present`] can ask for this kind.
pub(crate) fn can_be_asked_for(kind: TagKind) -> bool {
    matches!(kind, TagKind::Iso15693 | TagKind::Iso14443A)
}

/// Whether a tag or card answers in so many tries. A tag must also still be of this family.
pub(crate) async fn is_present(
    reader: &mut dyn Driver,
    Seen { uid, kind, .. }: Seen,
    family: Afi,
    tries: u32,
) -> Result<bool> {
    match (kind, reader.cards()) {
        (TagKind::Iso15693, _) => {}
        (TagKind::Iso14443A, Some(cards)) => {
            // Selecting a card is two tries already.
            for _ in 0..tries.div_ceil(2) {
                let selected = cards.select_card(uid).await;
                cards.release().await;
                match selected {
                    Ok(()) => return Ok(true),
                    Err(error) if error.outcome() != Outcome::Answered => return Err(error),
                    Err(_) => {}
                }
            }
            return Ok(false);
        }
        // The others cannot be asked by their UID.
        _ => return Ok(false),
    }
    for _ in 0..tries {
        if !reader.answers(uid).await? {
            continue;
        }
        if family.0 == 0 || Handling::of(uid).lacks(Ability::Afi) {
            return Ok(true);
        }
        match Access::of(reader, uid).system_info().await {
            Ok(info) => return Ok(info.afi.is_some_and(|afi| includes(family, afi))),
            Err(error) if error.outcome() != Outcome::Answered => return Err(error),
            Err(error) if error.kind() == ErrorKind::Unsupported => break,
            Err(_) => {}
        }
    }
    Ok(false)
}
