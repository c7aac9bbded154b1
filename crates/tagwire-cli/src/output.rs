//! Results on standard output, line by line; everything else on standard error.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::{Context, Result};
use serde_json::Value;
use tagwire::Parity;

/// A reason to end that needs no message.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum Quiet {
    /// Whoever read the output has gone, as `head` does. That is no failure.
    #[error("standard output is closed")]
    PipeClosed,
    /// Ctrl-C, before there was a result. A script must not take half a write for a whole one.
    #[error("interrupted")]
    Interrupted,
}

/// A mistake in the arguments that clap cannot see.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Usage(pub(crate) String);

/// The shell's status for a program that Ctrl-C has cut short.
pub(crate) const INTERRUPTED: u8 = 130;

#[derive(Clone, Copy)]
pub(crate) struct Output {
    json: bool,
}

impl Output {
    pub(crate) fn new(json: bool) -> Self {
        Self { json }
    }

    pub(crate) fn is_json(self) -> bool {
        self.json
    }

    /// Prints one result, in the form that was asked for.
    pub(crate) fn result(self, json: &Value, text: impl Display) -> Result<()> {
        if self.json { line(json) } else { line(text) }
    }
}

/// Prints a line, and returns only when it has left this process.
pub(crate) fn line(text: impl Display) -> Result<()> {
    let mut out = io::stdout().lock();
    match writeln!(out, "{text}").and_then(|()| out.flush()) {
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Err(Quiet::PipeClosed.into()),
        result => result.context("cannot write to standard output"),
    }
}

/// Tells the user something that is not a result.
pub(crate) fn note(text: impl Display) {
    // With standard error closed there is nobody to tell.
    let _ = writeln!(io::stderr(), "{text}");
}

/// As a URL has it.
pub(crate) fn parity_name(parity: Parity) -> &'static str {
    match parity {
        Parity::None => "none",
        Parity::Even => "even",
        Parity::Odd => "odd",
    }
}

/// Rising block numbers, such as `blocks 0-3, 7`.
pub(crate) fn in_words(blocks: &[usize]) -> String {
    let runs = blocks.chunk_by(|block, next| block + 1 == *next).filter_map(|run| match run {
        [] => None,
        [only] => Some(only.to_string()),
        [first, .., last] => Some(format!("{first}-{last}")),
    });
    match blocks {
        [] => "none".to_owned(),
        [only] => format!("block {only}"),
        _ => format!("blocks {}", runs.collect::<Vec<_>>().join(", ")),
    }
}

/// For output in the middle of work that must go on.
pub(crate) fn despite_closed_pipe(printed: Result<()>) -> Result<()> {
    printed.or_else(|error| if error.is::<Quiet>() { Ok(()) } else { Err(error) })
}
