//! Text as people save it, and telling it from memory.

use tagwire_proto::tag::{Chip, Uid};

use super::{Error, check_card_uid, hex_lines};

/// Byte-order marks, with the width of a unit and whether its low byte comes first.
const MARKS: [(&[u8], usize, bool); 5] = [
    (b"\xEF\xBB\xBF", 1, true),
    (b"\xFF\xFE\0\0", 4, true),
    (b"\0\0\xFE\xFF", 4, false),
    (b"\xFF\xFE", 2, true),
    (b"\xFE\xFF", 2, false),
];

/// What gives a text dump away, however much of the rest is destroyed.
const PHRASES: [&[u8]; 10] = [
    b"+Sector:",
    b"Filetype:",
    b"Flipper NFC",
    b"Device type:",
    b"Data Content:",
    b"\nBlock ",
    b"\nPage ",
    b"\"FileType\"",
    b"\"Card\":",
    b"\"blocks\":",
];

/// Without its byte-order mark and its zeros, ASCII is the same in every encoding.
fn narrowed(file: &[u8]) -> (bool, Vec<u8>) {
    let rest = MARKS.iter().find_map(|(mark, ..)| file.strip_prefix(*mark));
    (rest.is_some(), rest.unwrap_or(file).iter().copied().filter(|&byte| byte != 0).collect())
}

/// Whether it starts as a text dump does, even if it is cut off within its first word.
pub(super) fn begins_like_dump(file: &[u8]) -> bool {
    let (_, text) = narrowed(file);
    let is_cut_off = |start: &[u8]| {
        file.len() <= 4 * (text.len() + 1) && !text.is_empty() && start.starts_with(&text)
    };
    let after_brace = text.trim_ascii_start().strip_prefix(b"{").map(<[u8]>::trim_ascii_start);
    text.trim_ascii_start().starts_with(b"Filetype:")
        || text.trim_ascii_start().starts_with(b"+Sector:")
        || after_brace.is_some_and(|rest| rest.starts_with(b"\"Created\""))
        || [&b"Filetype:"[..], b"{\"Created\""].into_iter().any(is_cut_off)
}

/// Whether it is text of any kind, or the remains of a text dump. A few words padded with zeros are not.
pub(super) fn is_text(file: &[u8]) -> bool {
    let (is_marked, text) = narrowed(file);
    let printable = text.iter().filter(|it| it.is_ascii_graphic() || it.is_ascii_whitespace());
    let is_printable = printable.count() * 10 >= text.len() * 9;
    let has_lines = text.contains(&b'\n') || text.contains(&b'\r');
    let is_utf32 = has_lines && file.chunks(4).all(|unit| matches!(unit, [1..=0x7F, 0, 0, 0]));
    let is_unpadded = (is_utf32 || !file.ends_with(&[0; 2])) && !text.is_empty();
    let is_hex = text.iter().all(|it| it.is_ascii_hexdigit() || b" :?".contains(it))
        || tagwire_proto::hex::parse(&String::from_utf8_lossy(&text))
            .is_ok_and(|bytes| bytes.len() >= hex_lines::FEWEST);
    // A tag that is filled with blanks, say. One that is filled with a hex digit cannot be told from hex.
    if file.len() >= hex_lines::FEWEST
        && file
            .first()
            .is_some_and(|first| !first.is_ascii_hexdigit() && file.iter().all(|it| it == first))
    {
        return false;
    }
    PHRASES.iter().any(|phrase| text.windows(phrase.len()).any(|part| part == *phrase))
        || (is_printable
            && (is_marked || (is_unpadded && (has_lines || is_hex || text.starts_with(b"{")))))
}

