//! Subcommands.

mod view;

use anyhow::Result;
use clap::Subcommand;

pub(crate) use view::View;

use crate::output::Output;

#[derive(Subcommand)]
pub(crate) enum Command {}

pub(crate) async fn run(command: Command, _out: Output) -> Result<()> {
    std::future::ready(()).await;
    match command {}
}
