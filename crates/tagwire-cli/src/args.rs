//! The command line, and the arguments that subcommands share. Each has its own beside its code.

use clap::error::{ContextKind, ContextValue};
use clap::{ArgAction, Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use tagwire::Uid;

use crate::commands::{
    Check, Completions, Config, Control, Decode, Demo, Detect, Inventory, Listen, Lock, Mifare,
    Read, Register, Scan, ScanMode, Sim, Watch, Write, content, dumps,
};
use crate::{help, parse};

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
    Scan(Scan),
    /// Identify a reader
    Info(ReaderUrl),
    /// Test a reader without changing it or any tag, and write a transcript of the frames
    Check(Check),
    /// List every tag in the field
    Inventory(Inventory),
    /// Read blocks of a tag; all of them by default
    Read(Read),
    /// Write whole blocks of a tag, and verify them
    Write(Write),
    /// Show, set or lock a tag's application family identifier
    Afi(Register),
    /// Show, set or lock a tag's data storage format identifier
    Dsfid(Register),
    /// Show which blocks of a tag are locked
    Locks(Read),
    /// Lock blocks of a tag for good
    Lock(Lock),
    #[command(flatten)]
    Content(content::Command),
    #[command(flatten)]
    Dumps(dumps::Command),
    /// Read and write a Mifare Classic card: its blocks, values and sector trailers
    Mifare(Mifare),
    /// Print the tags that arrive at any number of readers, and depart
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
    /// Print a script with which a shell completes this command's arguments
    Completions(Completions),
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
    /// The reader, such as feig+tcp://HOST or rr9036:///dev/ttyUSB0; `tagwire help` has all forms
    #[expect(clippy::doc_markdown, reason = "this is help text")]
    pub(crate) url: String,
}

#[derive(Args)]
pub(crate) struct TagChoice {
    #[command(flatten)]
    pub(crate) reader: ReaderUrl,
    /// The tag, or icode1:HEX for an I-Code 1 UID that ends in E0; by default the only one in the field
    #[arg(long, value_parser = parse::uid)]
    pub(crate) uid: Option<Uid>,
}
