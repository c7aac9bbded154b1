//! `address`: giving a reader a new bus address.

use anyhow::{Context, Result, bail};
use clap::Args;
use serde_json::json;
use tagwire::feig::Storage;
use tagwire::feig::settings::{COM_ADR, Changes};
use tagwire::{Endpoint, ErrorKind, Protocol, Reader, Typed};

use super::host::with_reader;
use crate::args::ReaderUrl;
use crate::output::{Output, Usage, note};

#[derive(Args)]
pub(crate) struct Address {
    #[command(flatten)]
    reader: ReaderUrl,
    /// The new address. On a line with several readers, the URL must give the present one
    new: u16,
}

pub(super) async fn run(args: &Address, out: Output) -> Result<()> {
    let Address { reader: ref url, new } = *args;
    let protocol = url.url.parse::<Endpoint>()?.protocol();
    let last = match protocol {
        Protocol::Sl500 => u16::MAX,
        Protocol::Dl990 => 255,
        _ => 254,
    };
    if new > last {
        bail!(Usage(format!("the new address must be from 0 to {last}, not {new}")));
    }
    with_reader(url, async |reader| store(reader, new).await).await?;
    let mut answer = answers_at(url, new).await;
    // The manual does not say whether a FEIG moves at once or at its next reset.
    if protocol == Protocol::Feig
        && answer.as_ref().is_err_and(|it| it.kind() == ErrorKind::Timeout)
    {
        note("resetting the reader, so that it takes up the address");
        with_reader(url, async |reader| match reader.typed().await? {
            Typed::Feig(reader) => Ok(reader.system_reset().await?),
            _ => Ok(()),
        })
        .await?;
        answer = answers_at(url, new).await;
    }
    answer.context("the reader has accepted the address, but does not answer there")?;
    out.result(&json!({"address": new}), format!("the reader now answers at address {new}"))
}

async fn store(reader: &Reader, address: u16) -> Result<()> {
    match reader.typed().await? {
        Typed::Feig(reader) => {
            let changes = Changes::new().set(COM_ADR, u8::try_from(address)?)?;
            reader.configure(&changes, Storage::Eeprom).await?;
        }
        Typed::Rr9036(reader) => reader.set_address(address.try_into()?).await?,
        Typed::Sl500(reader) => reader.set_address(address).await?,
        Typed::Dl990(reader) => reader.set_address(address.try_into()?).await?,
        _ => bail!("this reader's address cannot be changed"),
    }
    Ok(())
}

async fn answers_at(url: &ReaderUrl, address: u16) -> tagwire::Result<()> {
    Reader::open(url.url.parse::<Endpoint>()?.address(address)).await?.close().await;
    Ok(())
}
