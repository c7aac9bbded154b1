//! Binary files: Proxmark3's with a header, and bare memory that shows what chip it is of.

use tagwire_proto::tag::mifare::PageLayout;
use tagwire_proto::tag::{BlockSize, Blocks, Uid};

use super::classic::{self, Evidence};
use super::flipper::ULTRALIGHT_VERSION;
use super::{Dump, Error, Format, Place, Register, all_known, keys, text, xor};
use crate::Content;

/// For each size of Proxmark3's ISO 15693 file: the bytes of its block count, and its number of locks.
const TAG_LAYOUTS: [(usize, usize, usize); 3] = [(2139, 1, 64), (2235, 1, 160), (2332, 2, 256)];
const TAG_MEMORY: usize = 2048;
/// Proxmark3's headers before an Ultralight's pages.
const HEADER: usize = 56;
const OLD_HEADER: usize = 48;

/// `None` if it is none of these.
pub(super) fn parse(file: &[u8]) -> Option<Result<Dump, Error>> {
    // A message may hold anything, even another dump.
    if matches!(file, [0xE1 | 0xE2, ..]) && Content::detect(file).has_records() {
        return None;
    }
    let dump = if is_tag(file) {
        tag(file).map(|dump| dump.read_as(Format::ProxmarkBinary))
    } else if classic::evidence(file) == Evidence::Strong {
        classic::from_memory(&all_known(file)).map(|dump| dump.read_as(Format::Image))
    } else {
        let start = [0, HEADER, OLD_HEADER].into_iter().find(|&start| has_pages_at(file, start))?;
        let format = if start == 0 { Format::Image } else { Format::ProxmarkBinary };
        ultralight(file, start).map(|dump| dump.read_as(format))
    };
    Some(dump.map_err(|error| error.at(Place::Offset(file.len()))))
}

/// What is none of those, with what else it may be.
pub(super) fn raw(file: &[u8]) -> Result<Dump, Error> {
    let mut dump = Dump::raw(file)?.read_as(Format::Image);
    let doubt = if keys::may_be_proxmark_file(file) {
        Some("it may be Proxmark3's file of Mifare Classic keys, and no tag's memory")
    } else if classic::evidence(file) == Evidence::Weak {
        Some("it may be a Mifare Classic, most of whose trailers are damaged")
    } else {
        None
    };
    dump.doubt = doubt.filter(|_| dump.has_no_content());
    Ok(dump)
}

/// A UID with `E0` last, and either the right size or the rest of a header.
fn is_tag(file: &[u8]) -> bool {
    let is_whole = TAG_LAYOUTS.iter().any(|layout| layout.0 == file.len());
    match file {
        [_, _, _, _, _, _, 1..=0x7F, 0xE0, _, 0 | 1, _, 0 | 1, 4 | 8, 1..=0xFF, ..] => true,
        // No chip has memory of these sizes.
        _ => is_whole && !text::is_text(file),
    }
}

fn tag(file: &[u8]) -> Result<Dump, Error> {
    let wrong_size = || {
        Error::damaged(
            "a Proxmark3 ISO 15693 file ends after 2139, 2235 or 2332 bytes, and not here",
        )
    };
    let &(_, width, locks) =
        TAG_LAYOUTS.iter().find(|it| it.0 == file.len()).ok_or_else(wrong_size)?;
    let (uid, rest) = file.split_first_chunk::<8>().ok_or_else(wrong_size)?;
    let (&[dsfid, dsfid_lock, afi, afi_lock, size], rest) =
        rest.split_first_chunk().ok_or_else(wrong_size)?;
    let (count, rest) = rest.split_at_checked(width).ok_or_else(wrong_size)?;
    let (&ic_reference, rest) = rest.split_first().ok_or_else(wrong_size)?;
    let (locks, memory) = rest.split_at_checked(locks).ok_or_else(wrong_size)?;

    if uid[7] != 0xE0 {
        let message = "it has the size of a Proxmark3 ISO 15693 file, but no UID that ends in E0";
        return Err(Error::damaged(message).at(Place::Offset(7)));
    }
    let size = BlockSize::new(size).map_err(|it| Error::from(it).at(Place::Offset(12)))?;
    let count = little_endian(count);
    let len = Some(count * size.get()).filter(|len| (1..=TAG_MEMORY).contains(len));
    let memory = len.and_then(|len| memory.get(..len)).ok_or_else(|| {
        let message = format!("the file cannot hold {count} blocks of {size} bytes");
        Error::damaged(message).at(Place::Offset(13))
    })?;
    let uid = Uid::from(u64::from_le_bytes(*uid));
    let mut dump = Dump::iso15693(uid, &Blocks::new(size, memory.to_vec())?)?;
    (dump.afi, dump.dsfid) =
        (Register::new(afi, afi_lock != 0), Register::new(dsfid, dsfid_lock != 0));
    Ok(dump.with_ic_reference(ic_reference).with_lock_bytes(locks))
}

