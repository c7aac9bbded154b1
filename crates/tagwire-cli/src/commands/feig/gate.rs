//! The part of `control` that is for gates and other models: counters, inputs, and pages as bytes.

use anyhow::Result;
use clap::Args;
use serde_json::json;
use tagwire::Permanently;
use tagwire::feig::{Reader, Storage};
use tagwire_proto::hex;

use crate::commands::consent::Consent;
use crate::output::{Output, Usage};
use crate::parse;

#[derive(Args)]
pub(super) struct Counters {
    /// Set them to zero, and show what they were
    #[arg(long)]
    reset: bool,
    /// Accepted with --reset, which does not ask first
    #[arg(short, long, requires = "reset")]
    yes: bool,
}

#[derive(Args)]
pub(super) struct Page {
    /// The page: 9 for CFG9
    number: u16,
    /// Its new content, which is read back; without one, it is shown
    #[arg(value_name = "HEX")]
    content: Vec<String>,
    /// A page of 30 bytes, as gates have, and not of 14
    #[arg(long)]
    long: bool,
    /// Use the copy that outlasts a restart, and not the one in RAM
    #[arg(long)]
    eeprom: bool,
    #[command(flatten)]
    consent: Consent,
}

pub(super) async fn counters(reader: &Reader, args: &Counters, out: Output) -> Result<()> {
    let counters = if args.reset {
        reader.reset_people_counters(Permanently).await?
    } else {
        reader.people_counters().await?
    };
    let [first_in, first_out, second_in, second_out] = counters;
    out.result(
        &json!({"counters": counters, "reset": args.reset}),
        format_args!(
            "aisle 1: {first_in} in, {first_out} out\naisle 2: {second_in} in, {second_out} out"
        ),
    )
}

pub(super) async fn inputs(reader: &Reader, out: Output) -> Result<()> {
    let inputs = reader.inputs().await?;
    let active: Vec<_> = (1..=8).filter(|&input| inputs.is_active(input)).collect();
    let names: Vec<_> = active.iter().map(u8::to_string).collect();
    let text = if names.is_empty() { "none".to_owned() } else { names.join(", ") };
    out.result(&json!({"inputs": inputs.0, "active": active}), format_args!("active: {text}"))
}

pub(super) async fn page(reader: &Reader, args: &Page, out: Output) -> Result<()> {
    let storage = if args.eeprom { Storage::Eeprom } else { Storage::Ram };
    let short = || u8::try_from(args.number).map_err(|_| Usage("this page needs --long".into()));
    let content = match (args.content.is_empty(), args.long) {
        (true, true) => reader.long_page(args.number, storage).await?.to_vec(),
        (true, false) => reader.page(short()?, storage).await?.to_vec(),
        (false, true) => {
            let content = args.new_content().await?;
            reader.set_long_page(args.number, storage, content).await?;
            content.to_vec()
        }
        (false, false) => {
            let (number, content) = (short()?, args.new_content().await?);
            reader.set_page(number, storage, content).await?;
            content.to_vec()
        }
    };
    let content = hex::encode(&content);
    out.result(&json!({"page": args.number, "content": content}), &content)
}

impl Page {
    async fn new_content<const N: usize>(&self) -> Result<[u8; N]> {
        let content = <[u8; N]>::try_from(parse::hex(&self.content)?)
            .map_err(|given| Usage(format!("this page has {N} bytes, not {}", given.len())))?;
        self.consent.ask("a page's bytes are not checked, and can cut the reader off").await?;
        Ok(content)
    }
}
