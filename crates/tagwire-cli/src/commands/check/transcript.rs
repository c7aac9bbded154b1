//! Writing a transcript. docs/reference/file-formats.md has its format.
//!
//! The bytes come from a tap on the link, which has every write and read and withholds those that may hold
//! a secret. So the check runs on the same port, with the same timing, as any program.

use std::fmt::{Display, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use serde_json::json;
use tagwire::Traffic;
use tagwire_proto::hex;

use super::outcome::Outcome;
use super::steps::Options;

pub(super) const MAGIC: &str = "tagwire-transcript";
pub(super) const FORMAT: &str = "1";
/// The URL options that say how to talk to a reader, and not where or whose it is.
const OPTIONS: [&str; 8] =
    ["address", "baud", "parity", "timeout", "echo", "timing", "framing", "delimiters"];
/// Some hundred times a usual transcript. A line that babbles must not fill the memory.
const MOST_BYTES: usize = 4 << 20;

#[derive(Clone, Default)]
pub(super) struct Transcript(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    text: String,
    /// While frames are recorded.
    start: Option<Instant>,
    is_full: bool,
}

impl State {
    fn line(&mut self, line: impl Display) {
        // A `String` takes anything.
        let _ = writeln!(self.text, "{line}");
    }

    fn timed(&mut self, line: impl Display) {
        if let Some(start) = self.start {
            self.line(format_args!("{:9.1} {line}", start.elapsed().as_secs_f64() * 1e3));
        }
    }

    fn bytes(&mut self, sign: char, bytes: Option<&[u8]>, remark: &str) {
        if self.text.len() < MOST_BYTES {
            let shown = bytes.map_or_else(|| "secret".to_owned(), hex::encode);
            self.timed(format_args!("{sign} {shown}{remark}"));
        } else if !std::mem::replace(&mut self.is_full, true) {
            self.timed("! too many bytes; no more are recorded");
        }
    }
}

impl Transcript {
    pub(super) fn record(&self, traffic: Traffic<'_>) {
        let mut state = self.state();
        match traffic {
            Traffic::Sent(bytes, command) => state.bytes('>', bytes, &format!("  # {command}")),
            Traffic::Received(bytes) => state.bytes('<', bytes, ""),
            Traffic::Lost => state.timed("! the connection was lost"),
            Traffic::Damaged(_) | Traffic::Stray if state.is_full => {}
            Traffic::Damaged(damage) => state.timed(format_args!("# discard {damage}")),
            Traffic::Stray => state.timed("# discard a frame that answers no pending request"),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn begin(&self, url: &str, options: &Options) {
        let mut state = self.state();
        state.line(format_args!(
            "{MAGIC} {FORMAT}\n\
             # Made by `tagwire check` {} on {}. It has UIDs and tag data, and no password or key.\n\
             # Milliseconds, then > sent, < received, = the step's result, or ! a break.\n\
             reader {}\n\
             listen {}",
            env!("CARGO_PKG_VERSION"),
            std::env::consts::OS,
            without_place(url),
            humantime::format_duration(options.listen),
        ));
        options.tags.iter().for_each(|tags| state.line(format_args!("tags {tags}")));
        state.start = Some(Instant::now());
    }

    pub(super) fn step(&self, name: &str) {
        self.state().line(format_args!("\nstep {name}"));
    }

    pub(super) fn outcome(&self, Outcome { verdict, facts, message }: &Outcome) {
        let mut state = self.state();
        state.timed(format_args!("= {} {}", verdict.name(), json!(facts)));
        if let Some(message) = message {
            state.line(format_args!("# {}", message.replace(char::is_control, " ")));
        }
    }

    /// Stops recording, and gives the text.
    pub(super) fn end(&self, cut_short: Option<&str>) -> String {
        let mut state = self.state();
        if let Some(reason) = cut_short {
            state.timed(format_args!("! {reason}"));
        }
        std::mem::take(&mut *state).text
    }
}

/// A valid reader URL's scheme and line settings, as words.
fn without_place(url: &str) -> String {
    let scheme = url.split(':').next().unwrap_or_default();
    let query = url.split_once('?').unwrap_or_default().1;
    let is_kept = |it: &&str| it.split('=').next().is_some_and(|name| OPTIONS.contains(&name));
    let words = [scheme].into_iter().chain(query.split('&').filter(is_kept));
    words.map(str::trim).collect::<Vec<_>>().join(" ").to_lowercase()
}
