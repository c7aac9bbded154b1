//! Which tag or card is meant, and the keys to it.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use tagwire::dump::{Kind, load_keys};
use tagwire::{Reader, Secret, Uid};

use crate::args::ReaderUrl;
use crate::commands::host::{only, only_tag_or_card};
use crate::commands::keys::secret;
use crate::output::{Usage, note};
use crate::parse;

/// Both keys of each sector of a 4K. More are a dictionary, and trying them all takes long.
const KEYS_OF_A_CARD: usize = 80;

// Keys are strings, as clap would quote a value that it cannot parse.
#[derive(Args)]
pub(super) struct Subject {
    #[command(flatten)]
    pub(super) reader: ReaderUrl,
    /// The tag or card; by default the only one in the field
    #[arg(long, value_parser = parse::any_uid)]
    uid: Option<Uid>,
    /// Mifare Classic: a key A or B of any sector, as 12 hex digits; may be repeated
    #[arg(long, value_name = "HEX")]
    key: Vec<String>,
    /// Mifare Classic: a list with a key on each line, Proxmark3's binary key file, or a dump
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
}

impl Subject {
    /// Without `--uid`, it looks only among those that a dump of this kind can be for.
    pub(super) async fn choose(&self, reader: &Reader, kind: Option<Kind>) -> Result<Uid> {
        if let Some(uid) = self.uid {
            return Ok(uid);
        }
        match kind {
            Some(Kind::Classic | Kind::Ultralight) => only(&reader.cards().await?),
            Some(_) => only(&reader.inventory().await?),
            None => only_tag_or_card(reader).await,
        }
    }

    pub(super) fn keys(&self) -> Result<Vec<Secret<6>>> {
        let given = self.key.iter().map(|key| secret(Some(key), "key"));
        let all = given.chain([secret(None, "key"), secret(None, "key-b")]);
        let mut keys: Vec<_> = all.filter_map(Result::transpose).collect::<Result<_, Usage>>()?;
        if let Some(path) = &self.key_file {
            keys.extend(load_keys(path)?);
        }
        if keys.len() > KEYS_OF_A_CARD {
            note(format_args!(
                "each of the {} keys may be tried twice on each sector, which can take long",
                keys.len()
            ));
        }
        Ok(keys)
    }
}
