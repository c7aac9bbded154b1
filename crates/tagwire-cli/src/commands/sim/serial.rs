//! The RR9036, the SL500 and the DL990.

use std::ops::RangeInclusive;

use anyhow::Result;
use clap::{Args, ValueEnum};
use tagwire_proto::hex;
use tagwire_sim::Field;
use tagwire_sim::dl990::{self, Dl990};
use tagwire_sim::rr9036::{self, Rr9036};
use tagwire_sim::sl500::{self, Sl500};

use super::{Sim, only_for, quirks, set, up_to};
use crate::args::Protocol;
use crate::parse;

#[derive(Args)]
#[group(skip)]
#[command(next_help_heading = "RR9036, SL500 and DL990")]
pub(super) struct Options {
    /// SL500: its name, such as SL500L-0608, whose letter decides its commands. DL990: its version text
    #[arg(long, value_name = "TEXT", value_parser = model)]
    model: Option<String>,
    /// SL500 and DL990: the most tags in a reply, or a range such as 2-6 to draw that from each time
    #[arg(long, value_name = "N", value_parser = tag_counts)]
    tags_per_inventory: Option<RangeInclusive<usize>>,
    /// DL990: the bytes around a frame
    #[arg(long, value_enum)]
    delimiters: Option<Delimiters>,
    /// RR9036: the type that it reports, such as 55
    #[arg(long, value_name = "HEX", value_parser = parse::byte)]
    reader_type: Option<u8>,
    /// RR9036: the four bytes that it sends at power-on
    #[arg(long, value_name = "HEX", value_parser = four_bytes)]
    power_on_bytes: Option<[u8; 4]>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Delimiters {
    /// 02 and 03, as on the DL990
    Stx,
    /// AA and BB, as on the RDM880
    Aa,
}

fn model(text: &str) -> Result<String, String> {
    let fits = (1..=32).contains(&text.len());
    fits.then(|| text.to_owned()).ok_or_else(|| "give 1 to 32 characters".to_owned())
}

fn tag_counts(text: &str) -> Result<RangeInclusive<usize>, String> {
    let (fewest, most) = text.split_once('-').unwrap_or((text, text));
    match (fewest.parse(), most.parse()) {
        (Ok(fewest @ 1..), Ok(most @ ..=25)) if fewest <= most => Ok(fewest..=most),
        _ => Err("give a number from 1 to 25, or a range such as 2-6".to_owned()),
    }
}

/// The error does not quote the text, which may be a password.
pub(super) fn four_bytes(text: &str) -> Result<[u8; 4], String> {
    let bytes = hex::parse(text).ok().and_then(|bytes| bytes.try_into().ok());
    bytes.ok_or_else(|| "give four bytes as 8 hex digits".to_owned())
}

impl Options {
    pub(super) fn check(&self, protocol: Protocol) -> Result<()> {
        only_for(
            "an SL500 or a DL990",
            matches!(protocol, Protocol::Sl500 | Protocol::Dl990),
            &[
                ("model", self.model.is_some()),
                ("tags-per-inventory", self.tags_per_inventory.is_some()),
            ],
        )?;
        only_for(
            "a DL990",
            matches!(protocol, Protocol::Dl990),
            &[("delimiters", self.delimiters.is_some())],
        )?;
        only_for(
            "an RR9036",
            matches!(protocol, Protocol::Rr9036),
            &[
                ("reader-type", self.reader_type.is_some()),
                ("power-on-bytes", self.power_on_bytes.is_some()),
            ],
        )
    }
}

pub(super) fn rr9036(args: &Sim, address: Option<u16>, field: &Field) -> Result<Rr9036> {
    let mut reader = Rr9036::new(field);
    reader = set(reader, address.map(|it| up_to(254, it)).transpose()?, Rr9036::with_address);
    reader = set(reader, args.serial.reader_type, Rr9036::with_reader_type);
    reader = set(reader, args.serial.power_on_bytes, Rr9036::with_power_on_bytes);
    quirks::apply(reader, &args.quirk, rr9036::Quirk::ALL, Rr9036::with_quirk)
}

pub(super) fn sl500(args: &Sim, address: Option<u16>, field: &Field) -> Result<Sl500> {
    let (mut reader, options) = (Sl500::new(field), &args.serial);
    reader = set(reader, address, Sl500::with_address);
    reader = set(reader, options.model.as_deref(), Sl500::with_model);
    reader =
        set(reader, options.tags_per_inventory.clone(), Sl500::with_varying_tags_per_inventory);
    quirks::apply(reader, &args.quirk, sl500::Quirk::ALL, Sl500::with_quirk)
}

pub(super) fn dl990(args: &Sim, address: Option<u16>, field: &Field) -> Result<Dl990> {
    let (mut reader, options) = (Dl990::new(field), &args.serial);
    let delimiters = options.delimiters.map(|it| match it {
        Delimiters::Stx => dl990::Delimiters::StxEtx,
        Delimiters::Aa => dl990::Delimiters::AaBb,
    });
    reader = set(reader, address.map(|it| up_to(255, it)).transpose()?, Dl990::with_address);
    reader = set(reader, delimiters, Dl990::with_delimiters);
    reader = set(reader, options.model.as_deref(), Dl990::with_version);
    reader =
        set(reader, options.tags_per_inventory.clone(), Dl990::with_varying_tags_per_inventory);
    quirks::apply(reader, &args.quirk, dl990::Quirk::ALL, Dl990::with_quirk)
}
