//! The subcommands that only FEIG readers have.

pub(super) mod buffer;
pub(super) mod config;
pub(super) mod control;
mod gate;
pub(super) mod scan_mode;
mod settings_file;

use anyhow::Result;
use clap::Args;
use tagwire::feig::settings::Changes;
use tagwire::feig::{Password, Reader, Status};

use crate::args::ReaderUrl;
use crate::interrupt::until_interrupted;
use crate::output::{Advised, Usage, note};

const PASSWORD_VARIABLE: &str = "TAGWIRE_PASSWORD";

#[derive(Args)]
pub(super) struct Access {
    #[command(flatten)]
    pub(super) reader: ReaderUrl,
    #[command(flatten)]
    pub(super) login: Login,
}

#[derive(Args)]
pub(super) struct Login {
    /// FEIG: log in with these 8 hex digits; TAGWIRE_PASSWORD keeps them off the command line
    #[expect(clippy::doc_markdown, reason = "this is help text")]
    // A string, as clap would quote a value that it cannot parse.
    #[arg(long, value_name = "HEX", global = true)]
    pub(super) password: Option<String>,
}

#[derive(Args, Clone, Copy)]
pub(super) struct Model {
    /// Use the MR102's settings on another model, where the same bytes may mean something else
    #[arg(long)]
    pub(super) assume_mr102: bool,
}

impl Model {
    pub(super) async fn apply(self, reader: &Reader) -> Result<&Reader> {
        if self.assume_mr102 {
            reader.assume_mr102().await?;
        }
        Ok(reader)
    }
}

impl Login {
    fn text(&self) -> Option<String> {
        let given = self.password.clone().or_else(|| std::env::var(PASSWORD_VARIABLE).ok());
        given.filter(|it| !it.is_empty())
    }

    pub(super) fn parsed(&self) -> tagwire::Result<Option<Password>> {
        Ok(self.text().map(|it| it.parse()).transpose()?)
    }

    /// A login would leave the settings open to the next host.
    pub(super) async fn end(&self, reader: &Reader) {
        if self.text().is_some()
            && let Err(error) = reader.logout().await
        {
            note(format_args!("could not log out: {error}"));
        }
    }
}

impl Access {
    async fn open(&self) -> Result<Reader> {
        let password = self.login.parsed()?;
        let reader = Reader::open(&self.reader.url).await?;
        if let Some(password) = password {
            reader.login(password).await?;
        }
        Ok(reader)
    }

    async fn close(&self, reader: Reader) {
        self.login.end(&reader).await;
        reader.close().await;
    }

    /// Runs `work` and then frees the port, on Ctrl-C too.
    async fn with(&self, work: impl AsyncFnOnce(&Reader) -> Result<()>) -> Result<()> {
        let mut opened = None;
        let result =
            until_interrupted(async { work(opened.insert(self.open().await?)).await }).await;
        if let Some(reader) = opened {
            self.close(reader).await;
        }
        result.map_err(advise)
    }
}

fn advise(error: anyhow::Error) -> anyhow::Error {
    match error.downcast_ref::<tagwire::Error>() {
        Some(cause) if cause.status().map(Status::from) == Some(Status::LoginRequired) => {
            Advised(cause.clone(), format!("give --password, or set {PASSWORD_VARIABLE}")).into()
        }
        _ => error,
    }
}

/// Adds `NAME=VALUE` arguments.
fn assign(changes: Changes, assignments: &[String]) -> Result<Changes> {
    assignments.iter().try_fold(changes, |changes, assignment| {
        // Not quoted: it may be a password that a space has parted from its name.
        let (name, value) = assignment
            .split_once('=')
            .ok_or_else(|| Usage("give each change as NAME=VALUE, without spaces".into()))?;
        Ok(changes.parse(name, value).map_err(tagwire::Error::from)?)
    })
}
