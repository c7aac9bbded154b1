//! The data area of a formatted tag: a list of TLVs, one of which is the message.

use std::ops::Range;

use super::container::Container;
use super::{Message, TagType, malformed};
use crate::{Memory, Problem};

const PADDING: u8 = 0x00;
const LOCK_CONTROL: u8 = 0x01;
const MEMORY_CONTROL: u8 = 0x02;
pub(super) const MESSAGE: u8 = 0x03;
const PROPRIETARY: u8 = 0xFD;
pub(super) const END: u8 = 0xFE;
/// In place of a length: it is in the next two bytes.
pub(super) const LONG: u8 = 0xFF;

/// A place in the data area, which moves past the bytes that a Type 2 tag reserves.
#[derive(Clone)]
pub(super) struct Area<'a> {
    memory: Memory<'a>,
    tag_type: TagType,
    /// What is still ahead, by the container's account.
    ahead: Range<usize>,
    reserved: Vec<Range<usize>>,
    /// Whether a control TLV of the wrong length is passed over. A write stops there, as it cannot tell which
    /// bytes are reserved.
    is_reading: bool,
}

impl<'a> Area<'a> {
    pub(super) fn new(container: &Container, memory: Memory<'a>) -> Self {
        let (tag_type, ahead) = (container.tag_type, container.area.clone());
        Self { memory, tag_type, ahead, reserved: Vec::new(), is_reading: false }
    }

    /// The offsets of the bytes from here on.
    pub(super) fn offsets(&self) -> impl Iterator<Item = usize> {
        let ahead = self.ahead.start..self.memory.clamp(self.ahead.end);
        ahead.filter(|offset| !self.reserved.iter().any(|range| range.contains(offset)))
    }

    fn take(&mut self, len: usize) -> Result<Vec<u8>, Problem> {
        let offsets: Vec<_> = self.offsets().take(len).collect();
        if offsets.len() < len {
            return Err(malformed(self.ahead.start, "the data runs past the end of the tag"));
        }
        let needed = offsets.last().map_or(self.ahead.start, |last| last + 1);
        let bytes = offsets.into_iter().map(|offset| self.memory.bytes.get(offset).copied());
        let bytes = bytes.collect::<Option<_>>().ok_or(Problem::Truncated { needed })?;
        self.ahead.start = needed;
        Ok(bytes)
    }

    /// Moves past padding, and gives the type of the next TLV. The end of the area is an end mark.
    fn peek(&mut self) -> Result<u8, Problem> {
        loop {
            let Some(offset) = self.offsets().next() else { return Ok(END) };
            match self.memory.bytes.get(offset) {
                Some(&PADDING) => self.ahead.start = offset + 1,
                Some(&kind) => return Ok(kind),
                // With its length, and further for each further stretch of padding.
                None => return Err(Problem::Truncated { needed: self.memory.clamp(offset + 4) }),
            }
        }
    }

    /// Moves past the next TLV, and gives its value.
    fn value(&mut self) -> Result<Vec<u8>, Problem> {
        let len = match *self.take(2)? {
            [_, len] if len != LONG => len.into(),
            _ => self.take(2)?.into_iter().fold(0, |len, byte| len << 8 | usize::from(byte)),
        };
        self.take(len)
    }

    /// Moves to the message, and says whether there is one. If not, or if it fails, this is where one can go.
    pub(super) fn seek(&mut self) -> Result<bool, Problem> {
        loop {
            let mut next = self.clone();
            match next.peek()? {
                MESSAGE => {
                    *self = next;
                    return Ok(true);
                }
                END => return Ok(false),
                kind => {
                    let value = next.value()?;
                    next.reserve(kind, &value)?;
                    *self = next;
                }
            }
        }
    }

    fn reserve(&mut self, kind: u8, value: &[u8]) -> Result<(), Problem> {
        if self.tag_type != TagType::Type2 || !matches!(kind, LOCK_CONTROL | MEMORY_CONTROL) {
            return Ok(());
        }
        let &[position, size, paging] = value else {
            if self.is_reading {
                return Ok(());
            }
            return Err(malformed(self.ahead.start, "a control TLV does not have three bytes"));
        };
        let start = (usize::from(position >> 4) << (paging & 0x0F)) + usize::from(position & 0x0F);
        let size = if size == 0 { 256 } else { usize::from(size) };
        self.reserved
            .push(start..start + if kind == LOCK_CONTROL { size.div_ceil(8) } else { size });
        Ok(())
    }

    pub(super) fn message(mut self) -> Result<Message, Problem> {
        self.is_reading = true;
        if !self.seek()? {
            return Ok(Message::default());
        }
        let bytes = self.value()?;
        let start = self.ahead.start - bytes.len();
        Message::parse(&bytes).map_err(|(offset, reason)| malformed(start + offset, reason))
    }

    /// Whether more TLVs follow the message that is next. What is not a proper list is only left over.
    pub(super) fn has_more(mut self) -> Result<bool, Problem> {
        let mut count = || {
            let mut count = 0;
            while matches!(self.peek()?, MESSAGE | PROPRIETARY) {
                self.value()?;
                count += 1;
            }
            Ok(if self.peek()? == END { count } else { 0 })
        };
        match count() {
            Err(cut @ Problem::Truncated { .. }) => Err(cut),
            count => Ok(count.is_ok_and(|count: usize| count > 1)),
        }
    }
}
