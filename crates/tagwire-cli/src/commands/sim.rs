//! `sim`: simulated readers for any client.

use std::net::{SocketAddr, SocketAddrV4};
use std::ops::Bound::Included;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, ValueEnum};
use tagwire::BlockSize;
use tagwire::dump::{Dump, Kind};
use tagwire_sim::dl990::Dl990;
use tagwire_sim::feig::Mr102;
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Card, Field, Iso15693Tag, Line, OptionFlag};

use crate::args::Protocol;
use crate::interrupt::interrupt;
use crate::output::{Usage, line};
use crate::parse;

#[derive(Args)]
pub(crate) struct Sim {
    /// The kind of reader
    protocol: Protocol,
    #[command(flatten)]
    port: SimPort,
    /// Put a reader at each of these addresses on the one line; their URLs follow the line's
    #[arg(long, value_name = "N", value_delimiter = ',')]
    address: Vec<u16>,
    /// The number of tags in each reader's field; 1 by default, and none with --load
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(..=2000))]
    tags: Option<u32>,
    /// Put the tag or card of this dump file in each field; may be repeated
    #[arg(long, value_name = "FILE")]
    load: Vec<PathBuf>,
    /// The files' content. Each is read once, as it may be a pipe.
    #[arg(skip)]
    dumps: Vec<Dump>,
    /// The number of blocks of each tag
    #[arg(long, value_name = "N", default_value_t = 28, value_parser = clap::value_parser!(u16).range(1..=2048))]
    blocks: u16,
    /// The bytes in a block
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u8).range(1..=32))]
    block_size: u8,
    /// The maker of the tags' chips
    #[arg(long, value_enum, default_value_t = Chip::Nxp)]
    chip: Chip,
    /// SL500 and DL990: the number of Mifare Classic 1K cards in each field, with the factory's keys
    #[arg(long, value_name = "N", default_value_t = 0)]
    cards: u8,
    /// FEIG: start in notification mode, connecting to this listener
    #[arg(long, value_name = "IP:PORT")]
    notify: Option<SocketAddrV4>,
    /// With --notify: keep each record until it is acknowledged
    #[arg(long, requires = "notify")]
    ack: bool,
    /// With --notify: put these blocks in each record, such as 0-8
    #[arg(long, value_name = "BLOCKS", value_parser = record_blocks, requires = "notify")]
    read: Option<(u8, u8)>,
    /// Let the reader connect to other addresses than loopback
    #[arg(long)]
    dial_anywhere: bool,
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

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Chip {
    /// NXP's, which are written without the option flag
    Nxp,
    /// Texas Instruments', which need it
    Ti,
    /// Both, in turn
    Mixed,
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
            None => bail!("this system has no ptys; use --tcp"),
        }
    };
}

pub(super) async fn run(mut args: Sim) -> Result<()> {
    args.dumps = args.load.iter().map(Dump::load).collect::<Result<_, _>>()?;
    let args = &args;
    let is_for_feig = args.notify.is_some() || args.dial_anywhere;
    if is_for_feig && !matches!(args.protocol, Protocol::Feig) {
        bail!(Usage("only a FEIG reader notifies".into()));
    }
    let reads_cards = matches!(args.protocol, Protocol::Sl500 | Protocol::Dl990);
    let is_card = |dump: &Dump| matches!(dump.kind(), Kind::Classic | Kind::Ultralight);
    let has_cards = args.cards > 0 || args.dumps.iter().any(is_card);
    ensure!(!has_cards || reads_cards, Usage("only an SL500 or a DL990 reads cards".into()));
    let server = match (args.protocol, args.address.as_slice()) {
        // On its own it also has scan mode, and a connection that a reset ends.
        (Protocol::Feig, [] | [_]) => serve!(mr102(args, args.address.first().copied())?, args),
        (_, []) => serve!(readers(args, &[None])?, args),
        (_, all) => {
            serve!(readers(args, &all.iter().copied().map(Some).collect::<Vec<_>>())?, args)
        }
    };
    let interrupted = interrupt();
    let url = server.url();
    let each = args.address.iter().map(|address| format!("{url}?address={address}"));
    // In one write, so that a client may close the pipe after the first line.
    line([url.to_owned()].into_iter().chain(each).collect::<Vec<_>>().join("\n"))?;
    interrupted.await;
    Ok(())
}

/// A reader for each address, or with its factory's for `None`.
fn readers(args: &Sim, addresses: &[Option<u16>]) -> Result<Line> {
    macro_rules! all {
        ($reader:ident, $narrow:expr) => {{
            let one = |&address: &Option<u16>| {
                let reader = $reader::new(&field(args, address)?);
                Ok(match address {
                    Some(address) => reader.with_address($narrow(address)?),
                    None => reader,
                })
            };
            addresses.iter().map(one).collect()
        }};
    }
    match args.protocol {
        Protocol::Feig => addresses.iter().map(|&address| mr102(args, address)).collect(),
        Protocol::Rr9036 => all!(Rr9036, |address| up_to(254, address)),
        Protocol::Sl500 => all!(Sl500, anyhow::Ok),
        Protocol::Dl990 => all!(Dl990, |address| up_to(255, address)),
    }
}

fn up_to(last: u8, address: u16) -> Result<u8> {
    let address = u8::try_from(address).ok().filter(|&address| address <= last);
    address.ok_or_else(|| Usage(format!("this reader's addresses go up to {last}")).into())
}

/// UIDs end in the reader's address, where one is given, and a number that counts from 1.
fn field(args: &Sim, address: Option<u16>) -> Result<Field> {
    let (size, address) = (BlockSize::new(args.block_size)?, address.unwrap_or(0));
    let tag = |serial: u32| {
        let is_texas =
            args.chip == Chip::Ti || (args.chip == Chip::Mixed && serial.is_multiple_of(2));
        let (prefix, flag) = if is_texas {
            (0xE007_0000_u64, OptionFlag::Set)
        } else {
            (0xE004_0150, OptionFlag::Clear)
        };
        let uid = prefix << 32 | u64::from(address) << 16 | u64::from(serial);
        Iso15693Tag::new(uid, args.blocks, size).with_option_flag(flag)
    };
    let field: Field = (1..=args.tags.unwrap_or(args.load.is_empty().into())).map(tag).collect();
    let [high, low] = address.to_be_bytes();
    for serial in 1..=args.cards {
        field.insert_card(Card::classic_1k(&[0xCA, high, low, serial]));
    }
    let mut loaded = Vec::new();
    for (path, dump) in args.load.iter().zip(&args.dumps) {
        let uid = field.insert_dump(dump).with_context(|| path.display().to_string())?;
        ensure!(
            !loaded.contains(&uid),
            "{}: an earlier file has the UID {uid} too",
            path.display()
        );
        loaded.push(uid);
    }
    Ok(field)
}

fn mr102(args: &Sim, address: Option<u16>) -> Result<Mr102> {
    let mut reader = Mr102::builder(&field(args, address)?);
    if let Some(address) = address {
        reader = reader.address(up_to(254, address)?);
    }
    if let Some(host) = args.notify {
        ensure!(
            args.dial_anywhere || host.ip().is_loopback(),
            "{host} is not loopback; add --dial-anywhere to allow it"
        );
        reader = reader.notify(host);
    }
    if let Some((first, count)) = args.read {
        reader = reader.blocks(first, count);
    }
    if args.ack {
        reader = reader.await_ack();
    }
    if args.dial_anywhere {
        reader = reader.dial_anywhere();
    }
    Ok(reader.build())
}
