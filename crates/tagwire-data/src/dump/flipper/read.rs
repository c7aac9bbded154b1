//! Reading versions 2 to 4.

use std::collections::BTreeSet;

use tagwire_proto::tag::mifare::Sector;
use tagwire_proto::tag::{BlockSize, Blocks};

use super::fields::{Fields, flag, number, words};
use super::{FAILED_ATTEMPTS, SLIX, Shape, ULTRALIGHT, ULTRALIGHT_TYPE};
use crate::dump::text::{byte, card_uid, hex, hex_with_gaps, quoted, sized, tag_uid};
use crate::dump::{Dump, Error, Kind, MAX_PAGES, Register};

pub(in crate::dump) fn parse(text: &str) -> Result<Dump, Error> {
    let fields = Fields::new(text)?;
    fields.get("Filetype", |name| match name.to_lowercase().as_str() {
        "flipper nfc device" => Ok(()),
        _ => Err(Error::unsupported(format!("{} is not \"Flipper NFC device\"", quoted(name)))),
    })?;
    let version = fields.get("Version", |it| {
        number(it, 2..=4).map_err(|_| Error::unsupported("only versions 2 to 4 are supported"))
    })?;
    let (kind, name) = fields.get("Device type", |name| Ok((kind(name)?, words(name)?)))?;
    let mut dump = match kind {
        Kind::Classic => classic(&fields)?,
        Kind::Ultralight => ultralight(&fields, &name)?,
        _ => return tag(&fields, version, &name),
    };
    let mut atqa = fields.get("ATQA", |it| sized(hex(it)?, 2))?;
    if version == 2 {
        atqa.reverse();
    }
    dump.extras.set_hex("ATQA", &atqa);
    dump.extras.set_hex("SAK", &[fields.get("SAK", byte)?]);
    Ok(dump)
}

fn kind(name: &str) -> Result<Kind, Error> {
    match name.to_lowercase().as_str() {
        "iso15693" | "iso15693-3" | "slix" => Ok(Kind::Iso15693),
        "mifare classic" => Ok(Kind::Classic),
        it if it.starts_with("ntag") || it.starts_with("mifare ultralight") => Ok(Kind::Ultralight),
        _ => Err(Error::unsupported(format!(
            "{} is not supported, only ISO 15693, Mifare Classic, Ultralight and NTAG",
            quoted(name)
        ))),
    }
}

fn tag(fields: &Fields<'_>, version: usize, name: &str) -> Result<Dump, Error> {
    let uid = fields.get("UID", |it| tag_uid(sized(hex(it)?, 8)?))?;
    let count = fields.get("Block Count", |it| number(it, 1..=256))?;
    let size = fields.get("Block Size", |it| Ok(BlockSize::new(byte(it)?)?))?;
    let memory = fields.get("Data Content", |it| sized(hex(it)?, count * size.get()))?;
    // Version 3 may have one byte more, first, with the locks of the DSFID and the AFI.
    let status = |it| match hex(it)? {
        status if version < 4 && status.len() == count + 1 => Ok(status),
        status => Ok([vec![0], sized(status, count)?].concat()),
    };
    let status = match version {
        4 => fields.get("Security Status", status)?,
        _ => fields.optional("Security Status", status)?.unwrap_or_default(),
    };
    let (registers, locks) = status.split_first().unwrap_or((&0, &[]));
    let register = |name: &str, bit: u8| {
        let lock = format!("Lock {name}");
        let locked = match version {
            4 => fields.get(&lock, flag)?,
            _ => fields.optional(&lock, flag)?.unwrap_or(registers & bit != 0),
        };
        let value = fields.get(name, byte)?;
        let is_unknown = value == 0 && fields.has_comment(&super::unknown_mark(name));
        Ok::<_, Error>(Register { value: (!is_unknown).then_some(value), locked })
    };
    let mut dump = Dump::iso15693(uid, &Blocks::new(size, memory)?)?;
    // A block that someone has filled in since is known.
    let listed = fields.comment_after(super::UNKNOWN_BLOCKS).unwrap_or_default().split_whitespace();
    let is_zero = |block: &usize| {
        *block < count && dump.block(*block).is_some_and(|it| it.iter().all(|&byte| byte == 0))
    };
    let unknown: BTreeSet<_> = listed.filter_map(|it| it.parse().ok()).filter(is_zero).collect();
    dump = dump.with_unknown(unknown);
    (dump.dsfid, dump.afi) = (register("DSFID", 1)?, register("AFI", 2)?);
    if name.eq_ignore_ascii_case("SLIX")
        || fields.optional("Subtype", |it| number(it, 0..=4))? > Some(0)
    {
        dump.extras.set("Device type", "SLIX");
        fields.keep(&SLIX, &mut dump.extras)?;
    }
    Ok(dump.with_ic_reference(fields.get("IC Reference", byte)?).with_lock_bytes(locks))
}

fn classic(fields: &Fields<'_>) -> Result<Dump, Error> {
    let count = fields.get("Mifare Classic type", |name| match name.to_uppercase().as_str() {
        "MINI" => Ok(20),
        "1K" => Ok(64),
        "4K" => Ok(256),
        _ => Err(Error::damaged("it is none of MINI, 1K and 4K")),
    })?;
    fields.optional("Data format version", |it| number(it, 0..=2))?;
    let mut memory = fields.numbered("Block", count, |it| sized(hex_with_gaps(it)?, 16))?;

    // Data format 1 has a bit for each sector whose key is known. Without a key, none of it was read.
    let map = |it| Ok(sized(hex(it)?, 8)?.iter().fold(0, |map, &byte| map << 8 | u64::from(byte)));
    let a = fields.optional("Key A map", map)?.unwrap_or(u64::MAX);
    let b = fields.optional("Key B map", map)?.unwrap_or(u64::MAX);
    for (number, block) in (0..=u8::MAX).zip(memory.as_chunks_mut::<16>().0) {
        let bit = 1 << Sector::of(number).number();
        match (a & bit != 0, b & bit != 0) {
            (false, false) => block.fill(None),
            (false, true) if Sector::is_trailer(number) => block[..6].fill(None),
            (true, false) if Sector::is_trailer(number) => block[10..].fill(None),
            _ => {}
        }
    }
    Dump::classic(fields.get("UID", card_uid)?, &memory)
}

fn ultralight(fields: &Fields<'_>, name: &str) -> Result<Dump, Error> {
    fields.optional("Data format version", |it| number(it, 0..=2))?;
    let total = fields.get("Pages total", |it| number(it, 1..=MAX_PAGES))?;
    let read = fields.optional("Pages read", |it| number(it, 0..=MAX_PAGES))?.unwrap_or(total);
    let memory = fields.numbered("Page", total, |it| sized(hex(it)?, 4))?;
    let mut dump = Dump::ultralight(fields.get("UID", card_uid)?, &memory)?;
    for (byte, known) in dump.data.iter_mut().zip(&mut dump.known).skip(read * 4) {
        (*byte, *known) = (0, false);
    }
    // Before version 4, the device type is the chip's name.
    if !name.contains('/') {
        dump.extras.set(ULTRALIGHT_TYPE, name);
    }
    fields.keep(&ULTRALIGHT, &mut dump.extras)?;
    fields.keep(
        &[(ULTRALIGHT_TYPE, Shape::Words), (FAILED_ATTEMPTS, Shape::Number)],
        &mut dump.extras,
    )?;
    Ok(dump)
}
