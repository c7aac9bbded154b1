//! Which tag or card is meant, and the keys to it.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use tagwire::dump::Kind;
use tagwire::{Reader, Secret, Uid};

use crate::args::ReaderUrl;
use crate::commands::host::{only, only_tag_or_card};
use crate::commands::keys::{parse_key, secret};
use crate::output::Usage;
use crate::parse;

/// Each key is tried on each sector, so this is for a site's own keys, and no dictionary.
const MAX_KEY_FILE: u64 = 16 * 1024;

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
    /// Mifare Classic: a file with a key on each line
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
            keys.extend(key_file(path).with_context(|| path.display().to_string())?);
        }
        Ok(keys)
    }
}

fn key_file(path: &Path) -> Result<Vec<Secret<6>>> {
    let mut content = Vec::new();
    let len = File::open(path)?.take(MAX_KEY_FILE + 1).read_to_end(&mut content)?;
    ensure!(len as u64 <= MAX_KEY_FILE, "it goes on after 16 KiB; give only the card's own keys");
    let text = parse::text(&content);
    let lines = text.lines().map(|line| line.split('#').next().unwrap_or_default().trim());
    let key = |(number, line)| {
        parse_key(line).with_context(|| format!("line {number} is not 12 hex digits"))
    };
    (1..).zip(lines).filter(|(_, line)| !line.is_empty()).map(key).collect()
}
