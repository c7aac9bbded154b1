//! One link, and the actors of the readers on it.

use std::sync::{Arc, Mutex, Weak};

use async_trait::async_trait;
use futures::future::join_all;

use super::actor::Actor;
use super::driver::{Driver, Vendor};
use super::handle::{Handle, Lease};
use crate::endpoint::Endpoint;
use crate::link::{Call, Link, Port, SharedAddress, Station};
use crate::types::{Address, Protocol, ReaderId, Result, lock};

/// Each bus and each reader holds it once, so its count says whether anything else uses the port.
pub(crate) struct Line {
    link: Arc<dyn AnyLink>,
    protocol: Protocol,
    tidies: bool,
    /// An actor whose reader has answered is kept without handles, as it knows which tags it has left quiet.
    readers: Mutex<Vec<(Arc<Actor>, Weak<Lease>)>>,
}

impl Line {
    /// Starts the link. The port is opened in its task: see [`Port::opening`].
    pub(crate) fn start<V: Vendor>(endpoint: Endpoint) -> Result<Arc<Self>> {
        let (link, readers) = (Arc::new(VendorLink::<V>(V::link(endpoint)?)), Mutex::default());
        Ok(Arc::new(Self { link, protocol: V::PROTOCOL, tidies: V::TIDIES, readers }))
    }

    pub(crate) fn protocol(&self) -> Protocol {
        self.protocol
    }

    pub(crate) fn port(&self) -> &Arc<Port> {
        self.link.port()
    }

    /// Whether opening `endpoint` would give a line just like this one.
    pub(crate) fn suits(&self, endpoint: &Endpoint) -> bool {
        self.protocol == endpoint.protocol()
            && self.port().settings() == endpoint.settings
            && self.link.has_dialect_of(endpoint)
    }

    pub(crate) async fn probe_address(&self, address: Address) -> Result<bool> {
        self.link.probe_address(address).await
    }

    /// The reader at an address. Nothing is sent.
    pub(crate) fn reader(self: &Arc<Self>, id: ReaderId, address: Address) -> Result<Handle> {
        let mut readers = lock(&self.readers);
        readers.retain(|(actor, lease)| {
            !actor.closed.is_cancelled()
                && (actor.features.get().is_some() || lease.strong_count() > 0)
        });
        if let Some(known) = readers.iter_mut().find(|(actor, _)| actor.address.get() == address) {
            return Ok(self.handle(id, known));
        }
        self.port().may_share(address, readers.iter().map(|(actor, _)| actor.address.get()))?;
        let mut new = (Arc::new(Actor::new(self.link.clone(), address)), Weak::new());
        let handle = self.handle(id, &mut new);
        readers.push(new);
        Ok(handle)
    }

    /// Tidies up after every reader, and closes the port for all of them.
    pub(crate) async fn close(self: Arc<Self>) {
        let name = |actor: &Actor| ReaderId::addressed(&self.port().location, actor.address.get());
        let handles: Vec<_> =
            lock(&self.readers).iter_mut().map(|it| self.handle(name(&it.0), it)).collect();
        join_all(handles.iter().map(Handle::tidy)).await;
        self.port().close().await;
    }

    fn handle(
        self: &Arc<Self>,
        id: ReaderId,
        (actor, lease): &mut (Arc<Actor>, Weak<Lease>),
    ) -> Handle {
        let shared = lease.upgrade().unwrap_or_else(|| {
            let (actor, line) = (actor.clone(), Mutex::new(Some(self.clone())));
            Arc::new(Lease { actor, protocol: self.protocol, tidies: self.tidies, line })
        });
        *lease = Arc::downgrade(&shared);
        Handle { id, lease: shared }
    }
}

/// A link of any protocol, which knows how to make its vendor's driver.
#[async_trait]
pub(super) trait AnyLink: Send + Sync {
    fn port(&self) -> &Arc<Port>;

    fn has_dialect_of(&self, endpoint: &Endpoint) -> bool;

    async fn probe_address(&self, address: Address) -> Result<bool>;

    async fn greet(&self, address: SharedAddress, call: Call) -> Result<Box<dyn Driver>>;
}

struct VendorLink<V: Vendor>(Link<V::Wire>);

#[async_trait]
impl<V: Vendor> AnyLink for VendorLink<V> {
    fn port(&self) -> &Arc<Port> {
        &self.0.port
    }

    fn has_dialect_of(&self, endpoint: &Endpoint) -> bool {
        self.0.wire == V::wire(endpoint)
    }

    async fn probe_address(&self, address: Address) -> Result<bool> {
        self.0.probe_address(address).await
    }

    async fn greet(&self, address: SharedAddress, call: Call) -> Result<Box<dyn Driver>> {
        Ok(Box::new(V::greet(Station::new(self.0.clone(), address, call)?).await?))
    }
}
