//! One link, and the actors of the readers on it.

use std::sync::Arc;

use async_trait::async_trait;

use super::actor::Actor;
use super::driver::{Driver, Vendor};
use super::ending::Lease;
use super::handle::Handle;
use super::readers::Readers;
use crate::endpoint::Endpoint;
use crate::link::{Call, Link, Port, SharedAddress, Station};
use crate::types::{Address, Protocol, ReaderId, Result};

/// Each bus and each reader holds one `Arc` of it, so the count says whether anything else uses the port.
pub(crate) struct Line {
    link: Arc<dyn AnyLink>,
    protocol: Protocol,
    pub(super) readers: Arc<Readers>,
}

impl Line {
    /// Starts the link. The port is opened in its task: see [`Port::opening`].
    pub(crate) fn start<V: Vendor>(endpoint: Endpoint) -> Result<Arc<Self>> {
        let link = Arc::new(VendorLink::<V>(V::link(endpoint)?));
        let readers = Arc::new(Readers::new(link.port().any_reader));
        Ok(Arc::new(Self { link, protocol: V::PROTOCOL, readers }))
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
        let new_actor = |before: Option<&Actor>| {
            let readers = Arc::downgrade(&self.readers);
            Actor::new(self.link.clone(), SharedAddress::new(address, Some(readers)), before)
        };
        let lease =
            self.readers.lease(address, new_actor, |actor| Lease::new(actor, self.clone()))?;
        Ok(Handle { id, lease, priority: crate::link::Priority::Call })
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
        Ok(Box::new(V::greet(Station::new(self.0.clone(), address, call)).await?))
    }
}
