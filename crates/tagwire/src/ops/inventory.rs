//! Listing the field, with a reader that finds only so many tags a request.

use std::collections::HashSet;

use async_trait::async_trait;
use tagwire_proto::iso15693::Answer;

use super::driver::Driver;
use super::tags::{Access, TRIES, air};
use crate::types::{Afi, ErrorKind, Inventory, Outcome, ReaderId, Result, Seen, TagKind, Uid};

/// Far more than any field holds. It stops a reader that makes up UIDs.
const MAX_TAGS: usize = 4096;
/// How many requests in a row may be disturbed, or bring only tags that should be quiet by now.
const FRUITLESS_REQUESTS: u32 = 3;
/// At some 50 tags a page, this stops a reader that always says that it has more.
const MAX_PAGES: u32 = 100;

/// A reader's inventories.
#[async_trait]
pub(crate) trait Inventories {
    /// Lists every tag.
    async fn inventory(&mut self) -> Result<Inventory>;

    /// Lists the tags of one application family. A reader whose command takes none uses [`sift`].
    async fn inventory_by_afi(&mut self, afi: Afi) -> Result<Inventory>;
}

/// One reader's way of finding tags, for one inventory.
#[async_trait]
pub(crate) trait Search: Send {
    /// Makes every tag ready. Returns those that are there but will not answer an inventory.
    async fn restart(&mut self) -> Result<Vec<Seen>>;

    /// Finds some tags, and sees to it that the next request finds others.
    async fn next(&mut self) -> Result<Batch>;
}

/// What one request has found.
#[derive(Default)]
pub(crate) struct Batch {
    pub(crate) tags: Vec<Seen>,
    pub(crate) rest: Rest,
}

/// What the reader says of further tags.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Rest {
    /// There are none.
    None,
    /// It has found more than fit its reply.
    More,
    /// The next request asks another part of the field.
    Elsewhere,
    /// There is a sign of more, but they cannot be found. This is the reason, in words for the user.
    OutOfReach(&'static str),
    /// It does not say, or was disturbed.
    #[default]
    Unknown,
}

impl Batch {
    pub(crate) fn empty(rest: Rest) -> Self {
        Self { tags: Vec::new(), rest }
    }

    /// For a reader that reports an empty field, and a disturbed request, as a failure.
    pub(crate) fn of(answers: Result<Vec<Answer>>) -> Result<Self> {
        match answers {
            Ok(answers) => {
                let tags: Vec<_> = answers.into_iter().map(Seen::answered).collect();
                Ok(Self { rest: if tags.is_empty() { Rest::None } else { Rest::Unknown }, tags })
            }
            Err(error) => match error.kind() {
                ErrorKind::NoTag => Ok(Self::empty(Rest::None)),
                ErrorKind::Radio | ErrorKind::Tag => Ok(Self::default()),
                _ => Err(error),
            },
        }
    }
}

/// A command's output, or `None` if the reader has answered with a failure. Only a fault of the link is an error.
pub(crate) fn answered<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.outcome() != Outcome::Answered => Err(error),
        result => Ok(result.ok()),
    }
}

/// Lists every tag. After a fault of the link it starts again, once, as the tags of a lost reply may be
/// quiet by then.
pub(crate) async fn list(reader: &ReaderId, search: &mut dyn Search) -> Result<Inventory> {
    let mut found = Found::default();
    found.add(search.restart().await?);
    let result = match collect(search, &mut found).await {
        Err(error) if error.kind().is_link() => match search.restart().await {
            Ok(_) => collect(search, &mut found).await,
            Err(_) => Err(error),
        },
        other => other,
    };
    found.finish(reader, result)
}

