//! `show`: what a file holds.

use anyhow::Result;
use clap::Args;
use serde_json::{Map, Value, json};
use tagwire::dump::{Dump, Format, Kind, Role};
use tagwire_data::{Content, Memory, Problem};
use tagwire_proto::hex;

use super::{IF_RAW, Source, unknown};
use crate::commands::content::View;
use crate::output::Output;
use crate::table::{Cell, Row};

#[derive(Args)]
pub(crate) struct Show {
    #[command(flatten)]
    source: Source,
    /// Show keys and passwords in the table; `data` in the JSON always has them
    #[arg(long)]
    reveal: bool,
}

pub(super) fn run(args: &Show, out: Output) -> Result<()> {
    let dump = args.source.load()?;
    let mut problems = dump.problems();
    problems.extend(dump.is_ambiguous().then(|| IF_RAW.to_owned()));
    let view = match (content(&dump), unknown(&dump).first()) {
        // Every such chip has data up to page 15.
        (Some(Content::Damaged(Problem::Truncated { .. })), Some(page))
        | (Some(Content::Blank) | None, Some(page @ ..16))
            if dump.kind() == Kind::Ultralight =>
        {
            problems.push(format!(
                "the pages from {page} on were not read, so the content is not known"
            ));
            None
        }
        (content, _) => content.as_ref().map(View::of),
    };
    let View { fields, mut lines, .. } = view.unwrap_or_default();
    let mut json = facts(&dump);
    json.extend(fields);

    lines.extend(problems.iter().map(|problem| format!("{:<10}{problem}", "problem")));
    problems.extend(json.get("problem").and_then(Value::as_str).map(str::to_owned));
    if !problems.is_empty() {
        json.insert("problem".into(), problems.join("; ").into());
    }
    let rows = (0..dump.block_count()).map(|block| row(&dump, block, args).to_string());
    let text: Vec<_> =
        heading(&dump).into_iter().chain(lines).chain([String::new()]).chain(rows).collect();
    out.result(&json.into(), text.join("\n"))
}

/// What the known start of the memory holds. No format that is known here is for a Classic.
fn content(dump: &Dump) -> Option<Content> {
    let known = (0..dump.memory().len()).take_while(|&offset| dump.byte(offset).is_some()).count();
    let start =
        dump.memory().get(..known).filter(|it| !it.is_empty() && dump.kind() != Kind::Classic)?;
    Some(Content::detect(Memory::start(start).with_size(dump.memory().len())))
}

fn facts(dump: &Dump) -> Map<String, Value> {
    let format = dump.format().map(|format| match format {
        Format::Flipper => "flipper",
        Format::ProxmarkJson => "proxmark-json",
        Format::ProxmarkBinary => "proxmark-binary",
        Format::MifareClassicTool => "mct",
        Format::Hex => "hex",
        _ => "image",
    });
    let kind = match dump.kind() {
        Kind::Iso15693 => "iso15693",
        Kind::Classic => "classic",
        Kind::Ultralight => "ultralight",
        _ => "raw",
    };
    let locked = (0..dump.block_count()).filter(|&block| dump.is_locked(block));
    let facts = [
        ("format", json!(format)),
        ("kind", json!(kind)),
        ("chip", json!(dump.chip())),
        ("uid", json!(dump.uid())),
        ("afi", json!(dump.afi().map(|it| it.to_string()))),
        ("dsfid", json!(dump.dsfid().map(|it| it.to_string()))),
        ("blocks", json!(dump.block_count())),
        ("block_size", json!(dump.block_size().get())),
        ("data", json!(hex::encode(dump.memory()))),
        ("locked", locked.collect()),
        ("unknown", json!(unknown(dump))),
    ];
    facts
        .into_iter()
        .filter(|it| !it.1.is_null())
        .map(|(name, value)| (name.into(), value))
        .collect()
}

fn heading(dump: &Dump) -> Vec<String> {
    let lock = |is_locked| if is_locked { ", locked" } else { "" };
    let memory = match dump.kind() {
        Kind::Raw => format!("{} bytes", dump.memory().len()),
        _ => format!("{} blocks of {} bytes", dump.block_count(), dump.block_size()),
    };
    let facts = [
        ("format", dump.format().map(|it| it.to_string())),
        ("chip", dump.chip().map(str::to_owned)),
        ("uid", dump.uid().map(|it| it.to_string())),
        ("afi", dump.afi().map(|it| format!("{it}{}", lock(dump.is_afi_locked())))),
        ("dsfid", dump.dsfid().map(|it| format!("{it}{}", lock(dump.is_dsfid_locked())))),
        ("memory", Some(memory)),
    ];
    facts.into_iter().filter_map(|(name, value)| Some(format!("{name:<10}{}", value?))).collect()
}

fn row(dump: &Dump, number: usize, args: &Show) -> Row {
    let size = dump.block_size().get();
    let cell = |offset| match dump.byte(offset) {
        None => Cell::Unknown,
        Some(_) if dump.is_secret(offset) && !args.reveal => Cell::Hidden,
        Some(byte) => Cell::Byte(byte),
    };
    let role = match dump.role(number) {
        Role::Manufacturer => Some("manufacturer"),
        Role::Counter => Some("counter"),
        Role::Trailer => Some("trailer"),
        Role::Locks => Some("lock bits"),
        Role::OneTime => Some("one-time bits"),
        Role::Settings => Some("settings"),
        Role::Password => Some("password"),
        _ => None,
    };
    let cells = (number * size..dump.memory().len()).take(size).map(cell).collect();
    Row { number, size, cells, role, is_locked: dump.is_locked(number) }
}
