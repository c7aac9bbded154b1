//! Arguments, as people type and paste them.

use std::net::{SocketAddr, ToSocketAddrs};
use std::ops::Bound;
use std::time::Duration;

use tagwire::Uid;
use tagwire::feig::TimeOfDay;
use tagwire::mifare::{AccessBits, Sector};
use tagwire_proto::hex;

/// Hex that the shell may have split into words.
pub(crate) fn hex(words: &[String]) -> tagwire::Result<Vec<u8>> {
    Ok(hex::parse(&words.join(" "))?)
}

/// One byte in hex.
pub(crate) fn byte(text: &str) -> Result<u8, String> {
    match hex::parse(text).as_deref() {
        Ok(&[byte]) => Ok(byte),
        _ => Err("give one byte as two hex digits, such as 07 or C2".to_owned()),
    }
}

pub(crate) type BlockRange = (Bound<usize>, Bound<usize>);

/// `FIRST-LAST`, `FIRST-` for all from there on, or one block's number.
pub(crate) fn blocks(text: &str) -> Result<BlockRange, String> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let number = |text: &str| text.parse::<u16>().ok().map(usize::from);
    match (number(first), number(last)) {
        (Some(first), None) if last.is_empty() => Ok((Bound::Included(first), Bound::Unbounded)),
        (Some(first), Some(last)) if first <= last => {
            Ok((Bound::Included(first), Bound::Included(last)))
        }
        _ => Err("give blocks as FIRST-LAST, such as 0-7, or as 4- for all from 4 on".to_owned()),
    }
}

/// An ISO 15693 UID, `E0` first or, as other tools print it, last.
///
/// An I-Code 1 UID is any 8 bytes, and may end in `E0` by chance. So a UID is turned round only if a
/// manufacturer's code stands beside that, and never after `icode1:`.
pub(crate) fn uid(text: &str) -> Result<Uid, String> {
    let literal = text.strip_prefix("icode1:");
    let bytes = hex::parse(literal.unwrap_or(text)).map_err(|error| error.to_string())?;
    let mut uid = <[u8; 8]>::try_from(bytes).map_err(|bytes| {
        format!("a UID has 8 bytes, such as E00401500A203FA3, and this has {}", bytes.len())
    })?;
    if literal.is_none() && uid[0] != 0xE0 && matches!(uid, [.., 0x01..=0x7F, 0xE0]) {
        uid.reverse();
    }
    Ok(uid.into())
}

/// The UID of an ISO 14443 type A card.
pub(crate) fn card_uid(text: &str) -> Result<Uid, String> {
    let uid: Uid = text.parse().map_err(|error: tagwire::InvalidInput| error.to_string())?;
    match uid.as_bytes().len() {
        4 | 7 | 10 => Ok(uid),
        len => Err(format!("a card's UID has 4, 7 or 10 bytes, and this has {len}")),
    }
}

/// That of a tag or of a card.
pub(crate) fn any_uid(text: &str) -> Result<Uid, String> {
    uid(text).or_else(|_| card_uid(text))
}

pub(crate) fn sector(text: &str) -> Result<Sector, String> {
    let sector = text.parse().ok().and_then(|number| Sector::new(number).ok());
    sector.ok_or_else(|| "give a sector's number, from 0 to 39".to_owned())
}

/// Bytes 6 to 8 of a sector trailer.
pub(crate) fn access_bits(text: &str) -> Result<AccessBits, String> {
    let bytes = hex::parse(text).ok().and_then(|bytes| bytes.try_into().ok());
    let bytes = bytes.ok_or("give three bytes in hex, such as FF0780")?;
    AccessBits::from_bytes(bytes).map_err(|error| error.to_string())
}

/// A number of seconds, or a time with a unit such as `2m`.
pub(crate) fn seconds(text: &str) -> Result<Duration, String> {
    let plain = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    plain
        .or_else(|| humantime::parse_duration(text).ok())
        .ok_or_else(|| "give a number of seconds, such as 10 or 0.5".to_owned())
}

/// `HH:MM`, `HH:MM:SS` or `HH:MM:SS.mmm`.
pub(crate) fn time_of_day(text: &str) -> Result<TimeOfDay, String> {
    let seconds = if text.matches(':').count() == 1 { ":00" } else { "" };
    let time = humantime::parse_rfc3339(&format!("1970-01-01T{text}{seconds}Z")).ok();
    time.and_then(|time| TimeOfDay::new(time.duration_since(std::time::UNIX_EPOCH).ok()?).ok())
        .ok_or_else(|| "give a time of day, such as 09:45 or 13:45:30.250".to_owned())
}

/// `HOST:PORT`. Of a name's addresses, IPv4 comes first: readers have no other.
pub(crate) fn socket_address(text: &str) -> Result<SocketAddr, String> {
    let advice =
        "give an address and a port, such as 127.0.0.1:10005, or 0.0.0.0:10005 for all networks";
    let addresses = text.to_socket_addrs().map_err(|cause| format!("{cause}; {advice}"))?;
    addresses.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| advice.to_owned())
}

/// A file's text, however an editor saved it. Our formats are ASCII, so what cannot be decoded is
/// either in a comment or reported as a mistake in its line.
pub(crate) fn text(bytes: &[u8]) -> String {
    tagwire::SiteFile::decode_text(bytes)
}
