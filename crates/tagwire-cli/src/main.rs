//! The `tagwire` command. It parses arguments and prints; the SDK does the rest.

mod args;
mod commands;
mod output;
mod parse;
mod table;

use std::process::ExitCode;

use tracing::level_filters::LevelFilter;

use args::Cli;
use output::{INTERRUPTED, Output, Quiet, Usage};

#[tokio::main]
async fn main() -> ExitCode {
    let cli = Cli::parse_discreetly();
    let level = match cli.verbose {
        0 => LevelFilter::WARN,
        1 => LevelFilter::DEBUG,
        _ => LevelFilter::TRACE,
    };
    let logs = tracing_subscriber::fmt().with_writer(std::io::stderr).log_internal_errors(false);
    logs.with_max_level(level).with_target(false).init();

    let result = commands::run(cli.command, Output::new(cli.json)).await;
    ExitCode::from(result.map_or_else(|error| report(&error), |()| 0))
}

/// Prints an error, and returns the exit status for it.
fn report(error: &anyhow::Error) -> u8 {
    match error.downcast_ref() {
        Some(Quiet::PipeClosed) => return 0,
        Some(Quiet::Interrupted) => return INTERRUPTED,
        None => output::note(format_args!("error: {error:#}")),
    }
    let kind = error.downcast_ref::<tagwire::Error>().map(tagwire::Error::kind);
    if kind == Some(tagwire::ErrorKind::InvalidInput) || error.is::<Usage>() { 2 } else { 1 }
}
