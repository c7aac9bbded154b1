//! The basic block of ISO 28560-3, as in the Danish "RFID Data Model for Libraries".

use std::ops::Range;

use crc::{CRC_16_IBM_3740, Crc};

use super::extension::List;
use super::{
    BlockOrder, Item, Label, Model, NibbleOrder, Usage, is_padded_ascii, isil, part2, unpadded,
};
use crate::memory::put;
use crate::{Memory, Problem};

/// On a tag of 32 bytes the last two are left out, and count as zeros.
pub(super) const SHORT: usize = 32;
const FULL: usize = 34;
/// With the end mark of an empty list of extensions, in whole blocks.
pub(super) const PADDED: usize = 36;

const VERSION: u8 = 1;
const ID: Range<usize> = 3..19;
const CRC: Range<usize> = 19..21;
const PREFIX: Range<usize> = 21..23;
const LIBRARY: Range<usize> = 23..FULL;
/// In place of a field's first byte: it is in extension block 1.
const IN_EXTENSION: u8 = 1;

const ORDERS: [BlockOrder; 2] = [BlockOrder::Straight, BlockOrder::Reversed];

/// One reading of the start of a memory.
pub(super) struct Basic {
    /// In straight order.
    bytes: [u8; FULL],
    order: BlockOrder,
    /// How many of them are the tag's.
    len: usize,
}

impl Basic {
    fn new(memory: &[u8], order: BlockOrder, most: usize) -> Self {
        let mut start = order.convert(memory.get(..PADDED).unwrap_or(memory));
        start.truncate(most);
        let mut bytes = [0; FULL];
        put(&mut bytes, 0, &start);
        Self { bytes, order, len: start.len() }
    }

    /// The reading whose CRC holds. Software that writes only 8 blocks leaves old data in the ninth.
    pub(super) fn checked(memory: &[u8]) -> Option<Self> {
        Self::with_good_crc(memory).find(|basic| basic.usage().is_some())
    }

    fn with_good_crc(memory: &[u8]) -> impl Iterator<Item = Self> {
        let readings = ORDERS.into_iter().flat_map(|order| [(order, FULL), (order, SHORT)]);
        readings
            .map(|(order, most)| Self::new(memory, order, most))
            .filter(|basic| basic.len >= SHORT && basic.stored_crc() == basic.crc())
    }

    fn field(&self, range: Range<usize>) -> &[u8] {
        self.bytes.get(range).unwrap_or_default()
    }

    fn stored_crc(&self) -> u16 {
        self.field(CRC).try_into().map_or(0, u16::from_le_bytes)
    }

    fn crc(&self) -> u16 {
        let covered = [self.field(0..CRC.start), self.field(CRC.end..FULL)].concat();
        const { Crc::<u16>::new(&CRC_16_IBM_3740) }.checksum(&covered)
    }

    /// The nibble that is not the version.
    fn usage(&self) -> Option<(Usage, Option<NibbleOrder>)> {
        match (self.bytes[0] >> 4, self.bytes[0] & 0x0F) {
            (VERSION, VERSION) => Some((Usage::CIRCULATING, None)),
            (usage, VERSION) => Some((Usage(usage), Some(NibbleOrder::UsageHigh))),
            (VERSION, usage) => Some((Usage(usage), Some(NibbleOrder::UsageLow))),
            _ => None,
        }
    }

    fn has_likely_header(&self) -> bool {
        let [_, parts, part, ..] = self.bytes;
        self.usage().is_some() && (part <= parts || parts == 0)
    }

    fn has_likely_id(&self) -> bool {
        self.bytes[ID.start] != 0 && is_padded_ascii(self.field(ID))
    }

    fn has_likely_owner(&self) -> bool {
        self.field(PREFIX).iter().all(u8::is_ascii_uppercase)
            && self.bytes[LIBRARY.start] != 0
            && is_padded_ascii(self.field(LIBRARY.start..SHORT))
    }

    /// Whether it has a set of a usual size, whose numbers are no text, and an identifier as long as a barcode.
    fn is_bare_barcode(&self) -> bool {
        let [_, parts, part, ..] = self.bytes;
        parts.max(part) < b' ' && unpadded(self.field(ID)).len() >= 4
    }

