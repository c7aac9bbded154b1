//! `sim`: simulated readers for any client.

mod control;
mod feig;
mod field;
mod quirks;
mod serial;

use std::net::SocketAddr;

use anyhow::{Context, Result, ensure};
use clap::Args;
use tagwire_sim::{Field, Line};

use crate::args::Protocol;
use crate::interrupt::interrupt;
use crate::output::{Usage, line};
use crate::parse;
use control::{Power, Station};

#[derive(Args)]
pub(crate) struct Sim {
    /// The kind of reader
    protocol: Protocol,
    #[command(flatten)]
    port: SimPort,
    /// Put a reader at each of these addresses on the one line; their URLs follow the line's
    #[arg(long, value_name = "N", value_delimiter = ',')]
    address: Vec<u16>,
    /// Make bytes take as long as they do at this baud rate
    #[arg(long, value_name = "BAUD", value_parser = clap::value_parser!(u32).range(300..))]
    paced: Option<u32>,
    /// Behave like a related reader or other firmware; --help lists the names
    #[arg(long, value_name = "NAME", value_delimiter = ',', long_help = quirks::help())]
    quirk: Vec<String>,
    /// Obey lines on standard input: insert, insert UID, insert FILE, book BARCODE, remove UID, power off, power on
    #[arg(long)]
    control: bool,
    #[command(flatten)]
    field: field::Options,
    #[command(flatten)]
    serial: serial::Options,
    #[command(flatten)]
    feig: feig::Options,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
struct SimPort {
    /// Serve on a new pty, like a serial port
    #[arg(long)]
    pty: bool,
    /// Serve on this TCP address, such as 127.0.0.1:0 for any free port
    #[arg(long, value_name = "ADDR", value_parser = parse::socket_address)]
    tcp: Option<SocketAddr>,
}

/// Offers a reader on the port that was asked for.
macro_rules! serve {
    ($reader:expr, $args:expr) => {
        match $args.port.tcp {
            Some(address) => $reader
                .serve_tcp(address)
                .await
                .with_context(|| format!("cannot listen on {address}"))?,
            #[cfg(unix)]
            None => $reader.serve_pty().context("cannot open a pty")?,
            #[cfg(not(unix))]
            None => anyhow::bail!("this system has no ptys; use --tcp"),
        }
    };
}

/// Builds the reader at an address, with its field, and adds it to the stations that `--control` acts on.
macro_rules! build {
    ($builder:path, $args:expr, $address:expr, $stations:expr) => {
        $args.field.build($address).and_then(|field: Field| {
            let reader = $builder($args, $address, &field)?;
            let switched = reader.clone();
            $stations.push(Station::new($address, field, move |power| match power {
                Power::Off => switched.power_off(),
                Power::On => switched.restart(),
            }));
            Ok(reader)
        })
    };
}

pub(super) async fn run(mut args: Sim) -> Result<()> {
    args.field.load_files()?;
    let args = &args;
    args.feig.check(args)?;
    args.serial.check(args.protocol)?;
    args.field.check(args.protocol)?;
    let mut stations = Vec::new();
    let server = if args.is_lone_feig() {
        serve!(build!(feig::reader, args, args.address.first().copied(), stations)?, args)
    } else {
        serve!(readers(args, &mut stations)?.paced(args.paced.unwrap_or(0)), args)
    };
    let interrupted = interrupt();
    let url = server.url();
    let each = args.address.iter().map(|address| format!("{url}?address={address}"));
    // In one write, so that a client may close the pipe after the first line.
    line([url.to_owned()].into_iter().chain(each).collect::<Vec<_>>().join("\n"))?;
    let control = async {
        if args.control {
            control::run(args, stations).await?;
        }
        // The readers outlast the input.
        std::future::pending().await
    };
    tokio::select! {
        () = interrupted => Ok(()),
        failed = control => failed,
    }
}

impl Sim {
    /// A FEIG reader that is on no shared or paced line also has scan mode, and a connection that a reset ends.
    fn is_lone_feig(&self) -> bool {
        matches!(self.protocol, Protocol::Feig) && self.address.len() < 2 && self.paced.is_none()
    }
}

/// A reader for each address, or one with its factory's.
fn readers(args: &Sim, stations: &mut Vec<Station>) -> Result<Line> {
    let factory = args.address.is_empty().then_some(None);
    let addresses = args.address.iter().copied().map(Some).chain(factory);
    match args.protocol {
        Protocol::Feig => addresses.map(|at| build!(feig::reader, args, at, stations)).collect(),
        Protocol::Rr9036 => {
            addresses.map(|at| build!(serial::rr9036, args, at, stations)).collect()
        }
        Protocol::Sl500 => addresses.map(|at| build!(serial::sl500, args, at, stations)).collect(),
        Protocol::Dl990 => addresses.map(|at| build!(serial::dl990, args, at, stations)).collect(),
    }
}

fn up_to(last: u8, address: u16) -> Result<u8> {
    let address = u8::try_from(address).ok().filter(|&address| address <= last);
    address.ok_or_else(|| Usage(format!("this reader's addresses go up to {last}")).into())
}

/// Refuses an option that was given for a reader that does not have it.
fn only_for(readers: &str, is_one: bool, options: &[(&str, bool)]) -> Result<()> {
    for (option, is_given) in options {
        ensure!(is_one || !is_given, Usage(format!("--{option} is only for {readers}")));
    }
    Ok(())
}

/// Applies a builder's method if its option was given.
fn set<B, T>(builder: B, option: Option<T>, method: impl FnOnce(B, T) -> B) -> B {
    match option {
        Some(value) => method(builder, value),
        None => builder,
    }
}
