//! Asking before what cannot be undone.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result, ensure};
use clap::Args;

use crate::output::note;

#[derive(Args, Clone, Copy)]
pub(super) struct Consent {
    /// Do not ask first
    #[arg(short, long)]
    yes: bool,
}

impl Consent {
    pub(super) async fn ask(self, risk: &str) -> Result<()> {
        if self.yes {
            return Ok(());
        }
        ensure!(io::stdin().is_terminal(), "{risk}, so nothing was done; add --yes to go ahead");
        note(format_args!("Careful: {risk}. Go ahead? [y/N]"));
        // A thread of its own, as the runtime would wait for a blocking task after Ctrl-C.
        let (sender, answer) = futures::channel::oneshot::channel();
        std::thread::spawn(|| sender.send(io::stdin().lines().next()));
        let answer = answer.await?.transpose().context("cannot read the answer")?;
        let answer = answer.unwrap_or_default().trim().to_lowercase();
        ensure!(answer == "y" || answer == "yes", "nothing was done");
        Ok(())
    }
}
