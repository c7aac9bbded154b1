//! `read` and `write`: the blocks of an ISO 15693 tag.

use std::ops::Bound;

use anyhow::Result;
use clap::Args;
use serde_json::json;
use tagwire::{PasswordKind, Tag};
use tagwire_proto::hex::Hex;

use super::{TagPassword, choose, with_reader};
use crate::args::TagChoice;
use crate::output::{Output, note};
use crate::parse::{self, BlockRange};
use crate::table::Table;

#[derive(Args)]
pub(crate) struct Read {
    #[command(flatten)]
    pub(super) tag: TagChoice,
    /// The first block
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub(super) first: u16,
    /// How many blocks; by default up to the end of the tag
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=0x1_0000))]
    count: Option<u32>,
    #[command(flatten)]
    pub(super) password: TagPassword,
}

impl Read {
    pub(super) fn blocks(&self) -> BlockRange {
        let first = usize::from(self.first);
        let end = |count| Bound::Excluded(first + count as usize);
        (Bound::Included(first), self.count.map_or(Bound::Unbounded, end))
    }
}

#[derive(Args)]
pub(crate) struct Write {
    #[command(flatten)]
    tag: TagChoice,
    /// The first block
    #[arg(long, value_name = "N")]
    first: u16,
    /// The data, in the tag's byte order
    #[arg(value_name = "HEX", required = true)]
    hex: Vec<String>,
    #[command(flatten)]
    password: TagPassword,
    /// The blocks are protected by the tag's read password alone, and not by its write password
    #[arg(long)]
    as_read_password: bool,
}

pub(crate) async fn read(args: &Read, out: Output) -> Result<()> {
    let first = usize::from(args.first);
    args.password.given()?;
    with_reader(&args.tag.reader, async |reader| {
        let uid = choose(reader, &args.tag).await?;
        let read = async |tag: &Tag| tag.read(args.blocks()).await;
        let (tag, blocks) =
            args.password.open(reader.tag(uid), &[PasswordKind::Read], read).await?;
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

pub(crate) async fn write(args: &Write, out: Output) -> Result<()> {
    let (first, data) = (usize::from(args.first), parse::hex(&args.hex)?);
    args.password.given()?;
    // Blocks that need the write password may need the read password too, if only to be verified.
    let kinds: &[_] = if args.as_read_password {
        &[PasswordKind::Read]
    } else {
        &[PasswordKind::Write, PasswordKind::Read]
    };
    with_reader(&args.tag.reader, async |reader| {
        let uid = choose(reader, &args.tag).await?;
        let write = async |tag: &Tag| tag.write_verified(first, &data).await;
        drop(args.password.open(reader.tag(uid), kinds, write).await?);
        out.result(
            &json!({"uid": uid, "first": first, "data": Hex(&data).to_string()}),
            format_args!("{uid}: wrote and verified {} bytes from block {first}", data.len()),
        )
    })
    .await
}
