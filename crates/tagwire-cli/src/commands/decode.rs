//! `decode`: captured bytes, explained.

use std::fmt::Write;

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use serde_json::{Map, Value, json};
use tagwire_proto::hex::Hex;
use tagwire_proto::{Decoded, Explanation, Resync, dl990, feig, rr9036, sl500};

use crate::args::Protocol;
use crate::output::Output;
use crate::parse;

#[derive(Args)]
pub(crate) struct Decode {
    /// The protocol that the bytes are in
    protocol: Protocol,
    /// Who sent them
    #[arg(long)]
    from: Sender,
    /// The bytes of one or more frames
    #[arg(value_name = "HEX", required = true)]
    hex: Vec<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Sender {
    Host,
    Reader,
}

pub(super) fn run(args: &Decode, out: Output) -> Result<()> {
    let bytes = parse::hex(&args.hex)?;
    ensure!(!bytes.is_empty(), "there are no bytes to decode");
    let any_len = usize::from(u16::MAX);
    macro_rules! with {
        ($protocol:ident $(.$option:ident($value:expr))?) => {
            match args.from {
                Sender::Host => explain($protocol::RequestDecoder::new()$(.$option($value))?, $protocol::Request::explain, &bytes, out),
                Sender::Reader => explain($protocol::ReplyDecoder::new()$(.$option($value))?, $protocol::Reply::explain, &bytes, out),
            }
        };
    }
    match args.protocol {
        Protocol::Feig => with!(feig.max_len(any_len)),
        Protocol::Rr9036 => with!(rr9036),
        Protocol::Sl500 => with!(sl500),
        Protocol::Dl990 => with!(dl990),
    }
}

/// Prints every frame and every stretch of garbage. Fails afterwards if there was garbage.
fn explain<D: Resync>(
    mut decoder: D,
    explain: fn(&D::Frame) -> Explanation,
    bytes: &[u8],
    out: Output,
) -> Result<()> {
    let mut rest = bytes.into();
    let (mut offset, mut invalid) = (0, 0);
    while let Some(item) = decoder.decode_eof(&mut rest)? {
        let end = bytes.len() - rest.len();
        let hex = Hex(bytes.get(offset..end).unwrap_or_default()).to_string();
        match item {
            Decoded::Frame(frame) => {
                let Explanation { name, fields, .. } = explain(&frame);
                let mut text = format!("{hex}\n  {name}");
                for (name, value) in &fields {
                    write!(text, "\n    {name:<13}{value}")?;
                }
                let json = json!({"valid": true, "offset": offset, "hex": hex, "name": name, "fields": pairs(fields)});
                out.result(&json, text)?;
            }
            Decoded::Corrupt(corrupt) => {
                invalid += end - offset;
                let problem = corrupt.damage.to_string();
                let json =
                    json!({"valid": false, "offset": offset, "hex": hex, "problem": problem});
                out.result(&json, format_args!("{hex}\n  not valid: {problem}"))?;
            }
        }
        offset = end;
    }
    ensure!(invalid == 0, "{invalid} of {} bytes are in no valid frame", bytes.len());
    Ok(())
}

/// A list and not a map, as a name comes again for each tag.
fn pairs(fields: Vec<(&str, String)>) -> Value {
    fields
        .into_iter()
        .map(|(name, value)| Map::from_iter([(name.to_owned(), value.into())]))
        .collect()
}