/// Decodes UTF-8, -16 or -32, and ends every line with LF. What is not valid becomes U+FFFD, which does no
/// harm in a comment and is refused in a value.
pub(super) fn decode(file: &[u8]) -> String {
    let marked =
        MARKS.iter().find_map(|&(mark, width, low)| Some((file.strip_prefix(mark)?, width, low)));
    let (bytes, width, is_low_first) = marked.unwrap_or(match file {
        [1..=0x7F, 0, 0, 0, 1..=0x7F, ..] => (file, 4, true),
        [0, 0, 0, 1..=0x7F, 0, ..] => (file, 4, false),
        [1..=0x7F, 0, 1..=0x7F, 0, ..] => (file, 2, true),
        [0, 1..=0x7F, 0, 1..=0x7F, ..] => (file, 2, false),
        _ => (file, 1, true),
    });
    let unit = |bytes: &[u8]| {
        let push = |unit: u32, byte: &u8| unit << 8 | u32::from(*byte);
        let unit = if is_low_first {
            bytes.iter().rev().fold(0, push)
        } else {
            bytes.iter().fold(0, push)
        };
        // No field has a character that needs two units.
        char::from_u32(unit).filter(|_| bytes.len() == width).unwrap_or(char::REPLACEMENT_CHARACTER)
    };
    let text = match width {
        1 => String::from_utf8_lossy(bytes).into_owned(),
        _ => bytes.chunks(width).map(unit).collect(),
    };
    // DOS ends a file with 1A, and a second pass through a converter doubles the mark and each CR.
    let text = text.trim_start_matches('\u{FEFF}').trim_end_matches(['\0', '\x1A']);
    text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n").replace('\u{A0}', " ")
}

/// The lines that have more than a comment after `#`, trimmed and with their numbers.
pub(super) fn uncommented_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = text.lines().map(|line| line.split('#').next().unwrap_or_default().trim());
    (1..).zip(lines).filter(|(_, line)| !line.is_empty())
}

/// Hex in either case, with or without blanks between the bytes, and `None` for each `??` or `--`. An error
/// does not quote it, as it may be a key.
pub(super) fn hex_with_gaps(text: &str) -> Result<Vec<Option<u8>>, Error> {
    let pairs = text.split_whitespace().flat_map(|word| word.as_bytes().chunks(2));
    let digit = |digit: u8| char::from(digit).to_digit(16).and_then(|it| u8::try_from(it).ok());
    let byte = |(index, pair): (usize, &[u8])| {
        let known = match *pair {
            [b'?', b'?'] | [b'-', b'-'] => return Ok(None),
            [high, low] => digit(high).zip(digit(low)).map(|(high, low)| Some(high << 4 | low)),
            _ => None,
        };
        known.ok_or_else(|| Error::damaged(format!("byte {} is not two hex digits", index + 1)))
    };
    pairs.enumerate().map(byte).collect()
}

/// Like [`hex_with_gaps`], where every byte must be known.
pub(super) fn hex(text: &str) -> Result<Vec<u8>, Error> {
    let bytes: Option<_> = hex_with_gaps(text)?.into_iter().collect();
    bytes
        .ok_or_else(|| Error::damaged("only the blocks of a Mifare Classic can have unknown bytes"))
}

/// Passes bytes on if there are `len` of them.
pub(super) fn sized<T>(bytes: Vec<T>, len: usize) -> Result<Vec<T>, Error> {
    match bytes.len() {
        found if found == len => Ok(bytes),
        1 => Err(Error::damaged(format!("it has 1 byte, and should have {len}"))),
        found => Err(Error::damaged(format!("it has {found} bytes, and should have {len}"))),
    }
}

/// One byte in hex.
pub(super) fn byte(text: &str) -> Result<u8, Error> {
    Ok(sized(hex(text)?, 1)?.first().copied().unwrap_or_default())
}

/// An ISO 15693 UID from bytes that should have `E0` first. Some tools store it backwards, so it is turned
/// round if only then it is of a known chip.
pub(super) fn tag_uid(mut bytes: Vec<u8>) -> Result<Uid, Error> {
    let stored = Uid::try_from(bytes.as_slice())?;
    bytes.reverse();
    let turned = Uid::try_from(bytes.as_slice())?;
    Ok(if Chip::of(stored).is_none() && Chip::of(turned).is_some() { turned } else { stored })
}

pub(super) fn card_uid(text: &str) -> Result<Uid, Error> {
    let uid = hex(text)?.as_slice().try_into()?;
    check_card_uid(uid).map(|()| uid)
}

/// A name from a file as a message may quote it: short, and harmless on a terminal.
pub(super) fn quoted(name: &str) -> String {
    format!("{:?}", name.chars().take(32).collect::<String>())
}
