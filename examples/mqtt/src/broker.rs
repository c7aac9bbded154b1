//! One connection to the broker.
//!
//! After a failure it is thrown away. rumqttc could reconnect by itself, but it drops what was unconfirmed
//! if the broker has no session for it, and does not say so.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures::stream::{self, BoxStream, StreamExt};
use rumqttc::NetworkOptions;
use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{Packet, PubAckReason};
use rumqttc::v5::{AsyncClient, ConnectionError, Event, MqttOptions};
use tagwire::feig::Delivery;

use crate::forward::BATCH;

/// A broker that has gone silent is given up after twice this.
const KEEPALIVE: Duration = Duration::from_secs(10);
/// And one that answers pings, but does not confirm a batch, after this.
const DEADLINE: Duration = Duration::from_secs(10);

pub(crate) struct Broker {
    client: AsyncClient,
    events: BoxStream<'static, Result<Event, ConnectionError>>,
}

impl Broker {
    pub(crate) async fn connect(mut options: MqttOptions) -> Result<Self> {
        let mut network = NetworkOptions::new();
        network.set_tcp_nodelay(true);
        options.set_keep_alive(KEEPALIVE).set_network_options(network);
        let (client, mut connection) = AsyncClient::new(options, BATCH);
        connection.poll().await?;
        // A broker may set the keep-alive to 0, which means none. rumqttc takes it for no pause between pings.
        if connection.options.keep_alive().is_zero() {
            connection.options.set_keep_alive(KEEPALIVE);
        }
        // `poll` is not cancel safe. A stream keeps the unfinished call for the next `next()`.
        let events = stream::unfold(connection, |mut it| async { Some((it.poll().await, it)) });
        Ok(Self { client, events: events.boxed() })
    }

    /// Publishes up to [`BATCH`] messages, and returns when the broker has accepted every one.
    pub(crate) async fn publish(&mut self, batch: &[Delivery], site: &str) -> Result<()> {
        for message in batch {
            let json = serde_json::to_vec(message.event())?;
            self.client.try_publish(
                crate::topic::of(site, message.event()),
                QoS::AtLeastOnce,
                false,
                json,
            )?;
        }
        let confirmed = tokio::time::timeout(DEADLINE, self.confirmations(batch.len())).await;
        confirmed.with_context(|| format!("events are not confirmed within {DEADLINE:?}"))?
    }

    /// Nothing else is in flight, so counting is enough, whatever the order of the answers.
    async fn confirmations(&mut self, mut unconfirmed: usize) -> Result<()> {
        while unconfirmed > 0 {
            if let Event::Incoming(Packet::PubAck(ack)) = self.next().await? {
                // This is why it is MQTT 5: in 3.1.1 a refusal looks like success.
                let accepted = [PubAckReason::Success, PubAckReason::NoMatchingSubscribers];
                ensure!(accepted.contains(&ack.reason), "it refuses events: {:?}", ack.reason);
                unconfirmed -= 1;
            }
        }
        Ok(())
    }

    /// Keeps the connection alive until it fails. Cancel safe.
    pub(crate) async fn idle(&mut self) -> anyhow::Error {
        loop {
            if let Err(error) = self.next().await {
                return error;
            }
        }
    }

    async fn next(&mut self) -> Result<Event> {
        Ok(self.events.next().await.context("the connection has ended")??)
    }
}
