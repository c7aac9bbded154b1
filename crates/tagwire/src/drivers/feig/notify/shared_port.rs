//! One port for many subscriptions. Each connection goes to the subscription of the address that it comes from.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::{Arc, Mutex};

use futures::{Stream, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::ToSocketAddrs;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;
use tracing::warn;

use super::accept::{self, Arrival};
use super::batches::Batches;
use super::listener;
use crate::events::Tasks;
use crate::link::Connection;
use crate::types::{Result, lock};

/// Connections that may wait for one subscription. A reader makes one at a time.
const BACKLOG: usize = 16;

pub(crate) struct SharedPort {
    pub(crate) address: Option<SocketAddr>,
    pub(super) batches: Batches,
    /// By IP address or host name. A claim outlasts its reader's removal, as that reader goes on notifying.
    claims: Mutex<HashMap<String, Claim>>,
}

struct Claim {
    owner: String,
    /// Cancelled, for good, when another reader turns out to have the same address.
    contested: CancellationToken,
    connections: Option<mpsc::Sender<Arrival>>,
}

impl SharedPort {
    pub(crate) async fn bind(address: impl ToSocketAddrs, tasks: &Tasks) -> Result<Arc<Self>> {
        let (socket, address) = listener::bind(address).await?;
        Ok(Self::start(accept::incoming(socket), Some(address), tasks))
    }

    pub(crate) fn serve<S>(
        incoming: impl Stream<Item = (S, IpAddr)> + Send + 'static,
        tasks: &Tasks,
    ) -> Arc<Self>
    where
        S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        Self::start(incoming.map(|(stream, peer)| Ok((Connection::new(stream), peer))), None, tasks)
    }

    fn start(
        incoming: impl Stream<Item = Arrival> + Send + 'static,
        address: Option<SocketAddr>,
        tasks: &Tasks,
    ) -> Arc<Self> {
        let port =
            Arc::new(Self { address, batches: Batches::start(tasks), claims: Mutex::default() });
        let shared = port.clone();
        tasks.tracker.spawn(tasks.stop.clone().run_until_cancelled_owned(async move {
            let mut incoming = pin!(incoming);
            while let Some(arrival) = incoming.next().await {
                match arrival {
                    Ok((connection, peer)) => shared.pass_on(connection, peer.to_canonical()),
                    Err(cause) => warn!(%cause, "cannot accept a connection"),
                }
            }
        }));
        port
    }

    fn pass_on(&self, connection: Connection, peer: IpAddr) {
        let claims = lock(&self.claims);
        let Some(claim) = claims.get(&peer.to_string()) else {
            return warn!(%peer, "refuse a peer that is none of the site's readers");
        };
        // A reader that is not subscribed just now keeps its records, and tries again.
        drop(claim.connections.as_ref().map(|it| it.try_send(Ok((connection, peer)))));
    }

    /// Notes that a reader has these addresses. Each result is cancelled if another reader has that one too.
    pub(super) fn claim(&self, owner: &str, hosts: &[String]) -> Vec<CancellationToken> {
        let mut claims = lock(&self.claims);
        let claim = |host: &String| {
            let claim = claims.entry(host.clone()).or_insert_with(|| Claim {
                owner: owner.into(),
                contested: CancellationToken::new(),
                connections: None,
            });
            if claim.owner != owner {
                claim.connections = None;
                claim.contested.cancel();
            }
            claim.contested.clone()
        };
        hosts.iter().map(claim).collect()
    }

    /// The connections from addresses that have been claimed, until they are contested.
    pub(super) fn connections(&self, hosts: &[String]) -> impl Stream<Item = Arrival> + use<> {
        let ((sender, mut connections), mut claims) = (mpsc::channel(BACKLOG), lock(&self.claims));
        for host in hosts {
            if let Some(claim) = claims.get_mut(host).filter(|it| !it.contested.is_cancelled()) {
                claim.connections = Some(sender.clone());
            }
        }
        futures::stream::poll_fn(move |cx| connections.poll_recv(cx))
    }
}
