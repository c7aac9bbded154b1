//! Which tag is meant.

use anyhow::{Result, anyhow, bail};
use tagwire::{ErrorKind, Feature, Reader, Uid};

use crate::args::TagChoice;

pub(crate) async fn choose(reader: &Reader, tag: &TagChoice) -> Result<Uid> {
    if let Some(uid) = tag.uid {
        return Ok(uid);
    }
    only(&reader.inventory().await?)
}

pub(crate) fn only(inventory: &tagwire::Inventory) -> Result<Uid> {
    match inventory.only() {
        Err(error) if error.kind() == ErrorKind::SeveralTags => {
            Err(anyhow!("{error}; choose one with --uid"))
        }
        only => Ok(only?.uid),
    }
}

pub(crate) async fn only_tag_or_card(reader: &Reader) -> Result<Uid> {
    let mut inventories = Vec::new();
    if reader.supports(Feature::Iso15693).await? {
        inventories.push(reader.inventory().await?);
    }
    if reader.supports(Feature::Cards).await? {
        inventories.push(reader.cards().await?);
    }
    let uids: Vec<_> = inventories.iter().flatten().map(|seen| seen.uid).collect();
    let is_complete = inventories.iter().all(tagwire::Inventory::is_complete);
    match uids[..] {
        [] | [_] if !is_complete => bail!("the inventory was disturbed; choose a tag with --uid"),
        [] => bail!("there is no tag in the field"),
        [uid] => Ok(uid),
        _ => {
            let list: Vec<_> = uids.iter().map(Uid::to_string).collect();
            bail!(
                "{} tags are in the field: {}; choose one with --uid",
                uids.len(),
                list.join(", ")
            )
        }
    }
}
