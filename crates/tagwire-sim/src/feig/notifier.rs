//! Notification mode: reading tags unasked, and getting the records to the host.

use std::io;
use std::net::SocketAddrV4;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tagwire_proto::feig::{Framing, code};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpSocket;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::device::Device;
use super::port::{Interface, Port};
use super::{DUPLEX_SIZE, Route, Shared};
use crate::log;

/// The pause after the host could not be reached. A guess.
const REDIAL_AFTER: Duration = Duration::from_secs(1);

trait Io: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

pub(super) async fn run(shared: Arc<Shared>) {
    let sending = async {
        loop {
            let network = shared.device().network.clone();
            let mut sender =
                Sender { shared: &shared, connection: None, last_keepalive: Instant::now() };
            network.run_until_cancelled(sender.run()).await;
        }
    };
    tokio::join!(scan(&shared), sending);
}

/// Wakes listed tags, and reads tags in notification mode and in scan mode, however the sending fares.
async fn scan(shared: &Shared) {
    let (mut changed, mut arrivals) =
        (shared.changed.subscribe(), shared.device().antenna.arrivals());
    loop {
        let next = {
            let device: &mut Device = &mut shared.device();
            let next = device.work_unasked();
            // Under the lock, so that this wakes the sender, and no other change is overlooked.
            shared.changed.send_replace(());
            changed.mark_unchanged();
            next
        };
        tokio::select! {
            _ = changed.changed() => {}
            _ = arrivals.changed() => {}
            () = at(next) => {}
        }
    }
}

async fn at(time: Option<Instant>) {
    match time {
        Some(time) => sleep_until(time).await,
        None => std::future::pending().await,
    }
}

struct Connection {
    port: Port<Box<dyn Io>>,
    host: SocketAddrV4,
    hang_up_at: Instant,
}

struct Sender<'a> {
    shared: &'a Shared,
    connection: Option<Connection>,
    last_keepalive: Instant,
}

impl Sender<'_> {
    async fn run(&mut self) {
        let mut changed = self.shared.changed.subscribe();
        loop {
            let due = self.due();
            if due.is_some_and(|due| due <= Instant::now()) {
                if let Err(cause) = self.send().await {
                    tracing::debug!(%cause, "the simulated reader cannot notify");
                    self.connection = None;
                    sleep(REDIAL_AFTER).await;
                }
                continue;
            }
            let hang_up_at = self.connection.as_ref().map(|it| it.hang_up_at);
            let open = tokio::select! {
                biased;
                Some(read) = read(self.connection.as_mut()) => read.is_ok() && self.answer().await.is_ok(),
                () = at(due) => true,
                () = at(hang_up_at) => false,
                _ = changed.changed() => true,
            };
            if !open {
                self.connection = None;
            }
        }
    }

    async fn answer(&mut self) -> io::Result<()> {
        match &mut self.connection {
            Some(connection) => connection.port.answer(self.shared).await,
            None => Ok(()),
        }
    }

    /// When there is next something to send, if the reader can send at all.
    fn due(&mut self) -> Option<Instant> {
        let device = self.shared.device();
        let channel = device.config.channel();
        self.connection.take_if(|it| !device.is_notifying() || it.host != channel.host);
        let can_send = match device.model.route {
            Route::DialWhenAlone => device.connected_host().is_none(),
            Route::Dial => true,
            Route::CommandConnection => device.connected_host().is_some(),
        };
        let keepalive = channel.keepalive.map(|interval| self.last_keepalive + interval);
        [device.outbox.due(), keepalive]
            .into_iter()
            .flatten()
            .min()
            .filter(|_| can_send && device.is_notifying())
    }

    async fn send(&mut self) -> io::Result<()> {
        let (route, host, channel) = {
            let device = self.shared.device();
            (device.model.route, device.connected_host().cloned(), device.config.channel())
        };
        if let (Route::CommandConnection, Some(host)) = (route, host) {
            let room = host.reserve().await.map_err(io::Error::other)?;
            room.send(self.frame());
            return Ok(());
        }
        let mut port = match self.connection.take() {
            Some(connection) => connection.port,
            None => Port::new(dial(self.shared).await?, Interface::Network, |_| None),
        };
        port.io.write_all(&self.frame()).await?;
        self.connection = Some(Connection {
            port,
            host: channel.host,
            hang_up_at: Instant::now() + channel.hold,
        });
        Ok(())
    }

    /// The records if they are due, or else a keepalive.
    fn frame(&mut self) -> Bytes {
        let device: &mut Device = &mut self.shared.device();
        let room = device.room(Framing::Advanced);
        let is_due = device.outbox.due().is_some_and(|due| due <= Instant::now());
        let frame = if let Some(records) =
            is_due.then(|| device.outbox.notification(room)).flatten()
        {
            if !device.config.channel().awaits_ack {
                device.outbox.acknowledge();
            }
            device.push(code::NOTIFICATION, records)
        } else {
            self.last_keepalive = Instant::now();
            device.push(code::DIAGNOSTICS, device.diagnostics.bits().to_be_bytes().to_vec().into())
        };
        frame.inspect(|frame| log::push(frame)).unwrap_or_default()
    }
}

async fn read(connection: Option<&mut Connection>) -> Option<io::Result<()>> {
    Some(connection?.port.read().await)
}

async fn dial(shared: &Shared) -> io::Result<Box<dyn Io>> {
    let (in_memory, host, anywhere) = {
        let device = shared.device();
        (device.dial_in_memory.clone(), device.config.channel().host, device.model.dials_anywhere)
    };
    if let Some(listener) = in_memory {
        let (near, far) = tokio::io::duplex(DUPLEX_SIZE);
        listener.try_send(far).map_err(|_| io::ErrorKind::ConnectionRefused)?;
        return Ok(Box::new(near));
    }
    if !(anywhere || host.ip().is_loopback()) {
        tracing::warn!(%host, "the simulated reader connects only to loopback unless it is told otherwise");
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    let (socket, own) = (TcpSocket::new_v4()?, shared.device().model.dials_from);
    if let Some(own) = own {
        socket.bind((own, 0).into())?;
    }
    let stream = timeout(REDIAL_AFTER, socket.connect(host.into())).await??;
    stream.set_nodelay(true)?;
    Ok(Box::new(stream))
}
