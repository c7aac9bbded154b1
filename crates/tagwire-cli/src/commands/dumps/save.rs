//! `dump`: from a tag to a file.

use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::{Args, ValueEnum};
use serde_json::json;
use tagwire::ErrorKind;
use tagwire::dump::{Backup, Dump, Format, Kind};
use tagwire::mifare::Sector;

use super::bar::bar;
use super::subject::Subject;
use super::{name, unknown};
use crate::commands::host::{TagPassword, with_reader};
use crate::file::Overwrite;
use crate::output::{Output, Usage, in_words, note};

#[derive(Args)]
pub(crate) struct Save {
    #[command(flatten)]
    subject: Subject,
    /// The file to write
    file: PathBuf,
    /// By default an image for .bin, .mfd, .raw, .img and .dump, and otherwise Flipper's
    #[arg(long, value_enum)]
    format: Option<Written>,
    #[command(flatten)]
    overwrite: Overwrite,
    /// The number of blocks of an ISO 15693 tag that does not tell its size
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    count: Option<u16>,
    #[command(flatten)]
    password: TagPassword,
}

#[derive(Clone, Copy, ValueEnum)]
enum Written {
    /// Flipper Zero's .nfc, with the UID, locks, AFI and DSFID
    Flipper,
    /// The memory alone; for a Mifare Classic that is an .mfd
    Image,
}

impl Save {
    fn format(&self) -> Result<Format, Usage> {
        let extension = self.file.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        match (self.format, extension.as_str()) {
            (Some(Written::Image), _) | (None, "bin" | "mfd" | "raw" | "img" | "dump") => {
                Ok(Format::Image)
            }
            (None, "json" | "eml") => Err(Usage(format!(
                "no .{extension} files are written; name it .nfc or .bin, or give --format"
            ))),
            _ => Ok(Format::Flipper),
        }
    }
}

pub(super) async fn run(args: &Save, out: Output) -> Result<()> {
    let (format, keys, file) = (args.format()?, args.subject.keys()?, name(&args.file));
    let password = args.password.given()?;
    let existing = args.overwrite.check(&args.file)?;
    with_reader(&args.subject.reader, async |reader| {
        let uid = args.subject.choose(reader, None).await?;
        let backup = Backup::default().keys(keys).on_progress(bar());
        let backup = args.count.map(usize::from).into_iter().fold(backup, Backup::blocks);
        let with = |password: Option<_>| password.into_iter().fold(backup.clone(), Backup::read_password);
        let mut dump = reader.dump(uid, with(password.clone())).await;
        let is_refused = match &dump {
            Ok(dump) => dump.kind() == Kind::Iso15693 && !unknown(dump).is_empty(),
            Err(error) => error.kind() == ErrorKind::Tag,
        };
        if let Ok(from_variable @ Some(_)) = args.password.after_refusal()
            && is_refused
            && password.is_none()
        {
            dump = reader.dump(uid, with(from_variable)).await.or(dump);
        }
        let dump = dump?;
        let lacking = if dump.kind() == Kind::Iso15693 { "as the tag refuses them" } else { "for lack of a key" };
        if format == Format::Image && dump.kind() == Kind::Iso15693 && !unknown(&dump).is_empty() {
            bail!(
                "{file} was not written: the tag refuses {}; give --tag-password or --count, or save what can be read as an .nfc file",
                in_words(&unknown(&dump))
            );
        }
        if format == Format::Image && dump.kind() == Kind::Classic {
            check_all_read(&dump, &file)?;
        }
        dump.save(&args.file, format, existing)?;
        if format == Format::Image && dump.kind() == Kind::Iso15693 && !reads_as_raw(&dump) {
            note(format_args!("this memory looks like another kind of file, so give --raw with {file}"));
        }

        let (blocks, size, unknown) = (dump.block_count(), dump.block_size().get(), unknown(&dump));
        if !unknown.is_empty() {
            note(format_args!("not wholly read, {lacking}: {}", in_words(&unknown)));
        }
        if dump.kind() == Kind::Ultralight && dump.chip().is_none() {
            note(format_args!("no known chip has {blocks} pages, so later ones may need a password"));
        }
        out.result(
            &json!({"uid": uid, "file": file, "blocks": blocks, "block_size": size, "unknown": unknown}),
            format_args!("{uid}: saved {blocks} blocks of {size} bytes to {file}"),
        )
    })
    .await
}

/// An image cannot say that a block is unknown, so this fails with the sectors that need a key.
fn check_all_read(card: &Dump, file: &str) -> Result<()> {
    let offsets = 0..card.memory().len();
    let unread = offsets.filter(|&at| card.byte(at).is_none() && !card.is_secret(at));
    let mut sectors: Vec<_> =
        unread.filter_map(|at| u8::try_from(at / 16).ok()).map(Sector::of).collect();
    sectors.dedup();
    // The access bits can be read with any key that opens the sector.
    let is_closed = |sector: &Sector| card.access_condition(sector.trailer()).is_none();
    let (closed, opened): (Vec<_>, Vec<_>) = sectors.into_iter().partition(is_closed);
    let cause = |what, sectors: Vec<Sector>| {
        let numbers: Vec<_> = sectors.iter().map(|it| it.number().to_string()).collect();
        let plural = if numbers.len() == 1 { "" } else { "s" };
        (!numbers.is_empty()).then(|| format!("{what} sector{plural} {}", numbers.join(", ")))
    };
    let causes =
        [cause("no key opens", closed), cause("no key that was tried may read all of", opened)];
    let causes: Vec<_> = causes.into_iter().flatten().collect();
    if !causes.is_empty() {
        bail!(
            "{file} was not written: {}; give the keys with --key or --key-file, or save what can be read as an .nfc file",
            causes.join(", and ")
        );
    }
    Ok(())
}

/// Whether the image of a tag will be taken for what it is.
fn reads_as_raw(tag: &Dump) -> bool {
    Dump::parse(tag.memory()).is_ok_and(|read| {
        (read.kind(), read.format()) == (Kind::Raw, Some(Format::Image)) && !read.is_ambiguous()
    })
}
