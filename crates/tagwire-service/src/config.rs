//! What a service is started with: a site file or a running site, and options that override the file.

use std::fs::File;
use std::io::Read;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tagwire::{ServiceSection, Site, SiteEvents, SiteFile};

use crate::Error;
use crate::content::Extent;
use crate::http::Access;
use crate::journal::Retention;
use crate::mqtt::Broker;

/// Koha's plugin has this port fixed.
const HTTP: (Ipv4Addr, u16) = (Ipv4Addr::LOCALHOST, 4039);
const JOURNAL: &str = "events.db";
const KEEP: Duration = Duration::from_secs(30 * 86_400);
const KEEP_BYTES: u64 = 1_000_000_000;
/// A temporary folder may be in memory.
const KEEP_BYTES_IF_TEMPORARY: u64 = 20_000_000;
/// The most that is read of a token, a password or certificates.
const MOST_BYTES: u64 = 1 << 20;

/// What a [`Service`](crate::Service) is started with.
///
/// ```no_run
/// # fn main() -> Result<(), tagwire_service::Error> {
/// let config = tagwire_service::Config::load("site.toml")?.journal("/var/lib/tagwire/events.db");
/// config.check()?;
/// # Ok(()) }
/// ```
#[derive(Debug)]
#[must_use]
pub struct Config {
    pub(crate) source: Source,
    pub(crate) overrides: Overrides,
    pub(crate) extent: Extent,
}

#[derive(Debug)]
pub(crate) enum Source {
    File(PathBuf, Box<SiteFile>),
    Site(Site, Box<SiteEvents>),
}

#[derive(Debug, Default)]
pub(crate) struct Overrides {
    http: Option<SocketAddr>,
    journal: Option<PathBuf>,
}

/// The `[service]` section with its defaults and overrides, and the content of the files that it names.
pub(crate) struct Settings {
    pub(crate) http: Option<SocketAddr>,
    /// `None` for a temporary journal.
    pub(crate) journal: Option<PathBuf>,
    pub(crate) retention: Retention,
    pub(crate) access: Access,
    pub(crate) broker: Option<Broker>,
}

impl Config {
    /// The readers and the `[service]` section of a site file.
    ///
    /// # Errors
    /// Those of [`SiteFile::load`].
    pub fn load(path: impl Into<PathBuf>) -> Result<Self, Error> {
        let path = path.into();
        let file = Box::new(SiteFile::load(&path)?);
        Ok(Self::new(Source::File(path, file)))
    }

    /// A site that you have started yourself.
    ///
    /// The service then listens only if you call [`Self::http`], and only on loopback. Unless you call
    /// [`Self::journal`], the journal is a small temporary one, which is deleted when the service ends.
    pub fn for_site(site: Site, events: SiteEvents) -> Self {
        Self::new(Source::Site(site, Box::new(events)))
    }

    fn new(source: Source) -> Self {
        Self { source, overrides: Overrides::default(), extent: Extent::Start }
    }

    /// Listens on this address, whatever the file says. Port 0 is any free one.
    pub fn http(mut self, address: SocketAddr) -> Self {
        self.overrides.http = Some(address);
        self
    }

    /// Keeps the journal in this file, whatever the site file says.
    pub fn journal(mut self, path: impl Into<PathBuf>) -> Self {
        self.overrides.journal = Some(path.into());
        self
    }

    /// Says that every reader's events have a tag's whole memory. Content that runs past the end of an event's data
    /// is then reported as `damaged`, and not as `partial`.
    pub fn events_have_whole_tags(mut self) -> Self {
        self.extent = Extent::Whole;
        self
    }

    /// Checks the site file, and reads the token, password and certificates that it names. It opens no port, and
    /// not the journal.
    ///
    /// # Errors
    /// The first mistake found.
    pub fn check(&self) -> Result<(), Error> {
        self.settings().map(drop)
    }

