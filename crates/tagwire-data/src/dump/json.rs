//! Proxmark3's JSON, which Mifare Classic Tool writes too.

use serde_json::{Map, Value};
use tagwire_proto::tag::mifare::Sector;
use tagwire_proto::tag::{BlockSize, Blocks};

use super::binary::little_endian;
use super::classic::Sectors;
use super::flipper::ULTRALIGHT_VERSION;
use super::text::{self, byte, hex, hex_with_gaps, quoted, sized};
use super::{Dump, Error, Kind, Place, Register, all_known};

pub(super) fn parse(text: &str) -> Result<Dump, Error> {
    let root: Value = serde_json::from_str(text).map_err(|error| {
        let message = error.to_string();
        let what = message.split(" at line ").next().unwrap_or_default();
        Error::damaged(format!("it is not valid JSON: {what}, in column {}", error.column()))
            .at(Place::Line(error.line()))
    })?;
    let members = root.as_object().filter(|it| it.contains_key("FileType")).ok_or_else(|| {
        Error::unsupported("it is JSON, but without the FileType of a Proxmark3 dump")
            .at(Place::Line(1))
    })?;
    let root = Object { members, text, start: 0, end: text.len() };
    match root.get("FileType", |name| Ok(name.trim().to_lowercase()))?.as_str() {
        "15693 v4" | "15693 v5" => tag(&root.child("Card")?, &root.child("blocks")?),
        "mfcard" if !members.contains_key("Card") => sectors(&root.child("blocks")?),
        "mfcard" | "mfc v2" | "mfc v3" => classic(&root.child("Card")?, &root.child("blocks")?),
        "mfu" => ultralight(&root.child("Card")?, &root.child("blocks")?),
        // The older types have the memory, and nothing about the tag.
        "15693" | "14b" => root.get("raw", |it| Dump::raw(&hex(it)?).map_err(Error::unplaced)),
        "15693 v2" | "14b v2" => Dump::raw(&root.child("blocks")?.blocks(4, hex)?),
        "15693 v3" => {
            let dump =
                Dump::raw(&root.child("blocks")?.blocks(8, hex)?).map_err(Error::unplaced)?;
            Ok(Dump::new(Kind::Raw, None, 8, &all_known(dump.memory())))
        }
        other => {
            let message =
                format!("Proxmark3 dumps of the type {} are not supported", quoted(other));
            Err(Error::unsupported(message).at(root.place("FileType")))
        }
    }
    .map_err(|error| error.at(root.place("blocks")))
}

fn tag(card: &Object<'_>, blocks: &Object<'_>) -> Result<Dump, Error> {
    let uid =
        card.get("uid", |it| text::tag_uid(sized(hex(it)?, 8)?.into_iter().rev().collect()))?;
    let size = card.get("bytesperpage", |it| Ok(BlockSize::new(byte(it)?)?))?;
    let memory = Blocks::new(size, blocks.blocks(size.get(), hex)?)?;
    card.get("pagescount", |it| match hex(it)? {
        count if count.len() <= 2 && little_endian(&count) == memory.count() => Ok(()),
        _ => Err(Error::damaged(format!(
            "it does not match the {} blocks in the file",
            memory.count()
        ))),
    })?;
    let register = |value, lock| {
        Ok::<_, Error>(Register::new(card.get(value, byte)?, card.get(lock, byte)? != 0))
    };
    let mut dump = Dump::iso15693(uid, &memory)?;
    (dump.afi, dump.dsfid) = (register("afi", "afilock")?, register("dsfid", "dsfidlock")?);
    Ok(dump.with_ic_reference(card.get("ic", byte)?).with_lock_bytes(&card.get("locks", hex)?))
}

fn classic(card: &Object<'_>, blocks: &Object<'_>) -> Result<Dump, Error> {
    let mut dump =
        Dump::classic(card.get("UID", text::card_uid)?, &blocks.blocks(16, hex_with_gaps)?)?;
    if let Some(mut atqa) = card.optional("ATQA", 2)? {
        atqa.reverse();
        dump.extras.set_hex("ATQA", &atqa);
    }
    if let Some(sak) = card.optional("SAK", 1)? {
        dump.extras.set_hex("SAK", &sak);
    }
    Ok(dump)
}