    /// Whether more than the CRC speaks for it, which other data passes once in 65536 times.
    pub(super) fn is_tidy(&self) -> bool {
        self.has_likely_id() || self.has_likely_owner()
    }

    pub(super) fn label(&self, memory: Memory<'_>) -> Result<Label, Problem> {
        let list = self.extensions(memory);
        let malformed =
            |offset, reason| Problem::Malformed { format: "ISO 28560-3", offset, reason };
        let item = self.item(|field, offset, index| {
            let moved = || list.blocks.iter().find_map(|block| block.library_field(index));
            let missing = || malformed(offset, "the field is not in extension block 1");
            let field = match field {
                [IN_EXTENSION, ..] => {
                    moved().ok_or_else(|| list.problem.clone().unwrap_or_else(missing))?
                }
                field => field,
            };
            String::from_utf8(field.to_vec())
                .map_err(|_| malformed(offset, "the text is not UTF-8"))
        })?;
        Ok(self.label_of(item, list))
    }

    fn extensions(&self, memory: Memory<'_>) -> List {
        if self.len == SHORT && memory.bytes.len() >= PADDED {
            return List { end: SHORT, ..List::default() };
        }
        List::read(&self.order.convert(memory.bytes), memory)
    }

    fn label_of(&self, item: Item, list: List) -> Label {
        Label {
            nibble_order: self.usage().and_then(|(_, order)| order),
            block_order: self.order,
            extensions: list.blocks,
            rest: list.problem,
            ..Label::new(item, Model::Part3, list.end)
        }
    }

    /// `text` is given a field, its offset, and its place among those of extension block 1.
    fn item(
        &self,
        text: impl Fn(&[u8], usize, usize) -> Result<String, Problem>,
    ) -> Result<Item, Problem> {
        let [_, parts, part, ..] = self.bytes;
        let id = text(unpadded(self.field(ID)), ID.start, 0)?;
        let owner = match (unpadded(self.field(PREFIX)), unpadded(self.field(LIBRARY))) {
            (_, []) => Vec::new(),
            // 2 and 3 start a national or other code that is no ISIL.
            (_, [2 | 3, code @ ..] | code @ [IN_EXTENSION, ..]) | ([], code) => code.to_vec(),
            (prefix, code) => [prefix.trim_ascii_end(), b"-", code].concat(),
        };
        let owner = Some(text(&owner, PREFIX.start, 1)?).filter(|owner| !owner.is_empty());
        let usage = self.usage().and_then(|(usage, _)| usage.told());
        Ok(Item { id, owner, part, parts, usage })
    }

    fn set(&mut self, field: Range<usize>, text: &str) {
        let padded = text.bytes().chain(std::iter::repeat(0)).take(field.len());
        put(&mut self.bytes, field.start, &padded.collect::<Vec<_>>());
    }
}

/// How many bytes it takes to check the CRC, if these are too few and could start a basic block.
pub(super) fn may_be_cut_short(memory: Memory<'_>) -> Option<usize> {
    let needed = memory.clamp(PADDED).max(SHORT);
    let could_start = |order| {
        let basic = Basic::new(memory.bytes, order, FULL);
        let id = unpadded(basic.field(ID));
        let is_text = str::from_utf8(id).map_or_else(
            |error| error.error_len().is_none() && basic.len < ID.end,
            |id| !id.contains(char::is_control),
        );
        let is_padded = basic.field(ID.start + id.len()..ID.end).iter().all(|&byte| byte == 0);
        basic.has_likely_header() && (is_text || id == [IN_EXTENSION]) && is_padded
    };
    (memory.bytes.len() < needed && ORDERS.into_iter().any(could_start)).then_some(needed)
}

/// The identifier in each order of the bytes in which these start a basic block, and show where it ends.
pub(super) fn visible_ids(memory: &[u8]) -> impl Iterator<Item = String> {
    let readings = ORDERS.into_iter().map(|order| Basic::new(memory, order, FULL));
    readings
        .filter(Basic::has_likely_header)
        .filter_map(|it| super::barcode::ended(it.field(ID.start..it.len), ID.len()))
}

