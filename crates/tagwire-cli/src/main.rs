//! The `tagwire` command. It parses arguments and prints; the SDK does the rest.

mod args;
mod cli;
mod commands;
mod file;
mod help;
mod interrupt;
mod output;
mod parse;
mod table;

use std::process::ExitCode;

use tracing::level_filters::LevelFilter;

use cli::Cli;
use output::{INTERRUPTED, Output, Quiet, Usage};

#[tokio::main]
async fn main() -> ExitCode {
    let cli = Cli::parse_discreetly();
    start_logging(&cli);
    let out = Output::new(cli.json);
    let result = commands::run(cli.command, out, Cli::definition).await;
    ExitCode::from(result.map_or_else(|error| report(&error, out), |()| 0))
}

fn start_logging(cli: &Cli) {
    let level = match cli.verbose {
        0 => LevelFilter::WARN,
        1 => LevelFilter::DEBUG,
        _ => LevelFilter::TRACE,
    };
    let logs = tracing_subscriber::fmt().with_writer(std::io::stderr).with_target(false);
    logs.log_internal_errors(false).with_max_level(level).init();
}

/// Prints an error, and returns the exit status for it.
fn report(error: &anyhow::Error, out: Output) -> u8 {
    match error.downcast_ref() {
        Some(Quiet::PipeClosed) => return 0,
        Some(Quiet::Interrupted) => return INTERRUPTED,
        None => output::note(format_args!("error: {error:#}")),
    }
    if out.is_json() {
        output::json_error(error);
    }
    let kind = error.downcast_ref::<tagwire::Error>().map(tagwire::Error::kind);
    if kind == Some(tagwire::ErrorKind::InvalidInput) || error.is::<Usage>() { 2 } else { 1 }
}
