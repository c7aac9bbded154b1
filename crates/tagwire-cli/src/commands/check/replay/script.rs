//! Reading a transcript.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::{Map, Value};
use tagwire::dl990::Delimiters;
use tagwire::feig::Framing;
use tagwire::{Echo, Endpoint, Parity, Protocol, Timing};
use tagwire_proto::hex;
use tokio::io::DuplexStream;

use crate::commands::check::steps::{Options, Step};
use crate::commands::check::transcript::{FORMAT, MAGIC};
use crate::parse;

pub(super) struct Script {
    pub(super) endpoint: Endpoint,
    pub(super) options: Options,
    /// Those that can be replayed.
    pub(super) steps: Vec<Recorded>,
}

pub(super) struct Recorded {
    pub(super) step: Step,
    pub(super) traffic: Vec<Transfer>,
    pub(super) result: Expected,
}

#[derive(Clone)]
pub(super) struct Transfer {
    pub(super) line: usize,
    pub(super) is_request: bool,
    /// Since the request before, or the start of the step.
    pub(super) delay: Duration,
    pub(super) bytes: Vec<u8>,
}

pub(super) struct Expected {
    pub(super) line: usize,
    pub(super) verdict: String,
    pub(super) facts: Map<String, Value>,
}

/// A step whose result is still to come.
struct Open {
    step: Step,
    traffic: Vec<Transfer>,
    has_secret: bool,
}

#[derive(Default)]
struct Parser {
    stream: Option<DuplexStream>,
    endpoint: Option<Endpoint>,
    options: Options,
    steps: Vec<Recorded>,
    open: Option<Open>,
    /// The time that the next delay counts from.
    origin: Duration,
    is_cut: bool,
}

/// The script's endpoint is on `stream`.
pub(super) fn parse(file: &[u8], stream: DuplexStream) -> Result<Script> {
    let text = parse::text(file);
    let mut lines = (1..).zip(text.lines().map(str::trim));
    match lines.next().map(|(_, line)| word(line)) {
        Some((MAGIC, FORMAT)) => {}
        Some((MAGIC, other)) => bail!("line 1: format {other:?} is not known; {FORMAT} is"),
        _ => bail!("line 1: a transcript begins with `{MAGIC} {FORMAT}`"),
    }
    let mut parser = Parser { stream: Some(stream), ..Parser::default() };
    for (number, line) in lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#')) {
        parser.line(number, line).with_context(|| format!("line {number}"))?;
        if parser.is_cut {
            break;
        }
    }
    let Parser { endpoint, options, steps, open, is_cut, .. } = parser;
    if let Some(open) = open.filter(|_| !is_cut) {
        bail!("the file ends within the step {}", open.step.name());
    }
    ensure!(steps.iter().any(|it| !it.traffic.is_empty()), "no step has frames to replay");
    Ok(Script { endpoint: endpoint.context("the line `reader` is missing")?, options, steps })
}

fn word(text: &str) -> (&str, &str) {
    text.split_once(char::is_whitespace).map_or((text, ""), |(word, rest)| (word, rest.trim()))
}

impl Parser {
    fn line(&mut self, number: usize, line: &str) -> Result<()> {
        match word(line) {
            ("reader", words) => {
                let stream = self.stream.take().context("the reader is given twice")?;
                self.endpoint = Some(endpoint(words, stream)?);
            }
            ("listen", time) => self.options.listen = humantime::parse_duration(time)?,
            ("tags", count) => self.options.tags = Some(count.parse()?),
            ("step", name) => {
                ensure!(self.open.is_none(), "the step before this one has no result");
                let endpoint = self.endpoint.as_ref().context("the line `reader` is missing")?;
                let step = Step::all(endpoint.protocol()).into_iter().find(|it| it.name() == name);
                let step = step.with_context(|| format!("this reader has no step {name:?}"))?;
                self.open = Some(Open { step, traffic: Vec::new(), has_secret: false });
            }
            (time, rest) => {
                let millis = time.parse::<f64>().ok().filter(|it| (0.0..1e9).contains(it));
                let millis =
                    millis.with_context(|| format!("{time:?} is no keyword and no time"))?;
                self.timed(number, Duration::from_secs_f64(millis / 1e3), rest)?;
            }
        }
        Ok(())
    }

