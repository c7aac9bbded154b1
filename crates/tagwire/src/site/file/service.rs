//! The `[service]` section of a site file.

use std::fmt;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use toml_edit::Value;

use super::reader::time;
use super::table::Table;
use crate::types::Result;

/// The `[service]` section of a [`SiteFile`](crate::SiteFile), for `tagwire serve`. The SDK only reads it.
///
/// A field is `None` or empty if its key is missing. A relative path has been joined to the file's folder.
#[derive(Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServiceSection {
    /// The address for HTTP.
    pub http: Option<SocketAddr>,
    /// The journal's file.
    pub journal: Option<PathBuf>,
    /// For how long the journal keeps an event.
    pub keep: Option<Duration>,
    /// The size beyond which the journal drops its oldest events.
    pub keep_bytes: Option<u64>,
    /// The origins of the web pages that may call, as browsers write them: `https://koha.example`.
    pub origins: Vec<String>,
    /// The file with the token that callers must give.
    pub token_file: Option<PathBuf>,
    /// The URL of an MQTT broker and topic. It may contain a password.
    pub mqtt: Option<String>,
    /// The file with the password for that broker.
    pub mqtt_password_file: Option<PathBuf>,
    /// The file with the certificates that vouch for that broker.
    pub mqtt_ca_file: Option<PathBuf>,
}

impl ServiceSection {
    pub(super) fn read(mut table: Table<'_>, folder: &Path) -> Result<Self> {
        let path = |value: &Value| {
            let name = value.as_str().filter(|it| !it.trim().is_empty());
            name.map(|it| folder.join(it)).ok_or("give a file's name in quotes")
        };
        let section = Self {
            http: table.parsed(
                "http",
                "give an IP address and a port in quotes, such as \"127.0.0.1:4039\"",
            )?,
            journal: table.take("journal", path)?,
            keep: table.take("keep", keep)?,
            keep_bytes: table.take("keep-bytes", size)?,
            origins: table.take("origins", origins)?.unwrap_or_default(),
            token_file: table.take("token-file", path)?,
            mqtt: table.parsed("mqtt", "give the broker's URL in quotes")?,
            mqtt_password_file: table.take("mqtt-password-file", path)?,
            mqtt_ca_file: table.take("mqtt-ca-file", path)?,
        };
        table.finish("in [service]")?;
        Ok(section)
    }
}

/// Leaves out the broker's URL, which may contain a password.
impl fmt::Debug for ServiceSection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServiceSection")
            .field("http", &self.http)
            .field("journal", &self.journal)
            .field("keep", &self.keep)
            .field("keep_bytes", &self.keep_bytes)
            .field("origins", &self.origins)
            .field("token_file", &self.token_file)
            .finish_non_exhaustive()
    }
}

/// Needs a unit: whoever writes a bare `30` may mean days, and would lose all events after 30 seconds.
fn keep(value: &Value) -> Result<Duration, &'static str> {
    let has_unit = value.as_str().is_some_and(|it| it.ends_with(char::is_alphabetic));
    let time = time(value).ok().filter(|it| has_unit && it.as_secs() > 0);
    time.ok_or("give a time of a second or more, in quotes and with its unit, such as \"30d\"")
}

fn size(value: &Value) -> Result<u64, &'static str> {
    const UNITS: [(&str, u64); 5] =
        [("", 1), ("MB", 1_000_000), ("MiB", 1 << 20), ("GB", 1_000_000_000), ("GiB", 1 << 30)];
    let with_unit = |text: &str| {
        UNITS.iter().find_map(|(unit, bytes)| {
            text.trim().strip_suffix(unit)?.trim().parse::<u64>().ok()?.checked_mul(*bytes)
        })
    };
    let bare = value.as_integer().and_then(|it| u64::try_from(it).ok());
    let bytes = bare.or_else(|| with_unit(value.as_str()?)).filter(|it| *it >= 1_000_000);
    bytes.ok_or("give a size of 1MB or more, such as \"500MB\" or \"2GB\"")
}

fn origins(value: &Value) -> Result<Vec<String>, &'static str> {
    let values: Vec<_> = value.as_array().map_or_else(|| vec![value], |all| all.iter().collect());
    let origins: Option<_> = values.iter().map(|it| origin(it.as_str()?)).collect();
    origins.ok_or(
        "give a list such as [\"https://koha.example\"], each with http:// or https:// and with no path or *",
    )
}

/// Writes an origin as a browser does: in lower case, with no final slash and no default port.
fn origin(text: &str) -> Option<String> {
    let text = text.trim().trim_end_matches('/').to_ascii_lowercase();
    let (scheme, host) = text.split_once("://")?;
    let default_port = match scheme {
        "http" => ":80",
        "https" => ":443",
        _ => return None,
    };
    let host = host.strip_suffix(default_port).unwrap_or(host);
    let is_plain = host.chars().all(|it| it.is_ascii_alphanumeric() || "-_.:[]".contains(it));
    (is_plain && !host.is_empty()).then(|| format!("{scheme}://{host}"))
}
