//! Flipper Zero's `.nfc`, after `NfcFileFormats.md` in its firmware's documentation.

mod fields;
mod read;
mod write;

use std::collections::BTreeMap;

pub(super) use read::parse;
pub(super) use write::write;

/// What a field holds.
#[derive(Clone, Copy)]
enum Shape {
    Hex(usize),
    Number,
    Flag,
    Words,
}

/// The fields that follow the memory of a SLIX, in order.
const SLIX: [(&str, Shape); 12] = [
    ("Capabilities", Shape::Words),
    ("Password Read", Shape::Hex(4)),
    ("Password Write", Shape::Hex(4)),
    ("Password Privacy", Shape::Hex(4)),
    ("Password Destroy", Shape::Hex(4)),
    ("Password EAS", Shape::Hex(4)),
    ("Signature", Shape::Hex(32)),
    ("Privacy Mode", Shape::Flag),
    ("Protection Pointer", Shape::Hex(1)),
    ("Protection Condition", Shape::Hex(1)),
    ("Lock EAS", Shape::Flag),
    ("Lock PPL", Shape::Flag),
];

/// The fields that come before the pages of an Ultralight, in order.
const ULTRALIGHT: [(&str, Shape); 8] = [
    ("Signature", Shape::Hex(32)),
    (ULTRALIGHT_VERSION, Shape::Hex(8)),
    ("Counter 0", Shape::Number),
    ("Tearing 0", Shape::Hex(1)),
    ("Counter 1", Shape::Number),
    ("Tearing 1", Shape::Hex(1)),
    ("Counter 2", Shape::Number),
    ("Tearing 2", Shape::Hex(1)),
];

pub(super) const ULTRALIGHT_TYPE: &str = "NTAG/Ultralight type";
pub(super) const ULTRALIGHT_VERSION: &str = "Mifare version";
const FAILED_ATTEMPTS: &str = "Failed authentication attempts";

/// What a file says of a chip besides its memory, as a Flipper file has it.
#[derive(Clone, Default)]
pub(super) struct Extras(BTreeMap<String, String>);

impl Extras {
    #[expect(clippy::needless_pass_by_value, reason = "most values are numbers")]
    pub(super) fn set(&mut self, key: &str, value: impl ToString) {
        self.0.insert(key.into(), value.to_string());
    }

    pub(super) fn set_hex(&mut self, key: &str, bytes: &[u8]) {
        self.set(key, spaced(bytes.iter().copied().map(Some)));
    }

    pub(super) fn has_password(&self) -> bool {
        self.0.keys().any(|key| key.starts_with("Password"))
    }

    pub(super) fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str)
    }
}

fn spaced(bytes: impl IntoIterator<Item = Option<u8>>) -> String {
    let word = |byte: Option<u8>| byte.map_or_else(|| "??".into(), |byte| format!("{byte:02X}"));
    bytes.into_iter().map(word).collect::<Vec<_>>().join(" ")
}

/// The comment which says that a register's zero is no value that was read. Restoring it would clear a book's alarm.
fn unknown_mark(register: &str) -> String {
    format!("# The {register} is not known")
}

/// The comment which lists the blocks of an ISO 15693 tag whose zeros were not read. A Flipper has no `??` for them.
const UNKNOWN_BLOCKS: &str = "# These blocks are not known:";
