//! One connection to the broker. After a failure it is thrown away, and its session with it.

use std::io;
use std::time::Duration;

use bytes::BytesMut;
use rumqttc::v5::mqttbytes::v5::{
    Connect, ConnectReturnCode, Disconnect, DisconnectReasonCode, Login, Packet, PingReq,
    PubAckReason, Publish,
};
use rumqttc::v5::mqttbytes::{self, QoS};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout, timeout_at};

use super::broker::Io;
use super::{Broker, Message};

/// The seconds between pings, unless the broker wants fewer. A ping must be answered before the next is due.
const KEEPALIVE: u16 = 10;
/// How long the broker has to accept a connection, and to confirm the next message.
const DEADLINE: Duration = Duration::from_secs(10);
/// The most messages that wait for the broker's answer at once, unless the broker allows fewer.
const IN_FLIGHT: u16 = 100;
/// A publisher gets only short answers.
const LONGEST_ANSWER: u32 = 1 << 16;

pub(super) struct Connection {
    io: Box<dyn Io>,
    input: BytesMut,
    output: BytesMut,
    in_flight: u16,
    largest_packet: Option<u32>,
    keepalive: Duration,
    next_ping: Instant,
    awaits_pong: bool,
}

impl Connection {
    pub(super) async fn open(broker: &Broker) -> io::Result<Self> {
        let opened = timeout(DEADLINE, Self::log_in(broker)).await;
        let opened = opened.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()));
        opened.map_err(|cause| {
            io::Error::new(cause.kind(), format!("cannot connect to {broker} ({cause})"))
        })
    }

    async fn log_in(broker: &Broker) -> io::Result<Self> {
        let mut it = Self {
            io: broker.open().await?,
            input: BytesMut::new(),
            output: BytesMut::new(),
            in_flight: IN_FLIGHT,
            largest_packet: None,
            keepalive: Duration::from_secs(KEEPALIVE.into()),
            next_ping: Instant::now() + DEADLINE,
            awaits_pong: false,
        };
        let connect = Connect {
            keep_alive: KEEPALIVE,
            client_id: broker.client_id(),
            clean_start: true,
            properties: None,
        };
        let login = broker.login.as_ref().map(|(user, password)| Login::new(user, password));
        it.queue(&Packet::Connect(connect, None, login))?;
        let Packet::ConnAck(answer) = it.receive().await? else {
            return Err(io::Error::other("it does not answer as an MQTT 5 broker"));
        };
        if answer.code != ConnectReturnCode::Success {
            return Err(io::Error::other(format!("it refuses the connection: {:?}", answer.code)));
        }
        if let Some(limits) = answer.properties {
            // A keep-alive of 0 means that the broker needs no pings. They still show that it is there.
            let keepalive = limits.server_keep_alive.filter(|it| (1..KEEPALIVE).contains(it));
            it.keepalive = Duration::from_secs(keepalive.unwrap_or(KEEPALIVE).into());
            it.in_flight = limits.receive_max.unwrap_or(IN_FLIGHT).clamp(1, IN_FLIGHT);
            it.largest_packet = limits.max_packet_size;
        }
        it.next_ping = Instant::now() + it.keepalive;
        Ok(it)
    }

    /// Publishes the messages in order, and takes each out of `unconfirmed` once the broker has accepted it.
    pub(super) async fn publish(
        &mut self,
        broker: &Broker,
        unconfirmed: &mut Vec<&Message>,
    ) -> io::Result<()> {
        while !unconfirmed.is_empty() {
            let mut ids: Vec<u16> = (1..=self.in_flight).take(unconfirmed.len()).collect();
            for (&pkid, message) in ids.iter().zip(&*unconfirmed) {
                let topic = broker.topic_of(message.reader.as_ref());
                let publish = Publish::new(topic, QoS::AtLeastOnce, message.payload.clone(), None);
                self.queue(&Packet::Publish(Publish { pkid, ..publish }))?;
            }
            let (mut awaited, mut refusal) = (ids.clone(), None);
            while !awaited.is_empty() {
                let (id, reason) =
                    timeout(DEADLINE, self.confirmation(&awaited)).await.map_err(|_| {
                        io::Error::other(format!("events are not confirmed within {DEADLINE:?}"))
                    })??;
                awaited.retain(|it| *it != id);
                // This is why it is MQTT 5: in 3.1.1 a refusal looks like success.
                if ![PubAckReason::Success, PubAckReason::NoMatchingSubscribers].contains(&reason) {
                    refusal = Some(reason);
                } else if let Some(index) = ids.iter().position(|it| *it == id) {
                    ids.remove(index);
                    unconfirmed.remove(index);
                }
            }
            if let Some(reason) = refusal {
                return Err(io::Error::other(format!("it refuses events: {reason:?}")));
            }
        }
        Ok(())
    }

    async fn confirmation(&mut self, awaited: &[u16]) -> io::Result<(u16, PubAckReason)> {
        loop {
            if let Packet::PubAck(answer) = self.receive().await?
                && awaited.contains(&answer.pkid)
            {
                return Ok((answer.pkid, answer.reason));
            }
        }
    }

    /// Keeps the connection alive until it fails. Cancel safe.
    pub(super) async fn idle(&mut self) -> io::Error {
        loop {
            if let Err(error) = self.receive().await {
                return error;
            }
        }
    }

    /// Says goodbye, so that the broker logs no fault. It does not matter whether that works.
    pub(super) async fn close(mut self) {
        let goodbye = Disconnect::new(DisconnectReasonCode::NormalDisconnection);
        if self.queue(&Packet::Disconnect(goodbye)).is_ok() {
            let _ = timeout(Duration::from_millis(100), self.flush()).await;
        }
    }

    fn queue(&mut self, packet: &Packet) -> io::Result<()> {
        packet.write(&mut self.output, self.largest_packet).map(drop).map_err(io::Error::other)
    }

    async fn flush(&mut self) -> io::Result<()> {
        self.io.write_all_buf(&mut self.output).await?;
        self.io.flush().await
    }

    /// Sends what is queued, pings when that is due, and returns the next packet of any other kind. Cancel safe.
    async fn receive(&mut self) -> io::Result<Packet> {
        loop {
            match Packet::read(&mut self.input, Some(LONGEST_ANSWER)) {
                Ok(Packet::PingResp(_)) => self.awaits_pong = false,
                Ok(Packet::Disconnect(goodbye)) => {
                    return Err(io::Error::other(format!(
                        "it ends the connection: {:?}",
                        goodbye.reason_code
                    )));
                }
                Ok(packet) => return Ok(packet),
                Err(mqttbytes::Error::InsufficientBytes(_)) => self.exchange().await?,
                Err(cause) => {
                    return Err(io::Error::other(format!("it does not speak MQTT 5: {cause}")));
                }
            }
        }
    }

    async fn exchange(&mut self) -> io::Result<()> {
        let next_ping = self.next_ping;
        let read = async {
            self.flush().await?;
            self.io.read_buf(&mut self.input).await
        };
        match timeout_at(next_ping, read).await {
            Ok(Ok(0)) => Err(io::Error::other("it has closed the connection")),
            Ok(read) => read.map(drop),
            Err(_) if self.awaits_pong => Err(io::Error::other("it does not answer a ping")),
            Err(_) => {
                (self.awaits_pong, self.next_ping) = (true, Instant::now() + self.keepalive);
                self.queue(&Packet::PingReq(PingReq))
            }
        }
    }
}
