//! Subscribing to a reader that may be off, on a port that it shares with others if it can.

use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::sync::Arc;

use futures::FutureExt;
use futures::future::select_all;
use tokio_util::sync::CancellationToken;

use super::settings::notifying;
use super::{Notifications, SharedPort, Subscription};
use crate::drivers::feig::{Reader, Storage};
use crate::ops::{Handle, Needs, TypedHandle};
use crate::types::{Error, Protocol, Result};

pub(crate) struct Subscriber {
    reader: Reader,
    options: Subscription,
    /// Unless the reader has a port of its own.
    shared: Option<Arc<SharedPort>>,
    /// Tells the reader from others, also if it is added again under another name.
    identity: String,
    /// One is cancelled if another reader has one of this one's addresses.
    contests: Vec<CancellationToken>,
}

impl Subscriber {
    /// Fails for what no later attempt could mend. Nothing is sent.
    pub(crate) fn new(
        handle: Handle,
        options: Subscription,
        shared: Option<Arc<SharedPort>>,
    ) -> Result<Self> {
        if handle.protocol() != Protocol::Feig {
            return Err(Error::unsupported("only a FEIG reader can notify; poll this one"));
        }
        drop(notifying(&options, SocketAddrV4::new(Ipv4Addr::LOCALHOST, 1))?);
        let location = &handle.port().location;
        let address = location.split_once("+tcp://").and_then(|(_, it)| it.rsplit_once(':'));
        let host = address.map(|(host, _port)| host.trim_matches(['[', ']']).to_lowercase());
        let shared = shared.filter(|_| options.listen.is_none());
        if host.is_none()
            && options.listen.is_none()
            && (shared.is_none() || options.listener.allowed.is_none())
        {
            return Err(Error::invalid(
                "only a reader on the network can notify; if this one is, give the address that it connects from with `allow`",
            ));
        }
        let identity = match host {
            Some(_) => format!("{} {}", location.to_lowercase(), handle.address()),
            None => handle.id().to_string(),
        };
        let mut subscriber = Self {
            reader: Reader(TypedHandle::new(handle)),
            options,
            shared,
            identity,
            contests: Vec::new(),
        };
        // Now, as a reader that is off may come on and connect before it has been reached.
        subscriber.claim(host);
        Ok(subscriber)
    }

    /// Returns the addresses that the reader connects from: its own, unless the options name others.
    fn claim(&mut self, own: Option<String>) -> Vec<String> {
        let hosts: Vec<_> = match &self.options.listener.allowed {
            Some(allowed) => allowed.iter().map(ToString::to_string).collect(),
            None => own.into_iter().collect(),
        };
        if let Some(shared) = &self.shared {
            self.contests.retain(CancellationToken::is_cancelled);
            self.contests.extend(shared.claim(&self.identity, &hosts));
        }
        hosts
    }

    /// Checks that the reader answers. This changes nothing, so it may be dropped.
    pub(crate) async fn reach(&self) -> Result<()> {
        self.reader.0.call(Needs::Reader, |it| it.station.ping().boxed()).await
    }

    /// Subscribes to a reader that has just been reached.
    pub(crate) async fn subscribe(&mut self) -> Result<Notifications> {
        let sockets = self.reader.0.port().connection().sockets;
        let hosts = self.claim(sockets.map(|it| it.peer.ip().to_canonical().to_string()));
        if self.contests.iter().any(CancellationToken::is_cancelled) {
            self.contests.clear();
            if self.options.advertise.is_some() || self.options.storage == Storage::Eeprom {
                return Err(Error::invalid(
                    "another reader connects from the same address; give each a fixed port of its own with `listen`",
                ));
            }
            let address = self.shared.take().and_then(|it| it.address);
            self.options.listen =
                address.filter(|it| !it.ip().is_unspecified()).map(|it| (it.ip(), 0).into());
        }
        let Some(shared) = &self.shared else {
            return self.reader.subscribe(self.options.clone()).await;
        };
        let bound = shared.address.unwrap_or(SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)));
        let destination = self.options.destination(bound, sockets)?;
        let mut options = self.options.clone();
        options.listener.batches = Some(shared.batches.clone());
        self.reader.begin(options, destination, shared.connections(&hosts), shared.address).await
    }

    /// Waits until the reader can no longer be told from another on the shared port. It must then subscribe again.
    pub(crate) async fn contested(&self) {
        if self.contests.is_empty() {
            std::future::pending::<()>().await;
        }
        select_all(self.contests.iter().map(|it| Box::pin(it.cancelled()))).await;
    }
}
