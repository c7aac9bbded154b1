//! `mifare`: the blocks, values and sector trailers of a Mifare Classic.

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use serde_json::json;
use tagwire::mifare::{AccessBits, Classic, Key, Sector, Trailer};
use tagwire::{BlockSize, Blocks, Permanently, Uid};
use tagwire_proto::hex;

use super::{only, with_reader};
use crate::args::ReaderUrl;
use crate::commands::consent::Consent;
use crate::commands::keys::{secret, variable};
use crate::output::{Output, Usage};
use crate::parse;
use crate::table::Table;

const KEY_VARIABLES: &str = "\
TAGWIRE_KEY, TAGWIRE_KEY_B, TAGWIRE_NEW_KEY_A and TAGWIRE_NEW_KEY_B keep the keys off the command line.";

// Keys are strings, as clap would quote a value that it cannot parse.
#[derive(Args)]
#[command(after_help = KEY_VARIABLES)]
pub(crate) struct Mifare {
    #[command(flatten)]
    reader: ReaderUrl,
    /// The card; by default the only one in the field
    #[arg(long, value_parser = parse::card_uid, global = true)]
    uid: Option<Uid>,
    /// The sector's key A, as 12 hex digits; by default a new card's
    #[arg(long, value_name = "HEX", global = true)]
    key: Option<String>,
    /// The sector's key B, instead
    #[arg(long, value_name = "HEX", global = true)]
    key_b: Option<String>,
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Read blocks
    Read {
        /// The first block
        #[arg(long, value_name = "N", default_value_t = 0)]
        first: u8,
        /// How many blocks; by default up to the sector's trailer, without it
        #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=256))]
        count: Option<u16>,
    },
    /// Write whole blocks other than trailers, and verify them
    Write {
        /// The first block
        #[arg(long, value_name = "N")]
        first: u8,
        /// The data, 16 bytes a block
        #[arg(value_name = "HEX", required = true)]
        hex: Vec<String>,
    },
    /// Show or change the value that a sector holds
    Value(Value),
    /// Give a sector new keys and access bits
    Trailer(NewTrailer),
}

#[derive(Args)]
struct Value {
    /// The sector
    #[arg(long, value_name = "N", value_parser = parse::sector)]
    sector: Sector,
    /// Make it hold this value, in place of any data in its second and third block
    #[arg(long, value_name = "N", group = "change", allow_negative_numbers = true)]
    set: Option<i32>,
    /// Add to it
    #[arg(long, value_name = "N", group = "change")]
    add: Option<u32>,
    /// Subtract from it
    #[arg(long, value_name = "N", group = "change")]
    subtract: Option<u32>,
}

#[derive(Args)]
struct NewTrailer {
    /// The sector
    #[arg(long, value_name = "N", value_parser = parse::sector)]
    sector: Sector,
    /// Its new key A
    #[arg(long, value_name = "HEX")]
    new_key_a: Option<String>,
    /// Its new key B
    #[arg(long, value_name = "HEX")]
    new_key_b: Option<String>,
    /// Its access bits, as the trailer's bytes 6 to 8; a new card has FF0780
    #[arg(long, value_name = "HEX", value_parser = parse::access_bits)]
    access: AccessBits,
    /// The trailer's byte 9
    #[arg(long, value_name = "HEX", value_parser = parse::byte, default_value = "69")]
    user_byte: u8,
    #[command(flatten)]
    consent: Consent,
}

pub(crate) async fn run(args: &Mifare, out: Output) -> Result<()> {
    match args.action {
        Action::Read { first, count } => read(args, first, count, out).await,
        Action::Write { first, ref hex } => write(args, first, &parse::hex(hex)?, out).await,
        Action::Value(ref it) => value(args, it, out).await,
        Action::Trailer(ref it) => trailer(args, it, out).await,
    }
}

