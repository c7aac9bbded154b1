//! Tag memory.

use std::fmt;

use bytes::Bytes;

use crate::InvalidInput;
use crate::hex::Hex;

/// The number of bytes in one block of a tag's memory: 1 to 32, and 4 on most chips.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct BlockSize(u8);

impl BlockSize {
    /// The smallest size, which ST's LRI64 has.
    pub const ONE: Self = Self(1);
    /// The size that most chips have.
    pub const FOUR: Self = Self(4);
    /// The size on Fujitsu's FRAM chips and a few others.
    pub const EIGHT: Self = Self(8);
    /// The largest size that ISO 15693 allows.
    pub const MAX: Self = Self(32);

    /// A size of so many bytes.
    ///
    /// # Errors
    /// Unless `bytes` is from 1 to 32.
    pub fn new(bytes: u8) -> Result<Self, InvalidInput> {
        match bytes {
            1..=32 => Ok(Self(bytes)),
            _ => Err(InvalidInput::new(format!("a block has 1 to 32 bytes, not {bytes}"))),
        }
    }

    /// From ISO 15693's memory size, whose low five bits are the size minus one.
    pub(crate) fn from_memory_size(byte: u8) -> Self {
        Self((byte & 0x1F) + 1)
    }

    /// The size in bytes.
    pub fn get(self) -> usize {
        self.0.into()
    }
}

impl From<BlockSize> for u8 {
    fn from(size: BlockSize) -> Self {
        size.0
    }
}

impl fmt::Display for BlockSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Consecutive blocks of a tag's memory, in the tag's own byte order. Displays as hex.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Blocks {
    size: BlockSize,
    data: Bytes,
}

impl Blocks {
    /// Divides `data` into blocks.
    ///
    /// # Errors
    /// If the last block would be incomplete.
    pub fn new(size: BlockSize, data: impl Into<Bytes>) -> Result<Self, InvalidInput> {
        let data = data.into();
        if data.len().is_multiple_of(size.get()) {
            Ok(Self { size, data })
        } else {
            Err(InvalidInput::new(format!(
                "the tag has blocks of {size} bytes, and {} bytes is not a whole number of them",
                data.len()
            )))
        }
    }

    /// Collects blocks of `size` bytes that each arrive last byte first.
    pub(crate) fn from_reversed<'a>(
        size: BlockSize,
        blocks: impl Iterator<Item = &'a [u8]>,
    ) -> Self {
        let mut data = Vec::with_capacity(blocks.size_hint().0 * size.get());
        blocks.for_each(|block| data.extend(block.iter().rev()));
        Self { size, data: data.into() }
    }

    /// The size of each block.
    pub fn block_size(&self) -> BlockSize {
        self.size
    }

    /// The number of blocks.
    pub fn count(&self) -> usize {
        self.data.len() / self.size.get()
    }

    /// All the blocks' bytes.
    pub fn as_bytes(&self) -> &[u8] {
        &self.data
    }

    /// Each block in turn.
    pub fn iter(&self) -> std::slice::ChunksExact<'_, u8> {
        self.data.chunks_exact(self.size.get())
    }
}

impl<'a> IntoIterator for &'a Blocks {
    type Item = &'a [u8];
    type IntoIter = std::slice::ChunksExact<'a, u8>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl AsRef<[u8]> for Blocks {
    fn as_ref(&self) -> &[u8] {
        &self.data
    }
}

impl fmt::Display for Blocks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Hex(&self.data).fmt(f)
    }
}

impl fmt::Debug for Blocks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Blocks({} x {}: {self})", self.count(), self.size)
    }
}
