//! Listing the tags in the field (6.1.1).

use super::{mode, subcommand};
use crate::byte_enum::byte_enum;
use crate::cursor::Cursor;
use crate::feig::{Feig, Reply, Request, Status, TAG_TIME, code, profile};
use crate::tag::{Dsfid, Uid};
use crate::{Command, InvalidInput, Malformed, Profile, Repeat, ReplyError};

byte_enum! {
    /// TR-TYPE: the kind of a tag (Annex A).
    TagType, unknown: "another kind of tag" {
        0x01 ICode1 "I-Code 1",
        0x03 Iso15693 "ISO 15693",
    }
}

/// One tag in an inventory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct InventoryEntry {
    /// Its identifier.
    pub uid: Uid,
    /// Its kind.
    pub tag_type: TagType,
    /// Its data storage format identifier, if it is an ISO 15693 tag.
    pub dsfid: Option<Dsfid>,
}

impl InventoryEntry {
    const LEN: usize = 10;

    fn read(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        let tag_type = TagType::from(data.u8()?);
        let dsfid = Some(Dsfid(data.u8()?)).filter(|_| tag_type == TagType::Iso15693);
        Ok(Self { uid: data.array()?.into(), tag_type, dsfid })
    }
}

/// One reply's worth of an inventory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InventoryPage {
    /// The tags in this reply.
    pub tags: Vec<InventoryEntry>,
    /// Whether they are the last.
    pub end: InventoryEnd,
}

/// What follows a page of an inventory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InventoryEnd {
    /// Nothing: every tag that answered has been listed.
    Complete,
    /// The reader holds more, for [`Inventory::More`].
    More,
    /// The reader broke off. The tags it did list are real, but there may be others.
    Disturbed,
}

/// `B0 01`: lists the tags that are not quiet, and makes them quiet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inventory {
    /// Starts an inventory.
    New,
    /// Fetches its next page.
    More,
}

impl Command<Feig> for Inventory {
    type Output = InventoryPage;
    const NAME: &'static str = "inventory";

    fn request(&self) -> Result<Request, InvalidInput> {
        let mode = if *self == Self::More { mode::MORE } else { 0 };
        Ok(Request::new(code::ISO, vec![subcommand::INVENTORY, mode]))
    }

    fn parse(&self, reply: &Reply) -> Result<InventoryPage, ReplyError> {
        let bare = |end| Ok(InventoryPage { tags: Vec::new(), end });
        let end = match reply.status {
            Status::NoTag if reply.data.is_empty() => return bare(InventoryEnd::Complete),
            // This is what the request itself looks like when an adapter echoes it.
            Status::NoTag => return Err(Malformed("\"no tag\" with data").into()),
            Status::RfError if reply.data.is_empty() => return bare(InventoryEnd::Disturbed),
            Status::Ok => InventoryEnd::Complete,
            Status::MoreData => InventoryEnd::More,
            Status::RfError | Status::RfWarning if !reply.data.is_empty() => {
                InventoryEnd::Disturbed
            }
            _ => return Err(reply.failure().into()),
        };
        let tags = Cursor::whole(&reply.data, |data| {
            (0..data.u8()?).map(|_| InventoryEntry::read(data)).collect()
        })?;
        Ok(InventoryPage { tags, end })
    }

    /// Never repeated: the tags of a lost reply are quiet by now, and a second would leave them out.
    fn profile(&self) -> Profile {
        profile(Repeat::Never, TAG_TIME, 1 + 55 * InventoryEntry::LEN)
    }
}
