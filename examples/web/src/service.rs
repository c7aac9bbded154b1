//! What the handlers share.

use std::sync::Arc;

use anyhow::Result;
use futures::StreamExt;
use futures::future::ready;
use tagwire::{Reader, Site, SiteEvents, SiteFile, Watch};

use crate::board::Board;
use crate::content::Extent;

/// A site needs no lock: any number of handlers may call its readers at once, and take turns with their watches.
#[derive(Clone)]
pub(crate) struct Service {
    pub(crate) site: Site,
    pub(crate) board: Arc<Board>,
    /// The page's origin, if that is a name and not an address.
    pub(crate) origin: Option<String>,
}

impl Service {
    pub(crate) async fn open(urls: &[String]) -> Result<Self> {
        let (site, events) = Site::new();
        for url in urls {
            // Unlike `open`, this lets a reader be switched off for now.
            let reader = Reader::attach(url).await?;
            site.watch(reader.id().clone(), reader, Watch::default().read(..))?;
        }
        Ok(Self::new((site, events), Extent::Whole))
    }

    pub(crate) async fn load(file: SiteFile) -> Result<Self> {
        Ok(Self::new(file.start().await?, Extent::Start))
    }

    /// Keeps the board up to date until the site is closed.
    fn new((site, events): (Site, SiteEvents), extent: Extent) -> Self {
        let board = Arc::new(Board::new(site.health().into_iter().map(|it| it.reader)));
        let posts = board.clone();
        tokio::spawn(events.for_each(move |event| {
            posts.post(&event, extent);
            ready(())
        }));
        Self { site, board, origin: None }
    }

    pub(crate) fn stopped(&self) -> impl Future<Output = ()> + use<> {
        let site = self.site.clone();
        async move { drop(site.wait_for(|_| false).await) }
    }
}