    pub(crate) fn settings(&self) -> Result<Settings, Error> {
        match &self.source {
            Source::File(path, file) => self.overrides.over(path, file),
            Source::Site(..) => {
                let Overrides { http, journal } = &self.overrides;
                Settings::new(&ServiceSection::default(), *http, journal.clone())
                    .map_err(Error::invalid)
            }
        }
    }
}

impl Overrides {
    /// Checks a site file, and gives its settings with these overrides.
    pub(crate) fn over(&self, path: &Path, file: &SiteFile) -> Result<Settings, Error> {
        file.check()?;
        let section = file.service();
        let http = self.http.or(section.http).unwrap_or(HTTP.into());
        let journal = self.journal.clone().or_else(|| section.journal.clone());
        let journal = journal.unwrap_or_else(|| path.with_file_name(JOURNAL));
        Settings::new(section, Some(http), Some(journal))
            .map_err(|cause| Error::invalid(format!("{}: {cause}", path.display())))
    }
}

impl Settings {
    fn new(
        section: &ServiceSection,
        http: Option<SocketAddr>,
        journal: Option<PathBuf>,
    ) -> Result<Self, String> {
        let token = section.token_file.as_deref().map(token).transpose()?;
        if let Some(address) =
            http.filter(|it| token.is_none() && !it.ip().to_canonical().is_loopback())
        {
            return Err(format!(
                "other computers can reach {address}, so [service] needs a token-file"
            ));
        }
        let bytes = if journal.is_some() { KEEP_BYTES } else { KEEP_BYTES_IF_TEMPORARY };
        let retention = Retention {
            time: section.keep.unwrap_or(KEEP),
            bytes: section.keep_bytes.unwrap_or(bytes),
        };
        let access = Access::new(section.origins.clone(), token);
        Ok(Self { http, journal, retention, access, broker: broker(section)? })
    }
}

fn token(path: &Path) -> Result<String, String> {
    let token = secret("token-file", path)?;
    if token.bytes().all(|it| it.is_ascii_graphic()) {
        return Ok(token);
    }
    Err(format!(
        "token-file: {} must hold one word of ASCII, such as `openssl rand -hex 32` prints",
        path.display()
    ))
}

fn broker(section: &ServiceSection) -> Result<Option<Broker>, String> {
    let (password, certificates) = (&section.mqtt_password_file, &section.mqtt_ca_file);
    let Some(url) = &section.mqtt else {
        return match (password, certificates) {
            (None, None) => Ok(None),
            _ => Err("mqtt-password-file and mqtt-ca-file need the key mqtt".into()),
        };
    };
    let mut broker = Broker::from_url(url).map_err(|cause| format!("mqtt: {cause}"))?;
    if let Some(path) = password {
        let password = secret("mqtt-password-file", path)?;
        broker.set_password(password).map_err(|cause| format!("mqtt-password-file: {cause}"))?;
    }
    if let Some(path) = certificates {
        let pem = read("mqtt-ca-file", path)?;
        broker.trust_only(&pem).map_err(|cause| format!("mqtt-ca-file: {cause}"))?;
    }
    Ok(Some(broker))
}

/// The text of a file, without the byte-order mark and the line end that an editor adds.
fn secret(key: &str, path: &Path) -> Result<String, String> {
    let text = String::from_utf8(read(key, path)?)
        .map_err(|_| format!("{key}: save {} as UTF-8", path.display()))?;
    match text.trim_start_matches('\u{FEFF}').trim() {
        "" => Err(format!("{key}: {} is empty", path.display())),
        secret => Ok(secret.to_owned()),
    }
}

fn read(key: &str, path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes)) {
        Ok(len) if len as u64 <= MOST_BYTES => Ok(bytes),
        Ok(_) => Err(format!("{key}: {} is too large", path.display())),
        Err(cause) => Err(format!("{key}: cannot read {}: {cause}", path.display())),
    }
}
