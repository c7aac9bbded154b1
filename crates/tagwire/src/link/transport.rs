//! Opening and reopening what the bytes travel over.

use std::any::{Any, TypeId};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use futures::future::BoxFuture;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_serial::{ClearBuffer, SerialPort, SerialPortBuilderExt, SerialStream};

use super::{Parity, Settings};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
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
        if let Some(port) = io.downcast_mut::<SerialStream>() {
            port.set_baud_rate(settings.baud)?;
            port.set_parity(parity(settings))?;
        }
        Ok(())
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
    Serial {
        path: String,
    },
    Tcp {
        host: String,
        port: u16,
    },
    /// The user's stream, until it is taken. It cannot be opened again.
    Stream(Option<Connection>),
    Connector(Connector),
}

impl Transport {
    pub(super) fn can_reopen(&self) -> bool {
        !matches!(self, Self::Stream(_))
    }

    /// Whether a connection can be dead without ever saying so, and a new one would help.
    pub(super) fn can_go_mute(&self) -> bool {
        matches!(self, Self::Tcp { .. } | Self::Connector(_))
    }

    pub(super) async fn open(&mut self, settings: &Settings) -> io::Result<Connection> {
        let settings = *settings;
        let attempt = async move {
            match self {
                Self::Serial { path } => {
                    let path = path.clone();
                    tokio::task::spawn_blocking(move || open_serial(&path, &settings)).await?
                }
                Self::Tcp { host, port } => {
                    match TcpStream::connect((host.as_str(), *port)).await {
                        Ok(stream) => Ok(Connection::tcp(stream)),
                        Err(cause) => {
                            Err(advise(&cause, "check the reader's address, port and power"))
                        }
                    }
                }
                Self::Stream(stream) => stream.take().ok_or_else(|| {
                    io::Error::new(
                        ErrorKind::NotConnected,
                        "the stream has ended, and cannot be reopened",
                    )
                }),
                Self::Connector(connect) => connect().await,
            }
        };
        tokio::time::timeout(CONNECT_TIMEOUT, attempt).await.unwrap_or_else(|_| {
            Err(advise(
                &ErrorKind::TimedOut.into(),
                "check the reader's address, power and network",
            ))
        })
    }
}

fn parity(settings: &Settings) -> tokio_serial::Parity {
    match settings.parity {
        Parity::None => tokio_serial::Parity::None,
        Parity::Even => tokio_serial::Parity::Even,
        Parity::Odd => tokio_serial::Parity::Odd,
    }
}

/// Blocks, as opening a port does.
fn open_serial(path: &str, settings: &Settings) -> io::Result<Connection> {
    use tokio_serial::ErrorKind::{Io, NoDevice};

    let opened =
        tokio_serial::new(path, settings.baud).parity(parity(settings)).open_native_async();
    let port = opened.map_err(|cause| {
        let advice = match cause.kind {
            Io(ErrorKind::NotFound) => "check the port's name, and that the adapter is plugged in",
            Io(ErrorKind::PermissionDenied) => {
                "give this user access to the port (on Linux, usually the group dialout)"
            }
            // A port that is in use is reported as no device, like one that has gone.
            NoDevice => "check that no other program has the port open, and that it is still there",
            _ => "check that this is a serial port, and that it has this baud rate",
        };
        advise(&cause.into(), advice)
    })?;
    port.clear(ClearBuffer::Input)?;
    Ok(Connection::new(port))
}

fn advise(cause: &io::Error, advice: &str) -> io::Error {
    io::Error::new(cause.kind(), format!("{cause}; {advice}"))
}
