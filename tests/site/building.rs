//! Simulated gates and lines, and a host that reaches them in memory.

use std::future::ready;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Arc, Mutex};

use futures::StreamExt;
use tagwire::feig::Subscription;
use tagwire::{Bus, Endpoint, Protocol, Reader, Site, SiteEvents};
use tagwire_sim::feig::{Builder, Mr102};
use tagwire_sim::{Field, Line};
use tokio::io::DuplexStream;
use tokio::sync::mpsc;

pub(crate) const HOST: &str = "127.0.0.1:10005";

/// Leads the gates' connections to the site that was started last.
#[derive(Clone, Default)]
pub(crate) struct Network(Arc<Mutex<Option<Port>>>);

type Port = mpsc::UnboundedSender<(DuplexStream, IpAddr)>;

pub(crate) struct Gate {
    pub(crate) field: Field,
    pub(crate) sim: Mr102,
    address: Ipv4Addr,
}

impl Network {
    pub(crate) fn site(&self) -> (Site, SiteEvents) {
        let (port, mut incoming) = mpsc::unbounded_channel();
        *self.0.lock().unwrap() = Some(port);
        Site::serve(futures::stream::poll_fn(move |cx| incoming.poll_recv(cx)))
    }

    pub(crate) fn gate(&self, number: u8, build: impl FnOnce(Builder) -> Builder) -> Gate {
        let (field, address) = (Field::new(), Ipv4Addr::new(127, 0, 1, number));
        let sim = build(Mr102::builder(&field)).dial_from(address).build();
        let (network, mut dialled) = (self.clone(), sim.notifications());
        tokio::spawn(async move {
            while let Some(connection) = dialled.next().await {
                drop(network.0.lock().unwrap().as_ref().map(|port| port.send(connection)));
            }
        });
        Gate { field, sim, address }
    }
}

impl Gate {
    pub(crate) async fn reader(&self) -> Reader {
        let sim = self.sim.clone();
        let connect = move || ready(Ok(sim.connect()));
        Reader::attach(Endpoint::connector(Protocol::Feig, connect)).await.unwrap()
    }

    pub(crate) fn subscription(&self) -> Subscription {
        Subscription::default().advertise(HOST.parse().unwrap()).allow([self.address.into()])
    }
}

pub(crate) async fn bus(protocol: Protocol, line: &Line) -> Bus {
    Bus::open(Endpoint::stream(protocol, line.connect())).await.unwrap()
}
