//! The step that finds out what an SL500's or a DL990's firmware does when tags collide.

use serde_json::json;
use tagwire::{Reader, Result, Target, Typed, Uid};
use tagwire_proto::Command;
use tagwire_proto::dl990::{Filter, MaskedInventory, OneSlotInventory};
use tagwire_proto::iso15693::Mask;
use tagwire_proto::sl500;
use tagwire_proto::tag::{Ability, Handling};

use super::tags::sorted;
use crate::commands::check::outcome::Outcome;

/// A reply with so many tags may have been cut short.
const FULL_REPLY: usize = 3;

/// Leaves two tags awake, if possible two whose UIDs end in the same hex digit, and asks in three ways.
pub(super) async fn run(reader: &Reader, typed: &Typed) -> Result<Outcome> {
    let list = reader.inventory().await?;
    let mut uids = sorted(&list);
    uids.retain(|&uid| !Handling::of(uid).lacks(Ability::Reset));
    let same_slot =
        |one: Uid, other: Uid| one < other && Mask::of(one, Mask::SLOT_BITS).matches(other);
    let colliding =
        uids.iter().find_map(|&one| Some([one, *uids.iter().find(|&&it| same_slot(one, it))?]));
    let awake = match (colliding, list.is_complete()) {
        (Some(pair), _) => pair.to_vec(),
        // The tags that it could not find are awake.
        (None, false) => Vec::new(),
        (None, true) if uids.len() > 1 => uids.iter().copied().take(2).collect(),
        (None, true) => return Ok(Outcome::skipped("it needs two tags that have Reset to Ready")),
    };
    for &uid in &uids {
        let tag = reader.tag(uid);
        unless_refused(if awake.contains(&uid) {
            tag.reset_to_ready().await
        } else {
            tag.stay_quiet().await
        })?;
    }
    let (listed, in_one_slot) = (inventory(typed, false).await?, inventory(typed, true).await?);
    let are_heard_as_one = unless_refused(reader.tag(Target::Any).reset_to_ready().await)?;
    for &uid in &uids {
        unless_refused(reader.tag(uid).reset_to_ready().await)?;
    }

    let firmware = match colliding {
        Some(pair) if pair.iter().all(|uid| listed.contains(uid)) => "resolves collisions",
        Some(_) if listed.len() < FULL_REPLY => "one pass",
        None if !list.is_complete() && listed.is_empty() => "one pass",
        _ => "unknown: add two tags whose UIDs end in the same hex digit",
    };
    let facts = json!({"firmware": firmware, "equal_answers_heard_as_one": are_heard_as_one, "tags_in_one_slot": in_one_slot.len()});
    let fault = "one of two tags was heard alone in one slot, so a list can end too early";
    Ok(Outcome::passed(facts).unless((in_one_slot.len() == 1).then_some(fault)))
}

/// Whether a command has succeeded. Only a fault of the link is an error.
fn unless_refused(result: Result<()>) -> Result<bool> {
    match result {
        Err(error) if error.kind().is_link() => Err(error),
        result => Ok(result.is_ok()),
    }
}

/// The tags in the reply to one of the reader's own inventories.
async fn inventory(typed: &Typed, has_one_slot: bool) -> Result<Vec<Uid>> {
    let (filter, all) = (Filter(None), Mask::default());
    let answers = match typed {
        Typed::Sl500(reader) if has_one_slot => {
            let reply = reader.raw(sl500::InventoryOne {}.request()?.command, &[]).await?;
            sl500::InventoryOne {}.parse(&reply).into_iter().collect()
        }
        Typed::Sl500(reader) => {
            let reply = reader.raw(sl500::Inventory {}.request()?.command, &[]).await?;
            sl500::Inventory {}.parse(&reply).unwrap_or_default()
        }
        Typed::Dl990(reader) => {
            let request = if has_one_slot {
                OneSlotInventory(filter, all).request()
            } else {
                MaskedInventory(filter, all).request()
            }?;
            let reply = reader.raw(request.command, &request.data).await?;
            MaskedInventory(filter, all).parse(&reply).map(|it| it.0).unwrap_or_default()
        }
        _ => Vec::new(),
    };
    Ok(answers.into_iter().map(|it| it.uid).collect())
}
