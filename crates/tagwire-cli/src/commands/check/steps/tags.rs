//! The steps with ISO 15693 tags, on every reader.

use serde_json::{Map, Value, json};
use tagwire::{Afi, BlockSecurity, Feature, Inventory, Result, Tag, Uid};

use super::Session;
use crate::commands::check::outcome::{Outcome, answer};

/// The most tags that are looked at closely.
const SAMPLES: usize = 4;
/// No manufacturer has the code `FF`.
const ABSENT: u64 = 0xE0FF_0000_0000_0000;
/// The AFI of a library's item that is not on loan.
const FAMILY: Afi = Afi(0x07);

#[derive(Clone, Copy)]
pub(in crate::commands::check) enum Step {
    Inventory,
    InventoryAgain,
    InventoryByAfi,
    AbsentTag,
    SystemInfo,
    Read,
    ReadAll,
    Locks,
    ReadBlock255,
}

pub(super) const ALL: [Step; 9] = [
    Step::Inventory,
    Step::InventoryAgain,
    Step::InventoryByAfi,
    Step::AbsentTag,
    Step::SystemInfo,
    Step::Read,
    Step::ReadAll,
    Step::Locks,
    Step::ReadBlock255,
];

impl Step {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Inventory => "inventory",
            Self::InventoryAgain => "inventory-again",
            Self::InventoryByAfi => "inventory-by-afi",
            Self::AbsentTag => "absent-tag",
            Self::SystemInfo => "system-info",
            Self::Read => "read",
            Self::ReadAll => "read-all",
            Self::Locks => "locks",
            Self::ReadBlock255 => "read-block-255",
        }
    }

    pub(super) async fn run(self, session: &mut Session) -> Result<Outcome> {
        if session.is_autonomous {
            return Ok(Outcome::skipped("the reader is not in host mode"));
        }
        if !session.reader.supports(Feature::Iso15693).await? {
            return Ok(Outcome::skipped("this model has no ISO 15693"));
        }
        let data = |blocks: tagwire::Blocks| json!(blocks.to_string());
        match self {
            Self::Inventory => inventory(session).await,
            Self::InventoryAgain => {
                let again = session.reader.inventory().await?;
                let differs = sorted(&again) != session.uids;
                Ok(listed(&again).unless(differs.then_some("it found other tags than the first")))
            }
            Self::InventoryByAfi => {
                let found = session.reader.inventory_by_afi(FAMILY).await;
                answer(found.map(|it| listed(&it).facts.into())).map(Outcome::passed)
            }
            Self::AbsentTag => absent_tag(&session.reader.tag(Uid::from(ABSENT))).await,
            Self::SystemInfo => each(session, async |tag| answer(system_info(tag).await)).await,
            Self::Read => each(session, async |tag| tag.read(0..4).await.map(data)).await,
            Self::ReadAll => each(session, async |tag| answer(tag.read(..).await.map(data))).await,
            Self::Locks => each(session, async |tag| answer(locks(tag).await)).await,
            Self::ReadBlock255 => {
                each(session, async |tag| answer(tag.read(255..256).await.map(data))).await
            }
        }
    }
}

pub(super) fn sorted(inventory: &Inventory) -> Vec<Uid> {
    let mut uids: Vec<_> = inventory.iter().map(|seen| seen.uid).collect();
    uids.sort_by(|a, b| a.as_bytes().cmp(b.as_bytes()));
    uids
}

pub(super) fn listed(inventory: &Inventory) -> Outcome {
    let fault = inventory.why_incomplete();
    Outcome::passed(json!({"count": inventory.len(), "uids": sorted(inventory)})).unless(fault)
}

async fn inventory(session: &mut Session) -> Result<Outcome> {
    let found = session.reader.inventory().await?;
    session.uids = sorted(&found);
    let missed = session.options.tags.filter(|&tags| tags != found.len());
    Ok(listed(&found).unless(missed.map(|tags| format!("it found {} of {tags} tags", found.len()))))
}

async fn absent_tag(tag: &Tag) -> Result<Outcome> {
    let read = tag.read(0..1).await;
    let fault = read.is_ok().then_some("the reader gave data for a tag that is not there");
    Ok(Outcome::passed(answer(read.map(|_| json!({})))?).unless(fault))
}

/// Asks one tag of each make, as the start of its UID tells that.
async fn each(session: &Session, ask: impl AsyncFn(&Tag) -> Result<Value>) -> Result<Outcome> {
    let mut samples = session.uids.clone();
    samples.dedup_by(|a, b| a.as_bytes().get(..3) == b.as_bytes().get(..3));
    if samples.is_empty() {
        return Ok(Outcome::skipped("no tag was found"));
    }
    let mut facts = Map::new();
    for uid in samples.into_iter().take(SAMPLES) {
        facts.insert(uid.to_string(), ask(&session.reader.tag(uid)).await?);
    }
    Ok(Outcome::passed(facts.into()))
}

async fn system_info(tag: &Tag) -> Result<Value> {
    let info = tag.system_info().await?;
    Ok(json!({
        "blocks": info.memory.map(|it| it.blocks),
        "block_size": info.memory.map(|it| it.block_size.get()),
        "afi": info.afi.map(|it| it.to_string()),
        "dsfid": info.dsfid.map(|it| it.to_string()),
    }))
}

async fn locks(tag: &Tag) -> Result<Value> {
    let status = (0..).zip(tag.security_status(0..8).await?);
    Ok(status.filter(|it| it.1 == BlockSecurity::Locked).map(|(block, _): (u8, _)| block).collect())
}
