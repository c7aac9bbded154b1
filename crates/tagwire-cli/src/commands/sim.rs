//! `sim`: a simulated reader for any client.

use std::net::{SocketAddr, SocketAddrV4};

use anyhow::{Context, Result, ensure};
use clap::Args;
use tagwire::BlockSize;
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag, Server};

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
    /// Start in notification mode, connecting to this listener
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

/// The UID of an ICODE SLIX, less its serial number.
const UID_PREFIX: u64 = 0xE004_0150 << 32;

pub(super) async fn run(args: &Sim) -> Result<()> {
    let Protocol::Feig = args.protocol;
    let size = BlockSize::new(args.block_size)?;
    let tag = |serial| Iso15693Tag::new(UID_PREFIX | u64::from(serial), args.blocks, size);
    let field: Field = (1..=args.tags).map(tag).collect();

    let mut reader = Mr102::builder(&field);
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
    let reader = reader.build();
    let server = match args.port.tcp {
        Some(address) => reader
            .serve_tcp(address)
            .await
            .with_context(|| format!("cannot listen on {address}"))?,
        None => pty(&reader)?,
    };
    let interrupted = interrupt();
    line(server.url())?;
    interrupted.await;
    Ok(())
}

#[cfg(unix)]
fn pty(reader: &Mr102) -> Result<Server> {
    reader.serve_pty().context("cannot open a pty")
}

#[cfg(not(unix))]
fn pty(_: &Mr102) -> Result<Server> {
    anyhow::bail!("this system has no ptys; use --tcp")
}
