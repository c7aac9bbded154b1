//! The keys of a `[[reader]]` that open a FEIG's settings.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use toml_edit::Value;

use super::table::Table;
use super::text;
use crate::drivers::feig::Password;
use crate::endpoint::Endpoint;
use crate::types::{Protocol, Result};

const PASSWORD_VARIABLE: &str = "TAGWIRE_PASSWORD";
/// Far more than 8 hex digits take, in any encoding.
const MOST_BYTES: u64 = 1024;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Access {
    password: Option<Password>,
    is_assumed_mr102: bool,
}

impl Access {
    /// On another reader than a FEIG, these keys are left to be refused as unknown. No error quotes a password.
    pub(super) fn read(
        table: &mut Table<'_>,
        folder: &Path,
        protocol: Option<Protocol>,
    ) -> Result<Self> {
        if protocol != Some(Protocol::Feig) {
            return Ok(Self::default());
        }
        let given = table.take("password", |value: &Value| {
            value.as_str().and_then(|it| it.parse().ok()).ok_or("give 8 hex digits in quotes")
        })?;
        let in_file = table.take("password-file", |value: &Value| {
            read_password(&folder.join(value.as_str().ok_or("give a file's name in quotes")?))
        })?;
        let password = match (given, in_file) {
            (Some(_), Some(_)) => {
                return Err(table
                    .place_of("password")
                    .error("give password or password-file, not both"));
            }
            (None, None) => from_environment(),
            (given, in_file) => given.or(in_file),
        };
        Ok(Self { password, is_assumed_mr102: table.flag("assume-mr102")? == Some(true) })
    }

    pub(super) fn apply(&self, endpoint: Endpoint) -> Endpoint {
        let endpoint = self.password.clone().into_iter().fold(endpoint, Endpoint::password);
        if self.is_assumed_mr102 { endpoint.assume_mr102() } else { endpoint }
    }
}

fn read_password(path: &Path) -> Result<Password, String> {
    let (name, mut bytes) = (path.display(), Vec::new());
    let read = File::open(path).and_then(|file| file.take(MOST_BYTES).read_to_end(&mut bytes));
    read.map_err(|cause| format!("cannot read {name}: {cause}"))?;
    text::decode(&bytes)
        .parse()
        .map_err(|_| format!("{name} must hold 8 hex digits, and nothing else"))
}

/// A value that is no password gives only a warning, as a file that needs none must still open.
fn from_environment() -> Option<Password> {
    let text = std::env::var(PASSWORD_VARIABLE).ok().filter(|it| !it.is_empty())?;
    text.parse().inspect_err(|cause| tracing::warn!(%cause, "ignore {PASSWORD_VARIABLE}")).ok()
}
