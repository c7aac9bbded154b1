//! `inventory`: the tags or cards in the field.

use anyhow::{Result, bail};
use clap::Args;
use serde_json::json;
use tagwire::{Afi, TagKind};

use super::with_reader;
use crate::args::ReaderUrl;
use crate::output::{Output, note};
use crate::parse;

#[derive(Args)]
pub(crate) struct Inventory {
    #[command(flatten)]
    reader: ReaderUrl,
    /// Only the tags of this application family, such as C2
    #[arg(long, value_name = "HEX", value_parser = parse::byte)]
    afi: Option<u8>,
    /// ISO 14443 cards instead of tags
    #[arg(long, conflicts_with = "afi")]
    cards: bool,
}

pub(crate) async fn run(args: &Inventory, out: Output) -> Result<()> {
    with_reader(&args.reader, async |reader| {
        let inventory = match args.afi {
            Some(afi) => reader.inventory_by_afi(Afi(afi)).await?,
            None if args.cards => reader.cards().await?,
            None => reader.inventory().await?,
        };
        for seen in &inventory {
            let kind = match seen.kind {
                TagKind::Iso15693 => "iso15693",
                TagKind::ICode1 => "icode1",
                TagKind::Iso14443A => "iso14443a",
                TagKind::Iso14443B => "iso14443b",
                _ => "other",
            };
            let dsfid = seen.dsfid.map(|dsfid| dsfid.to_string());
            out.result(&json!({"uid": seen.uid, "kind": kind, "dsfid": dsfid}), seen.uid)?;
        }
        if let Some(cause) = inventory.why_incomplete() {
            bail!("{cause}, so more tags may be in the field");
        }
        if inventory.is_empty() {
            let sought = match args.afi {
                Some(_) => "tag of that family",
                None if args.cards => "card",
                None => "tag",
            };
            note(format_args!("no {sought} is in the field"));
        }
        Ok(())
    })
    .await
}
