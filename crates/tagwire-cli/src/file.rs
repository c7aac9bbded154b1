//! Writing a file whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use tagwire::dump::Existing;
use tempfile::NamedTempFile;

#[derive(Args, Clone, Copy)]
pub(crate) struct Overwrite {
    /// Replace the file if it exists
    #[arg(long)]
    overwrite: bool,
}

impl Overwrite {
    /// Refuses an existing file before the work is done. Saving must still refuse one that comes later.
    pub(crate) fn check(self, path: &Path) -> Result<Existing> {
        ensure!(
            self.overwrite || !path.exists(),
            "{} exists; add --overwrite to replace it",
            path.display()
        );
        Ok(if self.overwrite { Existing::Replace } else { Existing::Keep })
    }
}

/// A file that is known to be writable, and takes its name only once it is complete.
pub(crate) struct Draft {
    temporary: NamedTempFile,
    path: PathBuf,
    existing: Existing,
}

impl Draft {
    pub(crate) fn new(path: &Path, overwrite: Overwrite) -> Result<Self> {
        let existing = overwrite.check(path)?;
        // Through a symbolic link, not over it.
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let temporary = beside(&path).with_context(|| cannot_write(&path))?;
        Ok(Self { temporary, path, existing })
    }

    pub(crate) fn finish(self, text: &str) -> Result<()> {
        let Self { mut temporary, path, existing } = self;
        let written = temporary.write_all(text.as_bytes());
        written
            .and_then(|()| temporary.as_file().sync_all())
            .with_context(|| cannot_write(&path))?;
        let named = match existing {
            Existing::Replace => temporary.persist(&path),
            Existing::Keep => temporary.persist_noclobber(&path),
        };
        named.map(drop).map_err(|it| it.error).with_context(|| cannot_write(&path))
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

/// A temporary file in the same folder, with the permissions of the file that it will replace.
fn beside(path: &Path) -> io::Result<NamedTempFile> {
    let old = fs::metadata(path).ok();
    if old.as_ref().is_some_and(|it| !it.is_file() || it.permissions().readonly()) {
        return Err(io::Error::other("it is read-only, or no plain file"));
    }
    let folder = path.parent().unwrap_or(Path::new("."));
    let file = tempfile::Builder::new().make_in(folder, |name| File::create_new(name))?;
    old.map_or(Ok(()), |old| file.as_file().set_permissions(old.permissions()))?;
    Ok(file)
}
