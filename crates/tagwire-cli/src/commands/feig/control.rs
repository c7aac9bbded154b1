//! `control`: a reader's commands that concern neither settings nor a tag's memory.

use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{Args, Subcommand, ValueEnum};
use serde_json::json;
use tagwire::Permanently;
use tagwire::feig::{self, Listen, OutputState, Reader, Signal, TimeOfDay, Transparent};
use tagwire_proto::hex;

use super::{Access, gate};
use crate::commands::consent::Consent;
use crate::interrupt::until_interrupted;
use crate::output::{Output, note, parity_name};
use crate::parse;

#[derive(Args)]
pub(crate) struct Control {
    #[command(flatten)]
    access: Access,
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Find the baud rate and parity of a reader on a serial port
    Baud,
    #[command(flatten)]
    Send(Order),
}

#[derive(Subcommand)]
enum Order {
    /// Show the firmware, serial number and licences
    Version,
    /// Measure the noise at the antenna
    Noise,
    /// Show the faults that the reader finds with itself
    Diagnostics,
    /// Restart the reader, and wait for it
    Reset {
        /// Only its CPU, and not its interface
        #[arg(long)]
        cpu: bool,
    },
    /// Switch the LED or the antenna's DC output
    Output {
        output: Line,
        state: State,
        /// For so many seconds, in tenths; by default until it is set again
        #[arg(long, value_name = "N", value_parser = parse::seconds)]
        seconds: Option<Duration>,
    },
    /// Show a gate's people counters, or reset them
    Counters(gate::Counters),
    /// Show which of a gate's inputs are active
    Inputs,
    /// Switch one of a gate's relays
    Relay {
        /// Its number, from 1
        relay: u8,
        state: State,
        /// For so many seconds, in tenths; by default until it is set again
        #[arg(long, value_name = "N", value_parser = parse::seconds)]
        seconds: Option<Duration>,
    },
    /// Show or write a page of any model's configuration, as bytes
    Page(gate::Page),
    /// Show the reader's timer, or set it
    Timer {
        /// The new time, such as 13:45 or 13:45:30.250
        #[arg(value_parser = parse::time_of_day)]
        time: Option<TimeOfDay>,
    },
    /// Send a raw ISO 15693 frame, and print the answers without their CRC
    Transparent(Frame),
    /// Hand the reader over to its firmware loader
    FlashLoader(Consent),
}

#[derive(Clone, Copy, ValueEnum)]
enum Line {
    Green,
    Red,
    Dc,
}

#[derive(Clone, Copy, ValueEnum)]
enum State {
    Off,
    On,
    Slow,
    Fast,
}

