//! The subcommands.

mod address;
mod check;
mod completions;
mod consent;
mod content;
mod decode;
mod demo;
mod detect;
mod dumps;
mod events;
mod feig;
mod host;
mod keys;
mod listen;
mod ports;
mod run;
mod scan;
#[cfg(feature = "serve")]
mod serve;
mod sim;
mod subscribe;
mod watch;

use anyhow::Result;
use clap::Subcommand;

use check::Check;
use completions::Completions;
use decode::Decode;
use demo::Demo;
use detect::Detect;
use feig::buffer::Buffer;
use feig::config::Config;
use feig::control::Control;
use feig::scan_mode::ScanMode;
use host::blocks::{Read, Write};
use host::eas::Eas;
use host::icode::Icode;
use host::inventory::Inventory;
use host::locks::Lock;
use host::mifare::Mifare;
use host::registers::Register;
use listen::Listen;
use scan::Scan;
use sim::Sim;
use watch::Watch;

use self::host::registers::Which;
use crate::args::ReaderUrl;
use crate::output::Output;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Start simulated readers of all four kinds, and stream their events through the real SDK
    Demo(Demo),
    /// Run a simulated reader for any client; the first line printed is its URL
    Sim(Box<Sim>),
    /// List this computer's serial ports and FEIG readers on USB, without opening any
    Ports,
    /// Find the protocol and baud rate of the reader on one serial port
    Detect(Detect),
    /// Find the addresses in use on an RS485 line
    Scan(Scan),
    /// Give a reader a new bus address, unless another reader answers there
    ///
    /// A FEIG that does not answer at its new address at once is restarted, which empties its buffer.
    Address(address::Address),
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
    /// Show or switch the EAS bit of an NXP ICODE tag
    Eas(Eas),
    /// Use the passwords and the privacy mode of an NXP ICODE tag
    Icode(Icode),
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
    /// Print the records of a FEIG gate that is in Buffered Read Mode
    Buffer(Buffer),
    /// Set FEIG readers to notify this host, print their events, and put their settings back at the end
    Subscribe(subscribe::Subscribe),
    /// Print the events of all the readers of a site file
    Run(run::Run),
    /// Run a site as a service: HTTP for any language, a journal of its events, and MQTT
    #[cfg(feature = "serve")]
    Serve(serve::Serve),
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

/// `definition` gives the whole command line, for a shell to complete.
pub(crate) async fn run(
    command: Command,
    out: Output,
    definition: fn() -> clap::Command,
) -> Result<()> {
    match command {
        Command::Demo(args) => demo::run(&args, out).await,
        Command::Sim(args) => sim::run(*args).await,
        Command::Info(args) => host::info::run(&args, out).await,
        Command::Check(args) => check::run(&args, out).await,
        Command::Inventory(args) => host::inventory::run(&args, out).await,
        Command::Read(args) => host::blocks::read(&args, out).await,
        Command::Write(args) => host::blocks::write(&args, out).await,
        Command::Afi(args) => host::registers::run(Which::Afi, &args, out).await,
        Command::Dsfid(args) => host::registers::run(Which::Dsfid, &args, out).await,
        Command::Eas(args) => host::eas::run(&args, out).await,
        Command::Icode(args) => host::icode::run(&args, out).await,
        Command::Locks(args) => host::locks::show(&args, out).await,
        Command::Lock(args) => host::locks::lock(&args, out).await,
        Command::Content(command) => content::run(command, out).await,
        Command::Dumps(command) => dumps::run(command, out).await,
        Command::Mifare(args) => host::mifare::run(&args, out).await,
        Command::Watch(args) => watch::run(&args, out).await,
        Command::Listen(args) => listen::run(args, out).await,
        Command::Subscribe(args) => subscribe::run(&args, out).await,
        Command::Run(args) => run::run(&args, out).await,
        #[cfg(feature = "serve")]
        Command::Serve(args) => serve::run(&args, out).await,
        Command::Ports => ports::run(out),
        Command::Detect(args) => detect::run(&args, out).await,
        Command::Address(args) => address::run(&args, out).await,
        Command::Scan(args) => scan::run(&args, out).await,
        Command::Buffer(args) => feig::buffer::run(&args, out).await,
        Command::Config(args) => feig::config::run(&args, out).await,
        Command::Control(args) => feig::control::run(&args, out).await,
        Command::ScanMode(args) => feig::scan_mode::run(&args, out).await,
        Command::Decode(args) => decode::run(&args, out),
        Command::Completions(args) => completions::run(&args, definition()),
    }
}
