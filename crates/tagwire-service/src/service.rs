//! Starting and stopping.

use std::fmt;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tagwire::{ErrorKind, Outcome, Site, SiteChanges, SiteFile};
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::TaskTracker;

use crate::app::App;
use crate::board::Board;
use crate::config::Source;
use crate::journal::{self, Journal};
use crate::mqtt::Mirror;
use crate::reload::Running;
use crate::{Config, Error, http};

/// How long requests have to finish when the service stops.
const GRACE: Duration = Duration::from_secs(3);

/// A running site with its journal, its HTTP routes, and its connection to an MQTT broker.
///
/// The [crate's documentation](crate) has an example. Dropping it is like killing the process: nothing that was
/// stored or acknowledged is lost, but events on their way into the journal may be. [`Self::stop`] stores those too.
#[must_use = "dropping it stops the service"]
pub struct Service {
    app: Arc<App>,
    address: Option<SocketAddr>,
    recorder: JoinHandle<Result<(), Error>>,
    /// Ends every task that is left.
    _ended: DropGuard,
}

impl Service {
    /// Opens the journal, starts the readers, which may be switched off, and listens.
    ///
    /// # Errors
    /// Those of [`Config::check`]; if an address cannot be listened on; and [`Error::Journal`] if the journal is
    /// damaged, is from a newer release, or is in use by another service. No reader has been touched then.
    pub async fn start(config: Config) -> Result<Self, Error> {
        let settings = config.settings()?;
        let opened = journal::open(settings.journal.clone()).await?;
        let listener = match settings.http {
            Some(address) => Some(listen(address).await?),
            None => None,
        };
        let (site, events, running) = match config.source {
            Source::Site(site, events) => (site, *events, None),
            Source::File(path, file) => {
                let resumed =
                    SiteFile::clone(&file).last_heard(|name| opened.last_read.get(name).copied());
                let (site, events) = resumed.start().await?;
                (site, events, Some(Running::new(path, *file, config.overrides, &settings)))
            }
        };
        let (ended, board) =
            (CancellationToken::new(), Arc::new(Board::new(site.clone(), config.extent)));
        let (journal, recorder) = Journal::start(
            opened,
            events.manual(),
            board.clone(),
            settings.retention,
            ended.clone(),
        );
        let app = Arc::new(App {
            mirror: Mirror::new(journal.clone(), ended.clone()),
            site,
            journal,
            board,
            access: Mutex::new(Arc::new(settings.access)),
            limits: http::Limits::default(),
            running: running.into(),
            reload_error: Mutex::default(),
            stopping: ended.child_token(),
            work: TaskTracker::new(),
        });
        app.mirror.publish_to(settings.broker).await;
        let address = listener.map(|(listener, address)| {
            app.work.spawn(http::serve(listener, app.clone(), ended.clone()));
            address
        });
        Ok(Self { app, address, recorder, _ended: ended.drop_guard() })
    }

    /// The address at which it answers HTTP, if it does.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.address
    }

    /// Its readers, for commands of your own.
    pub fn site(&self) -> &Site {
        &self.app.site
    }

    /// The routes, to put into an axum application of your own.
    ///
    /// **They come without the rules on who may call**, and with no limit on connections. Your application must
    /// check `Origin`, `Host` and any login itself.
    pub fn routes(&self) -> axum::Router {
        http::routes(self.app.clone())
    }

    /// Reads the site file again, and changes only what has changed in it or in the files that it names.
    ///
    /// # Errors
    /// If the file has a mistake, if it changes `listen`, `http` or `journal`, or if the service was not started
    /// from a file. The service then runs on as it did.
    ///
    /// # Cancel safety
    /// A reload that has begun is finished even if the call is dropped.
    pub async fn reload(&self) -> Result<SiteChanges, Error> {
        self.app.reload().await
    }

    /// Ends the event streams, gives other requests 3 s, closes the readers, and stores their last events.
    ///
    /// # Errors
    /// [`Error::Journal`] if some events could not be stored. Gates still have their records among those.
    pub async fn stop(self) -> Result<(), Error> {
        let app = &self.app;
        app.stopping.cancel();
        app.work.close();
        let (requests, ()) =
            tokio::join!(timeout(GRACE, app.work.wait()), app.mirror.publish_to(None));
        if requests.is_err() {
            tracing::warn!("not waiting any longer for clients that have stalled");
        }
        app.site.close().await;
        self.recorder.await.map_err(|cause| Error::Journal(cause.to_string()))?
    }
}

impl fmt::Debug for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Service");
        fields.field("address", &self.address).field("site", &self.app.site).finish_non_exhaustive()
    }
}

async fn listen(address: SocketAddr) -> Result<(TcpListener, SocketAddr), Error> {
    let bound = TcpListener::bind(address).await.and_then(|it| it.local_addr().map(|at| (it, at)));
    bound.map_err(|cause| {
        let message =
            format!("cannot listen on {address}: {cause}; choose another address for http");
        tagwire::Error::new(ErrorKind::Listen, Outcome::NotSent, message).into()
    })
}
