//! 3M's layout, as the Biblio-RFID project describes it. It has no checksum.

use super::{Item, Label, Model, is_padded_ascii, unpadded};
use crate::{Memory, Problem};

const LEN: usize = 28;

/// The fields of 3M's layout that an [`Item`] does not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ThreeM {
    /// The kind of item, in the library's own numbering.
    pub item_type: u8,
    /// The branch, of 12 bits.
    pub branch: u16,
    /// The library, of 20 bits.
    pub library: u32,
    /// For the library's own use.
    pub custom: i32,
}

pub(super) fn read(memory: Memory<'_>) -> Option<Result<Label, Problem>> {
    let &[0x04, set, 0x00, item_type, ref rest @ ..] = memory.bytes else { return None };
    let (barcode, rest) = rest.split_at(rest.len().min(16));
    if barcode.first().is_none_or(|&first| first == 0) || !is_padded_ascii(barcode) {
        return None;
    }
    let ([place, custom, ..], _) = rest.as_chunks() else {
        return Some(Err(Problem::Truncated { needed: LEN }));
    };
    let id = String::from_utf8_lossy(unpadded(barcode)).into();
    let item = Item { id, owner: None, part: set >> 4, parts: set & 0x0F, usage: None };
    let fields = ThreeM {
        item_type,
        branch: u16::from_be_bytes([place[0], place[1]]) >> 4,
        library: u32::from_be_bytes(*place) & 0xF_FFFF,
        custom: i32::from_be_bytes(*custom),
    };
    Some(Ok(Label { three_m: Some(fields), ..Label::new(item, Model::ThreeM, LEN) }))
}
