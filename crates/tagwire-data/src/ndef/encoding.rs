//! Writing a message so that the tag is valid after every block.

use tagwire_proto::iso15693::WriteStyle;
use tagwire_proto::tag::{Handling, Uid};

use super::area::{Area, END, LONG, MESSAGE};
use super::container::{Container, TYPE2};
use super::{Message, TagType};
use crate::memory::{is_blank, put};
use crate::{Content, Memory, Plan, Problem};

const EMPTY: [u8; 4] = [MESSAGE, 0, END, 0];
/// Features in a Type 5 container.
const READS_MANY_BLOCKS: u8 = 0x01;
const NEEDS_OPTION_FLAG: u8 = 0x10;

/// How a message is written. By default it replaces the message on a formatted tag, a blank Type 5 tag is
/// formatted first, and any other is refused.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Encoding {
    overwrite: bool,
    wipe: bool,
    features: u8,
}

impl Encoding {
    /// Allows the write to destroy other content, and TLVs that follow the message.
    pub fn overwrite(self) -> Self {
        Self { overwrite: true, ..self }
    }

    /// Also zeroes the rest of the data area. Otherwise the end of a longer old message stays readable.
    pub fn wipe(self) -> Self {
        Self { wipe: true, ..self }
    }

    /// Has a new Type 5 container tell phones how the chip with this UID is read and written. The SDK does
    /// this by itself.
    pub fn for_chip(self, uid: Uid) -> Self {
        let chip = Handling::of(uid);
        let many = if chip.blocks_per_read(0) > 1 { READS_MANY_BLOCKS } else { 0 };
        let flag = if chip.write_style() == WriteStyle::OptionFlag { NEEDS_OPTION_FLAG } else { 0 };
        Self { features: many | flag, ..self }
    }

