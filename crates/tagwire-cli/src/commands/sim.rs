//! `sim`: a simulated reader for any client.

use anyhow::{Context, Result, ensure};
use tagwire::BlockSize;
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag, Server};

use super::interrupt;
use crate::args::{Protocol, Sim};
use crate::output::line;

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
