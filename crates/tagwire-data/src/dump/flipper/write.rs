//! Writing version 4, in the firmware's order of keys, as it reads them one after the other.

use std::fmt::Display;

use super::{FAILED_ATTEMPTS, SLIX, Shape, ULTRALIGHT, ULTRALIGHT_TYPE, spaced};
use crate::dump::ultralight::Model;
use crate::dump::{Dump, Error, Kind};

/// The firmware's names by the most pages that each has, and the size in an NTAG's version.
const ULTRALIGHTS: [(usize, &str, Option<u8>); 11] = [
    (16, "Mifare Ultralight", None),
    (20, "Mifare Ultralight 11", None),
    (41, "Mifare Ultralight 21", None),
    (42, "NTAG203", None),
    (44, "Mifare Ultralight C", None),
    (45, "NTAG213", Some(0x0F)),
    (48, "Mifare Ultralight C", None),
    (135, "NTAG215", Some(0x11)),
    (231, "NTAG216", Some(0x13)),
    (236, "NTAG I2C Plus 1K", None),
    (usize::MAX, "NTAG I2C Plus 2K", None),
];

pub(in crate::dump) fn write(dump: &Dump) -> Result<String, Error> {
    let mut file = File { dump, lines: Vec::new() };
    file.put("Filetype", "Flipper NFC device");
    file.put("Version", 4);
    match dump.kind {
        Kind::Iso15693 if dump.block_count() > 256 => {
            return Err(Error::unsupported(format!(
                "a Flipper file holds up to 256 blocks, and the tag has {}; write a memory image instead",
                dump.block_count()
            )));
        }
        Kind::Classic if dump.uid.is_none() => {
            return Err(Error::unsupported("a Flipper file needs a UID, and block 0 is not known"));
        }
        Kind::Iso15693 => file.tag(),
        Kind::Classic => file.classic(),
        Kind::Ultralight => file.ultralight(),
        Kind::Raw => {
            return Err(Error::unsupported("a Flipper file needs a UID, which a raw image lacks"));
        }
    }
    Ok(file.lines.concat())
}

struct File<'a> {
    dump: &'a Dump,
    lines: Vec<String>,
}

impl File<'_> {
    fn put(&mut self, key: impl Display, value: impl Display) {
        self.lines.push(format!("{key}: {value}\n"));
    }

    fn hex(&mut self, key: impl Display, bytes: &[u8]) {
        self.put(key, spaced(bytes.iter().copied().map(Some)));
    }

    /// A field as it was read, or else `usual`.
    fn extra(&mut self, key: &str, usual: &str) {
        self.put(key, self.dump.extras.get(key).unwrap_or(usual));
    }

    /// Returns the length of the UID.
    fn device(&mut self, name: &str) -> usize {
        let uid = self.dump.uid.as_ref().map(|uid| uid.as_bytes().to_vec()).unwrap_or_default();
        self.extra("Device type", name);
        self.hex("UID", &uid);
        uid.len()
    }

    fn tag(&mut self) {
        let dump = self.dump;
        self.device("ISO15693-3");
        for (key, value) in [
            ("DSFID", dump.dsfid.value),
            ("AFI", dump.afi.value),
            ("IC Reference", dump.ic_reference),
        ] {
            // A Flipper needs the field, and skips the comment.
            if value.is_none() && key != "IC Reference" {
                self.lines.push(format!("{}\n", super::unknown_mark(key)));
            }
            self.hex(key, &[value.unwrap_or(0)]);
        }
        self.put("Lock DSFID", dump.dsfid.locked);
        self.put("Lock AFI", dump.afi.locked);
        self.put("Block Count", dump.block_count());
        self.hex("Block Size", &[dump.block_size().into()]);
        let unknown = (0..dump.block_count()).filter(|&block| dump.block(block).is_none());
        let unknown: Vec<_> = unknown.map(|block| block.to_string()).collect();
        if !unknown.is_empty() {
            self.lines.push(format!("{} {}\n", super::UNKNOWN_BLOCKS, unknown.join(" ")));
        }
        self.hex("Data Content", &dump.data);
        self.put("Security Status", spaced(dump.locked.iter().map(|&it| Some(it.into()))));
        for (key, _) in SLIX {
            dump.extras.get(key).inspect(|value| self.put(key, value));
        }
    }

    fn classic(&mut self) {
        let dump = self.dump;
        // The format has no 2K, and no 1K with more sectors.
        let (name, count, atqa, sak) = match dump.block_count() {
            20 => ("MINI", 20, 0x04, "09"),
            64 => ("1K", 64, 0x04, "08"),
            _ => ("4K", 256, 0x02, "18"),
        };
        let length = match self.device("Mifare Classic") {
            4 => 0x00,
            7 => 0x40,
            _ => 0x80,
        };
        self.extra("ATQA", &format!("00 {:02X}", length | atqa));
        self.extra("SAK", sak);
        self.put("Mifare Classic type", name);
        self.put("Data format version", 2);
        for block in 0..count {
            let bytes = (block * 16..).take(16).map(|offset| dump.byte(offset));
            self.put(format_args!("Block {block}"), spaced(bytes));
        }
    }

    fn ultralight(&mut self) {
        let (dump, total) = (self.dump, self.dump.block_count());
        let chip = ULTRALIGHTS.iter().find(|chip| total <= chip.0);
        let stated = dump.stated_model().filter(|model| model.pages == total);
        let name = stated.map(|model| model.name).or(chip.map(|chip| chip.1));
        let by_size = chip.and_then(|chip| chip.2).map(|size| [0, 4, 4, 2, 1, 0, size, 3]);
        let version = stated.map_or(by_size, Model::version);
        self.device("NTAG/Ultralight");
        self.extra("ATQA", "00 44");
        self.extra("SAK", "00");
        self.put("Data format version", 2);
        self.extra(ULTRALIGHT_TYPE, name.unwrap_or_default());
        for (key, shape) in ULTRALIGHT {
            let usual = match (shape, version) {
                (Shape::Hex(8), Some(version)) => spaced(version.map(Some)),
                (Shape::Hex(len), _) => spaced(vec![Some(0); len]),
                _ => "0".into(),
            };
            self.extra(key, &usual);
        }
        self.put("Pages total", total);
        self.put("Pages read", (0..total).take_while(|&page| dump.block(page).is_some()).count());
        for (page, bytes) in dump.data.chunks(4).enumerate() {
            self.hex(format_args!("Page {page}"), bytes);
        }
        self.extra(FAILED_ATTEMPTS, "0");
    }
}
