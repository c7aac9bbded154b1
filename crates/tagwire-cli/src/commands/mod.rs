//! The subcommands.

mod check;
mod completions;
mod consent;
pub(crate) mod content;
mod decode;
mod demo;
mod detect;
pub(crate) mod dumps;
mod events;
mod feig;
mod host;
mod keys;
mod listen;
mod ports;
mod scan;
mod sim;
mod watch;

use anyhow::Result;
use futures::FutureExt;

pub(crate) use check::Check;
pub(crate) use completions::Completions;
pub(crate) use decode::Decode;
pub(crate) use demo::Demo;
pub(crate) use detect::Detect;
pub(crate) use feig::config::Config;
pub(crate) use feig::control::Control;
pub(crate) use feig::scan_mode::ScanMode;
pub(crate) use host::blocks::{Read, Write};
pub(crate) use host::inventory::Inventory;
pub(crate) use host::locks::Lock;
pub(crate) use host::mifare::Mifare;
pub(crate) use host::registers::Register;
pub(crate) use listen::Listen;
pub(crate) use scan::Scan;
pub(crate) use sim::Sim;
pub(crate) use watch::Watch;

use self::host::registers::Which;
use crate::args::Command;
use crate::output::{INTERRUPTED, Output, Quiet};

pub(crate) async fn run(command: Command, out: Output) -> Result<()> {
    match command {
        Command::Demo(args) => demo::run(&args, out).await,
        Command::Sim(args) => sim::run(args).await,
        Command::Info(args) => host::info::run(&args, out).await,
        Command::Check(args) => check::run(&args, out).await,
        Command::Inventory(args) => host::inventory::run(&args, out).await,
        Command::Read(args) => host::blocks::read(&args, out).await,
        Command::Write(args) => host::blocks::write(&args, out).await,
        Command::Afi(args) => host::registers::run(Which::Afi, &args, out).await,
        Command::Dsfid(args) => host::registers::run(Which::Dsfid, &args, out).await,
        Command::Locks(args) => host::locks::show(&args, out).await,
        Command::Lock(args) => host::locks::lock(&args, out).await,
        Command::Content(command) => content::run(command, out).await,
        Command::Dumps(command) => dumps::run(command, out).await,
        Command::Mifare(args) => host::mifare::run(&args, out).await,
        Command::Watch(args) => watch::run(&args, out).await,
        Command::Listen(args) => listen::run(args, out).await,
        Command::Ports => ports::run(out),
        Command::Detect(args) => detect::run(&args, out).await,
        Command::Scan(args) => scan::run(&args, out).await,
        Command::Config(args) => feig::config::run(&args, out).await,
        Command::Control(args) => feig::control::run(&args, out).await,
        Command::ScanMode(args) => feig::scan_mode::run(&args, out).await,
        Command::Decode(args) => decode::run(&args, out),
        Command::Completions(args) => completions::run(&args),
    }
}

async fn until_interrupted<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::select! {
        result = work => result,
        () = interrupt() => Err(Quiet::Interrupted.into()),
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
