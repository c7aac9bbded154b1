//! `ndef`: the message of a Type 5 or a Type 2 tag.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use tagwire::content::{Content, Problem};
use tagwire::ndef::{Encoding, Message, Record};
use tagwire::{Permanently, Uid};

use super::{advised, print};
use crate::args::ReaderUrl;
use crate::commands::consent::Consent;
use crate::commands::host::{only_tag_or_card, with_reader};
use crate::output::Output;
use crate::parse;

/// More than a message on a tag can have.
const TOO_LARGE: usize = 0x1_0000;

#[derive(Args)]
pub(crate) struct Ndef {
    #[command(flatten)]
    reader: ReaderUrl,
    /// The tag or card; by default the only one in the field
    #[arg(long, value_parser = parse::any_uid, global = true)]
    uid: Option<Uid>,
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(Subcommand)]
enum Action {
    /// Show the message; this is the default
    Read,
    /// Replace the message, and verify it. A blank ISO 15693 tag is formatted first
    Write {
        #[command(flatten)]
        records: Records,
        /// The language of the texts
        #[arg(long, value_name = "CODE", default_value = "en")]
        language: String,
        #[command(flatten)]
        options: Options,
    },
    /// Leave an empty message. Formatting an Ultralight for the first time cannot be undone
    Format {
        #[command(flatten)]
        options: Options,
        #[command(flatten)]
        consent: Consent,
    },
}

#[derive(Args)]
#[group(required = true)]
struct Records {
    /// A URI record. These come first, then the texts, then the files
    #[arg(long)]
    uri: Vec<String>,
    /// A text record
    #[arg(long)]
    text: Vec<String>,
    /// A record with the content of a file, such as text/vcard=me.vcf
    #[arg(long, value_name = "TYPE=FILE", value_parser = typed_file)]
    mime: Vec<(String, PathBuf)>,
}

#[derive(Args, Clone, Copy)]
struct Options {
    /// Zero the rest of the tag, where the end of an old message would stay readable
    #[arg(long)]
    wipe: bool,
    /// Destroy other content
    #[arg(long)]
    overwrite: bool,
}

fn typed_file(text: &str) -> Result<(String, PathBuf), &'static str> {
    let parts = text.rsplit_once('=').filter(|(kind, _)| kind.contains('/') && kind.is_ascii());
    let parts = parts.ok_or("give a MIME type and a file, such as text/vcard=me.vcf")?;
    Ok((parts.0.into(), parts.1.into()))
}

fn payload(path: &Path) -> Result<Vec<u8>> {
    let mut data = Vec::new();
    File::open(path)?.take(TOO_LARGE as u64).read_to_end(&mut data)?;
    ensure!(data.len() < TOO_LARGE, "it is larger than any tag");
    Ok(data)
}

impl Records {
    fn message(&self, language: &str) -> Result<Message> {
        let uris = self.uri.iter().map(|uri| Ok(Record::uri(uri)));
        let texts = self
            .text
            .iter()
            .map(|it| Ok(Record::text(it, language).map_err(tagwire::Error::from)?));
        let files = self.mime.iter().map(|(kind, path)| {
            let data = payload(path).with_context(|| format!("cannot take {}", path.display()))?;
            Ok(Record::mime(kind, data))
        });
        uris.chain(texts).chain(files).collect()
    }
}

impl Options {
    fn encoding(self) -> Encoding {
        let encoding = if self.wipe { Encoding::default().wipe() } else { Encoding::default() };
        if self.overwrite { encoding.overwrite() } else { encoding }
    }
}

pub(super) async fn run(args: &Ndef, out: Output) -> Result<()> {
    let (write, consent) = match &args.action {
        None | Some(Action::Read) => (None, None),
        Some(Action::Write { records, language, options }) => {
            (Some((records.message(language)?, *options)), None)
        }
        Some(Action::Format { options, consent }) => {
            (Some((Message::default(), *options)), Some(*consent))
        }
    };
    with_reader(&args.reader, async |reader| {
        let uid = match args.uid {
            Some(uid) => uid,
            None => only_tag_or_card(reader).await?,
        };
        // No ISO 14443 UID has eight bytes.
        let (is_card, tag, card) =
            (uid.as_bytes().len() != 8, reader.tag(uid), reader.ultralight(uid));
        let Some((message, options)) = write else {
            let message = if is_card { card.read_ndef().await? } else { tag.read_ndef().await? };
            return print(uid, &Content::Ndef(message), out);
        };
        let mut written = if is_card {
            card.write_ndef(&message, options.encoding()).await
        } else {
            tag.write_ndef(&message, options.encoding()).await
        };
        let problem = written.as_ref().err().and_then(tagwire::Error::problem);
        if let (Some(Problem::Unformatted), Some(consent)) = (problem, consent) {
            consent
                .ask(&format!("formatting {uid} sets one-time bits and cannot be undone"))
                .await?;
            written = card.format_ndef(options.encoding(), Permanently).await;
        }
        written.map_err(advised)?;
        print(uid, &Content::Ndef(message), out)
    })
    .await
}
