//! As much of a tag's memory as is known.

use tagwire_proto::tag::BlockSize;

use crate::Problem;

/// A tag's memory from its first byte on: all of it, or only the start.
///
/// A reference to bytes converts into the whole of a memory with blocks of four bytes.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Memory<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) size: Option<usize>,
    pub(crate) block_size: usize,
}

impl<'a> Memory<'a> {
    /// The start of a memory that may go on, as in a notification that has only some blocks. What cannot be
    /// told from these bytes is [`Problem::Truncated`].
    pub fn start(bytes: &'a [u8]) -> Self {
        Self { bytes, size: None, block_size: BlockSize::FOUR.get() }
    }

    /// States how many bytes the whole memory has. Any beyond them are ignored.
    pub fn with_size(self, size: usize) -> Self {
        Self { bytes: self.bytes.get(..size).unwrap_or(self.bytes), size: Some(size), ..self }
    }

    /// States the size of the blocks that a [`Plan`](crate::Plan) writes.
    pub fn with_block_size(self, size: BlockSize) -> Self {
        Self { block_size: size.get(), ..self }
    }

    pub(crate) fn is_whole(self) -> bool {
        self.size == Some(self.bytes.len())
    }

    /// `end`, or the end of the memory if that comes first.
    pub(crate) fn clamp(self, end: usize) -> usize {
        self.size.map_or(end, |size| size.min(end))
    }

    /// The blocks that hold the first `len` bytes, for a write to change.
    pub(crate) fn blocks_until(self, len: usize) -> Result<&'a [u8], Problem> {
        let needed = len.next_multiple_of(self.block_size);
        match self.size {
            Some(room) if room < needed => Err(Problem::TooLarge { needed, room }),
            _ => self.bytes.get(..needed).ok_or(Problem::Truncated { needed }),
        }
    }
}

impl<'a, T: AsRef<[u8]> + ?Sized> From<&'a T> for Memory<'a> {
    fn from(whole: &'a T) -> Self {
        Self::start(whole.as_ref()).with_size(whole.as_ref().len())
    }
}

/// Whether every four bytes are as a factory leaves them. 3M's blanks have `55`.
pub(crate) fn is_blank(bytes: &[u8]) -> bool {
    let is_filled = |block: &[u8], fill| block.iter().all(|&byte| byte == fill);
    bytes.chunks(4).all(|block| [0x00, 0xFF, 0x55].into_iter().any(|fill| is_filled(block, fill)))
}

/// Copies `data` to `offset`, as far as it fits.
pub(crate) fn put(bytes: &mut [u8], offset: usize, data: &[u8]) {
    bytes.iter_mut().skip(offset).zip(data).for_each(|(byte, new)| *byte = *new);
}