    fn timed(&mut self, line: usize, time: Duration, text: &str) -> Result<()> {
        match (word(text), &mut self.open) {
            (("#", _), _) => {}
            // What follows depends on the link's random backoff, or is not all there.
            (("!", _), _) => self.is_cut = true,
            ((sign @ (">" | "<"), rest), open) => {
                let (is_request, rest) = (sign == ">", rest.split('#').next().unwrap_or_default());
                // Rounded down, as Tokio's timers would round up.
                let delay = time.saturating_sub(self.origin).as_millis().try_into()?;
                let delay = Duration::from_millis(delay);
                let traffic = match open {
                    Some(open) if rest.trim() == "secret" => {
                        open.has_secret = true;
                        return Ok(());
                    }
                    Some(open) => &mut open.traffic,
                    None if is_request => bail!("this request is in no step"),
                    // They came between two steps.
                    None => match self.steps.last_mut() {
                        Some(last) if rest.trim() != "secret" => &mut last.traffic,
                        _ => return Ok(()),
                    },
                };
                traffic.push(Transfer { line, is_request, delay, bytes: hex::parse(rest)? });
                if is_request {
                    self.origin = time;
                }
            }
            (("=", rest), open) => {
                let Open { step, traffic, has_secret } =
                    open.take().context("this result is in no step")?;
                let (verdict, facts) = word(rest);
                let facts = serde_json::from_str(facts).context("the facts are no JSON object")?;
                let result = Expected { line, verdict: verdict.into(), facts };
                self.steps.extend((!has_secret).then_some(Recorded { step, traffic, result }));
            }
            ((sign, _), _) => bail!("{sign:?} is none of >, <, =, ! and #"),
        }
        Ok(())
    }
}

/// What the URL would give, but on a stream.
fn endpoint(words: &str, stream: DuplexStream) -> Result<Endpoint> {
    let (scheme, options) = word(words);
    let all = [Protocol::Feig, Protocol::Rr9036, Protocol::Sl500, Protocol::Dl990];
    let protocol = all
        .into_iter()
        .find(|it| it.to_string() == scheme.trim_end_matches("+tcp").trim_end_matches("+usb"));
    let protocol = protocol.with_context(|| format!("{scheme:?} is no reader's scheme"))?;
    let timing = if scheme.ends_with("+tcp") { Timing::Network } else { Timing::Serial };
    let endpoint = Endpoint::stream(protocol, stream).timing(timing);
    options.split_whitespace().try_fold(endpoint, |it, option| {
        Ok(match option.split_once('=').unwrap_or_default() {
            ("address", number) => it.address(match number.strip_prefix("0x") {
                Some(digits) => u16::from_str_radix(digits, 16)?,
                None => number.parse()?,
            }),
            ("baud", baud) => it.baud(baud.parse()?),
            ("timeout", time) => it.timeout(humantime::parse_duration(time)?),
            ("parity", "none") => it.parity(Parity::None),
            ("parity", "even") => it.parity(Parity::Even),
            ("parity", "odd") => it.parity(Parity::Odd),
            ("echo", "true") => it.echo(Echo::Present),
            ("timing", "network") => it.timing(Timing::Network),
            ("timing", "serial") => it.timing(Timing::Serial),
            ("timing", "strict") => it.timing(Timing::Strict),
            ("framing", "standard") => it.framing(Framing::Standard),
            ("delimiters", "aabb") => it.delimiters(Delimiters::AaBb),
            ("echo", "false") | ("framing", "advanced") | ("delimiters", "0203") => it,
            _ => return Err(anyhow!("{option:?} is no option of a reader")),
        })
    })
}
