//! Dump files. Those in `files/` were made up for these tests, in the layouts of the tools' own.
#![cfg(test)]

mod damage;
mod disk;
mod formats;
mod guessing;
mod keys;
mod other_tools;
mod properties;

use tagwire_data::dump::Dump;
use tagwire_proto::hex;
use tagwire_proto::tag::mifare::Sector;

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

/// The memory of a new Mifare Classic whose block 0 starts with this hex.
fn classic(blocks: usize, start: &str) -> Vec<u8> {
    let trailer = hex::parse("FFFFFFFFFFFF FF078069 FFFFFFFFFFFF").unwrap();
    let block = |number| if Sector::is_trailer(number) { trailer.clone() } else { vec![0; 16] };
    let mut memory: Vec<_> = (0..=u8::MAX).take(blocks).flat_map(block).collect();
    let start = hex::parse(start).unwrap();
    memory[..start.len()].copy_from_slice(&start);
    memory
}

/// A text in the encodings, line ends and spacing that editors give it.
fn as_people_save_it(clean: &str) -> Vec<Vec<u8>> {
    let lower = |line: &str| {
        let value = line.split_once(':').map_or(line, |it| it.1);
        if value.chars().all(|it| it.is_ascii_hexdigit() || " \",".contains(it)) {
            format!("{}{} \t\r\n", line.strip_suffix(value).unwrap(), value.to_lowercase())
        } else {
            format!("{line}  \r\n")
        }
    };
    let untidy: String = clean.lines().map(lower).collect();
    let marked = format!("\u{FEFF}{untidy}\r\n");
    vec![
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        untidy.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.chars().flat_map(|it| u32::from(it).to_le_bytes()).collect(),
        untidy.chars().flat_map(|it| u32::from(it).to_le_bytes()).collect(),
        marked.into(),
        clean.replace('\n', "\r").into(),
        clean.trim_end().into(),
        format!("\n\n{clean}\x1A").into(),
    ]
}
