//! `afi` and `dsfid`: the two bytes that a tag keeps beside its blocks.

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde_json::json;
use tagwire::{Afi, Dsfid, Permanently, Tag};

use super::{choose, with_reader};
use crate::args::TagChoice;
use crate::commands::consent::Consent;
use crate::output::{Output, note};
use crate::parse;

#[derive(Args)]
pub(crate) struct Register {
    #[command(flatten)]
    tag: TagChoice,
    /// The new value, such as 07; without one, it is shown
    #[arg(value_name = "HEX", value_parser = parse::byte)]
    value: Option<u8>,
    /// Lock it for good, after any new value is written
    #[arg(long)]
    lock: bool,
    #[command(flatten)]
    consent: Consent,
}

#[derive(Clone, Copy)]
pub(crate) enum Which {
    Afi,
    Dsfid,
}

impl Which {
    fn name(self) -> &'static str {
        match self {
            Self::Afi => "AFI",
            Self::Dsfid => "DSFID",
        }
    }

    async fn read(self, tag: &Tag) -> tagwire::Result<Option<u8>> {
        let info = tag.system_info().await?;
        Ok(match self {
            Self::Afi => info.afi.map(|it| it.0),
            Self::Dsfid => info.dsfid.map(|it| it.0),
        })
    }

    async fn write_verified(self, tag: &Tag, value: u8) -> Result<()> {
        match self {
            Self::Afi => tag.write_afi(Afi(value)).await?,
            Self::Dsfid => tag.write_dsfid(Dsfid(value)).await?,
        }
        let name = self.name();
        match self.read(tag).await {
            Ok(Some(read)) => {
                ensure!(
                    read == value,
                    "the {name} was written as {value:02X}, but reads {read:02X}"
                );
            }
            Err(error) if error.kind().is_link() => return Err(error.into()),
            // Not every chip has system information.
            _ => note(format_args!("the tag took the {name}, but does not let it be read back")),
        }
        Ok(())
    }

    async fn lock(self, tag: &Tag) -> tagwire::Result<()> {
        match self {
            Self::Afi => tag.lock_afi(Permanently).await,
            Self::Dsfid => tag.lock_dsfid(Permanently).await,
        }
    }
}

pub(crate) async fn run(which: Which, args: &Register, out: Output) -> Result<()> {
    with_reader(&args.tag.reader, async |reader| {
        let uid = choose(reader, &args.tag).await?;
        let (tag, name) = (reader.tag(uid), which.name());
        let value = match args.value {
            Some(value) => value,
            None => which
                .read(&tag)
                .await?
                .with_context(|| format!("{uid} does not tell its {name}"))?,
        };
        let hex = format!("{value:02X}");
        if args.lock {
            args.consent
                .ask(&format!("locking the {name} of {uid} at {hex} cannot be undone"))
                .await?;
        }
        if args.value.is_some() {
            which.write_verified(&tag, value).await?;
        }
        let key = name.to_lowercase();
        if !args.lock {
            return out.result(&json!({"uid": uid, key: hex}), &hex);
        }
        which.lock(&tag).await?;
        out.result(&json!({"uid": uid, key: hex, "locked": true}), format_args!("{hex}, locked"))
    })
    .await
}
