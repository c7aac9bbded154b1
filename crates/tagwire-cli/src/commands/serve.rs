//! `serve`: a site as a service.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::pin::pin;

use anyhow::{Result, anyhow};
use clap::Args;
use futures::StreamExt;
use serde_json::json;
use tagwire::{ReaderId, SiteChanges};
use tagwire_service::{Config, Demo, Error, Service};

use crate::interrupt::interrupt_and_hangups;
use crate::output::{Failure, Output, despite_closed_pipe, note};
use crate::parse;

#[derive(Args)]
#[group(skip)]
pub(crate) struct Serve {
    /// The site file: TOML with `version = 1`, a section for each reader, and optionally one for the service
    #[arg(value_name = "FILE", required_unless_present = "demo", conflicts_with = "demo")]
    file: Option<PathBuf>,
    /// Serve simulated readers with moving books, and keep the journal in a temporary folder
    #[arg(long)]
    demo: bool,
    /// Read the file and those that it names, open nothing, and exit with 0 or 1
    #[arg(long, conflicts_with = "demo")]
    check: bool,
    /// Listen here, whatever the file says; 127.0.0.1:4039 by default
    #[arg(long, value_name = "ADDR", value_parser = parse::socket_address)]
    http: Option<SocketAddr>,
    /// Keep the journal here, whatever the file says; events.db beside the site file by default
    #[arg(long, value_name = "FILE")]
    journal: Option<PathBuf>,
}

pub(super) async fn run(args: &Serve, out: Output) -> Result<()> {
    let (interrupted, mut hangups) = interrupt_and_hangups();
    let demo = if args.demo { Some(Demo::start().await?) } else { None };
    let file = demo.as_ref().map(Demo::site_file).or(args.file.clone()).unwrap_or_default();
    let mut config = Config::load(&file).map_err(failure)?;
    config = args.http.into_iter().fold(config, Config::http);
    config = args.journal.iter().fold(config, Config::journal);
    if args.check {
        config.check().map_err(failure)?;
        return out.result(
            &json!({ "valid": true }),
            format_args!("{}: no mistake found", file.display()),
        );
    }

    let service = Service::start(config).await.map_err(failure)?;
    let url = service.local_addr().map(|address| format!("http://{address}")).unwrap_or_default();
    let readers = if args.demo { "simulated readers" } else { "readers" };
    despite_closed_pipe(
        out.result(&json!({ "url": url }), format_args!("Serving {readers} at {url}")),
    )?;
    if let Some(address) = service.site().local_addr() {
        note(format_args!("listening for gates on {address}"));
    }
    let mut interrupted = pin!(interrupted);
    loop {
        tokio::select! {
            () = &mut interrupted => return service.stop().await.map_err(failure),
            Some(()) = hangups.next() => match service.reload().await {
                Ok(changes) => note(format_args!("reloaded: {}", in_words(&changes))),
                Err(error) => note(format_args!("error: not reloaded: {error}")),
            },
        }
    }
}

/// A mistake in a file is a failure, and no mistake in the arguments: the exit status is 1.
fn failure(error: Error) -> anyhow::Error {
    match error {
        Error::Site(error) => Failure(error).into(),
        other => anyhow!(other),
    }
}

fn in_words(changes: &SiteChanges) -> String {
    let lists =
        [("added", &changes.added), ("removed", &changes.removed), ("changed", &changes.changed)];
    let names =
        |list: &[ReaderId]| list.iter().map(ReaderId::as_str).collect::<Vec<_>>().join(", ");
    let parts = lists
        .iter()
        .filter(|it| !it.1.is_empty())
        .map(|(verb, list)| format!("{verb} {}", names(list)));
    parts
        .reduce(|all, part| format!("{all}; {part}"))
        .unwrap_or_else(|| "no reader has changed".into())
}
