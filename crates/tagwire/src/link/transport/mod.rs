//! Opening and reopening what the bytes travel over.

#[cfg(target_os = "linux")]
mod ioctl;
mod names;
mod serial;
#[cfg(feature = "usb")]
mod usb;

use std::any::{Any, TypeId};
use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures::TryFutureExt;
use futures::future::BoxFuture;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;
use tokio_serial::SerialStream;

use super::settings::{Delivery, Settings};
pub(crate) use names::{Name, Names};

/// For a device, and for each address of a host.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A resolver waits 5 s for each name server that is down, and may have three.
const LOOK_UP_TIMEOUT: Duration = Duration::from_secs(20);
/// A connector may look a name up too. This allows for one name server that is down.
const CONNECTOR_TIMEOUT: Duration = Duration::from_secs(10);
const TCP_KEEPALIVE: Duration = Duration::from_secs(10);

pub(crate) trait Io: Any + AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: Any + AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

/// The two ends of a TCP connection.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sockets {
    pub(crate) local: SocketAddr,
    pub(crate) peer: SocketAddr,
}

/// An open byte stream.
pub(crate) struct Connection {
    pub(crate) io: Box<dyn Io>,
    pub(super) is_serial_port: bool,
    pub(super) sockets: Option<Sockets>,
}

impl Connection {
    pub(crate) fn new<S: Io>(stream: S) -> Self {
        let is_serial_port = TypeId::of::<S>() == TypeId::of::<SerialStream>();
        Self { io: Box::new(stream), is_serial_port, sockets: None }
    }

    /// A stream that stands in for a TCP connection.
    pub(crate) fn between<S: Io>(stream: S, sockets: Sockets) -> Self {
        Self { sockets: Some(sockets), ..Self::new(stream) }
    }

    /// Never fails: a peer that has sent and already hung up can refuse the options, and its data is
    /// still to be read.
    pub(crate) fn tcp(stream: TcpStream) -> Self {
        let keepalive = TcpKeepalive::new().with_time(TCP_KEEPALIVE);
        #[cfg(any(target_os = "linux", target_os = "macos", windows))]
        let keepalive = keepalive.with_interval(TCP_KEEPALIVE);
        let tuned =
            stream.set_nodelay(true).and(SockRef::from(&stream).set_tcp_keepalive(&keepalive));
        if let Err(cause) = tuned {
            tracing::debug!(%cause, "cannot set TCP options");
        }
        let ends = stream.local_addr().ok().zip(stream.peer_addr().ok());
        Self { sockets: ends.map(|(local, peer)| Sockets { local, peer }), ..Self::new(stream) }
    }

    /// Gives a serial port another rate and parity. Other streams have none.
    pub(super) fn retune(&mut self, settings: &Settings) -> io::Result<()> {
        let io: &mut dyn Any = &mut *self.io;
        io.downcast_mut().map_or(Ok(()), |port| serial::tune(port, settings))
    }

    /// Whether the system itself says that nothing waits to be read, where a read would only say what the runtime
    /// has last heard. Only a TCP socket can be asked, so for any other stream this is `false`.
    pub(crate) fn is_known_empty(&self) -> io::Result<bool> {
        let io: &dyn Any = &*self.io;
        let Some(socket) = io.downcast_ref::<TcpStream>() else { return Ok(false) };
        match SockRef::from(socket).peek(&mut [MaybeUninit::uninit()]) {
            Err(cause) if cause.kind() == ErrorKind::WouldBlock => Ok(true),
            peeked => peeked.map(|_| false),
        }
    }

    /// Sends one frame in one piece.
    pub(crate) async fn send(&mut self, frame: &[u8]) -> io::Result<()> {
        self.io.write_all(frame).await?;
        // A TLS stream sends nothing until it is flushed. Flushing a serial port, though, is a blocking
        // `tcdrain` on the runtime's thread.
        if self.is_serial_port { Ok(()) } else { self.io.flush().await }
    }
}

type Connector = Box<dyn FnMut() -> BoxFuture<'static, io::Result<Connection>> + Send>;

/// A way to get a connection.
pub(crate) enum Transport {
    /// A serial port, or a reader on USB.
    Device(Names),
    Tcp {
        host: String,
        port: u16,
    },
    /// The user's stream, until it is taken. It cannot be opened again.
    Stream(Option<Connection>),
    /// The user's stream has ended, for this reason.
    EndedStream(Arc<io::Error>),
    Connector(Connector),
}

impl Transport {
    pub(crate) fn is_serial_port(&self) -> bool {
        matches!(self, Self::Device(names) if matches!(names.first(), Name::Path(_)))
    }

    pub(crate) fn is_usb(&self) -> bool {
        matches!(self, Self::Device(_)) && !self.is_serial_port()
    }

