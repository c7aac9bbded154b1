//! Getting dumps from and to the disk.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use super::{Dump, Error, ErrorKind, Kind, Place, detect, flipper};

/// Several times the JSON of a Mifare Classic 4K in UTF-32, or the key dictionary of any known tool.
const MAX_FILE: usize = 1 << 20;

/// A format of dump file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// Flipper Zero's `.nfc`. Versions 2 to 4 are read, and version 4 is written.
    Flipper,
    /// Proxmark3's JSON, which Mifare Classic Tool writes too. It is only read.
    ProxmarkJson,
    /// Proxmark3's `.bin` of an ISO 15693 tag or an Ultralight, which has a header. It is only read.
    ProxmarkBinary,
    /// The memory alone: a raw image, or a Mifare Classic's `.mfd` or `.bin`.
    Image,
    /// Mifare Classic Tool's text, or `.mct`. It is only read.
    MifareClassicTool,
    /// The memory in hex: an `.eml`, or a single line. It is only read.
    Hex,
}

/// What to do about a file that is there already.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Existing {
    /// Leave it, and fail.
    Keep,
    /// Put the new one in its place.
    Replace,
}

impl Dump {
    /// Reads the content of a file, and tells its format from that. Bytes that are no text and fit no format
    /// are a [raw](Kind::Raw) image.
    ///
    /// # Errors
    /// If it is damaged, too large, or text of another kind.
    pub fn parse(file: &[u8]) -> Result<Self, Error> {
        check_size(file)?;
        detect::parse(file)
    }

    /// Reads a file as [`Self::parse`] does. It blocks, and stops after 1 MiB.
    ///
    /// # Errors
    /// Those of [`Self::parse`], and if the file cannot be read.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        load(path.as_ref(), Self::parse)
    }

    /// Reads a file as a [raw](Self::raw) image, for memory that [`Self::load`] would take for something else.
    ///
    /// # Errors
    /// Those of [`Self::raw`], and if the file cannot be read.
    pub fn load_raw(path: impl AsRef<Path>) -> Result<Self, Error> {
        load(path.as_ref(), |file| Ok(Self::raw(file)?.read_as(Format::Image)))
    }

    /// The content of a file in this format, keys included.
    ///
    /// # Errors
    /// [`ErrorKind::Unsupported`] for a format that is only read; for a Flipper file without a UID or of
    /// over 256 ISO 15693 blocks; and for an image with unknown bytes other than keys.
    pub fn encode(&self, format: Format) -> Result<Vec<u8>, Error> {
        let is_missing = |&offset: &usize| self.byte(offset).is_none() && !self.is_secret(offset);
        match format {
            Format::Flipper => flipper::write(self).map(String::into_bytes),
            Format::Image => match (0..self.data.len()).find(is_missing) {
                None => Ok(self.data.clone()),
                Some(offset) => Err(Error::unsupported(format!(
                    "block {} is not known, which only a Flipper file can say",
                    offset / self.block_size
                ))),
            },
            _ => Err(Error::unsupported(format!("{format} is read, but not written"))),
        }
    }

    /// Writes a file, which appears whole or not at all. It blocks. On Unix, only its owner can read a
    /// dump that may hold keys or passwords.
    ///
    /// # Errors
    /// Those of [`Self::encode`], and if the file cannot be written or is to be [kept](Existing::Keep).
    pub fn save(
        &self,
        path: impl AsRef<Path>,
        format: Format,
        existing: Existing,
    ) -> Result<(), Error> {
        let path = path.as_ref();
        let is_private =
            matches!(self.kind, Kind::Classic | Kind::Ultralight) || self.extras.has_password();
        let mode = if is_private { 0o600 } else { 0o666 };
        self.encode(format)
            .and_then(|file| {
                write(path, &file, mode, existing).map_err(|cause| Error::io("write", &cause))
            })
            .map_err(|error| error.in_file(path))
    }

    pub(super) fn read_as(mut self, format: Format) -> Self {
        self.format = Some(format);
        self
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Flipper => "Flipper NFC",
            Self::ProxmarkJson => "Proxmark3 JSON",
            Self::ProxmarkBinary => "Proxmark3 binary",
            Self::Image => "memory image",
            Self::MifareClassicTool => "Mifare Classic Tool",
            Self::Hex => "hex",
        })
    }
}

pub(super) fn check_size(file: &[u8]) -> Result<(), Error> {
    if file.len() <= MAX_FILE {
        return Ok(());
    }
    let message = "it goes on after 1 MiB, which is the most that is read";
    Err(Error::new(ErrorKind::TooLarge, message).at(Place::Offset(MAX_FILE)))
}

pub(super) fn load<T>(path: &Path, parse: impl Fn(&[u8]) -> Result<T, Error>) -> Result<T, Error> {
    let mut content = Vec::new();
    // A pipe or a device has no length to check first.
    File::open(path)
        .and_then(|file| file.take(MAX_FILE as u64 + 1).read_to_end(&mut content))
        .map_err(|cause| Error::io("read", &cause))
        .and_then(|_| parse(&content))
        .map_err(|error| error.in_file(path))
}

#[cfg_attr(not(unix), expect(unused_variables, reason = "only Unix has modes"))]
fn write(path: &Path, content: &[u8], mode: u32, existing: Existing) -> io::Result<()> {
    // A link stays a link, and a device is never replaced.
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let old = fs::metadata(&path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "it is not a regular file"));
    }
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    {
        use std::os::unix::fs::PermissionsExt;
        let allowed = old.map_or(mode, |old| old.permissions().mode());
        builder.permissions(fs::Permissions::from_mode(mode & allowed));
    }
    let folder = path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // This error is about the folder. The next would name a temporary file.
    fs::metadata(folder)?;
    let mut file = builder.prefix(".tagwire").tempfile_in(folder)?;
    file.write_all(content)?;
    file.as_file().sync_all()?;
    match existing {
        Existing::Keep => file.persist_noclobber(&path),
        Existing::Replace => file.persist(&path),
    }?;
    Ok(())
}
