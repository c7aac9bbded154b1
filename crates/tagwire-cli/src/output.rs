//! Results on standard output, line by line; everything else on standard error.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::{Context, Result};
use serde_json::{Value, json};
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

/// An error of the SDK that is no mistake in the arguments, whatever its kind: the exit status is 1.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub(crate) struct Failure(pub(crate) tagwire::Error);

/// An error of the SDK, with what the user can do about it.
#[derive(Debug, thiserror::Error)]
#[error("{0}; {1}")]
pub(crate) struct Advised(pub(crate) tagwire::Error, pub(crate) String);

/// Repeats a failure for scripts: `{"error": {"kind", "outcome", "message"}}`, and what else the SDK's error has.
pub(crate) fn json_error(error: &anyhow::Error) {
    let of_sdk = error.chain().find_map(|it| {
        let wrapped =
            it.downcast_ref().map(|Failure(it)| it).or(it.downcast_ref().map(|Advised(it, _)| it));
        wrapped.or(it.downcast_ref::<tagwire::Error>())
    });
    let mut fields = match of_sdk {
        Some(error) => json!(error),
        None if error.is::<Usage>() => json!({"kind": "invalid-input", "outcome": "not-sent"}),
        None => json!({"kind": "other", "outcome": "unknown"}),
    };
    if let Some(fields) = fields.as_object_mut() {
        fields.insert("message".into(), format!("{error:#}").into());
    }
    note(json!({ "error": fields }));
}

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
