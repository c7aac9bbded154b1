//! The MR102.

use std::net::SocketAddrV4;
use std::ops::Bound::Included;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use tagwire_sim::Field;
use tagwire_sim::feig::{self, Builder, Mr102};

use super::serial::four_bytes;
use super::{Sim, only_for, quirks, set, up_to};
use crate::args::Protocol;
use crate::output::Usage;
use crate::parse;

const RATES: [&str; 6] = ["4800", "9600", "19200", "38400", "57600", "115200"];

#[derive(Args)]
#[group(skip)]
#[command(next_help_heading = "FEIG")]
#[expect(clippy::struct_excessive_bools, reason = "they are flags")]
pub(super) struct Options {
    /// Start in notification mode, connecting to this listener
    #[arg(long, value_name = "IP:PORT", group = "records")]
    notify: Option<SocketAddrV4>,
    /// With --notify: keep each record until it is acknowledged
    #[arg(long, requires = "notify")]
    ack: bool,
    /// With --notify or --buffered: put these blocks in each record, such as 0-8
    #[arg(long, value_name = "BLOCKS", value_parser = record_blocks, requires = "records")]
    read: Option<(u8, u8)>,
    /// With --notify: send a keepalive this often, in whole seconds
    #[arg(long, value_name = "TIME", value_parser = keepalive, requires = "notify")]
    keepalive: Option<Duration>,
    /// Let the reader connect to other addresses than loopback
    #[arg(long)]
    dial_anywhere: bool,
    /// The address that its notifications come from, such as 127.0.0.2
    #[arg(long, value_name = "IP")]
    dial_from: Option<std::net::Ipv4Addr>,
    /// How notifications travel
    #[arg(long, value_enum)]
    route: Option<Route>,
    /// Start in scan mode, on a pty
    #[arg(long, conflicts_with_all = ["notify", "tcp"])]
    scanning: bool,
    /// In scan mode, put the address before each record, not only the first of several
    #[arg(long)]
    prefix_each_record: bool,
    /// How long a tag is not reported again; 5.5 s by default
    #[arg(long, value_name = "TIME", value_parser = parse::seconds)]
    valid_time: Option<Duration>,
    /// The records that its buffer holds; 100 by default
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    buffer: Option<u16>,
    /// The most blocks that it can be set to put in a record; 4 by default
    #[arg(long, value_name = "N")]
    max_blocks: Option<u8>,
    /// Its longest request and reply, in bytes; 280,512 by default
    #[arg(long, value_name = "RX,TX", value_parser = frame_sizes)]
    frame_sizes: Option<(u16, u16)>,
    /// Be a gate, with people counters, inputs, relays and long pages
    #[arg(long)]
    gate: bool,
    /// Be a gate, and start in Buffered Read Mode
    #[arg(long, group = "records", conflicts_with = "scanning")]
    buffered: bool,
    /// Be a gate whose people counters stand at these four numbers
    #[arg(long, value_name = "IN,OUT,IN,OUT", value_parser = counters)]
    counters: Option<[u32; 4]>,
    /// Claim to be the model with this number; 77, the MR102's, by default
    #[arg(long, value_name = "N")]
    model_number: Option<u8>,
    /// Its serial number; 1 by default
    #[arg(long, value_name = "N")]
    serial_number: Option<u32>,
    /// Answer standard frames too
    #[arg(long)]
    standard_frames: bool,
    /// Be a model without LAN
    #[arg(long)]
    without_lan: bool,
    /// On a pty, ignore a client that has another baud rate than this
    #[arg(long, value_parser = PossibleValuesParser::new(RATES).try_map(|it| it.parse::<u32>()))]
    baud: Option<u32>,
    /// Protect its settings with these 8 hex digits
    // A string, as clap would quote a value that it cannot parse.
    #[arg(long, value_name = "HEX")]
    password: Option<String>,
    /// Take this long over each command to a tag
    #[arg(long, value_name = "TIME", value_parser = parse::seconds)]
    air_time: Option<Duration>,
    /// Be deaf for this long after each reset
    #[arg(long, value_name = "TIME", value_parser = parse::seconds)]
    boot_time: Option<Duration>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Route {
    /// It connects to the host, but not while a host is connected to it; the default
    DialWhenAlone,
    /// It connects to the host at any time
    Dial,
    /// It pushes on the host's command connection
    CommandConnection,
}

/// The first block of a range, and their number.
fn record_blocks(text: &str) -> Result<(u8, u8), String> {
    let narrow = match parse::blocks(text)? {
        (Included(first), Included(last @ ..=255)) if last - first < 32 => {
            first.try_into().ok().zip((last - first + 1).try_into().ok())
        }
        _ => None,
    };
    narrow.ok_or_else(|| "give up to 32 of the blocks 0 to 255, such as 0-8".to_owned())
}

fn keepalive(text: &str) -> Result<Duration, String> {
    let fits = |time: &Duration| time.subsec_nanos() == 0 && (1..=65_535).contains(&time.as_secs());
    parse::seconds(text).ok().filter(fits).ok_or_else(|| "give 1 to 65535 whole seconds".to_owned())
}

fn counters(text: &str) -> Result<[u32; 4], String> {
    let numbers = text.split(',').map(|it| it.parse().ok()).collect::<Option<Vec<_>>>();
    numbers
        .and_then(|it| it.try_into().ok())
        .ok_or_else(|| "give four numbers, such as 12,9,0,0".to_owned())
}

fn frame_sizes(text: &str) -> Result<(u16, u16), String> {
    match text.split_once(',').map(|(request, reply)| (request.parse(), reply.parse())) {
        Some((Ok(request @ 64..), Ok(reply @ 64..))) => Ok((request, reply)),
        _ => Err("give two sizes from 64 to 65535, such as 280,512".to_owned()),
    }
}

impl Options {
    pub(super) fn check(&self, args: &Sim) -> Result<()> {
        let is_feig = matches!(args.protocol, Protocol::Feig);
        let notifies = self.notify.is_some() || self.dial_anywhere;
        ensure!(is_feig || !notifies, Usage("only a FEIG reader notifies".into()));
        let options = [
            ("dial-from", self.dial_from.is_some()),
            ("route", self.route.is_some()),
            ("scanning", self.scanning),
            ("gate", self.gate),
            ("buffered", self.buffered),
            ("counters", self.counters.is_some()),
            ("model-number", self.model_number.is_some()),
            ("serial-number", self.serial_number.is_some()),
            ("prefix-each-record", self.prefix_each_record),
            ("valid-time", self.valid_time.is_some()),
            ("buffer", self.buffer.is_some()),
            ("max-blocks", self.max_blocks.is_some()),
            ("frame-sizes", self.frame_sizes.is_some()),
            ("standard-frames", self.standard_frames),
            ("without-lan", self.without_lan),
            ("baud", self.baud.is_some()),
            ("password", self.password.is_some()),
            ("air-time", self.air_time.is_some()),
            ("boot-time", self.boot_time.is_some()),
        ];
        only_for("a FEIG reader", is_feig, &options)?;
        let needs_own_port = [
            ("scanning", self.scanning),
            ("route command-connection", matches!(self.route, Some(Route::CommandConnection))),
        ];
        only_for("a single reader without --paced", args.is_lone_feig(), &needs_own_port)?;
        only_for("a model with LAN", !self.without_lan, &[("notify", self.notify.is_some())])?;
        if let Some(host) = self.notify {
            ensure!(
                self.dial_anywhere || host.ip().is_loopback(),
                "{host} is not loopback; add --dial-anywhere to allow it"
            );
        }
        Ok(())
    }
}

pub(super) fn reader(args: &Sim, address: Option<u16>, field: &Field) -> Result<Mr102> {
    let (mut reader, options) = (Mr102::builder(field), &args.feig);
    let password = options.password.as_deref().map(four_bytes).transpose();
    let password = password.map_err(|advice| Usage(format!("--password: {advice}")))?;
    let route = options.route.map(|it| match it {
        Route::DialWhenAlone => feig::Route::DialWhenAlone,
        Route::Dial => feig::Route::Dial,
        Route::CommandConnection => feig::Route::CommandConnection,
    });
    reader = set(reader, address.map(|it| up_to(254, it)).transpose()?, Builder::address);
    reader = set(reader, password, Builder::password);
    reader = set(reader, route, Builder::route);
    reader = set(reader, options.dial_from, Builder::dial_from);
    reader = set(reader, options.notify, Builder::notify);
    reader = set(reader, options.max_blocks, Builder::max_blocks);
    reader = set(reader, options.read, |it, (first, count)| it.blocks(first, count));
    reader = set(reader, options.keepalive, Builder::keepalive);
    reader = set(reader, options.valid_time, Builder::valid_time);
    reader = set(reader, options.buffer, Builder::buffer);
    reader = set(reader, options.frame_sizes, |it, (rx, tx)| it.frame_sizes(rx, tx));
    reader = set(reader, options.baud, Builder::baud);
    reader = set(reader, options.air_time, Builder::air_time);
    reader = set(reader, options.boot_time, Builder::boot_time);
    let flags = [
        (options.ack, Builder::await_ack as fn(Builder) -> Builder),
        (options.dial_anywhere, Builder::dial_anywhere),
        (options.gate || options.counters.is_some(), Builder::gate),
        (options.buffered, Builder::buffered_read_mode),
        (options.scanning, Builder::scanning),
        (options.prefix_each_record, Builder::prefix_each_record),
        (options.standard_frames, Builder::standard_frames),
        (options.without_lan, Builder::without_lan),
    ];
    for (_, method) in flags.into_iter().filter(|(is_given, _)| *is_given) {
        reader = method(reader);
    }
    reader = set(reader, options.serial_number, Builder::serial_number);
    reader = set(reader, options.model_number, Builder::reader_type);
    let reader = quirks::apply(reader, &args.quirk, feig::Quirk::ALL, Builder::quirk)?.build();
    reader.count_people(options.counters.unwrap_or_default());
    for tag in args.field.icode1_tags(address) {
        reader.insert(tag);
    }
    Ok(reader)
}
