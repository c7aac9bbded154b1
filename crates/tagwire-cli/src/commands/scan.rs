//! `scan`: the addresses in use on a line.

use anyhow::{Result, ensure};
use clap::Args;
use serde_json::json;
use tagwire::Bus;

use crate::interrupt::until_interrupted;
use crate::output::{Output, Usage, note};

#[derive(Args)]
pub(crate) struct Scan {
    /// The line: a reader URL without an address. Its timeout option sets the wait at each address
    url: String,
    /// The first address to try
    #[arg(long, value_name = "N", default_value_t = 0)]
    first: u16,
    /// The last address to try
    #[arg(long, value_name = "N", default_value_t = 254)]
    last: u16,
}

pub(super) async fn run(args: &Scan, out: Output) -> Result<()> {
    let Scan { ref url, first, last } = *args;
    ensure!(first <= last, Usage(format!("--first is {first}, so --last cannot be {last}")));
    let mut opened = None;
    let found = until_interrupted(async {
        let bus = opened.insert(Bus::open(url).await?);
        note(format_args!("asking the addresses from {first} to {last}, one by one"));
        Ok(bus.scan(first..=last).await?)
    })
    .await;
    if let Some(bus) = opened {
        bus.close().await;
    }
    let (found, separator) = (found?, if url.contains('?') { '&' } else { '?' });
    if found.is_empty() {
        note("no reader answers");
    }
    found.into_iter().try_for_each(|address| {
        let url = format!("{url}{separator}address={address}");
        out.result(&json!({"address": address, "url": url}), &url)
    })
}
