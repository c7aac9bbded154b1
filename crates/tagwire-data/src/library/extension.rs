//! The extension blocks of ISO 28560-3.

use crate::{Memory, Problem};

/// The first follows the basic block.
const START: usize = 34;
const END: u8 = 0;
const FILLER: u8 = 1;

/// An extension block of ISO 28560-3 whose checksum holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Extension {
    /// What it holds: 1 library, 2 acquisition, 3 supplement, 4 title, 5 interlibrary loan; local above 100.
    pub id: u16,
    /// What follows its checksum. Text fields are separated by a zero.
    pub payload: Vec<u8>,
}

impl Extension {
    /// A text field of block 1, where they follow the media format.
    pub(super) fn library_field(&self, index: usize) -> Option<&[u8]> {
        self.payload.get(1..).filter(|_| self.id == 1)?.split(|&byte| byte == 0).nth(index)
    }
}

/// The blocks of one tag.
#[derive(Default)]
pub(super) struct List {
    pub(super) blocks: Vec<Extension>,
    /// The offset after the last.
    pub(super) end: usize,
    /// Why the list broke off.
    pub(super) problem: Option<Problem>,
}

impl List {
    /// `bytes` are those of `memory`, in straight order.
    pub(super) fn read(bytes: &[u8], memory: Memory<'_>) -> Self {
        let mut list = Self { end: START, ..Self::default() };
        list.problem = list.extend(bytes, memory).err();
        list
    }

    fn extend(&mut self, bytes: &[u8], memory: Memory<'_>) -> Result<(), Problem> {
        loop {
            let offset = self.end;
            let malformed = |reason| Problem::Malformed { format: "ISO 28560-3", offset, reason };
            // Whole blocks, or reversed ones could not be turned round.
            let more = |end: usize| Problem::Truncated { needed: end.next_multiple_of(4) };
            let len = match bytes.get(offset) {
                None if !memory.is_whole() => return Err(more(offset + 1)),
                None | Some(&END) => return Ok(()),
                Some(&len) => len,
            };
            let end = offset + usize::from(len);
            match bytes.get(offset..end) {
                Some([FILLER]) => {}
                Some(frame @ [_, low, high, _, payload @ ..]) => {
                    if frame.iter().fold(0, |sum, byte| sum ^ byte) != 0 {
                        return Err(malformed("an extension block fails its checksum"));
                    }
                    let id = u16::from_le_bytes([*low, *high]);
                    self.blocks.push(Extension { id, payload: payload.to_vec() });
                }
                Some(_) => return Err(malformed("an extension block is shorter than its header")),
                None if !memory.is_whole() => return Err(more(end + 1)),
                None => return Err(malformed("an extension block runs past the end")),
            }
            self.end = end;
        }
    }
}
