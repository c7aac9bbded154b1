//! Binary files: Proxmark3's with a header, and bare memory that shows what chip it is of.

use tagwire_proto::tag::mifare::{AccessBits, Sector};
use tagwire_proto::tag::{BlockSize, Blocks, Uid};

use super::{CLASSIC_BLOCKS, Dump, Error, Format, Place, Register, all_known, xor};

/// For each size of Proxmark3's ISO 15693 file: the bytes of its block count, and its number of locks.
const TAG_LAYOUTS: [(usize, usize, usize); 3] = [(2139, 1, 64), (2235, 1, 160), (2332, 2, 256)];
const TAG_MEMORY: usize = 2048;
/// Proxmark3's headers before an Ultralight's pages.
const HEADER: usize = 56;
const OLD_HEADER: usize = 48;

/// `None` if it is none of these.
pub(super) fn parse(file: &[u8]) -> Option<Result<Dump, Error>> {
    let dump = if is_tag(file) {
        tag(file).map(|dump| dump.read_as(Format::ProxmarkBinary))
    } else if is_classic(file) {
        classic(file).map(|dump| dump.read_as(Format::Image))
    } else {
        let start = [0, HEADER, OLD_HEADER].into_iter().find(|&start| has_pages_at(file, start))?;
        let format = if start == 0 { Format::Image } else { Format::ProxmarkBinary };
        ultralight(file, start).map(|dump| dump.read_as(format))
    };
    Some(dump.map_err(|error| error.at(Place::Offset(file.len()))))
}

/// A UID with `E0` last, and either the right size or the rest of a header.
fn is_tag(file: &[u8]) -> bool {
    let is_whole = TAG_LAYOUTS.iter().any(|layout| layout.0 == file.len());
    match file {
        [_, _, _, _, _, _, 1..=0x7F, 0xE0, _, 0 | 1, _, 0 | 1, 4 | 8, 1..=0xFF, ..] => true,
        // No chip has memory of these sizes.
        _ => is_whole,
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

/// The size does not tell: a SLIX2 has as many bytes as a Mini. But only one in 4,096 groups of three bytes
/// is valid as access bits, and neither zeros nor ones are.
fn is_classic(file: &[u8]) -> bool {
    let blocks = (0..=u8::MAX).zip(file.as_chunks::<16>().0);
    let trailers: Vec<_> = blocks
        .filter(|it| Sector::is_trailer(it.0))
        .map(|(_, block)| AccessBits::from_bytes([block[6], block[7], block[8]]).is_ok())
        .collect();
    let valid = trailers.iter().filter(|&&is_valid| is_valid).count();
    let is_whole = CLASSIC_BLOCKS.map(|blocks| blocks * 16).contains(&file.len());
    (valid >= 2 && (is_whole || valid * 2 > trailers.len()))
        || (trailers.first() == Some(&true) && short_uid(file).is_some())
}

fn short_uid(file: &[u8]) -> Option<&[u8]> {
    let (check, uid) = file.get(..5)?.split_last()?;
    (xor(uid) == *check && uid != [0; 4]).then_some(uid)
}

fn classic(file: &[u8]) -> Result<Dump, Error> {
    let uid = short_uid(file).or(file.get(..7)).unwrap_or_default();
    Dump::classic(uid.try_into()?, &all_known(file))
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
        dump.extras.set_hex("Mifare version", version);
        dump.extras.set_hex("Signature", signature);
    }
    let counters = header.get(44..HEADER).unwrap_or_default().as_chunks::<4>().0;
    for (index, [counter @ .., tearing]) in counters.iter().enumerate() {
        dump.extras.set(&format!("Counter {index}"), little_endian(counter));
        dump.extras.set_hex(&format!("Tearing {index}"), &[*tearing]);
    }
    Ok(dump)
}
