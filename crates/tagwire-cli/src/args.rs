//! The command line.

use std::net::{IpAddr, SocketAddr};
use std::ops::Bound;
use std::time::Duration;

use clap::error::{ContextKind, ContextValue};
use clap::{ArgAction, Args, Parser, Subcommand, ValueEnum};
use tagwire::Uid;

use crate::commands::{
    Config, Control, Detect, Lock, Mifare, Register, Scan, ScanMode, Sim, Watch, content, dumps,
};
use crate::parse::{self, BlockRange};

pub(crate) const URLS: &str = "\
Reader URLs:
  feig:///dev/ttyUSB0, rr9036://COM3, sl500://..., dl990://...   a serial port, with the factory's settings
  feig+tcp://HOST[:PORT]                                         over the network; port 10001 by default
  rr9036+tcp://HOST:PORT and likewise                            behind a TCP gateway
  ?address=3&baud=115200&parity=none&timeout=500ms&echo=true&timing=strict&name=desk
  ?framing=standard (FEIG), ?delimiters=aabb (DL990)

Examples:
  tagwire demo
  tagwire detect /dev/ttyUSB0
  tagwire inventory feig+tcp://gate-1.example
  tagwire read feig:///dev/ttyUSB0 --first 0 --count 8
  tagwire watch 'rr9036:///dev/ttyUSB0?address=1' 'rr9036:///dev/ttyUSB0?address=2'
  tagwire listen 0.0.0.0:10005 --ack --json";

/// Talks to HF RFID readers.
#[derive(Parser)]
#[command(name = "tagwire", version, after_help = URLS)]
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
    /// Like `parse`, which would quote the rest of a key that a space has parted from its option.
    pub(crate) fn parse_discreetly() -> Self {
        Self::try_parse().unwrap_or_else(|mut error| {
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
            error.exit()
        })
    }
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Start simulated readers of all four kinds, and stream their events through the real SDK
    Demo(Demo),
    /// Run a simulated reader for any client; the first line printed is its URL
    Sim(Sim),
    /// List this computer's serial ports, without opening any
    Ports,
    /// Find the protocol and baud rate of the reader on one serial port
    Detect(Detect),
    /// Find the addresses in use on an RS485 line
    #[command(after_help = URLS)]
    Scan(Scan),
    /// Identify a reader
    #[command(after_help = URLS)]
    Info(ReaderUrl),
    /// List every tag in the field
    #[command(after_help = URLS)]
    Inventory(Inventory),
    /// Read blocks of a tag; all of them by default
    #[command(after_help = URLS)]
    Read(Read),
    /// Write whole blocks of a tag, and verify them
    #[command(after_help = URLS)]
    Write(Write),
    /// Show, set or lock a tag's application family identifier
    #[command(after_help = URLS)]
    Afi(Register),
    /// Show, set or lock a tag's data storage format identifier
    #[command(after_help = URLS)]
    Dsfid(Register),
    /// Show which blocks of a tag are locked
    #[command(after_help = URLS)]
    Locks(Read),
    /// Lock blocks of a tag for good
    #[command(after_help = URLS)]
    Lock(Lock),
    #[command(flatten)]
    Content(content::Command),
    #[command(flatten)]
    Dumps(dumps::Command),
    /// Read and write a Mifare Classic card: its blocks, values and sector trailers
    Mifare(Mifare),
    /// Print the tags that arrive at any number of readers, and depart
    #[command(after_help = URLS)]
    Watch(Watch),
    /// Receive FEIG notifications from any number of readers
    Listen(Listen),
    /// Show, change, save or restore a FEIG reader's settings
    Config(Config),
    /// Reset, diagnose or signal with a FEIG reader, find its baud rate, or send raw frames
    Control(Control),
    /// Print the tags that a FEIG reader on a serial line reads by itself
    ScanMode(ScanMode),
    /// Explain captured bytes, frame by frame
    Decode(Decode),
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Protocol {
    /// FEIG ID ISC.MR102
    Feig,
    /// RR9036
    Rr9036,
    /// StrongLink SL500
    Sl500,
    /// Daily RFID DL990
    Dl990,
}

