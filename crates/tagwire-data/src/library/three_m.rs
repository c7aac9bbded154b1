//! 3M's layout, as the Biblio-RFID project describes it. It has no checksum.

use super::{Item, Label, Model, Usage, is_padded_ascii, unpadded};
use crate::{Memory, Problem};

const LEN: usize = 28;
const BARCODE_LEN: usize = 16;

/// The fields of 3M's layout that an [`Item`] does not have. By default they are zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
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
    let (barcode, rest) = rest.split_at(rest.len().min(BARCODE_LEN));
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

/// The identifier, if these bytes start the layout and show where it ends.
pub(super) fn visible_id(memory: &[u8]) -> Option<String> {
    let [0x04, _, 0x00, _, barcode @ ..] = memory else { return None };
    super::barcode::ended(barcode, BARCODE_LEN)
}

/// The bytes with a character in place of each zero after the barcode's first byte.
pub(super) fn with_gaps_filled(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes
        .iter_mut()
        .skip(5)
        .take(BARCODE_LEN - 1)
        .filter(|byte| **byte == 0)
        .for_each(|byte| *byte = b'0');
    bytes
}

pub(super) fn encode(item: &Item, fields: ThreeM) -> Result<Vec<u8>, Problem> {
    let ThreeM { item_type, branch, library, custom } = fields;
    let is_barcode = item.id.len() <= BARCODE_LEN && is_padded_ascii(item.id.as_bytes());
    let limits = [
        (is_barcode, "an identifier of up to 16 ASCII characters"),
        (item.owner.is_none(), "no owner, but the numbers of a library and a branch"),
        (matches!(item.usage, None | Some(Usage::CIRCULATING)), "no type of usage"),
        (item.part.max(item.parts) <= 15, "sets of up to 15 parts"),
        (branch <= 0xFFF, "branches from 0 to 4095"),
        (library <= 0xF_FFFF, "libraries from 0 to 1048575"),
    ];
    if let Some((_, limit)) = limits.iter().find(|(is_met, _)| !is_met) {
        return Err(Problem::invalid(format!("3M's layout has {limit}")));
    }
    let mut bytes = vec![0x04, item.part << 4 | item.parts, 0x00, item_type];
    bytes.extend(item.id.bytes().chain(std::iter::repeat(0)).take(BARCODE_LEN));
    bytes.extend((u32::from(branch) << 20 | library).to_be_bytes());
    bytes.extend(custom.to_be_bytes());
    Ok(bytes)
}
