//! `icode`: the passwords and the privacy mode of NXP's ICODE tags.

use anyhow::{Result, ensure};
use clap::{Args, Subcommand, ValueEnum};
use serde_json::json;
use tagwire::{PasswordKind, Permanently, Reader, Secret};

use super::eas::Switch;
use super::{choose, with_reader};
use crate::args::TagChoice;
use crate::commands::consent::Consent;
use crate::commands::keys::{secret, variable};
use crate::output::{Output, Usage, note};

#[derive(Args)]
#[command(after_help = "After a wrong password, a tag is silent until it has left the field.")]
pub(crate) struct Icode {
    #[command(flatten)]
    tag: TagChoice,
    /// The tag's password, as 8 hex digits; TAGWIRE_TAG_PASSWORD keeps them off the command line
    #[expect(clippy::doc_markdown, reason = "this is help text")]
    // A string, as clap would quote a value that it cannot parse.
    #[arg(long, value_name = "HEX", global = true)]
    tag_password: Option<String>,
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Check a password. To use one, give --tag-password to `read`, `write` or `dump`
    Present { kind: Kind },
    /// Replace a password
    Change {
        kind: Kind,
        /// The new password; or TAGWIRE_NEW_PASSWORD
        #[expect(clippy::doc_markdown, reason = "this is help text")]
        #[arg(long, value_name = "HEX")]
        new_password: Option<String>,
    },
    /// Make a password unchangeable, for good
    Lock {
        kind: Kind,
        #[command(flatten)]
        consent: Consent,
    },
    /// Make every change of the EAS bit need the EAS password, for good
    ProtectEas(Consent),
    /// Hide the tag from inventories; or show the hidden tag that is alone in the field again
    Privacy { state: Switch },
}

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    Read,
    Write,
    Privacy,
    Eas,
}

impl From<Kind> for PasswordKind {
    fn from(kind: Kind) -> Self {
        match kind {
            Kind::Read => Self::Read,
            Kind::Write => Self::Write,
            Kind::Privacy => Self::Privacy,
            Kind::Eas => Self::Eas,
        }
    }
}

fn required(given: Option<&str>, option: &str) -> Result<Secret<4>, Usage> {
    secret(given, option)?
        .ok_or_else(|| Usage(format!("give --{option}, or set {}", variable(option))))
}

pub(crate) async fn run(args: &Icode, out: Output) -> Result<()> {
    let password = required(args.tag_password.as_deref(), "tag-password")?;
    with_reader(&args.tag.reader, async |reader| act(reader, args, &password, out).await).await
}

async fn act(reader: &Reader, args: &Icode, password: &Secret<4>, out: Output) -> Result<()> {
    let chosen = async || choose(reader, &args.tag).await.map(|uid| (Some(uid), reader.tag(uid)));
    let (uid, done) = match &args.action {
        Action::Present { kind } => {
            let (uid, tag) = chosen().await?;
            tag.present_password((*kind).into(), password).await?;
            if !out.is_json() {
                note(
                    "the tag may forget it at any moment, so give --tag-password to `read`, `write` or `dump`",
                );
            }
            (uid, "accepted")
        }
        Action::Change { kind, new_password } => {
            let new = required(new_password.as_deref(), "new-password")?;
            let (uid, tag) = chosen().await?;
            tag.change_password((*kind).into(), password, &new).await?;
            (uid, "changed")
        }
        Action::Lock { kind, consent } => {
            let (uid, tag) = chosen().await?;
            consent.ask("locking a password cannot be undone").await?;
            tag.lock_password((*kind).into(), password, Permanently).await?;
            (uid, "locked")
        }
        Action::ProtectEas(consent) => {
            let (uid, tag) = chosen().await?;
            consent.ask("protecting the EAS bit cannot be undone").await?;
            tag.protect_eas(password, Permanently).await?;
            (uid, "protected")
        }
        Action::Privacy { state: Switch::On } => {
            let (uid, tag) = chosen().await?;
            tag.enable_privacy(password).await?;
            (uid, "private")
        }
        Action::Privacy { state: Switch::Off } => {
            ensure!(
                args.tag.uid.is_none(),
                Usage("a private tag cannot be chosen by --uid".into())
            );
            reader.disable_privacy(password).await?;
            (None, "public")
        }
    };
    out.result(&json!({"uid": uid, "result": done}), done)
}
