//! `restore`: from a file to a tag.

use anyhow::{Result, bail, ensure};
use clap::Args;
use serde_json::{Value, json};
use tagwire::dump::{self, Format, Kind, Part, Reason, Report, Role};
use tagwire::{Permanently, Secret, Uid};

use super::bar::bar;
use super::subject::Subject;
use super::{IF_RAW, Source, name};
use crate::commands::consent::Consent;
use crate::commands::host::with_reader;
use crate::output::{Output, in_words, note};

#[derive(Args)]
pub(crate) struct Restore {
    #[command(flatten)]
    subject: Subject,
    #[command(flatten)]
    source: Source,
    /// Only check that the dump fits, and say what would change
    #[arg(long)]
    dry_run: bool,
    /// Leave the AFI, and with it a library tag's alarm, and the DSFID as they are
    #[arg(long)]
    keep_registers: bool,
    #[command(flatten)]
    for_good: ForGood,
    #[command(flatten)]
    consent: Consent,
}

#[derive(Args)]
struct ForGood {
    /// Also lock what is locked in the dump, for good
    #[arg(long)]
    locks: bool,
    /// Ultralight and NTAG: also set the one-time bits of page 3, for good
    #[arg(long)]
    one_time_bits: bool,
    /// Mifare Classic: also write keys and access bits, which can close a sector for good
    #[arg(long)]
    trailers: bool,
}

impl Restore {
    fn options(&self, keys: &[Secret<6>]) -> dump::Restore {
        type Set = fn(dump::Restore) -> dump::Restore;
        let all: [(bool, Set); 5] = [
            (self.dry_run, dump::Restore::dry_run),
            (self.keep_registers, dump::Restore::keep_registers),
            (self.for_good.locks, |it| it.locks(Permanently)),
            (self.for_good.one_time_bits, |it| it.one_time_bits(Permanently)),
            (self.for_good.trailers, |it| it.trailers(Permanently)),
        ];
        let options = dump::Restore::default().keys(keys.to_vec()).on_progress(bar());
        all.into_iter().filter(|it| it.0).fold(options, |options, (_, set)| set(options))
    }
}

pub(super) async fn run(args: &Restore, out: Output) -> Result<()> {
    let (dump, keys) = (args.source.load()?, args.subject.keys()?);
    let file = name(&args.source.file);
    ensure!(!dump.is_ambiguous(), "{file}: {}; {IF_RAW}", dump.problems().join("; "));
    dump.problems().iter().for_each(|problem| note(format_args!("in the dump, {problem}")));
    let ForGood { locks, one_time_bits, trailers } = args.for_good;
    let risks =
        [(locks, "locks"), (one_time_bits, "one-time bits"), (trailers, "keys and access bits")];
    let risks: Vec<_> = risks.into_iter().filter(|it| it.0).map(|it| it.1).collect();
    with_reader(&args.subject.reader, async |reader| {
        let uid = args.subject.choose(reader, Some(dump.kind())).await;
        // An image is taken for a card's by its content alone, and a tag may hold the same.
        let uid = match uid {
            _ if dump.format() != Some(Format::Image) || dump.kind() == Kind::Raw => uid?,
            Ok(uid) if uid.as_bytes().len() == 8 => {
                bail!("{file} reads as a card's memory, and {uid} is no card; {IF_RAW}")
            }
            uid => uid.inspect_err(|_| note(format_args!("{file} reads as a card's memory; {IF_RAW}")))?,
        };
        if !risks.is_empty() && !args.dry_run {
            args.consent.ask(&format!("writing {} to {uid} cannot be undone", risks.join(", "))).await?;
        }
        let report = reader.restore(uid, &dump, args.options(&keys)).await?;
        let left_out = |&(part, reason): &(Part, Reason)| json!({"part": part.to_string(), "reason": reason.to_string()});
        let json = json!({
            "uid": uid,
            "dry_run": args.dry_run,
            "written": blocks(&report.changed),
            "changed": report.changed.iter().map(Part::to_string).collect::<Value>(),
            "left_out": report.left_out.iter().map(left_out).collect::<Value>(),
        });
        out.result(&json, lines(uid, &report, args).join("\n"))
    })
    .await
}

fn lines(uid: Uid, report: &Report, args: &Restore) -> Vec<String> {
    let mut lines = vec![match &report.changed[..] {
        [] => format!("{uid}: nothing to write"),
        changed if args.dry_run => format!("{uid}: would write {}", parts(changed)),
        changed => format!("{uid}: wrote and verified {}", parts(changed)),
    }];
    let mut told = Vec::new();
    for &(_, reason) in &report.left_out {
        if told.contains(&reason) {
            continue;
        }
        told.push(reason);
        let alike: Vec<_> =
            report.left_out.iter().filter(|it| it.1 == reason).map(|it| it.0).collect();
        let option = match reason {
            Reason::NotAsked(Role::Trailer) => " (--trailers)",
            Reason::NotAsked(Role::OneTime) => " (--one-time-bits)",
            Reason::NotAsked(_) => " (--locks)",
            _ => "",
        };
        lines.push(format!("left out {}: {reason}{option}", parts(&alike)));
    }
    lines
}

fn blocks(parts: &[Part]) -> Vec<usize> {
    let number = |part: &Part| if let Part::Block(block) = *part { Some(block) } else { None };
    let mut blocks: Vec<_> = parts.iter().filter_map(number).collect();
    blocks.sort_unstable();
    blocks
}

/// Such as `blocks 0-3, the AFI, the lock of block 2`.
fn parts(parts: &[Part]) -> String {
    let (mut locks, mut words) = (Vec::new(), Vec::new());
    words.extend(Some(blocks(parts)).filter(|it| !it.is_empty()).map(|it| in_words(&it)));
    for part in parts {
        match *part {
            Part::Block(_) => {}
            Part::Lock(block) => locks.push(block),
            other => words.push(other.to_string()),
        }
    }
    words.extend((!locks.is_empty()).then(|| format!("the lock of {}", in_words(&locks))));
    words.join(", ")
}