    pub(crate) fn delivery(&self) -> Delivery {
        let is_serial_stream = matches!(self, Self::Stream(Some(it)) if it.is_serial_port);
        if self.is_usb() {
            Delivery::InTransfers
        } else if cfg!(windows) && (self.is_serial_port() || is_serial_stream) {
            Delivery::AtPause
        } else {
            Delivery::Prompt
        }
    }

    pub(super) fn can_reopen(&self) -> bool {
        !matches!(self, Self::Stream(_) | Self::EndedStream(_))
    }

    /// Keeps the reason why a stream has ended, as no later attempt can find it out again.
    pub(super) fn lost(&mut self, cause: &Arc<io::Error>) {
        if let Self::Stream(_) = self {
            *self = Self::EndedStream(cause.clone());
        }
    }

    /// Whether a connection can be dead without ever saying so, and a new one would help.
    pub(super) fn can_go_mute(&self) -> bool {
        matches!(self, Self::Tcp { .. } | Self::Connector(_))
    }

    pub(super) async fn open(&mut self, settings: &Settings) -> io::Result<Connection> {
        let ended = |cause: &dyn Display| {
            let reason = format!("the stream has ended, and cannot be reopened: {cause}");
            io::Error::new(ErrorKind::NotConnected, reason)
        };
        match self {
            Self::Device(names) => {
                let (names, settings) = (names.clone(), *settings);
                let opening = tokio::task::spawn_blocking(move || open_device(&names, &settings));
                within(CONNECT_TIMEOUT, async { opening.await? }).await
            }
            Self::Tcp { host, port } => {
                let addresses = async { Ok(lookup_host((host.as_str(), *port)).await?.collect()) };
                connect_tcp(addresses).await
            }
            Self::Stream(stream) => stream.take().ok_or_else(|| ended(&"it was closed")),
            Self::EndedStream(cause) => Err(ended(cause)),
            Self::Connector(connect) => within(CONNECTOR_TIMEOUT, connect()).await,
        }
    }

    /// Closes a connection, and returns when its device can be opened again.
    pub(super) fn close(&self, connection: Connection) -> BoxFuture<'static, ()> {
        let io: Box<dyn Any + Send> = connection.io;
        let name = if let Self::Device(names) = self { Some(names.first()) } else { None };
        Box::pin(async move {
            match name {
                Some(Name::Path(path)) => {
                    drop(io);
                    serial::released(&path).await;
                }
                #[cfg(feature = "usb")]
                Some(Name::Usb(_)) => {
                    if let Ok(stream) = io.downcast::<usb::UsbStream>() {
                        stream.close().await;
                    }
                }
                None => {}
            }
        })
    }
}

/// Tries each address that the look-up gives. A slow look-up does not shorten the time for connecting.
async fn connect_tcp(
    look_up: impl Future<Output = io::Result<Vec<SocketAddr>>>,
) -> io::Result<Connection> {
    let addresses = timeout(LOOK_UP_TIMEOUT, look_up)
        .await
        .unwrap_or_else(|_| Err(io::Error::new(ErrorKind::TimedOut, "the name look-up timed out")))
        .map_err(|cause| advise(&cause, "check the reader's address, and the name servers"))?;
    let mut result = Err(io::Error::new(ErrorKind::NotFound, "the host's name has no address"));
    for address in addresses {
        let connecting = TcpStream::connect(address)
            .map_ok(Connection::tcp)
            .map_err(|cause| advise(&cause, "check the reader's address, port and power"));
        result = within(CONNECT_TIMEOUT, connecting).await;
        if result.is_ok() {
            break;
        }
    }
    result
}

async fn within(
    time: Duration,
    attempt: impl Future<Output = io::Result<Connection>>,
) -> io::Result<Connection> {
    let advice = "check the reader's address, power and network";
    timeout(time, attempt)
        .await
        .unwrap_or_else(|_| Err(advise(&ErrorKind::TimedOut.into(), advice)))
}

/// Blocks.
fn open_device(names: &Names, settings: &Settings) -> io::Result<Connection> {
    match names.current()? {
        Name::Path(path) => serial::open(&path, settings).map(Connection::new),
        #[cfg(feature = "usb")]
        Name::Usb(serial) => usb::UsbStream::open(&serial).map(Connection::new),
    }
}

fn advise(cause: &io::Error, advice: &str) -> io::Error {
    io::Error::new(cause.kind(), format!("{cause}; {advice}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_name_look_up_may_take_5_s_but_not_for_ever() {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let slow = async {
            tokio::time::sleep(Duration::from_millis(5050)).await;
            // Sockets need the real clock.
            tokio::time::resume();
            Ok(vec![listener.local_addr()?])
        };
        let connection = connect_tcp(slow).await.unwrap();
        assert_eq!(connection.sockets.unwrap().peer, listener.local_addr().unwrap());

        tokio::time::pause();
        let error = connect_tcp(std::future::pending()).await.err().unwrap();
        assert!(error.to_string().contains("name servers"), "{error}");
    }
}
