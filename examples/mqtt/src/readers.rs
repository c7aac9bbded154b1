//! From a reader to the queue.

use std::time::Duration;

use anyhow::Result;
use futures::{Stream, StreamExt};
use tagwire::feig::{self, Delivery, Subscription};
use tagwire::{Endpoint, Protocol, Reader, Watch};
use tokio::sync::mpsc::Sender;
use tokio_util::sync::CancellationToken;

use crate::Args;

const RETRY: Duration = Duration::from_secs(5);

pub(crate) struct Source {
    url: String,
    notifies: bool,
    blocks: Option<usize>,
}

impl Source {
    pub(crate) fn new(url: &str, args: &Args) -> Result<Self> {
        // Trying again would not mend a mistake in the URL.
        let endpoint: Endpoint = url.parse()?;
        let notifies =
            !args.poll && endpoint.protocol() == Protocol::Feig && endpoint.host().is_some();
        Ok(Self { url: url.to_owned(), notifies, blocks: args.blocks.map(usize::from) })
    }

    /// Queues the reader's events until `stop`. One that is off at the start does not hold up the others.
    /// Once it is open, the SDK reconnects by itself.
    pub(crate) async fn follow(self, queue: Sender<Delivery>, stop: CancellationToken) {
        while !stop.is_cancelled() {
            let result = if self.notifies {
                self.subscribe(&queue, &stop).await
            } else {
                self.watch(&queue, &stop).await
            };
            if let Err(error) = result {
                eprintln!("Reader: {error}. Trying again in {RETRY:?}.");
            }
            stop.run_until_cancelled(tokio::time::sleep(RETRY)).await;
        }
    }

    async fn subscribe(&self, queue: &Sender<Delivery>, stop: &CancellationToken) -> Result<()> {
        let mut subscription = Subscription::default();
        if let Some(blocks) = self.blocks {
            subscription = subscription.read(0..blocks);
        }
        let start = async { feig::Reader::open(&self.url).await?.subscribe(subscription).await };
        let Some(events) = stop.run_until_cancelled(start).await.transpose()? else {
            return Ok(());
        };
        let mut deliveries = events.manual();
        stop.run_until_cancelled(pump(&mut deliveries, queue)).await;
        // No `unsubscribe`: the reader is to go on reading, and keep its records for the next start.
        deliveries.close().await;
        Ok(())
    }

    async fn watch(&self, queue: &Sender<Delivery>, stop: &CancellationToken) -> Result<()> {
        let mut watch = Watch::default();
        if let Some(blocks) = self.blocks {
            watch = watch.read(0..blocks);
        }
        let reader = Reader::attach(&self.url).await?;
        stop.run_until_cancelled(pump(reader.watch(watch).map(Delivery::from), queue)).await;
        reader.close().await;
        Ok(())
    }
}

async fn pump(mut messages: impl Stream<Item = Delivery> + Unpin, queue: &Sender<Delivery>) {
    while let Some(message) = messages.next().await
        && queue.send(message).await.is_ok()
    {}
}
