//! Reading the site file again.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use tagwire::{SiteChanges, SiteFile};

use crate::app::App;
use crate::config::{Overrides, Settings};
use crate::{Error, lock};

/// The site file as the service runs it.
pub(crate) struct Running {
    path: PathBuf,
    file: SiteFile,
    overrides: Overrides,
    /// The settings that only a restart can change.
    fixed: (Option<SocketAddr>, Option<PathBuf>),
}

impl Running {
    pub(crate) fn new(
        path: PathBuf,
        file: SiteFile,
        overrides: Overrides,
        settings: &Settings,
    ) -> Self {
        Self { path, file, overrides, fixed: (settings.http, settings.journal.clone()) }
    }
}

impl App {
    /// Runs in a task of its own, so that a caller who goes away cannot leave half of a file applied.
    pub(crate) async fn reload(self: &Arc<Self>) -> Result<SiteChanges, Error> {
        let app = self.clone();
        let reloaded = self.work.spawn(async move {
            let mut running = app.running.lock().await;
            let running = running
                .as_mut()
                .ok_or_else(|| Error::invalid("this service has no site file to reload"))?;
            let result = app.apply(running).await;
            *lock(&app.reload_error) = result.as_ref().err().map(ToString::to_string);
            result
        });
        reloaded.await.map_err(Error::invalid)?
    }

    async fn apply(&self, running: &mut Running) -> Result<SiteChanges, Error> {
        let file = SiteFile::load(&running.path)?;
        let settings = running.overrides.over(&running.path, &file)?;
        if (settings.http, settings.journal) != running.fixed {
            return Err(Error::invalid(format!(
                "{}: a running service cannot change http or journal; restart it",
                running.path.display()
            )));
        }
        // The readers come first, as nothing after them can fail.
        let changes = file.apply(&self.site, &running.file).await?;
        running.file = file;
        self.board.forget(changes.removed.iter().chain(&changes.changed));
        *lock(&self.access) = Arc::new(settings.access);
        self.journal.set_retention(settings.retention);
        self.mirror.publish_to(settings.broker).await;
        Ok(changes)
    }
}