#[derive(Args)]
struct Frame {
    /// The frame from its flags on, without CRC, and with any UID backwards as on the air
    #[arg(value_name = "HEX", required = true)]
    hex: Vec<String>,
    /// The bytes of a successful answer, with its flags and without its CRC
    #[arg(long, value_name = "N")]
    answer_len: u16,
    /// How the reader listens for the answer
    #[arg(long, default_value = "read")]
    mode: Mode,
    /// With --mode grid: the steps of 302 µs until the answer
    #[arg(long, value_name = "N", required_if_eq("mode", "grid"))]
    steps: Option<u8>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Mode {
    Read,
    Write,
    WriteWithOption,
    Inventory,
    Grid,
    Unchecked,
}

pub(crate) async fn run(args: &Control, out: Output) -> Result<()> {
    match &args.action {
        Action::Baud => until_interrupted(baud(&args.access.reader.url, out)).await,
        Action::Send(order) => args.access.with(async |it| send(it, order, out).await).await,
    }
}

async fn baud(url: &str, out: Output) -> Result<()> {
    let line = Reader::detect_baud_rate(url).await?;
    let parity = parity_name(line.parity);
    let json = json!({"baud": line.baud, "parity": parity});
    out.result(&json, format_args!("baud={}&parity={parity}", line.baud))
}

async fn send(reader: &Reader, order: &Order, out: Output) -> Result<()> {
    match *order {
        Order::Version => version(reader, out).await?,
        Order::Noise => {
            let feig::NoiseLevel { min_mv, average_mv, max_mv, .. } = reader.noise_level().await?;
            out.result(
                &json!({"min_mv": min_mv, "average_mv": average_mv, "max_mv": max_mv}),
                format_args!("{average_mv} mV on average, from {min_mv} to {max_mv}"),
            )?;
        }
        Order::Diagnostics => {
            let faults = reader.diagnostics().await?;
            let flags = format!("{:04X}", faults.bits());
            out.result(&json!({"flags": flags, "message": faults.to_string()}), faults)?;
        }
        Order::Reset { cpu } => {
            if cpu { reader.software_reset().await } else { reader.system_reset().await }?;
            note("the reader was reset, and answers again");
        }
        Order::Output { output, state, seconds } => {
            let signal = Signal::new(output.into(), state.into());
            reader.set_outputs([seconds.map_or(signal, |time| signal.lasting(time))]).await?;
        }
        Order::Counters(ref args) => gate::counters(reader, args, out).await?,
        Order::Inputs => gate::inputs(reader, out).await?,
        Order::Relay { relay, state, seconds } => {
            reader.set_relay(relay, state.into(), seconds).await?;
        }
        Order::Page(ref args) => gate::page(reader, args, out).await?,
        Order::Timer { time } => {
            if let Some(time) = time {
                reader.set_timer(time).await?;
            }
            let timer = reader.timer().await?;
            out.result(&json!({"timer": timer.to_string()}), timer)?;
        }
        Order::Transparent(ref frame) => transparent(reader, frame, out).await?,
        Order::FlashLoader(consent) => {
            consent.ask("no command brings a reader back from its firmware loader").await?;
            reader.start_flash_loader(Permanently).await?;
            note("the reader waits for its firmware");
        }
    }
    Ok(())
}

async fn version(reader: &Reader, out: Output) -> Result<()> {
    let (version, device) = (reader.version().await?, reader.device_info().await?);
    let facts = [
        ("firmware", version.to_string()),
        ("reader_type", version.reader_type.to_string()),
        ("hardware", format!("{:02X}", version.hardware)),
        ("serial", format!("{:08X}", device.device_id)),
        ("customer_licence", format!("{:08X}", device.customer_licence)),
        ("firmware_licence", format!("{:04X}", device.firmware_licence)),
        ("driver_licence", format!("{:04X}", device.driver_licence)),
        ("function_licence", format!("{:04X}", device.function_licence)),
    ];
    let lines = facts.each_ref().map(|(name, value)| format!("{name:<18}{value}"));
    out.result(&facts.into_iter().collect(), lines.join("\n"))
}

async fn transparent(reader: &Reader, frame: &Frame, out: Output) -> Result<()> {
    // The longest that ISO 15693 lets a tag take, which suits all.
    let delay = Duration::from_millis(20);
    let listen = match frame.mode {
        Mode::Read => Listen::Read,
        Mode::Write => Listen::Write,
        Mode::WriteWithOption => Listen::WriteWithOption(delay),
        Mode::Inventory => Listen::Inventory(delay),
        Mode::Grid => Listen::Grid(frame.steps.unwrap_or_default()),
        Mode::Unchecked => Listen::Unchecked,
    };
    let command = Transparent::new(listen, parse::hex(&frame.hex)?, frame.answer_len.into());
    let reply = reader.transparent(command).await?;
    for answer in reply.answers.iter().map(|it| hex::encode(it)) {
        out.result(&json!({"answer": answer}), &answer)?;
    }
    ensure!(!reply.disturbed, "some answers collided or were damaged, so more tags may be there");
    Ok(())
}

impl From<Line> for feig::Output {
    fn from(line: Line) -> Self {
        match line {
            Line::Green => Self::GreenLed,
            Line::Red => Self::RedLed,
            Line::Dc => Self::AntennaDc,
        }
    }
}

impl From<State> for OutputState {
    fn from(state: State) -> Self {
        match state {
            State::Off => Self::Off,
            State::On => Self::On,
            State::Slow => Self::FlashingSlowly,
            State::Fast => Self::FlashingFast,
        }
    }
}
