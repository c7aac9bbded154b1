//! `sim`: a simulated reader for any client.

use std::net::{SocketAddr, SocketAddrV4};

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, ValueEnum};
use tagwire::BlockSize;
use tagwire_sim::dl990::Dl990;
use tagwire_sim::feig::Mr102;
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Field, Iso15693Tag, OptionFlag};

use super::interrupt;
use crate::args::Protocol;
use crate::output::line;
use crate::parse;

#[derive(Args)]
pub(crate) struct Sim {
    /// The kind of reader
    pub(crate) protocol: Protocol,
    #[command(flatten)]
    pub(crate) port: SimPort,
    /// The number of tags in the field
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(..=2000))]
    pub(crate) tags: u32,
    /// The number of blocks of each tag
    #[arg(long, value_name = "N", default_value_t = 28, value_parser = clap::value_parser!(u16).range(1..=2048))]
    pub(crate) blocks: u16,
    /// The bytes in a block
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u8).range(1..=32))]
    pub(crate) block_size: u8,
    /// The maker of the tags' chips
    #[arg(long, value_enum, default_value_t = Chip::Nxp)]
    chip: Chip,
    /// FEIG: start in notification mode, connecting to this listener
    #[arg(long, value_name = "IP:PORT")]
    pub(crate) notify: Option<SocketAddrV4>,
    /// With --notify: keep each record until it is acknowledged
    #[arg(long, requires = "notify")]
    pub(crate) ack: bool,
    /// Let the reader connect to other addresses than loopback
    #[arg(long)]
    pub(crate) dial_anywhere: bool,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub(crate) struct SimPort {
    /// Serve on a new pty, like a serial port
    #[arg(long)]
    pub(crate) pty: bool,
    /// Serve on this TCP address, such as 127.0.0.1:0 for any free port
    #[arg(long, value_name = "ADDR", value_parser = parse::socket_address)]
    pub(crate) tcp: Option<SocketAddr>,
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

pub(super) async fn run(args: &Sim) -> Result<()> {
    let field = field(args)?;
    let is_for_feig = args.notify.is_some() || args.dial_anywhere;
    if is_for_feig && !matches!(args.protocol, Protocol::Feig) {
        bail!("only a FEIG reader notifies");
    }
    let server = match args.protocol {
        Protocol::Feig => serve!(mr102(args, &field)?, args),
        Protocol::Rr9036 => serve!(Rr9036::new(&field), args),
        Protocol::Sl500 => serve!(Sl500::new(&field), args),
        Protocol::Dl990 => serve!(Dl990::new(&field), args),
    };
    let interrupted = interrupt();
    line(server.url())?;
    interrupted.await;
    Ok(())
}

/// The tags differ only in the end of their UIDs, which counts from 1.
fn field(args: &Sim) -> Result<Field> {
    let size = BlockSize::new(args.block_size)?;
    let tag = |serial: u32| {
        let is_texas =
            args.chip == Chip::Ti || (args.chip == Chip::Mixed && serial.is_multiple_of(2));
        let (prefix, flag) = if is_texas {
            (0xE007_0000_u64, OptionFlag::Set)
        } else {
            (0xE004_0150, OptionFlag::Clear)
        };
        Iso15693Tag::new(prefix << 32 | u64::from(serial), args.blocks, size).with_option_flag(flag)
    };
    Ok((1..=args.tags).map(tag).collect())
}

fn mr102(args: &Sim, field: &Field) -> Result<Mr102> {
    let mut reader = Mr102::builder(field);
    if let Some(host) = args.notify {
        ensure!(
            args.dial_anywhere || host.ip().is_loopback(),
            "{host} is not loopback; add --dial-anywhere to allow it"
        );
        reader = reader.notify(host);
    }
    if args.ack {
        reader = reader.await_ack();
    }
    if args.dial_anywhere {
        reader = reader.dial_anywhere();
    }
    Ok(reader.build())
}
