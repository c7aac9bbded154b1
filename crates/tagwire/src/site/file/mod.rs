//! The site file. It is a stored format: `docs/reference/site-file.md` describes it.

mod access;
mod apply;
mod check;
#[cfg(feature = "data")]
mod desk;
mod reader;
mod service;
mod table;
mod text;

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use toml_edit::ImDocument;

use super::{Site, SiteEvents};
use crate::types::{Error, Result};
pub use apply::SiteChanges;
use reader::{Mode, Section};
pub use service::ServiceSection;
use table::{Place, Table};

const VERSION: i64 = 1;
/// Enough for tens of thousands of readers.
const MOST_BYTES: u64 = 4 << 20;

/// A [`Site`] described in TOML, as `tagwire run` takes it.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> tagwire::Result<()> {
/// let file = r#"
///     version = 1
///     listen = "127.0.0.1:0"
///
///     [[reader]]
///     name = "gate"
///     url = "feig+tcp://gate-1.example"
///     mode = "notify"
///     read = "0-3"
/// "#;
/// let file = tagwire::SiteFile::parse(file)?;
/// # if false {
/// let (site, events) = file.start().await?;
/// # } Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct SiteFile {
    listen: Option<(SocketAddr, Place)>,
    readers: Vec<Section>,
    service: ServiceSection,
}

impl SiteFile {
    /// Reads a file.
    ///
    /// # Errors
    /// As for [`Self::parse`], and if it cannot be read. The message names the file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let (name, mut bytes) = (path.as_ref().display(), Vec::new());
        let folder = path.as_ref().parent().map(PathBuf::from).unwrap_or_default();
        let read =
            File::open(&path).and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes));
        match read {
            Ok(len) if len as u64 <= MOST_BYTES => {
                Self::read(&bytes, &format!("{name}: "), &folder)
            }
            Ok(_) => Err(Error::invalid(format!("{name} is too large for a site file"))),
            Err(cause) => {
                Err(Error::invalid(format!("cannot read {name}: {cause}")).with_io(Arc::new(cause)))
            }
        }
    }

    /// Reads the content of a file, in UTF-8, UTF-16 or UTF-32.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput), whose message has the line and the cause.
    pub fn parse(content: impl AsRef<[u8]>) -> Result<Self> {
        Self::read(content.as_ref(), "", Path::new(""))
    }

    /// Its `[service]` section, which is empty if the file has none.
    pub fn service(&self) -> &ServiceSection {
        &self.service
    }

    /// Tells each notifying reader's subscription [when its last stored record was read](crate::feig::Subscription::last_heard),
    /// in an earlier run. `time_of` is given the reader's name.
    #[must_use]
    pub fn last_heard(mut self, time_of: impl Fn(&str) -> Option<SystemTime>) -> Self {
        for Section { name, mode, .. } in &mut self.readers {
            if let (Mode::Notify(subscription), Some(time)) = (mode, time_of(name.as_str())) {
                *subscription = subscription.clone().last_heard(time);
            }
        }
        self
    }

    /// For the command's other text files.
    #[doc(hidden)]
    pub fn decode_text(bytes: &[u8]) -> String {
        text::decode(bytes)
    }

    fn read(bytes: &[u8], origin: &str, folder: &Path) -> Result<Self> {
        let text = text::decode(bytes);
        let source = table::Source::new(origin, &text);
        let document = ImDocument::parse(&*text).map_err(|error| source.syntax_error(&error))?;
        let mut top = Table::new(&source, document.as_table(), None);
        match top.take("version", |value| {
            value.as_integer().ok_or("give the number 1, without quotes")
        })? {
            Some(VERSION) => {}
            Some(other) => return Err(top.place_of("version").error(format!(
                "this program reads version {VERSION} of the site file, and this is version {other}"
            ))),
            None => return Err(top.place().error("a site file begins with `version = 1`")),
        }
        let listen = top.parsed("listen", reader::ADDRESS)?.map(|it| (it, top.place_of("listen")));
        let sections = top.sections("reader")?;
        let service = top.section("service")?;
        let start = top.place();
        top.finish("before the first [[reader]]")?;
        let service = service.map(|it| ServiceSection::read(it, folder)).transpose()?;

        let (mut readers, mut lines) = (Vec::new(), HashMap::new());
        for section in sections.into_iter().map(|it| Section::read(it, folder)) {
            let section = section?;
            if let Some(line) = lines.insert(section.name.clone(), section.place.line) {
                let name = &section.name;
                return Err(section
                    .place
                    .error(format!("the reader in line {line} is named {name} too")));
            }
            readers.push(section);
        }
        if readers.is_empty() {
            return Err(start.error("the file has no [[reader]]"));
        }
        Ok(Self { listen, readers, service: service.unwrap_or_default() })
    }

    /// Starts the site. Its readers may be switched off.
    ///
    /// # Errors
    /// If the port cannot be listened on, or readers do not go together, such as two on one line with different
    /// baud rates. The message has the line.
    pub async fn start(self) -> Result<(Site, SiteEvents)> {
        let mut readers = Vec::new();
        for section in &self.readers {
            readers.push(section.attach().await?);
        }
        let (site, events) = match self.listen {
            Some((address, place)) => {
                Site::bind(address).await.map_err(|error| place.of(&error))?
            }
            None => Site::new(),
        };
        for (section, reader) in self.readers.iter().zip(readers) {
            section.add(&site, reader)?;
        }
        Ok((site, events))
    }
}
