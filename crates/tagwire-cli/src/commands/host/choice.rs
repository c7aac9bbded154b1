//! Which tag is meant.

use anyhow::{Result, bail};
use tagwire::{ErrorKind, Feature, Reader, Uid};

use crate::args::TagChoice;
use crate::output::Advised;

pub(crate) async fn choose(reader: &Reader, tag: &TagChoice) -> Result<Uid> {
    if let Some(uid) = tag.uid {
        return Ok(uid);
    }
    only(&reader.inventory().await?)
}

pub(crate) fn only(inventory: &tagwire::Inventory) -> Result<Uid> {
    match inventory.only() {
        Err(error) if error.kind() == ErrorKind::SeveralTags => {
            Err(Advised(error, "choose one with --uid".into()).into())
        }
        Err(error) if error.kind() == ErrorKind::Radio => {
            Err(Advised(error, "lay down one tag alone, or choose one with --uid".into()).into())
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
    let list = uids.iter().map(Uid::to_string).collect::<Vec<_>>().join(", ");
    match (&uids[..], inventories.iter().find_map(tagwire::Inventory::why_incomplete)) {
        ([], None) => bail!("there is no tag in the field"),
        ([uid], None) => Ok(*uid),
        ([] | [_], Some(cause)) => bail!("{cause}; choose a tag with --uid"),
        (_, None) => bail!("{} tags are in the field: {list}; choose one with --uid", uids.len()),
        (_, Some(cause)) => bail!(
            "at least {} tags are in the field: {list} ({cause}); choose one with --uid",
            uids.len()
        ),
    }
}
