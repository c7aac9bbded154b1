//! Library items: ISO 28560-3 (the Danish model), ISO 28560-2, and 3M's layout.
//!
//! [`Content::detect`](crate::Content::detect) reads any of them as a [`Label`], whose [`Item`] is the same
//! in all. An [`Encoding`] writes them.

mod barcode;
mod bits;
mod compaction;
mod element;
mod encoding;
mod extension;
mod isil;
mod item;
mod label;
mod part2;
mod part3;
mod set;
mod tearing;
mod three_m;

pub use barcode::Barcode;
pub use element::Element;
pub use encoding::Encoding;
pub use extension::Extension;
pub use item::{Item, Usage};
pub use label::{BlockOrder, Label, Model, NibbleOrder};
pub use set::Set;
pub use three_m::ThreeM;

use crate::{Memory, Problem};

/// Decodes whichever model this is. `None` if it is none.
///
/// The first byte of an ISO 28560-3 block is also a valid start of ISO 28560-2, which has no checksum. So
/// the readings are tried from the best evidence to the worst.
pub(crate) fn read(memory: Memory<'_>) -> Option<Result<Label, Problem>> {
    read_unmarked(memory).or_else(|| tearing::unfinished(memory).map(Err))
}

fn read_unmarked(memory: Memory<'_>) -> Option<Result<Label, Problem>> {
    let checked = part3::Basic::checked(memory.bytes);
    if let Some(basic) = checked.as_ref().filter(|basic| basic.is_tidy()) {
        return Some(basic.label(memory));
    }
    if let Some(needed) = part3::may_be_cut_short(memory) {
        return Some(Err(Problem::Truncated { needed }));
    }
    part2::confirmed(memory)
        .or_else(|| checked.map(|basic| basic.label(memory)))
        .or_else(|| three_m::read(memory))
        .or_else(|| part3::damaged(memory).map(Err))
        .or_else(|| part2::plausible(memory))
}

/// A field without the zeros that pad it.
fn unpadded(field: &[u8]) -> &[u8] {
    field.split(|&byte| byte == 0).next().unwrap_or_default()
}

/// Whether a field has printable ASCII, if anything, and then only zeros.
fn is_padded_ascii(field: &[u8]) -> bool {
    field.iter().skip_while(|byte| matches!(byte, b' '..=b'~')).all(|&byte| byte == 0)
}