/// Lists the tags that are not quiet, and returns whether the reader came to the end.
pub(crate) async fn collect(search: &mut dyn Search, found: &mut Found) -> Result<bool> {
    let (mut this_time, mut fruitless, mut pages) = (HashSet::new(), 0, 0);
    while fruitless < FRUITLESS_REQUESTS && pages < MAX_PAGES && this_time.len() < MAX_TAGS {
        let (Batch { tags, rest }, before) = (search.next().await?, this_time.len());
        this_time.extend(tags.iter().map(|seen| seen.uid));
        found.add(tags);
        match rest {
            Rest::None => return Ok(true),
            Rest::OutOfReach(cause) => {
                found.doubt = Some(cause);
                break;
            }
            Rest::More => pages += 1,
            Rest::Elsewhere => fruitless = 0,
            Rest::Unknown => fruitless = if this_time.len() > before { 0 } else { fruitless + 1 },
        }
    }
    Ok(false)
}

/// A reader whose inventory takes no application family, but that can send one as a raw frame.
#[async_trait]
pub(crate) trait RawInventory: Driver {
    /// Takes the power from all tags, which makes them ready.
    async fn reset_field(&mut self) -> Result<()>;

    /// Sends an inventory of one slot, and succeeds if a tag answers.
    async fn send_inventory(&mut self, frame: Vec<u8>) -> Result<()>;
}

/// Lists every tag, and keeps those of one family. Each is asked for its system information, and a chip
/// without that command gets an inventory of its own.
pub(crate) async fn sift(reader: &mut impl RawInventory, family: Afi) -> Result<Inventory> {
    let (all, mut found) = (reader.inventory().await?, Found::default());
    found.doubt = all.doubt;
    let result = ask_each(reader, &all, family, &mut found).await;
    found.finish(&all.reader, result)
}

/// Returns whether every tag could be asked.
async fn ask_each(
    reader: &mut impl RawInventory,
    tags: &[Seen],
    family: Afi,
    found: &mut Found,
) -> Result<bool> {
    let (mut is_sure, mut untold) = (true, Vec::new());
    for &seen in tags.iter().filter(|seen| seen.kind == TagKind::Iso15693) {
        match Access::of(reader, seen.uid).system_info().await.map(|info| info.afi) {
            Ok(Some(afi)) => found.add(includes(family, afi).then_some(seen)),
            Err(error) if error.outcome() != Outcome::Answered => return Err(error),
            _ => untold.push(seen),
        }
    }
    if !untold.is_empty() {
        reader.reset_field().await?;
    }
    for seen in untold {
        for _ in 0..TRIES {
            match reader.send_inventory(air::inventory_of_one(seen.uid, family)).await {
                Ok(()) => {
                    found.add([seen]);
                    break;
                }
                Err(error) if error.outcome() != Outcome::Answered => return Err(error),
                // Some readers report silence as a refusal.
                Err(error) => is_sure &= matches!(error.kind(), ErrorKind::NoTag | ErrorKind::Tag),
            }
        }
    }
    Ok(is_sure)
}

/// Whether an inventory of `family` finds a tag with this AFI.
pub(crate) fn includes(Afi(family): Afi, Afi(afi): Afi) -> bool {
    family == 0 || family == afi || family == afi & 0xF0
}

/// An inventory in the making.
#[derive(Default)]
pub(crate) struct Found {
    tags: Vec<Seen>,
    uids: HashSet<Uid>,
    /// Why it cannot be complete, if that is known to be more than a disturbance.
    pub(crate) doubt: Option<&'static str>,
}

impl Found {
    pub(crate) fn add(&mut self, tags: impl IntoIterator<Item = Seen>) {
        self.tags.extend(tags.into_iter().filter(|tag| self.uids.insert(tag.uid)));
    }

    /// `result` says whether the reader came to the end. After an error, what was found is kept.
    pub(crate) fn finish(self, reader: &ReaderId, result: Result<bool>) -> Result<Inventory> {
        let complete = match result {
            Ok(complete) => complete,
            Err(error) if self.tags.is_empty() || error.kind() == ErrorKind::Closed => {
                return Err(error);
            }
            Err(error) => {
                tracing::warn!(%error, "the inventory is incomplete");
                false
            }
        };
        let doubt = self.doubt.or((!complete).then_some(Inventory::DISTURBED));
        Ok(Inventory { reader: reader.clone(), tags: self.tags, doubt })
    }
}
