//! `run`: all the readers of a site file.

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use clap::Args;
use tagwire::SiteFile;

use super::events::{Coverage, Limit, print};
use crate::interrupt::interrupt;
use crate::output::{Failure, Output, note};

#[derive(Args)]
pub(crate) struct Run {
    /// The site file: TOML with `version = 1`, and a section with the name, url and mode of each reader
    #[arg(value_name = "FILE")]
    file: PathBuf,
    #[command(flatten)]
    limit: Limit,
}

pub(super) async fn run(args: &Run, out: Output) -> Result<()> {
    // A file that cannot be read is a failure, and no mistake in the arguments.
    let file = SiteFile::load(&args.file).map_err(|error| match error.io_error() {
        Some(_) => Failure(error).into(),
        None => anyhow!(error),
    })?;
    let interrupted = interrupt();
    let (site, events) = file.start().await?;
    if let Some(address) = site.local_addr() {
        note(format_args!("listening on {address}"));
    }
    let printed = print(events.manual(), Coverage::Stated, args.limit, interrupted, out).await;
    site.close().await;
    printed
}
