//! The whole command line: the options that go anywhere, and a subcommand.

use clap::error::{ContextKind, ContextValue};
use clap::{ArgAction, CommandFactory, FromArgMatches, Parser};

use crate::commands::Command;
use crate::help;
use crate::output::{self, Usage};

/// Talks to HF RFID readers.
#[derive(Parser)]
#[command(name = "tagwire", version)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
    /// Print one JSON object a line
    #[arg(long, global = true)]
    pub(crate) json: bool,
    /// Log frames to standard error; twice, every read
    #[arg(short, long, global = true, action = ArgAction::Count)]
    pub(crate) verbose: u8,
}

impl Cli {
    pub(crate) fn definition() -> clap::Command {
        help::with_examples(Self::command())
    }

    /// Like `parse`, which would quote the rest of a key that a space has parted from its option.
    pub(crate) fn parse_discreetly() -> Self {
        let matches = Self::definition().try_get_matches();
        matches.and_then(|it| Self::from_arg_matches(&it)).unwrap_or_else(|mut error| {
            let options = ["--key", "--new-key", "--password"];
            let has_secret = std::env::args_os()
                .any(|arg| options.iter().any(|it| arg.to_string_lossy().starts_with(it)));
            for kind in [ContextKind::InvalidArg, ContextKind::InvalidSubcommand] {
                let is_hex = |it: &str| it.chars().all(|it| it.is_ascii_hexdigit() || it == ':');
                if has_secret
                    && matches!(error.get(kind), Some(ContextValue::String(it)) if is_hex(it))
                {
                    error.insert(kind, ContextValue::String("(hex digits)".into()));
                }
            }
            if error.use_stderr() && std::env::args_os().any(|arg| arg == "--json") {
                let text = error.render().to_string();
                output::note(text.trim_end());
                let cause =
                    text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
                output::json_error(
                    &Usage(cause.split_whitespace().collect::<Vec<_>>().join(" ")).into(),
                );
                std::process::exit(error.exit_code());
            }
            error.exit()
        })
    }
}
