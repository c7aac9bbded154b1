//! `info`, `inventory`, `read` and `write`: one question to one reader.

mod reader;

use std::fmt::{self, Display};
use std::ops::Bound;

use anyhow::{Result, anyhow, ensure};
use serde_json::{Value, json};

use tagwire::{Blocks, ErrorKind, TagKind, Uid};
use tagwire_proto::hex::Hex;

use reader::Reader;

use super::interrupt;
use crate::args::{Read, ReaderUrl, TagChoice, Write};
use crate::output::{Output, Quiet, note};
use crate::parse;

/// Runs `work` and then frees the port, on Ctrl-C too.
async fn with_reader(url: &ReaderUrl, work: impl AsyncFnOnce(&Reader) -> Result<()>) -> Result<()> {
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

async fn choose(reader: &Reader, tag: &TagChoice) -> Result<Uid> {
    if let Some(uid) = tag.uid {
        return Ok(uid);
    }
    match reader.inventory().await?.only() {
        Err(error) if error.kind() == ErrorKind::SeveralTags => {
            Err(anyhow!("{error}; choose one with --uid"))
        }
        only => Ok(only?.uid),
    }
}

pub(super) async fn info(url: &ReaderUrl, out: Output) -> Result<()> {
    with_reader(url, async |reader| {
        let facts = reader.identify().await?;
        let line = |(name, value): (&String, &Value)| {
            format!("{name:<10}{}", value.as_str().map_or_else(|| value.to_string(), str::to_owned))
        };
        let text: Vec<_> = facts.as_object().into_iter().flatten().map(line).collect();
        out.result(&facts, text.join("\n"))
    })
    .await
}

pub(super) async fn inventory(url: &ReaderUrl, out: Output) -> Result<()> {
    with_reader(url, async |reader| {
        let inventory = reader.inventory().await?;
        for seen in &inventory {
            let kind = match seen.kind {
                TagKind::Iso15693 => "iso15693",
                TagKind::ICode1 => "icode1",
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
            note("no tag is in the field");
        }
        Ok(())
    })
    .await
}

pub(super) async fn read(args: &Read, out: Output) -> Result<()> {
    let first = usize::from(args.first);
    let count = args.count.map(usize::try_from).transpose()?;
    let end = count.map_or(Bound::Unbounded, |count| Bound::Excluded(first + count));
    with_reader(&args.tag.reader, async |reader| {
        let uid = choose(reader, &args.tag).await?;
        let blocks = reader.read(uid, (Bound::Included(first), end)).await?;
        let size = blocks.block_size().get();
        let json =
            json!({"uid": uid, "first": first, "block_size": size, "data": blocks.to_string()});
        out.result(&json, Table { uid, first, blocks: &blocks })
    })
    .await
}

pub(super) async fn write(args: &Write, out: Output) -> Result<()> {
    let (first, data) = (usize::from(args.first), parse::hex(&args.hex)?);
    with_reader(&args.tag.reader, async |reader| {
        let uid = choose(reader, &args.tag).await?;
        reader.write_verified(uid, first, &data).await?;
        out.result(
            &json!({"uid": uid, "first": first, "data": Hex(&data).to_string()}),
            format_args!("{uid}: wrote and verified {} bytes from block {first}", data.len()),
        )
    })
    .await
}

/// A block a line: its number, its bytes, and those that are printable.
struct Table<'a> {
    uid: Uid,
    first: usize,
    blocks: &'a Blocks,
}

impl Display for Table<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.uid)?;
        for (number, block) in (self.first..).zip(self.blocks) {
            let printable =
                |&byte: &u8| if matches!(byte, b' '..=b'~') { char::from(byte) } else { '.' };
            write!(
                f,
                "\n{number:5}  {}  {}",
                Hex(block),
                block.iter().map(printable).collect::<String>()
            )?;
        }
        Ok(())
    }
}
