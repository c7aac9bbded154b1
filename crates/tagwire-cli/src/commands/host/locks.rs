//! `locks` and `lock`: blocks that can no longer be written.

use anyhow::Result;
use clap::Args;
use serde_json::json;
use tagwire::{BlockSecurity, PasswordKind, Permanently, Tag};

use super::blocks::Read;
use super::{choose, with_reader};
use crate::args::TagChoice;
use crate::commands::consent::Consent;
use crate::output::{Output, in_words};

#[derive(Args)]
pub(crate) struct Lock {
    #[command(flatten)]
    tag: TagChoice,
    /// The first block
    #[arg(long, value_name = "N")]
    first: u16,
    /// How many blocks
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..))]
    count: u16,
    #[command(flatten)]
    consent: Consent,
}

pub(crate) async fn show(args: &Read, out: Output) -> Result<()> {
    with_reader(&args.tag.reader, async |reader| {
        let (uid, first) = (choose(reader, &args.tag).await?, usize::from(args.first));
        let ask = async |tag: &Tag| tag.security_status(args.blocks()).await;
        let (_, status) = args.password.open(reader.tag(uid), &[PasswordKind::Read], ask).await?;
        let locked = (first..).zip(&status).filter(|it| *it.1 == BlockSecurity::Locked);
        let locked: Vec<_> = locked.map(|(block, _)| block).collect();
        let asked: Vec<_> = (first..).take(status.len()).collect();
        out.result(
            &json!({"uid": uid, "first": first, "count": status.len(), "locked": locked}),
            format_args!("{uid}: locked among {}: {}", in_words(&asked), in_words(&locked)),
        )
    })
    .await
}

pub(crate) async fn lock(args: &Lock, out: Output) -> Result<()> {
    let blocks = usize::from(args.first)..usize::from(args.first) + usize::from(args.count);
    let locked: Vec<_> = blocks.clone().collect();
    with_reader(&args.tag.reader, async |reader| {
        let (uid, words) = (choose(reader, &args.tag).await?, in_words(&locked));
        args.consent.ask(&format!("locking {words} of {uid} cannot be undone")).await?;
        reader.tag(uid).lock(blocks, Permanently).await?;
        out.result(&json!({"uid": uid, "locked": locked}), format_args!("{uid}: locked {words}"))
    })
    .await
}
