//! `buffer`: the records of a gate in Buffered Read Mode.

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use tagwire::feig::{BufferPolling, Reader};

use crate::args::ReaderUrl;
use crate::commands::events::{Coverage, Limit, print};
use crate::interrupt::{interrupt, until_interrupted};
use crate::output::Output;
use crate::parse;

#[derive(Args)]
#[command(after_help = "A record is deleted from the reader once it has been printed.")]
pub(crate) struct Buffer {
    #[command(flatten)]
    reader: ReaderUrl,
    /// Stop after so many events that have a UID; later records stay in the reader
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// Stop after so many seconds
    #[arg(long, value_name = "N", value_parser = parse::seconds)]
    seconds: Option<Duration>,
    /// The pause after finding the buffer empty
    #[arg(long, value_name = "TIME", value_parser = parse::seconds, default_value = "100ms")]
    interval: Duration,
    /// The block at which the reader's data starts. Only data from block 0 is decoded
    #[arg(long, value_name = "N", default_value_t = 0)]
    first: u16,
}

pub(crate) async fn run(args: &Buffer, out: Output) -> Result<()> {
    let mut polling =
        BufferPolling::default().interval(args.interval).first_block(args.first.into());
    if args.count.is_some() {
        // A batch is deleted whole or not at all, so the count must not end inside one.
        polling = polling.batch(1);
    }
    let reader = until_interrupted(async { Ok(Reader::open(&args.reader.url).await?) }).await?;
    let printed = async {
        let interrupted = interrupt();
        let events = reader.read_buffer(polling).await?.manual();
        let limit = Limit { count: args.count, time: args.seconds };
        print(events, Coverage::from_block(args.first.into()), limit, interrupted, out).await
    };
    let result = printed.await;
    reader.close().await;
    result
}