#[derive(Args)]
pub(crate) struct ReaderUrl {
    /// The reader, such as feig+tcp://HOST or feig:///dev/ttyUSB0
    #[expect(clippy::doc_markdown, reason = "this is help text")]
    pub(crate) url: String,
}

#[derive(Args)]
pub(crate) struct Inventory {
    #[command(flatten)]
    pub(crate) reader: ReaderUrl,
    /// Only the tags of this application family, such as C2
    #[arg(long, value_name = "HEX", value_parser = parse::byte)]
    pub(crate) afi: Option<u8>,
    /// ISO 14443 cards instead of tags
    #[arg(long, conflicts_with = "afi")]
    pub(crate) cards: bool,
}

#[derive(Args)]
pub(crate) struct TagChoice {
    #[command(flatten)]
    pub(crate) reader: ReaderUrl,
    /// The tag, or icode1:HEX for an I-Code 1 UID that ends in E0; by default the only one in the field
    #[arg(long, value_parser = parse::uid)]
    pub(crate) uid: Option<Uid>,
}

#[derive(Args)]
pub(crate) struct Read {
    #[command(flatten)]
    pub(crate) tag: TagChoice,
    /// The first block
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub(crate) first: u16,
    /// How many blocks; by default up to the end of the tag
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=0x1_0000))]
    pub(crate) count: Option<u32>,
}

impl Read {
    pub(crate) fn blocks(&self) -> BlockRange {
        let first = usize::from(self.first);
        let end = |count| Bound::Excluded(first + count as usize);
        (Bound::Included(first), self.count.map_or(Bound::Unbounded, end))
    }
}

#[derive(Args)]
pub(crate) struct Write {
    #[command(flatten)]
    pub(crate) tag: TagChoice,
    /// The first block
    #[arg(long, value_name = "N")]
    pub(crate) first: u16,
    /// The data, in the tag's byte order
    #[arg(value_name = "HEX", required = true)]
    pub(crate) hex: Vec<String>,
}

#[derive(Args)]
pub(crate) struct Demo {
    /// Stop after so many seconds
    #[arg(long, value_name = "N", value_parser = parse::seconds, default_value = "5")]
    pub(crate) seconds: Duration,
}

#[derive(Args)]
pub(crate) struct Listen {
    /// The address to listen on, such as 0.0.0.0:10005
    #[arg(value_name = "ADDR", value_parser = parse::socket_address)]
    pub(crate) address: SocketAddr,
    /// Acknowledge records once they are printed; for readers that are set to wait for it
    #[arg(long)]
    pub(crate) ack: bool,
    /// Stop after so many events that have a UID
    #[arg(long, value_name = "N")]
    pub(crate) count: Option<u64>,
    /// Stop after so many seconds
    #[arg(long, value_name = "N", value_parser = parse::seconds)]
    pub(crate) seconds: Option<Duration>,
    /// Accept only readers at these addresses
    #[arg(long, value_name = "IP", value_delimiter = ',')]
    pub(crate) allow: Vec<IpAddr>,
    /// The readers' keepalive interval in seconds; by default it is learned from each
    #[arg(long, value_name = "N", value_parser = parse::seconds)]
    pub(crate) keepalive: Option<Duration>,
}

#[derive(Args)]
pub(crate) struct Decode {
    /// The protocol that the bytes are in
    pub(crate) protocol: Protocol,
    /// Who sent them
    #[arg(long)]
    pub(crate) from: Sender,
    /// The bytes of one or more frames
    #[arg(value_name = "HEX", required = true)]
    pub(crate) hex: Vec<String>,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Sender {
    Host,
    Reader,
}
