//! A network between a simulated reader and a listener that delays bytes and breaks at any of them.

use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use futures::StreamExt;
use tagwire::feig::{Listener, Notifications};
use tagwire_sim::feig::Mr102;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream, duplex, split};
use tokio::sync::mpsc;
use tokio::time::sleep;

use crate::ms;

/// What a host's TCP stack takes in while the program does not read.
const RECEIVE_BUFFER: usize = 64 * 1024;

#[derive(Default)]
struct State {
    port: Option<mpsc::UnboundedSender<(DuplexStream, IpAddr)>>,
    cuts: u64,
}

#[derive(Clone, Default)]
pub(crate) struct Network(Arc<Mutex<State>>);

impl Network {
    pub(crate) fn new(sim: &Mr102, mut rng: Rng) -> Self {
        let (network, mut dialled) = (Self::default(), sim.notifications());
        let this = network.clone();
        tokio::spawn(async move {
            while let Some((reader, address)) = dialled.next().await {
                let (near, far) = duplex(RECEIVE_BUFFER);
                let port = this.0.lock().unwrap().port.clone();
                if port.is_some_and(|port| port.send((far, address)).is_ok()) {
                    tokio::spawn(this.clone().carry(reader, near, rng.fork()));
                }
            }
        });
        network
    }

    /// Starts a listener, which gets the connections from now on.
    pub(crate) fn listen(&self, listener: Listener) -> Notifications {
        let (port, mut incoming) = mpsc::unbounded_channel();
        self.0.lock().unwrap().port = Some(port);
        listener.serve(futures::stream::poll_fn(move |cx| incoming.poll_recv(cx)))
    }

    /// Passes the connections on to a real port from now on.
    #[cfg(target_os = "linux")]
    pub(crate) fn lead_to(&self, address: std::net::SocketAddr) {
        let (port, mut incoming) = mpsc::unbounded_channel();
        self.0.lock().unwrap().port = Some(port);
        tokio::spawn(async move {
            while let Some((mut reader, _)) = incoming.recv().await {
                tokio::spawn(async move {
                    let mut host = tokio::net::TcpStream::connect(address).await?;
                    host.set_nodelay(true)?;
                    tokio::io::copy_bidirectional(&mut reader, &mut host).await
                });
            }
        });
    }

    /// A command connection to the reader.
    pub(crate) fn connect(&self, sim: &Mr102, rng: Rng) -> DuplexStream {
        let (near, far) = duplex(RECEIVE_BUFFER);
        tokio::spawn(self.clone().carry(sim.connect(), near, rng));
        far
    }

    /// The connections that it has broken.
    pub(crate) fn cuts(&self) -> u64 {
        self.0.lock().unwrap().cuts
    }

    async fn carry(self, reader: DuplexStream, host: DuplexStream, mut rng: Rng) {
        let ((from_reader, to_reader), (from_host, to_host)) = (split(reader), split(host));
        let latency = rng.choice([0, 1, 20, 200]).unwrap();
        let (up, down) = (rng.usize(..6000), rng.usize(..150));
        let was_cut = tokio::select! {
            biased;
            cut = forward(from_reader, to_host, up, latency, rng.fork()) => cut,
            cut = forward(from_host, to_reader, down, latency, rng.fork()) => cut,
        };
        self.0.lock().unwrap().cuts += u64::from(was_cut);
    }
}

/// Passes on `budget` bytes, late and sometimes in two pieces. Returns whether it used them all up.
async fn forward(
    from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    budget: usize,
    latency: u64,
    mut rng: Rng,
) -> bool {
    let (mut from, mut buffer) = (from.take(budget as u64), [0; 4096]);
    while let Ok(len @ 1..) = from.read(&mut buffer).await {
        let pieces = buffer[..len].split_at(if rng.bool() { len } else { rng.usize(..len) });
        for piece in <[_; 2]>::from(pieces).into_iter().filter(|piece| !piece.is_empty()) {
            if latency > 0 {
                sleep(ms(rng.u64(..=latency))).await;
            }
            if to.write_all(piece).await.is_err() {
                return false;
            }
        }
    }
    from.limit() == 0
}