pub(super) fn little_endian(bytes: &[u8]) -> usize {
    bytes.iter().rev().fold(0, |number, &byte| number << 8 | usize::from(byte))
}

pub(super) fn has_check_bytes(pages: &[u8]) -> bool {
    pages.get(..4).map(xor) == Some(0x88) && pages.get(4..9).map(xor) == Some(0)
}

pub(super) fn uid_in_pages(pages: &[u8]) -> Option<[u8; 7]> {
    let uid = *pages.first_chunk::<8>()?;
    Some([uid[0], uid[1], uid[2], uid[4], uid[5], uid[6], uid[7]])
}

fn has_pages_at(file: &[u8], start: usize) -> bool {
    let pages = file.get(start..).unwrap_or_default();
    // A UID starts with its maker's code. A Type 5 tag's `E1 40 28 01` would pass as its first part.
    let is_uid = matches!(pages, [1..=0x7F, ..]) && has_check_bytes(pages);
    // Any four equal bytes and a zero pass the second check, as in a tag that is blank from block 1 on.
    let is_trivial = matches!(pages, [_, _, _, _, a, b, c, d, ..] if [b, c, d] == [a; 3]);
    let is_nxp = matches!(pages, [4, ..]) && PageLayout::of(pages.len() / 4).name().is_some();
    let has_container = matches!(pages.get(12..), Some([0xE1, 0x10..=0x1F, ..]));
    let is_uid = is_uid && (!is_trivial || is_nxp || has_container);
    let is_counted = start == HEADER && counted_len(file) == Some(file.len());
    // A header starts with the chip's version, whose first byte is zero, and NXP's code.
    match file {
        [0, 4, 3 | 4, ..] if is_counted => true,
        [0, ..] => is_uid,
        _ => is_uid && (start == 0 || is_counted),
    }
}

/// The length of the file, by the number of the last page in its header.
fn counted_len(file: &[u8]) -> Option<usize> {
    file.get(11).map(|&last| HEADER + (usize::from(last) + 1) * 4)
}

fn ultralight(file: &[u8], start: usize) -> Result<Dump, Error> {
    if let Some(len) = counted_len(file).filter(|&len| start == HEADER && len != file.len()) {
        let message = format!("by its header the file has {len} bytes, not {}", file.len());
        return Err(Error::damaged(message).at(Place::Offset(len.min(file.len()))));
    }
    let (header, pages) = file.split_at(start);
    let uid = uid_in_pages(pages).ok_or_else(|| Error::damaged("it ends within the UID"))?;
    let mut dump = Dump::ultralight(uid.as_slice().try_into()?, pages)?;
    let signature = if start == HEADER { 12 } else { 16 };
    if let Some((version, signature)) = header.get(..8).zip(header.get(signature..signature + 32)) {
        dump.extras.set_hex(ULTRALIGHT_VERSION, version);
        dump.extras.set_hex("Signature", signature);
    }
    let counters = header.get(44..HEADER).unwrap_or_default().as_chunks::<4>().0;
    for (index, [counter @ .., tearing]) in counters.iter().enumerate() {
        dump.extras.set(&format!("Counter {index}"), little_endian(counter));
        dump.extras.set_hex(&format!("Tearing {index}"), &[*tearing]);
    }
    Ok(dump)
}