impl Mifare {
    fn key(&self) -> Result<Key, Usage> {
        // Either option overrules both variables.
        let is_given = self.key.is_some() || self.key_b.is_some();
        let key = |given: Option<&str>, option| match given {
            None if is_given => Ok(None),
            _ => secret(given, option),
        };
        match (key(self.key.as_deref(), "key")?, key(self.key_b.as_deref(), "key-b")?) {
            (Some(_), Some(_)) => Err(Usage("give key A or key B, and not both".into())),
            (Some(a), None) => Ok(Key::A(a)),
            (None, Some(b)) => Ok(Key::B(b)),
            (None, None) => Ok(Key::FACTORY),
        }
    }

    async fn with_card(&self, work: impl AsyncFnOnce(Uid, Classic) -> Result<()>) -> Result<()> {
        let key = self.key()?;
        with_reader(&self.reader, async |reader| {
            let uid = match self.uid {
                Some(uid) => uid,
                None => only(&reader.cards().await?)?,
            };
            work(uid, reader.classic(uid, key)).await
        })
        .await
    }
}

fn last_block(first: u8, count: usize) -> Result<u8, Usage> {
    let last = u8::try_from(usize::from(first) + count.saturating_sub(1));
    last.map_err(|_| Usage("no Mifare Classic has blocks after 255".into()))
}

async fn read(args: &Mifare, first: u8, count: Option<u16>, out: Output) -> Result<()> {
    let last = match count {
        Some(count) => last_block(first, count.into())?,
        // A trailer may show key B, so it is printed only when it is asked for.
        None => first.max(Sector::of(first).trailer() - 1),
    };
    args.with_card(async |uid, card| {
        let data = card.read(first..=last).await?.concat();
        let blocks = Blocks::new(BlockSize::new(16)?, data)?;
        let json =
            json!({"uid": uid, "first": first, "block_size": 16, "data": blocks.to_string()});
        out.result(&json, Table { uid, first: first.into(), blocks: &blocks, status: &[] })
    })
    .await
}

async fn write(args: &Mifare, first: u8, data: &[u8], out: Output) -> Result<()> {
    let (blocks @ [_, ..], []) = data.as_chunks() else {
        return Err(
            Usage(format!("give whole blocks of 16 bytes, not {} bytes", data.len())).into()
        );
    };
    let last = last_block(first, blocks.len())?;
    args.with_card(async |uid, card| {
        card.write(first, blocks).await?;
        let read = card.read(first..=last).await.context("written, but not verified")?;
        ensure!(read == blocks, "what was read back is not what was written");
        out.result(
            &json!({"uid": uid, "first": first, "data": hex::encode(data)}),
            format_args!("{uid}: wrote and verified {} bytes from block {first}", data.len()),
        )
    })
    .await
}

async fn value(args: &Mifare, change: &Value, out: Output) -> Result<()> {
    let sector = change.sector;
    args.with_card(async |uid, card| {
        let value = match *change {
            Value { set: Some(value), .. } => card.set_value(sector, value).await.map(|()| value),
            Value { add: Some(amount), .. } => card.increment(sector, amount).await,
            Value { subtract: Some(amount), .. } => card.decrement(sector, amount).await,
            _ => card.value(sector).await,
        }?;
        out.result(&json!({"uid": uid, "sector": sector.number(), "value": value}), value)
    })
    .await
}

async fn trailer(args: &Mifare, new: &NewTrailer, out: Output) -> Result<()> {
    let needed = |given: Option<&str>, option| {
        let missing = || Usage(format!("give --{option}, or set {}", variable(option)));
        secret(given, option)?.ok_or_else(missing)
    };
    let trailer = Trailer {
        key_a: needed(new.new_key_a.as_deref(), "new-key-a")?,
        access: new.access,
        user_byte: new.user_byte,
        key_b: needed(new.new_key_b.as_deref(), "new-key-b")?,
    };
    let (sector, access) = (new.sector.number(), hex::encode(&new.access.to_bytes()));
    args.with_card(async |uid, card| {
        let risk = format!("new keys and access bits can close sector {sector} of {uid} for good");
        new.consent.ask(&risk).await?;
        card.write_trailer(new.sector, &trailer, Permanently).await?;
        out.result(
            &json!({"uid": uid, "sector": sector, "access": access}),
            format_args!("{uid}: sector {sector} has its new keys, and the access bits {access}"),
        )
    })
    .await
}
