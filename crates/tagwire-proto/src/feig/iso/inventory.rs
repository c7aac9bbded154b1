//! Listing the tags in the field (6.1.1).

use std::cmp::Reverse;

use bytes::Bytes;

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

/// How to find the end of an inventory's records. They do not state their length.
#[derive(Clone, Copy)]
enum Lengths {
    /// As other FEIG models have them for each kind of tag. An I-Code EPC has 8 or 12 bytes.
    ByKind { i_code_epc: usize },
    /// All as for ISO 15693. The MR102's own record for other kinds is not known.
    Uniform,
}

impl Lengths {
    const ALL: [Self; 3] =
        [Self::ByKind { i_code_epc: 8 }, Self::ByKind { i_code_epc: 12 }, Self::Uniform];
}

impl InventoryEntry {
    const LEN: usize = 10;
    const LONGEST_UID: usize = 32;

    fn read_all(data: &Bytes) -> Result<Vec<Self>, Malformed> {
        let read = |lengths| {
            Cursor::whole(data, |data| (0..data.u8()?).map(|_| Self::read(data, lengths)).collect())
        };
        let unfit = Malformed("the records do not fill the reply");
        // A wrong length can fill the reply by chance, but then makes up a kind of tag or swallows one.
        let doubt = |tags: &Vec<Self>| {
            let count = |is: fn(&Self) -> bool| tags.iter().filter(|it| is(it)).count();
            (count(|it| !it.is_of_known_kind()), Reverse(count(Self::is_sound_iso15693)))
        };
        let readings = Lengths::ALL.into_iter().filter_map(|lengths| read(lengths).ok());
        readings.min_by_key(doubt).ok_or(unfit)
    }

    fn is_sound_iso15693(&self) -> bool {
        self.tag_type == TagType::Iso15693 && self.uid.as_bytes().starts_with(&[0xE0])
    }

    fn is_of_known_kind(&self) -> bool {
        matches!(u8::from(self.tag_type), 0x01 | 0x03..=0x0B | 0x0D | 0x10 | 0x84)
    }

    fn read(data: &mut Cursor<'_>, lengths: Lengths) -> Result<Self, Malformed> {
        let (code, mut dsfid) = (data.u8()?, None);
        let mut identifier = match (code, lengths) {
            (0x04, Lengths::ByKind { .. }) => type_a_uid(data)?,
            (0x06, Lengths::ByKind { i_code_epc }) => data.slice(i_code_epc)?.to_vec(),
            // I-Code UID, Jewel and FeliCa.
            (0x07, Lengths::ByKind { .. }) => data.slice(19)?.to_vec(),
            (0x08, Lengths::ByKind { .. }) => data.slice(8)?.to_vec(),
            (0x0D, Lengths::ByKind { .. }) => data.slice(17)?.to_vec(),
            // ISO 18000-3M3 and EPC Gen2.
            (0x09 | 0x84, Lengths::ByKind { .. }) => {
                let [_identifier_type, len] = data.array()?;
                data.slice(len.into())?.to_vec()
            }
            // Innovatron.
            (0x10, Lengths::ByKind { .. }) => {
                let [identifier @ .., more] = data.array::<11>()?;
                data.slice(more.into())?;
                identifier.to_vec()
            }
            _ => {
                dsfid = Some(Dsfid(data.u8()?));
                data.slice(8)?.to_vec()
            }
        };
        identifier.truncate(Self::LONGEST_UID);
        let uid = Uid::try_from(&identifier[..]).map_err(|_| Malformed("an empty identifier"))?;
        let tag_type = TagType::from(code);
        Ok(Self { uid, tag_type, dsfid: dsfid.filter(|_| tag_type == TagType::Iso15693) })
    }
}

/// The UID of an ISO 14443A card comes last byte first, and one of 4 bytes is padded to 7.
fn type_a_uid(data: &mut Cursor<'_>) -> Result<Vec<u8>, Malformed> {
    const TRIPLE_SIZE: u8 = 0x04;
    let [info, _option] = data.array()?;
    let uid = match data.slice(if info & TRIPLE_SIZE == 0 { 7 } else { 10 })? {
        [0, 0, 0, short @ ..] if short.len() == 4 => short,
        whole => whole,
    };
    Ok(uid.iter().rev().copied().collect())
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
        Ok(InventoryPage { tags: InventoryEntry::read_all(&reply.data)?, end })
    }

    /// Never repeated: the tags of a lost reply are quiet by now, and a second would leave them out.
    fn profile(&self) -> Profile {
        profile(Repeat::Never, TAG_TIME, 1 + 55 * InventoryEntry::LEN)
    }
}
