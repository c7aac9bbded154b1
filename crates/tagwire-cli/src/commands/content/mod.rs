//! What tags mean: library items and NDEF messages.

mod alarm;
mod item;
mod item_advice;
mod ndef;
mod view;

use anyhow::Result;
use clap::Subcommand;
use serde_json::json;
use tagwire::Uid;
use tagwire::content::{Content, Problem};

pub(crate) use view::View;

use crate::args::ReaderUrl;
use crate::output::{Advised, Output};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Read or write a tag's library item
    Item(item::Item),
    /// List the library items in the field, and which of their parts are missing
    Items(ReaderUrl),
    /// Show or switch a library tag's alarm, which is its AFI
    Alarm(alarm::Alarm),
    /// Read or write the NDEF message of an ISO 15693 tag, an Ultralight or an NTAG
    Ndef(ndef::Ndef),
}

pub(crate) async fn run(command: Command, out: Output) -> Result<()> {
    match command {
        Command::Item(args) => item::run(&args, out).await,
        Command::Items(url) => item::list(&url, out).await,
        Command::Alarm(args) => alarm::run(&args, out).await,
        Command::Ndef(args) => ndef::run(&args, out).await,
    }
}

fn print(uid: Uid, content: &Content, out: Output) -> Result<()> {
    let View { fields, lines, .. } = View::of(content);
    let json = std::iter::once(("uid".to_owned(), json!(uid))).chain(fields).collect();
    out.result(&json, format_args!("{:<10}{uid}\n{}", "uid", lines.join("\n")))
}

/// Whether a write that has failed may have changed the tag.
fn has_begun(error: &tagwire::Error) -> bool {
    error.progress().is_some_and(|it| !it.done.is_empty() || !it.uncertain.is_empty())
}

/// Adds what to do about a refusal.
fn advised(error: tagwire::Error) -> anyhow::Error {
    let advice = match error.problem() {
        Some(Problem::Occupied { .. }) => "add --overwrite to go ahead",
        Some(Problem::Unformatted) => "`ndef URL format` does that, for good",
        _ if has_begun(&error) => "repeat the command to finish the write",
        _ => return error.into(),
    };
    Advised(error, advice.into()).into()
}
