//! Listing the field with a reader that finds only a few tags a call.

use std::collections::HashSet;

use crate::inventory::Found;
use crate::{ErrorKind, Inventory, ReaderId, Result, Seen};

/// Far more than any field holds. It stops a reader that makes up UIDs.
const MAX_TAGS: usize = 4096;
/// How many calls in a row may fail, or bring only tags that should be quiet by now.
const FRUITLESS_CALLS: u32 = 3;

/// One reader's way of finding tags.
pub(crate) trait Lister {
    /// Makes every tag ready. Returns those that are there but will not answer an inventory.
    async fn wake(&mut self) -> Result<Vec<Seen>>;

    /// Finds some tags, and sees to it that the next call finds others. None means the end.
    async fn next(&mut self) -> Result<Vec<Seen>>;
}

/// Lists every tag. After a fault of the link it starts again, once, as the tags of a lost reply may be
/// quiet by then.
pub(crate) async fn list(reader: &ReaderId, lister: &mut impl Lister) -> Result<Inventory> {
    let mut found = Found::default();
    found.add(lister.wake().await?);
    let result = match collect(lister, &mut found).await {
        Err(error) if error.kind().is_link() => match lister.wake().await {
            Ok(_) => collect(lister, &mut found).await,
            Err(_) => Err(error),
        },
        other => other,
    };
    found.finish(reader, result)
}

/// Returns whether the reader came to the end.
async fn collect(lister: &mut impl Lister, found: &mut Found) -> Result<bool> {
    let (mut this_time, mut fruitless) = (HashSet::new(), 0);
    while fruitless < FRUITLESS_CALLS && this_time.len() < MAX_TAGS {
        let tags = match lister.next().await {
            Ok(tags) if tags.is_empty() => return Ok(true),
            Err(error) if error.kind() == ErrorKind::NoTag => return Ok(true),
            Ok(tags) => tags,
            Err(error) if matches!(error.kind(), ErrorKind::Radio | ErrorKind::Tag) => Vec::new(),
            Err(error) => return Err(error),
        };
        let before = this_time.len();
        this_time.extend(tags.iter().map(|seen| seen.uid));
        fruitless = if this_time.len() > before { 0 } else { fruitless + 1 };
        found.add(tags);
    }
    Ok(false)
}
