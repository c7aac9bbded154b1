//! The arguments that subcommands share. Each has its own beside its code.

use clap::{Args, ValueEnum};
use tagwire::Uid;

use crate::parse;

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Protocol {
    /// FEIG ID ISC.MR102
    Feig,
    /// RR9036
    Rr9036,
    /// StrongLink SL500
    Sl500,
    /// Daily RFID DL990
    Dl990,
}

#[derive(Args)]
pub(crate) struct ReaderUrl {
    /// The reader, such as feig+tcp://HOST or rr9036:///dev/ttyUSB0; `tagwire help` has all forms
    #[expect(clippy::doc_markdown, reason = "this is help text")]
    pub(crate) url: String,
}

#[derive(Args)]
pub(crate) struct TagChoice {
    #[command(flatten)]
    pub(crate) reader: ReaderUrl,
    /// The tag, or icode1:HEX for an I-Code 1 UID that ends in E0; by default the only one in the field
    #[arg(long, value_parser = parse::uid)]
    pub(crate) uid: Option<Uid>,
}
