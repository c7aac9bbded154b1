//! `config`: showing, changing, saving and restoring settings.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Args;
use serde_json::json;
use tagwire::feig::settings::{self, Changes, Difference, Field};
use tagwire::feig::{Applied, Effect, Reader, Storage};

use super::{Access, Model, assign, settings_file};
use crate::commands::consent::Consent;
use crate::file::{Draft, Overwrite};
use crate::output::{Output, Usage, despite_closed_pipe, note};

#[derive(Args)]
#[expect(clippy::struct_excessive_bools, reason = "each is a flag of the command line")]
pub(crate) struct Config {
    #[command(flatten)]
    access: Access,
    /// Settings to show, or to change; by default all are shown
    #[arg(value_name = "NAME[=VALUE]")]
    settings: Vec<String>,
    /// Use the settings that outlast a restart, and not only those in RAM
    #[arg(long)]
    eeprom: bool,
    /// Write all settings to a TOML file
    #[arg(long, value_name = "FILE", conflicts_with_all = ["settings", "restore", "defaults", "reset", "dry_run"])]
    save: Option<PathBuf>,
    #[command(flatten)]
    overwrite: Overwrite,
    /// Give the reader the settings of a file, and then any NAME=VALUE
    #[arg(long, value_name = "FILE")]
    restore: Option<PathBuf>,
    /// Give the reader the factory's settings, except for its password
    #[arg(long, conflicts_with_all = ["settings", "restore", "dry_run"])]
    defaults: bool,
    /// Reset the reader afterwards, so that every change takes effect
    #[arg(long, requires = "eeprom")]
    reset: bool,
    /// Show the differences, and write nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    model: Model,
}

impl Config {
    async fn with(&self, work: impl AsyncFnOnce(&Reader) -> Result<()>) -> Result<()> {
        self.access.with(async |reader| work(self.model.apply(reader).await?).await).await
    }
}

pub(crate) async fn run(args: &Config, out: Output) -> Result<()> {
    let storage = if args.eeprom { Storage::Eeprom } else { Storage::Ram };
    if let Some(path) = &args.save {
        let draft = Draft::new(path, args.overwrite)?;
        return args.with(async |it| save(it, storage, draft, path, out).await).await;
    }
    if args.defaults {
        return args.with(async |reader| defaults(reader, storage, args, out).await).await;
    }
    if args.restore.is_some() || args.settings.iter().any(|it| it.contains('=')) {
        let restored = args.restore.as_deref().map(settings_file::load).transpose()?;
        let changes = assign(restored.unwrap_or_default(), &args.settings)?;
        let change = async |reader: &Reader| change(reader, &changes, storage, args, out).await;
        return args.with(change).await;
    }
    ensure!(
        !args.reset,
        Usage("--reset goes with a change; `tagwire control URL reset` needs none".into())
    );
    let names = args.settings.iter().map(|name| name.parse().map_err(tagwire::Error::from));
    let fields = names.collect::<Result<Vec<Field>, _>>()?;
    args.with(async |reader| show(reader, storage, &fields, out).await).await
}

async fn show(reader: &Reader, storage: Storage, named: &[Field], out: Output) -> Result<()> {
    let fields = if named.is_empty() { settings::ALL } else { named };
    let settings = reader.settings_of(fields.iter().copied(), storage).await?;
    for &field in fields {
        let (page, about, accepts) = (field.page(), field.about(), field.accepts());
        let Some(value) = settings.text(field) else {
            let reason = if page == 0 { "cannot be read" } else { "is not on this model" };
            ensure!(named.is_empty(), "{field} {reason}");
            continue;
        };
        let takes = if named.is_empty() { String::new() } else { format!(" Takes {accepts}.") };
        out.result(
            &json!({"name": field.name(), "value": value, "page": page, "about": about, "accepts": accepts, "needs_reset": field.needs_reset()}),
            format_args!("{field:<20} {value:<15} CFG{page:<2}  {about}{takes}"),
        )?;
    }
    Ok(())
}

async fn save(
    reader: &Reader,
    storage: Storage,
    draft: Draft,
    path: &Path,
    out: Output,
) -> Result<()> {
    let settings = reader.settings(storage).await?;
    let count = Changes::from(&settings).fields().count();
    ensure!(count > 0, "the reader gave none of its settings");
    draft.finish(&settings_file::render(&settings)?)?;
    let file = path.display().to_string();
    out.result(
        &json!({"file": file, "settings": count}),
        format_args!("saved {count} settings to {file}"),
    )
}

async fn change(
    reader: &Reader,
    changes: &Changes,
    storage: Storage,
    args: &Config,
    out: Output,
) -> Result<()> {
    let planned = reader.preview(changes, storage).await?;
    list(&planned, out)?;
    if args.dry_run {
        note(format_args!(
            "settings that differ: {}; nothing was written",
            planned.differences.len()
        ));
        return Ok(());
    }
    if let Some(risky) = names(&planned, Field::can_cut_off) {
        args.consent.ask(&format!("a change of {risky} can cut the reader off")).await?;
    }
    let applied = reader.configure(changes, storage).await?;
    conclude(reader, &applied, args).await
}

async fn defaults(reader: &Reader, storage: Storage, args: &Config, out: Output) -> Result<()> {
    let risk = "the factory's bus address, baud rate and IP address can cut the reader off";
    args.consent.ask(risk).await?;
    let applied = reader.reset_settings(storage).await?;
    list(&applied, out)?;
    conclude(reader, &applied, args).await
}

fn list(applied: &Applied, out: Output) -> Result<()> {
    let listed = applied.differences.iter().try_for_each(|it @ Difference { field, old, new, .. }| {
        let json = json!({"name": field.name(), "old": old, "value": new, "needs_reset": field.needs_reset()});
        out.result(&json, it)
    });
    // A closed pipe ends a command with success, which here would hide that the change is not made.
    despite_closed_pipe(listed)
}

fn names(applied: &Applied, matter: fn(Field) -> bool) -> Option<String> {
    let fields = applied.differences.iter().map(|it| it.field).filter(|&it| matter(it));
    Some(fields.map(Field::name).collect::<Vec<_>>().join(", ")).filter(|it| !it.is_empty())
}

/// Says where the changes went and when they take effect, and resets the reader if that was asked for.
async fn conclude(reader: &Reader, applied: &Applied, args: &Config) -> Result<()> {
    note(match (applied.differences.is_empty(), args.eeprom) {
        (true, _) => "the reader has these settings already",
        (false, true) => "written to RAM and EEPROM",
        (false, false) => "written to RAM, until the reader restarts; --eeprom keeps settings",
    });
    let waiting = names(applied, Field::needs_reset).unwrap_or_default();
    if args.reset {
        reader.system_reset().await?;
        if names(applied, |it| it.page() == 0).is_some() {
            // The handle may have used the new password already.
            reader.logout().await?;
        }
        note("the reader was reset, and answers again");
    } else if applied.effect == Effect::AfterReset {
        note(format_args!("in effect only after a reset (`tagwire control URL reset`): {waiting}"));
    } else if applied.effect == Effect::NeedsEeprom {
        note(format_args!("not in effect, without --eeprom and a reset (--reset): {waiting}"));
    }
    Ok(())
}
