//! One port for all of a site's gates. Each connection goes to the gate that has the address that it comes from.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, Weak};

use futures::{Stream, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::ToSocketAddrs;

use super::gate::Gate;
use super::peers::{Directory, GatePeers};
use crate::drivers::feig::listen::{self, Arrival, Moment};
use crate::events::Tasks;
use crate::link::Connection;
use crate::types::{ReaderId, Result, lock};

pub(crate) struct SharedPort {
    pub(crate) address: Option<SocketAddr>,
    claims: Mutex<HashMap<IpAddr, Vec<Claim>>>,
    /// By a gate's URL: its connections up to this moment are not to be believed. One of them may still be waiting when the
    /// gate has been removed and added again.
    pub(super) distrusted: Mutex<HashMap<Arc<str>, Moment>>,
}

/// A gate's statement that it connects from some address. The claim outlasts the gate's removal from the site, as the gate
/// goes on notifying.
struct Claim {
    /// The gate's URL, which is the same if it is added again under another name.
    owner: Arc<str>,
    /// The TCP port and the bus address at which the gate takes commands, unless the user has named the address with `allow`.
    /// Two gates behind one NAT differ in this. If two are equal in it, they are one reader, so one of the claims is out of date.
    command_port: Option<(u16, u16)>,
    gate: Weak<Gate>,
}

/// What stands in the way of a claim.
pub(super) enum Conflict {
    /// Another reader has the same IP address, so neither can use the shared port.
    SameAddress,
    /// This other gate of the site leads to the same reader, or did when it was last checked.
    SameReader(ReaderId),
}

impl SharedPort {
    pub(crate) async fn bind(address: impl ToSocketAddrs, tasks: &Tasks) -> Result<Arc<Self>> {
        let (socket, address) = listen::bind(address).await?;
        Ok(Self::start(listen::incoming(socket), Some(address), tasks))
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
            Arc::new(Self { address, claims: Mutex::default(), distrusted: Mutex::default() });
        listen::serve(incoming, address, GatePeers::new(Directory::Site(port.clone())), tasks);
        port
    }

    pub(super) fn addresses(&self) -> usize {
        lock(&self.claims).len()
    }

    /// The gate that connects from this address. `None` while no gate claims the address, or more than one does.
    pub(super) fn gate_at(&self, peer: IpAddr) -> Option<Arc<Gate>> {
        match lock(&self.claims).get(&peer)?.as_slice() {
            [only] => only.gate.upgrade(),
            _ => None,
        }
    }

    /// Notes that a gate connects from `address`. Any other gate that claims the address is told to check again where it is.
    pub(super) fn claim(&self, gate: &Arc<Gate>, address: IpAddr) -> Option<Conflict> {
        let (owner, command_port) = (gate.url.clone(), gate.command_port);
        let others: Vec<_> = {
            let mut claims = lock(&self.claims);
            let claims = claims.entry(address).or_default();
            let is_new = claims.iter().all(|it| it.owner != owner);
            claims.retain(|it| it.owner != owner);
            let others = claims
                .iter()
                .map(|it| (it.command_port, it.gate.upgrade(), it.owner.clone(), is_new));
            let others = others.collect();
            claims.reserve_exact(1);
            claims.push(Claim { owner, command_port, gate: Arc::downgrade(gate) });
            others
        };
        let mut conflict = None;
        for (their_port, other, their_url, is_new) in others {
            let is_same_reader = command_port.is_some() && their_port == command_port;
            match other.as_ref().filter(|it| it.was_reached()) {
                Some(other) if is_same_reader => {
                    conflict = Some(Conflict::SameReader(other.reader.id().clone()));
                }
                // The other gate has been removed or does not answer, so it has lost the address to this one.
                None if is_same_reader => self.release(&their_url, address),
                _ => conflict = conflict.or(Some(Conflict::SameAddress)),
            }
            other.filter(|_| is_new).inspect(|other| other.check_soon());
        }
        conflict
    }

    pub(super) fn release(&self, owner: &str, address: IpAddr) {
        let mut claims = lock(&self.claims);
        if let Some(at_address) = claims.get_mut(&address) {
            at_address.retain(|it| *it.owner != *owner);
            if at_address.is_empty() {
                claims.remove(&address);
            }
        }
    }
}
