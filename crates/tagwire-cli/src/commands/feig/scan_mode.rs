//! `scan-mode`: the tags that a reader writes to its serial line.

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use tagwire::feig::settings::{Changes, D_START, DB_ADR, DB_FORMAT, READER_MODE};
use tagwire::feig::{Reader, Scan, ScanLayout, Scans, Storage};

use super::{Access, Model, advise, assign};
use crate::commands::events::{Coverage, Limit, print};
use crate::interrupt::{interrupt, until_interrupted};
use crate::output::Output;
use crate::parse;

const REMARK: &str = "\
The reader is left as it was found. `tagwire config URL reader-mode=host` stops one that scans.";

#[derive(Args)]
#[command(after_help = REMARK)]
pub(crate) struct ScanMode {
    #[command(flatten)]
    access: Access,
    /// Changes to the reader's layout; with --passive, how that differs from the factory's
    #[arg(value_name = "NAME=VALUE")]
    layout: Vec<String>,
    /// Send nothing, and only listen to a reader that scans already
    #[arg(long)]
    passive: bool,
    /// Stop after so many tags
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// Stop after so many seconds
    #[arg(long, value_name = "N", value_parser = parse::seconds)]
    seconds: Option<Duration>,
    #[command(flatten)]
    model: Model,
}

pub(crate) async fn run(args: &ScanMode, out: Output) -> Result<()> {
    let changes = assign(Changes::new(), &args.layout)?;
    let limit = Limit { count: args.count, time: args.seconds };
    if args.passive {
        let layout = ScanLayout::new(&changes).map_err(tagwire::Error::from)?;
        let interrupted = interrupt();
        let events = Scans::listen(&args.access.reader.url, layout).await?;
        return print(events, coverage(&changes), limit, interrupted, out).await;
    }
    let reader = until_interrupted(args.access.open()).await?;
    let result =
        async { borrow(args.model.apply(&reader).await?, changes, limit, out).await }.await;
    args.access.close(reader).await;
    result.map_err(advise)
}

/// Scans, and puts the settings back.
async fn borrow(reader: &Reader, layout: Changes, limit: Limit, out: Output) -> Result<()> {
    let interrupted = interrupt();
    // One setting of each page that a scan changes.
    let own = [READER_MODE.field(), DB_ADR.field(), DB_FORMAT.field()];
    let before = reader.settings_of(layout.fields().chain(own), Storage::Ram).await?;
    let before = Changes::from(&before);
    let coverage = coverage(&before.clone().and(&layout));
    let events = reader.start_scanning(Scan::default().layout(layout)).await?;
    let printed = print(events, coverage, limit, interrupted, out).await;
    reader.configure(&before, Storage::Ram).await?;
    printed
}

/// The factory's settings start at the first byte of block 0.
fn coverage(layout: &Changes) -> Coverage {
    let is_zero = |setting| layout.get(setting).is_none_or(|it| it == 0);
    if is_zero(DB_ADR) && is_zero(D_START) { Coverage::Start } else { Coverage::Other }
}
