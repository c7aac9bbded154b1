//! Files of Mifare Classic keys.

use std::collections::HashSet;
use std::path::Path;

use tagwire_proto::hex;
use tagwire_proto::tag::Secret;
use tagwire_proto::tag::mifare::Sector;

use super::file::{check_size, load};
use super::{Dump, Error, Kind, Place, text};

type Key = [u8; 6];

/// Proxmark3's key file has key A of each sector, and then key B of each, for so many sectors.
const SECTOR_COUNTS: [usize; 5] = [5, 16, 18, 32, 40];

/// Reads the content of a file of Mifare Classic keys. Each key is given once, in the order of the file.
///
/// The file is one of these:
/// - a list with a key in hex on each line and comments after `#` or `//`, such as the dictionaries of
///   Proxmark3, Flipper and Mifare Classic Tool;
/// - keys of 6 bytes one after the other, such as Proxmark3's `hf-mf-…-key.bin`;
/// - a file from Flipper's key cache;
/// - a dump of a Mifare Classic, in any format that [`Dump::parse`] reads.
///
/// ```
/// let keys = tagwire_data::dump::parse_keys(b"# Ours\n5EC2E7000001\n5ec2e7000001 # again\n")?;
/// assert_eq!(keys, [[0x5E, 0xC2, 0xE7, 0, 0, 1].into()]);
/// # Ok::<(), tagwire_data::dump::Error>(())
/// ```
///
/// # Errors
/// If it is none of them, or larger than 1 MiB. No message quotes the file.
pub fn parse_keys(file: &[u8]) -> Result<Vec<Secret<6>>, Error> {
    check_size(file)?;
    let keys = match Dump::parse(file) {
        Ok(dump) if dump.kind == Kind::Classic => in_dump(&dump),
        // Keys can pass for an Ultralight's first pages, but hardly in a file of just their size.
        Ok(dump) if dump.kind != Kind::Raw && !has_proxmark_size(file) => {
            return Err(Error::unsupported("it is a dump, but not of a Mifare Classic"));
        }
        Err(error) if text::begins_like_dump(file) && !is_cache(&text::decode(file)) => {
            return Err(error);
        }
        _ if is_text(file) => in_text(&text::decode(file))?,
        _ => in_binary(file)?,
    };
    let mut seen = HashSet::new();
    Ok(keys.into_iter().filter(|&key| seen.insert(key)).map(Secret::new).collect())
}

/// Reads a file as [`parse_keys`] does. It blocks, and stops after 1 MiB.
///
/// # Errors
/// Those of [`parse_keys`], and if the file cannot be read.
pub fn load_keys(path: impl AsRef<Path>) -> Result<Vec<Secret<6>>, Error> {
    load(path.as_ref(), parse_keys)
}

/// A list with a mistake in it must not pass as binary keys, whatever the language of its comments.
fn is_text(file: &[u8]) -> bool {
    let text = text::decode(file);
    let is_plain = |it: char| it.is_whitespace() || !(it.is_control() || it == '\u{FFFD}');
    // Some keys are six letters, and any three pairs of bytes may be valid UTF-16.
    let is_all_text = text.chars().all(is_plain) && text.contains(|it: char| it.is_ascii());
    entries(&text).any(|(_, line)| key(line).is_some())
        || (is_all_text && (text.contains('\n') || !has_proxmark_size(file)))
        || (text::is_text(file) && !file.len().is_multiple_of(6))
}

fn has_proxmark_size(file: &[u8]) -> bool {
    SECTOR_COUNTS.map(|sectors| sectors * 12).contains(&file.len())
}

/// The lines of a list without their comments.
fn entries(text: &str) -> impl Iterator<Item = (usize, &str)> {
    text::uncommented_lines(text)
        .map(|(number, line)| (number, line.split("//").next().unwrap_or_default()))
        .filter(|(_, line)| !line.is_empty())
}

fn key(text: &str) -> Option<Key> {
    hex::parse(text).ok()?.try_into().ok()
}

fn is_cache(text: &str) -> bool {
    let first = entries(text).next().and_then(|(_, line)| line.split_once(':'));
    first.is_some_and(|(_, name)| name.trim().eq_ignore_ascii_case("Flipper NFC keys"))
}

fn in_text(text: &str) -> Result<Vec<Key>, Error> {
    let is_cache = is_cache(text);
    // The cache has `Key A sector 0: …` among other fields.
    let values = entries(text).filter_map(|(number, line)| match line.split_once(':') {
        Some((name, value)) if is_cache => {
            name.to_lowercase().contains("sector").then_some((number, value))
        }
        _ => Some((number, line)),
    });
    let parse = |(number, value)| {
        key(value).ok_or_else(|| Error::damaged(format!("line {number} is not 12 hex digits")))
    };
    values.map(parse).collect()
}

fn in_binary(file: &[u8]) -> Result<Vec<Key>, Error> {
    match file.as_chunks() {
        (keys, []) => Ok(keys.to_vec()),
        _ => Err(Error::damaged("it is no text and no dump, and ends within a key of 6 bytes")
            .at(Place::Offset(file.len()))),
    }
}

fn in_dump(dump: &Dump) -> Vec<Key> {
    let trailers = (0..=u8::MAX).filter(|&block| Sector::is_trailer(block));
    let starts = trailers.flat_map(|block| [0, 10].map(|at| usize::from(block) * 16 + at));
    let key = |start: usize| (start..start + 6).map(|at| dump.byte(at)).collect::<Option<Vec<_>>>();
    starts.filter_map(|start| key(start)?.try_into().ok()).collect()
}

/// Whether text is a list of keys and nothing else.
pub(super) fn is_list(text: &str) -> bool {
    entries(text).next().is_some() && entries(text).all(|(_, line)| key(line).is_some())
}

/// Whether bytes look like Proxmark3's key file, which has no header. No known ISO 15693 chip has one of its
/// sizes, and on most cards some key comes twice.
pub(super) fn may_be_proxmark_file(file: &[u8]) -> bool {
    let keys: &[Key] = file.as_chunks().0;
    // Only a key B is likely to be zeros.
    let is_padded = keys.iter().take(keys.len() / 2).next_back() == Some(&[0; 6]);
    let is_filled = file.iter().zip(file.iter().skip(4)).all(|(byte, later)| byte == later);
    has_proxmark_size(file)
        && !is_padded
        && (!is_filled || keys.first() == Some(&[0xFF; 6]))
        && keys.iter().collect::<HashSet<_>>().len() < keys.len()
}
