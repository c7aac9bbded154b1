//! What the handlers share.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Result, ensure};
use futures::StreamExt;
use futures::future::join_all;
use futures::stream::select_all;
use tagwire::{Reader, ReaderId, Watch};
use tokio_util::sync::CancellationToken;

use crate::board::Board;

/// A `Reader` needs no lock: any number of handlers may call it at once, and take turns with its watch.
#[derive(Clone)]
pub(crate) struct Site {
    pub(crate) readers: Arc<BTreeMap<ReaderId, Reader>>,
    pub(crate) board: Arc<Board>,
    stop: CancellationToken,
}

impl Site {
    /// Opens the ports, and keeps the board up to date until [`Self::stop`].
    pub(crate) async fn open(urls: &[String]) -> Result<Self> {
        let mut readers = BTreeMap::new();
        for url in urls {
            // Unlike `open`, this lets a reader be switched off for now.
            let reader = Reader::attach(url).await?;
            let name = reader.id().clone();
            ensure!(readers.insert(name.clone(), reader).is_none(), "two readers are named {name}");
        }
        let board = Arc::new(Board::new(readers.keys().cloned()));
        let site =
            Self { readers: readers.into(), board: board.clone(), stop: CancellationToken::new() };

        let watches = site.readers.values().map(|it| it.watch(Watch::default().read(..)));
        let events = select_all(watches).take_until(site.stopped());
        tokio::spawn(events.for_each(move |event| {
            board.post(&event);
            async {}
        }));
        Ok(site)
    }

    pub(crate) fn stop(&self) {
        self.stop.cancel();
    }

    pub(crate) fn stopped(&self) -> impl Future<Output = ()> + use<> {
        self.stop.clone().cancelled_owned()
    }

    /// Leaves the readers as the next program expects them.
    pub(crate) async fn close(self) {
        join_all(self.readers.values().cloned().map(Reader::close)).await;
    }
}
