//! Offering a simulated reader on a TCP port or a pty.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream, ToSocketAddrs};
use tokio_util::task::AbortOnDropHandle;

/// A simulated reader that is reachable from outside. Dropping it closes the port or the pty.
#[derive(Debug)]
#[must_use = "dropping the server stops it"]
pub struct Server {
    url: String,
    address: Option<SocketAddr>,
    _task: AbortOnDropHandle<()>,
}

impl Server {
    /// The URL by which the `tagwire` SDK and command open it.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Its address, if it is on TCP.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.address
    }

    /// Serves one connection at a time. Another can connect meanwhile, but gets no answer.
    pub(crate) async fn tcp<F: Future<Output = ()> + Send>(
        scheme: &str,
        address: impl ToSocketAddrs,
        serve: impl Fn(TcpStream) -> F + Send + 'static,
    ) -> io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        let address = listener.local_addr()?;
        let task = tokio::spawn(async move {
            loop {
                match listener.accept().await {
                    Ok((stream, _)) => {
                        // Only a connection that is already gone refuses this.
                        let _ = stream.set_nodelay(true);
                        serve(stream).await;
                    }
                    Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
                }
            }
        });
        let url = format!("{scheme}+tcp://{address}");
        Ok(Self { url, address: Some(address), _task: AbortOnDropHandle::new(task) })
    }

    #[cfg(unix)]
    pub(crate) fn pty<F: Future<Output = ()> + Send + 'static>(
        scheme: &str,
        serve: impl FnOnce(tokio_serial::SerialStream) -> F,
    ) -> io::Result<Self> {
        use tokio_serial::{SerialPort, SerialStream};

        let (master, slave) = SerialStream::pair()?;
        let path = slave.name().ok_or_else(|| io::Error::other("the pty has no name"))?;
        let serving = serve(master);
        let task = tokio::spawn(async move {
            // With nobody on this side, as between two clients, reading the other fails.
            let _slave = slave;
            serving.await;
        });
        Ok(Self {
            url: format!("{scheme}://{path}"),
            address: None,
            _task: AbortOnDropHandle::new(task),
        })
    }
}

/// The baud rate that a client has set on the other side of a pty, where that can be seen. A pty on macOS takes none,
/// and its `baud_rate` is a constant.
#[cfg(unix)]
pub(crate) fn pty_baud_rate(master: &tokio_serial::SerialStream) -> Option<u32> {
    tokio_serial::SerialPort::baud_rate(master).ok().filter(|_| !cfg!(target_vendor = "apple"))
}
