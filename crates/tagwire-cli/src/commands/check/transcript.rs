//! Writing a transcript. docs/reference/file-formats.md has its format.
//!
//! The bytes come from the link's log, which has every write and read and withholds those that may hold
//! a secret. So the check runs on the same port, with the same timing, as any program.

use std::fmt::{self, Display, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use serde_json::json;
use tracing::field::Field;
use tracing::span::{Attributes, Id};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::registry::LookupSpan;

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
pub(crate) struct Transcript(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    text: String,
    /// While frames are recorded.
    start: Option<Instant>,
    is_full: bool,
    /// The name of the command that is sent next.
    command: String,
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

    fn bytes(&mut self, sign: char, logged: &str, remark: &str) {
        if self.text.len() < MOST_BYTES {
            let is_shown = logged.bytes().all(|it| it.is_ascii_hexdigit());
            self.timed(format_args!("{sign} {}{remark}", if is_shown { logged } else { "secret" }));
        } else if !std::mem::replace(&mut self.is_full, true) {
            self.timed("! too many bytes; no more are recorded");
        }
    }
}

impl Transcript {
    /// What fills it from the log.
    pub(crate) fn layer<S: Subscriber + for<'a> LookupSpan<'a>>(&self) -> impl Layer<S> + use<S> {
        self.clone().with_filter(Targets::new().with_target("tagwire::link", Level::TRACE))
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

impl<S: Subscriber> Layer<S> for Transcript {
    fn on_new_span(&self, span: &Attributes<'_>, _: &Id, _: Context<'_, S>) {
        span.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            if field.name() == "command" {
                self.state().command = format!("{value:?}").replace('"', "");
            }
        });
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let (mut message, mut bytes) = (String::new(), String::new());
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| match field.name() {
            "message" => message = format!("{value:?}"),
            "frame" | "bytes" => bytes = format!("{value:?}"),
            _ => {}
        });
        let mut state = self.state();
        match message.as_str() {
            "send" => {
                let remark = format!("  # {}", state.command);
                state.bytes('>', &bytes, &remark);
            }
            "read" => state.bytes('<', &bytes, ""),
            "connection lost" => state.timed("! the connection was lost"),
            damage if damage.starts_with("discard") && !state.is_full => {
                state.timed(format_args!("# {damage}"));
            }
            _ => {}
        }
    }
}
