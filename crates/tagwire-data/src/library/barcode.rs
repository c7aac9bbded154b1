//! An item's identifier, also from too few bytes for the whole item.

use super::{Model, is_padded_ascii, part2, part3, three_m, unpadded};
use crate::{Content, Memory, Problem, ndef};

/// A library item's identifier.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Barcode {
    /// The whole identifier.
    pub text: String,
    /// Whether a checksum covered it. Only ISO 28560-3 has one, which takes 32 bytes at least.
    pub verified: bool,
}

impl Barcode {
    /// Finds the identifier in a tag's memory, or in the [start](Memory::start) of one, such as the 16 bytes that
    /// an MR102 notifies.
    ///
    /// `None` if the bytes do not show where it ends, can be read in two ways, or fail their checksum.
    ///
    /// ```
    /// use tagwire_data::{Memory, library::Barcode};
    ///
    /// let barcode = Barcode::find(Memory::start(b"\x11\x01\x011000000056\0\0\0")).unwrap();
    /// assert_eq!((&*barcode.text, barcode.verified), ("1000000056", false));
    /// assert_eq!(Barcode::find(Memory::start(b"\x11\x01\x011000000056789")), None);
    /// ```
    pub fn find<'a>(memory: impl Into<Memory<'a>>) -> Option<Self> {
        let memory = memory.into();
        match Content::detect(memory) {
            Content::Library(label) => {
                Some(Self { text: label.item.id, verified: label.model == Model::Part3 })
            }
            Content::Damaged(Problem::Truncated { .. }) if !ndef::has_type5_container(memory) => {
                let mut readings = part3::visible_ids(memory.bytes)
                    .chain(part2::visible_id(memory))
                    .chain(three_m::visible_id(memory.bytes));
                let text = readings.next()?;
                readings.all(|other| other == text).then_some(Self { text, verified: false })
            }
            _ => None,
        }
    }
}

/// The text of a zero-padded field of `len` bytes, if `known` reaches its end or its padding.
pub(super) fn ended(known: &[u8], len: usize) -> Option<String> {
    let field = known.get(..len).unwrap_or(known);
    let text = unpadded(field);
    let is_whole = text.len() < field.len() || field.len() == len;
    (is_whole && !text.is_empty() && is_padded_ascii(field))
        .then(|| String::from_utf8_lossy(text).into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::library::{Encoding, Item};

    fn find(bytes: &[u8]) -> Option<(String, bool)> {
        Barcode::find(Memory::start(bytes)).map(|it| (it.text, it.verified))
    }

    /// A gate reader's record (captured; janosch12345/gatealert), in the tag's order and as it was sent.
    #[test]
    fn a_captured_record_gives_its_barcode_from_16_bytes() {
        let gate = "21040132303131323334363300000000000000F749444544452D35323600000000000000";
        let mut gate = tagwire_proto::hex::parse(gate).unwrap();
        for _ in 0..2 {
            assert_eq!(find(&gate), Some(("201123463".into(), true)));
            assert_eq!(find(&gate[..16]), Some(("201123463".into(), false)));
            assert_eq!(find(&gate[..12]), None);
            gate.chunks_mut(4).for_each(<[u8]>::reverse);
        }
        gate[5] ^= 1;
        assert_eq!(find(&gate), None, "its CRC fails");
    }

    /// An identifier in ISO 28560-2 that is padded, and stored as octets, begins with `E1` like NDEF.
    #[test]
    fn an_identifier_that_begins_like_ndef_gives_its_barcode_from_16_bytes() {
        let start = tagwire_proto::hex::parse("E102074B323034383137000002012065").unwrap();
        assert_eq!(find(&start), Some(("K204817".into(), false)));
        assert_eq!(find(&tagwire_proto::hex::parse("E1400E01031BD101175504657861").unwrap()), None);
    }

    #[test]
    fn no_start_of_an_item_gives_another_barcode_than_its_own() {
        for model in [Model::Part3, Model::Part2, Model::ThreeM] {
            let mut found_in_16 = 0;
            for (digits, len) in ["3000520913123456", "1000000000000001", "20AB-77x01234567"]
                .into_iter()
                .flat_map(|it| (1..=16).map(move |len| (it, len)))
            {
                let id = digits.get(..len).unwrap();
                let item = if model == Model::ThreeM {
                    Item::new(id)
                } else {
                    Item::new(id).with_owner("DK-718500")
                };
                let mut memory = [0; 112];
                Encoding::default().model(model).plan(&item, &memory).unwrap().apply(&mut memory);
                for known in (4..=48).step_by(4) {
                    let found = find(&memory[..known]).map(|it| it.0);
                    assert!(
                        found.as_ref().is_none_or(|it| it == id),
                        "{model} {id} in {known} bytes: {found:?}"
                    );
                    found_in_16 += usize::from(known == 16 && found.is_some());
                }
            }
            assert!(found_in_16 >= 33, "{model}: {found_in_16}");
        }
    }
}
