//! The subcommands.

mod decode;
mod demo;
mod events;
mod feig;
mod host;
mod sim;

use anyhow::Result;
use futures::FutureExt;

pub(crate) use feig::config::Config;
pub(crate) use feig::control::Control;
pub(crate) use feig::scan_mode::ScanMode;
pub(crate) use sim::Sim;

use crate::args::Command;
use crate::output::{INTERRUPTED, Output};

pub(crate) async fn run(command: Command, out: Output) -> Result<()> {
    match command {
        Command::Demo(args) => demo::run(&args, out).await,
        Command::Sim(args) => sim::run(&args).await,
        Command::Info(args) => host::info(&args, out).await,
        Command::Inventory(args) => host::inventory(&args, out).await,
        Command::Read(args) => host::read(&args, out).await,
        Command::Write(args) => host::write(&args, out).await,
        Command::Listen(args) => events::listen(args, out).await,
        Command::Config(args) => feig::config::run(&args, out).await,
        Command::Control(args) => feig::control::run(&args, out).await,
        Command::ScanMode(args) => feig::scan_mode::run(&args, out).await,
        Command::Decode(args) => decode::run(&args, out),
    }
}

/// Starts catching Ctrl-C, and returns a future that ends with it. A second one ends the process, in
/// case it is stuck behind a full pipe.
fn interrupt() -> impl Future<Output = ()> {
    let mut first = Box::pin(tokio::signal::ctrl_c());
    // The first poll installs the handler.
    let early = (&mut first).now_or_never();
    let watcher = tokio::spawn(async move {
        let caught = match early {
            Some(result) => result,
            None => first.await,
        };
        if caught.is_err() {
            // Then the signal keeps its usual effect.
            std::future::pending::<()>().await;
        }
        tokio::spawn(tokio::signal::ctrl_c().map(|_| std::process::exit(INTERRUPTED.into())));
    });
    watcher.map(drop)
}
