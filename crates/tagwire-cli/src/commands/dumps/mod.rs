//! Dump files: `show`, `dump` and `restore`.

mod bar;
mod restore;
mod save;
mod show;
mod subject;

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use clap::{Args, Subcommand};
use tagwire::dump::Dump;

use crate::output::Output;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Explain a dump file of Flipper, Proxmark3 or Mifare Classic Tool, or a memory image
    Show(show::Show),
    /// Save a tag or card to a Flipper .nfc file, or as a memory image
    Dump(save::Save),
    /// Write what differs from a dump file to a tag or card, and verify it
    Restore(restore::Restore),
}

pub(crate) async fn run(command: Command, out: Output) -> Result<()> {
    match command {
        Command::Show(args) => show::run(&args, out),
        Command::Dump(args) => save::run(&args, out).await,
        Command::Restore(args) => restore::run(&args, out).await,
    }
}

/// What settles an ambiguous file.
const IF_RAW: &str = "if it is an ISO 15693 tag's bare memory, add --raw";

#[derive(Args)]
struct Source {
    /// The dump, whose format is told from its content
    file: PathBuf,
    /// Take the file as a tag's bare memory, whatever it looks like
    #[arg(long)]
    raw: bool,
}

impl Source {
    fn load(&self) -> Result<Dump> {
        let dump = if self.raw { Dump::load_raw(&self.file) } else { Dump::load(&self.file) };
        dump.map_err(
            |error| if error.is_ambiguous() { anyhow!("{error}; {IF_RAW}") } else { error.into() },
        )
    }
}

/// The blocks that have an unknown byte.
fn unknown(dump: &Dump) -> Vec<usize> {
    (0..dump.block_count()).filter(|&block| dump.block(block).is_none()).collect()
}

fn name(path: &Path) -> String {
    path.to_string_lossy().into_owned()
}