/// Mifare Classic Tool leaves out `Card`, and the sectors that it could not read.
fn sectors(blocks: &Object<'_>) -> Result<Dump, Error> {
    let mut sectors = Sectors::default();
    for name in blocks.members.keys() {
        let block = name.parse().ok().filter(|block: &u8| block.to_string() == *name);
        let sector = block.map(Sector::of).ok_or_else(|| {
            Error::damaged("a block's number is from 0 to 255").at(blocks.place(name))
        })?;
        if !sectors.has(sector) {
            let block = |it: u8| blocks.get(&it.to_string(), |it| sized(hex_with_gaps(it)?, 16));
            sectors
                .add(sector, &sector.blocks().map(block).collect::<Result<Vec<_>, _>>()?.concat());
        }
    }
    sectors.into_dump()
}

fn ultralight(card: &Object<'_>, blocks: &Object<'_>) -> Result<Dump, Error> {
    let mut dump = Dump::ultralight(card.get("UID", text::card_uid)?, &blocks.blocks(4, hex)?)?;
    for (name, key, len) in [("Version", ULTRALIGHT_VERSION, 8), ("Signature", "Signature", 32)] {
        card.optional(name, len)?.inspect(|bytes| dump.extras.set_hex(key, bytes));
    }
    for index in 0..3 {
        if let Some(counter) = card.optional(&format!("Counter{index}"), 3)? {
            dump.extras.set(&format!("Counter {index}"), little_endian(&counter));
        }
        if let Some(flag) = card.optional(&format!("Tearing{index}"), 1)? {
            dump.extras.set_hex(&format!("Tearing {index}"), &flag);
        }
    }
    Ok(dump)
}

/// An object, and where it is in the text: the parser keeps neither lines nor repeated names.
struct Object<'a> {
    members: &'a Map<String, Value>,
    text: &'a str,
    start: usize,
    end: usize,
}

impl Object<'_> {
    /// The offsets at which a member of this name starts.
    fn find(&self, name: &str) -> Vec<usize> {
        let (own, name) =
            (self.text.get(self.start..self.end).unwrap_or_default(), format!("\"{name}\""));
        let is_name = |at: &usize| {
            own.get(at + name.len()..).is_some_and(|it| it.trim_start().starts_with(':'))
        };
        own.match_indices(&name).map(|it| it.0).filter(is_name).map(|at| self.start + at).collect()
    }

    /// The line of a member, or else the object's first.
    fn place(&self, name: &str) -> Place {
        let offset = self.find(name).last().copied().unwrap_or(self.start);
        Place::Line(1 + self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count())
    }

    fn member(&self, name: &str) -> Result<&Value, Error> {
        let problem = match self.members.get(name) {
            Some(value) if self.find(name).len() < 2 => return Ok(value),
            Some(_) => "is there twice",
            None => "is missing",
        };
        Err(Error::damaged(format!("\"{name}\" {problem}")).at(self.place(name)))
    }

    /// An object that holds no others.
    fn child(&self, name: &str) -> Result<Object<'_>, Error> {
        let members = self.member(name)?.as_object();
        let members = members.ok_or_else(|| {
            Error::damaged(format!("\"{name}\" is not an object")).at(self.place(name))
        })?;
        let start = self.find(name).first().copied().unwrap_or(self.start);
        let len = self.text.get(start..).and_then(|rest| rest.find('}'));
        Ok(Object { members, text: self.text, start, end: len.map_or(self.end, |len| start + len) })
    }

    fn get<T>(&self, name: &str, parse: impl Fn(&str) -> Result<T, Error>) -> Result<T, Error> {
        let value = self.member(name)?.as_str().ok_or_else(|| Error::damaged("it is not a string"));
        value
            .and_then(parse)
            .map_err(|error| error.about(&format!("\"{name}\"")).at(self.place(name)))
    }

    fn optional(&self, name: &str, len: usize) -> Result<Option<Vec<u8>>, Error> {
        let is_there = self.members.contains_key(name);
        is_there.then(|| self.get(name, |it| sized(hex(it)?, len))).transpose()
    }

    /// The members from "0" on, joined.
    fn blocks<T>(
        &self,
        size: usize,
        parse: fn(&str) -> Result<Vec<T>, Error>,
    ) -> Result<Vec<T>, Error> {
        const MAX_BLOCKS: usize = 2048;
        if self.members.len() > MAX_BLOCKS {
            return Err(Error::damaged(format!("no tag has over {MAX_BLOCKS} blocks")));
        }
        let mut memory = Vec::new();
        for number in 0..self.members.len() {
            memory.extend(self.get(&number.to_string(), |it| sized(parse(it)?, size))?);
        }
        Ok(memory)
    }
}
