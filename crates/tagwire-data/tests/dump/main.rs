//! Dump files. Those in `files/` were made up for these tests, in the layouts of the tools' own.
#![cfg(test)]

mod damage;
mod disk;
mod formats;
mod properties;

use tagwire_data::dump::Dump;

const SLIX: &str = include_str!("files/slix.nfc");
const SLIX_JSON: &str = include_str!("files/slix.json");
const MINI: &str = include_str!("files/mini.nfc");
const MINI_JSON: &str = include_str!("files/mini.json");
const ULTRALIGHT: &str = include_str!("files/ultralight-v2.nfc");
const ULTRALIGHT_JSON: &str = include_str!("files/ultralight.json");
const TEXTS: [&str; 6] = [SLIX, SLIX_JSON, MINI, MINI_JSON, ULTRALIGHT, ULTRALIGHT_JSON];

#[track_caller]
fn parse(file: impl AsRef<[u8]>) -> Dump {
    Dump::parse(file.as_ref()).unwrap()
}

fn locked(dump: &Dump) -> Vec<usize> {
    (0..dump.block_count()).filter(|&block| dump.is_locked(block)).collect()
}

/// The tag of `SLIX` as Proxmark3's binary file of this size.
fn proxmark_tag(len: usize, count: &[u8], memory_at: usize) -> Vec<u8> {
    let header = [0x0D, 0x0C, 0x0B, 0x0A, 0x50, 0x01, 0x04, 0xE0, 0x3E, 0, 0xC2, 1, 2];
    let mut file = [&header, count, &[1], &[0, 1, 0, 0, 0, 0, 0, 0, 0, 1]].concat();
    file.resize(memory_at, 0);
    file.extend(0xA0..0xB4);
    file.resize(len, 0xEE);
    file
}