/// The problem of what fails its CRC, but has two of a likely header, identifier and owner; or of what
/// passes it and lacks only the version.
pub(super) fn damaged(memory: Memory<'_>) -> Option<Problem> {
    let score = |basic: &Basic| {
        // Unbroken text would pass for both an identifier and an owner.
        if basic.field(0..ID.end).iter().all(|byte| matches!(byte, b' '..=b'~')) {
            return 0;
        }
        let signs = [basic.has_likely_header(), basic.has_likely_id(), basic.has_likely_owner()];
        signs.into_iter().filter(|&sign| sign).count()
    };
    // The last of equals wins.
    let readings = ORDERS.into_iter().rev().map(|order| Basic::new(memory.bytes, order, FULL));
    let basic = Basic::with_good_crc(memory.bytes)
        .find(Basic::is_tidy)
        .or_else(|| readings.max_by_key(score).filter(|basic| score(basic) >= 2))?;
    let needed = memory.clamp(PADDED).max(SHORT);
    if memory.bytes.len() < needed {
        return Some(Problem::Truncated { needed });
    }
    // Without a CRC or an owner, it may as well be a few characters of text, or an ISO 28560-2 identifier.
    if basic.field(CRC.start..SHORT).iter().all(|&byte| byte == 0)
        && (!basic.is_bare_barcode() || part2::is_lone_id(memory))
    {
        return None;
    }
    let item = basic.item(|field, _, _| Ok(String::from_utf8_lossy(field).into())).ok()?;
    let unverified = Box::new(basic.label_of(item, basic.extensions(memory)));
    Some(Problem::BadCrc { stored: basic.stored_crc(), computed: basic.crc(), unverified })
}

/// The basic block for `item` in straight order, as much of it as fits in `room` bytes.
///
/// A field that is the same on a `sound` tag keeps its bytes, as it may be in a form that is only read.
pub(super) fn encode(
    item: &Item,
    nibbles: NibbleOrder,
    room: usize,
    sound: Option<(&Label, &[u8])>,
) -> Result<Vec<u8>, Problem> {
    let old = sound.map(|(label, _)| &label.item);
    let mut basic = match sound {
        Some((label, memory)) => Basic::new(memory, label.block_order, label.len.min(FULL)),
        None => Basic::new(&[], BlockOrder::Straight, FULL),
    };
    let len = if room < FULL { SHORT } else { FULL };
    let usage = item.usage.unwrap_or(Usage::UNTOLD).0;
    let first = match nibbles {
        NibbleOrder::UsageHigh => usage << 4 | VERSION,
        NibbleOrder::UsageLow => VERSION << 4 | usage,
    };
    put(&mut basic.bytes, 0, &[first, item.parts, item.part]);
    if old.is_none_or(|old| old.id != item.id) {
        if item.id.len() > ID.len() {
            return Err(Problem::invalid(format!(
                "ISO 28560-3 has 16 bytes for the item identifier, and {:?} needs {}",
                item.id,
                item.id.len()
            )));
        }
        basic.set(ID, &item.id);
    }
    if old.is_none_or(|old| old.owner != item.owner) {
        let owner = item.owner.as_deref().map(|owner| split(owner, len - LIBRARY.start));
        let (prefix, library) = owner.transpose()?.unwrap_or_default();
        basic.set(PREFIX, &prefix);
        basic.set(LIBRARY, library);
    }
    let crc = basic.crc().to_le_bytes();
    put(&mut basic.bytes, CRC.start, &crc);
    Ok(basic.field(0..len).to_vec())
}

/// An ISIL's prefix, padded to two characters, and the rest.
fn split(owner: &str, most: usize) -> Result<(String, &str), Problem> {
    isil::check(owner)?;
    match owner.split_once('-') {
        Some((prefix, rest))
            if matches!(prefix.len(), 1 | 2) && (1..=most).contains(&rest.len()) =>
        {
            Ok((format!("{prefix:2}"), rest))
        }
        _ => Err(Problem::invalid(format!(
            "in ISO 28560-3 on this tag, the owner is a prefix of 1 or 2 characters, a hyphen and up to \
             {most} more, such as DK-718500; {owner:?} is not"
        ))),
    }
}