    /// The writes that put `message` in `memory`: a length of zero, the data, and then the length. After
    /// each of them a formatted tag holds the old message, an empty one or the new one.
    ///
    /// # Errors
    /// [`Problem::Occupied`], [`Problem::TooLarge`], [`Problem::ReadOnly`], [`Problem::Unformatted`] for a
    /// Type 2 tag, [`Problem::Invalid`], and [`Problem::Truncated`] if more of the memory has to be known.
    pub fn plan<'a>(
        &self,
        message: &Message,
        tag_type: TagType,
        memory: impl Into<Memory<'a>>,
    ) -> Result<Plan, Problem> {
        let memory = memory.into();
        if tag_type == TagType::Type2 && container(tag_type, memory)?.is_none() {
            return Err(Problem::Unformatted);
        }
        self.plan_all(message, tag_type, memory)
    }

    /// The writes that leave an empty message, and a capability container if there is none.
    ///
    /// **On a Type 2 tag, carrying them out cannot be undone**: its container is made of one-time bits.
    ///
    /// # Errors
    /// As for [`Self::plan`].
    pub fn plan_format<'a>(
        &self,
        tag_type: TagType,
        memory: impl Into<Memory<'a>>,
    ) -> Result<Plan, Problem> {
        self.plan_all(&Message::default(), tag_type, memory.into())
    }

    fn plan_all(
        &self,
        message: &Message,
        tag_type: TagType,
        memory: Memory<'_>,
    ) -> Result<Plan, Problem> {
        let (mut plan, mut state) = (Plan::new(memory), memory.bytes.to_vec());
        if container(tag_type, memory)?.is_none() {
            for stage in self.formatted(tag_type, memory)? {
                plan.change(&mut state, &stage);
            }
        }
        let formatted = Memory { bytes: &state, ..memory };
        let container = container(tag_type, formatted)?.ok_or(Problem::Unformatted)?;
        for stage in self.written(message, &container, formatted)? {
            plan.change(&mut state, &stage);
        }
        Ok(plan)
    }

    /// The memory with an empty message, and then with the container that makes it count.
    fn formatted(&self, tag_type: TagType, memory: Memory<'_>) -> Result<[Vec<u8>; 2], Problem> {
        let unknown = || Problem::invalid("a tag of unknown size cannot be formatted");
        let size = memory.size.ok_or_else(unknown)?;
        let (offset, container) =
            Container::encode(tag_type, size, memory.block_size, self.features);
        let start = offset + container.len();
        memory.blocks_until(start + 8)?;
        let old = memory.bytes.get(offset..).unwrap_or_default();
        if tag_type == TagType::Type2
            && old.iter().zip(&container).any(|(old, new)| old & !new != 0)
        {
            return Err(Problem::invalid("page 3 has one-time bits set that rule out NDEF"));
        }
        if !self.overwrite {
            // An empty message alone is what formatting leaves if it is cut short.
            let is_free = |(at, block): (usize, &[u8])| {
                is_blank(block) || (at * 4 == container.len() && block == EMPTY)
            };
            if !old.chunks(4).enumerate().all(is_free) {
                return Err(occupied(memory));
            }
            // The container claims all of the memory.
            memory.blocks_until(size)?;
        }
        let mut empty = memory.bytes.to_vec();
        put(&mut empty, start, &EMPTY);
        let mut formatted = empty.clone();
        put(&mut formatted, offset, &container);
        Ok([empty, formatted])
    }

    /// The states that a formatted memory goes through.
    fn written(
        &self,
        message: &Message,
        container: &Container,
        memory: Memory<'_>,
    ) -> Result<Vec<Vec<u8>>, Problem> {
        if !container.is_writable {
            return Err(Problem::ReadOnly);
        }
        let mut area = Area::new(container, memory);
        let has_message = match area.seek() {
            Err(cut @ Problem::Truncated { .. }) => return Err(cut),
            Err(_) if !self.overwrite => return Err(Problem::Occupied { found: "damaged data" }),
            found => found.unwrap_or(false),
        };
        if has_message && !self.overwrite && area.clone().has_more()? {
            return Err(Problem::Occupied { found: "more data after its NDEF message" });
        }
        let (mut tlv, offsets) = (tlv(message)?, area.offsets().collect::<Vec<_>>());
        let too_large = Problem::TooLarge { needed: tlv.len(), room: offsets.len() };
        let (Some(&length_at), true) = (offsets.get(1), tlv.len() <= offsets.len()) else {
            return Err(too_large);
        };
        // A full area needs no end mark.
        tlv.push(END);
        tlv.resize(if self.wipe { offsets.len() } else { tlv.len().min(offsets.len()) }, 0);
        let old = memory.blocks_until(offsets.get(tlv.len() - 1).map_or(0, |last| last + 1))?;
        let with = |bytes: &[u8]| {
            let mut state = old.to_vec();
            offsets.iter().zip(bytes).for_each(|(&offset, &byte)| put(&mut state, offset, &[byte]));
            state
        };
        let (new, size) = (with(&tlv), memory.block_size);
        if old.chunks(size).zip(new.chunks(size)).filter(|(old, new)| old != new).count() <= 1 {
            return Ok(vec![new]);
        }
        // One block decides: that of the first length byte. It says "empty" while the others change.
        let block = length_at / size * size..(length_at / size + 1) * size;
        let is_empty = has_message && old.get(length_at) == Some(&0);
        let emptied = if is_empty { old.to_vec() } else { with(&[MESSAGE, 0, END]) };
        let held = |state: &[u8]| {
            let mut state = state.to_vec();
            put(&mut state, block.start, emptied.get(block.clone()).unwrap_or_default());
            state
        };
        Ok(vec![held(old), held(&new), new])
    }
}

/// The container, once enough is known to say that there is none.
fn container(tag_type: TagType, memory: Memory<'_>) -> Result<Option<Container>, Problem> {
    memory.blocks_until(memory.clamp(TYPE2.end))?;
    Container::read(tag_type, memory).transpose()
}

/// The refusal to format over what is there, once enough is known to name that.
fn occupied(memory: Memory<'_>) -> Problem {
    match Content::detect(memory) {
        Content::Damaged(cut @ Problem::Truncated { .. }) if !memory.is_whole() => cut,
        Content::Blank => Problem::Occupied { found: Content::Unknown.in_words() },
        found => Problem::Occupied { found: found.in_words() },
    }
}

fn tlv(message: &Message) -> Result<Vec<u8>, Problem> {
    let bytes = message.to_bytes()?;
    let header = match u16::try_from(bytes.len()).map(u16::to_be_bytes) {
        Ok([0, len]) if len != LONG => vec![MESSAGE, len],
        Ok([high, low]) if [high, low] != [0xFF; 2] => vec![MESSAGE, LONG, high, low],
        _ => return Err(Problem::invalid("an NDEF message on a tag has at most 65534 bytes")),
    };
    Ok([header, bytes].concat())
}
