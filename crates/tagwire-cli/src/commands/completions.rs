//! `completions`: a script with which a shell completes the command line.

use anyhow::Result;
use clap::Args;
use clap_complete::Shell;

use crate::output::line;

#[derive(Args)]
pub(crate) struct Completions {
    /// The shell that will load the script
    shell: Shell,
}

pub(super) fn run(args: &Completions, mut definition: clap::Command) -> Result<()> {
    // Not straight to standard output: the generator panics if that is closed.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut definition, "tagwire", &mut script);
    line(String::from_utf8(script)?.trim_end())
}
