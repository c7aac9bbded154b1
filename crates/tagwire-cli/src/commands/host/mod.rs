//! One question to one reader: `info`, `inventory`, `read` and `write` here, and the rest in modules.

mod identify;
pub(super) mod locks;
pub(super) mod mifare;
pub(super) mod registers;

use anyhow::{Result, anyhow, bail, ensure};
use serde_json::{Value, json};

use tagwire::{Afi, ErrorKind, Feature, Reader, TagKind, Uid};
use tagwire_proto::hex::Hex;

pub(super) use identify::identify;

use super::interrupt;
use crate::args::{Inventory, Read, ReaderUrl, TagChoice, Write};
use crate::output::{Output, Quiet, note};
use crate::parse;
use crate::table::Table;

/// Runs `work` and then frees the port, on Ctrl-C too.
pub(super) async fn with_reader(
    url: &ReaderUrl,
    work: impl AsyncFnOnce(&Reader) -> Result<()>,
) -> Result<()> {
    let mut interrupted = std::pin::pin!(interrupt());
    let reader = tokio::select! {
        reader = Reader::open(&url.url) => reader?,
        () = &mut interrupted => return Err(Quiet::Interrupted.into()),
    };
    let result = tokio::select! {
        result = work(&reader) => result,
        () = interrupted => Err(Quiet::Interrupted.into()),
    };
    reader.close().await;
    result
}

pub(super) async fn choose(reader: &Reader, tag: &TagChoice) -> Result<Uid> {
    if let Some(uid) = tag.uid {
        return Ok(uid);
    }
    only(&reader.inventory().await?)
}

pub(super) fn only(inventory: &tagwire::Inventory) -> Result<Uid> {
    match inventory.only() {
        Err(error) if error.kind() == ErrorKind::SeveralTags => {
            Err(anyhow!("{error}; choose one with --uid"))
        }
        only => Ok(only?.uid),
    }
}

pub(super) async fn only_tag_or_card(reader: &Reader) -> Result<Uid> {
    let mut inventories = Vec::new();
    if reader.supports(Feature::Iso15693).await? {
        inventories.push(reader.inventory().await?);
    }
    if reader.supports(Feature::Cards).await? {
        inventories.push(reader.cards().await?);
    }
    let uids: Vec<_> = inventories.iter().flatten().map(|seen| seen.uid).collect();
    let is_complete = inventories.iter().all(tagwire::Inventory::is_complete);
    match uids[..] {
        [] | [_] if !is_complete => bail!("the inventory was disturbed; choose a tag with --uid"),
        [] => bail!("there is no tag in the field"),
        [uid] => Ok(uid),
        _ => {
            let list: Vec<_> = uids.iter().map(Uid::to_string).collect();
            bail!(
                "{} tags are in the field: {}; choose one with --uid",
                uids.len(),
                list.join(", ")
            )
        }
    }
}

pub(super) async fn info(url: &ReaderUrl, out: Output) -> Result<()> {
    with_reader(url, async |reader| {
        let facts = identify(reader).await?;
        let line = |(name, value): (&String, &Value)| {
            format!("{name:<10}{}", value.as_str().map_or_else(|| value.to_string(), str::to_owned))
        };
        let text: Vec<_> = facts.as_object().into_iter().flatten().map(line).collect();
        out.result(&facts, text.join("\n"))
    })
    .await
}

pub(super) async fn inventory(args: &Inventory, out: Output) -> Result<()> {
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
        ensure!(
            inventory.is_complete(),
            "the reader kept breaking off, so more tags may be in the field"
        );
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

pub(super) async fn read(args: &Read, out: Output) -> Result<()> {
    let first = usize::from(args.first);
    with_reader(&args.tag.reader, async |reader| {
        let uid = choose(reader, &args.tag).await?;
        let tag = reader.tag(uid);
        let blocks = tag.read(args.blocks()).await?;
        let status = if out.is_json() {
            Vec::new()
        } else {
            // What was read is worth showing without its marks.
            let status = tag.security_status(first..first + blocks.count()).await;
            status
                .inspect_err(|error| note(format_args!("locks are not shown: {error}")))
                .unwrap_or_default()
        };
        let size = blocks.block_size().get();
        let json =
            json!({"uid": uid, "first": first, "block_size": size, "data": blocks.to_string()});
        out.result(&json, Table { uid, first, blocks: &blocks, status: &status })
    })
    .await
}

pub(super) async fn write(args: &Write, out: Output) -> Result<()> {
    let (first, data) = (usize::from(args.first), parse::hex(&args.hex)?);
    with_reader(&args.tag.reader, async |reader| {
        let uid = choose(reader, &args.tag).await?;
        reader.tag(uid).write_verified(first, &data).await?;
        out.result(
            &json!({"uid": uid, "first": first, "data": Hex(&data).to_string()}),
            format_args!("{uid}: wrote and verified {} bytes from block {first}", data.len()),
        )
    })
    .await
}
