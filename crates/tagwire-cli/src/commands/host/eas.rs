//! `eas`: the bit that sets off a gate.

use anyhow::Result;
use clap::{Args, ValueEnum};
use serde_json::json;
use tagwire::PasswordKind;

use super::{choose, with_reader};
use crate::args::TagChoice;
use crate::commands::keys::secret;
use crate::output::Output;

#[derive(Args)]
pub(crate) struct Eas {
    #[command(flatten)]
    tag: TagChoice,
    /// The new state, which is verified; without one, it is shown
    state: Option<Switch>,
    /// For a protected bit: the EAS password, as 8 hex digits; or TAGWIRE_TAG_PASSWORD
    #[expect(clippy::doc_markdown, reason = "this is help text")]
    #[arg(long, value_name = "HEX", requires = "state")]
    tag_password: Option<String>,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Switch {
    On,
    Off,
}

pub(crate) async fn run(args: &Eas, out: Output) -> Result<()> {
    let password = secret(args.tag_password.as_deref(), "tag-password")?;
    with_reader(&args.tag.reader, async |reader| {
        let uid = choose(reader, &args.tag).await?;
        let tag = reader.tag(uid);
        if let (Some(password), Some(_)) = (&password, args.state) {
            tag.present_password(PasswordKind::Eas, password).await?;
        }
        let set = async |eas| tag.set_eas(eas).await.map(|()| eas);
        let eas = match args.state {
            Some(Switch::On) => set(tagwire::Eas::On).await?,
            Some(Switch::Off) => set(tagwire::Eas::Off).await?,
            None => tag.eas().await?,
        };
        out.result(&json!({"uid": uid, "eas": eas.to_string()}), eas)
    })
    .await
}
