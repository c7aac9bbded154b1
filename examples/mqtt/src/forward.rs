//! The guarantee: publish, wait for the broker, and only then acknowledge.

use std::time::Duration;

use anyhow::{Result, anyhow};
use futures::FutureExt;
use futures::stream::{ReadyChunks, StreamExt};
use rumqttc::v5::MqttOptions;
use tagwire::feig::{Deliveries, Delivery};

use crate::broker::Broker;

/// The most messages that wait for the broker's answer at once.
pub(crate) const BATCH: usize = 100;
const RETRY: Duration = Duration::from_secs(1);

/// Forwards until the readers have stopped and the broker has everything.
pub(crate) async fn run(events: Deliveries, options: MqttOptions, site: &str) {
    let messages = events.ready_chunks(BATCH);
    let mut forwarder = Forwarder { messages, batch: Vec::new(), options, site, trouble: None };
    while let Err(error) = forwarder.connect_and_forward().await {
        let trouble = Some(error.to_string());
        if forwarder.trouble != trouble {
            eprintln!("Broker: {error}. Trying again every second.");
            forwarder.trouble = trouble;
        }
        if forwarder.is_done() {
            return;
        }
        tokio::time::sleep(RETRY).await;
    }
}

struct Forwarder<'a> {
    messages: ReadyChunks<Deliveries>,
    /// Taken from the queue and not yet confirmed. It outlives a connection, and is the first on the next.
    batch: Vec<Delivery>,
    options: MqttOptions,
    site: &'a str,
    /// The last complaint, so that it is not repeated every second.
    trouble: Option<String>,
}

impl Forwarder<'_> {
    async fn connect_and_forward(&mut self) -> Result<()> {
        let (host, port) = self.options.broker_address();
        let mut broker = Broker::connect(self.options.clone()).await.map_err(|error| {
            anyhow!(
                "cannot connect to {host}:{port} ({error}). Start one with `mosquitto -p {port}`, or \
                 name yours with --host and --port"
            )
        })?;
        self.publish(&mut broker).await?;
        self.trouble = None;
        eprintln!("Broker: connected to {host}:{port}.");
        loop {
            let taken = tokio::select! {
                taken = self.messages.next() => taken,
                error = broker.idle() => return Err(error),
            };
            let Some(batch) = taken else { return Ok(()) };
            self.batch = batch;
            self.publish(&mut broker).await?;
        }
    }

    async fn publish(&mut self, broker: &mut Broker) -> Result<()> {
        broker.publish(&self.batch, self.site).await?;
        for delivery in self.batch.drain(..) {
            delivery.ack();
        }
        Ok(())
    }

    fn is_done(&mut self) -> bool {
        if self.batch.is_empty()
            && let Some(taken) = self.messages.next().now_or_never()
        {
            let Some(batch) = taken else { return true };
            self.batch = batch;
        }
        false
    }
}
