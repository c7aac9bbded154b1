//! Simulated gates and lines, and a host that reaches them in memory.

use std::future::ready;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Arc, Mutex};

use futures::StreamExt;
use tagwire::feig::Subscription;
use tagwire::{Bus, Endpoint, Protocol, Reader, Site, SiteEvents};
use tagwire_sim::feig::{Builder, Mr102};
use tagwire_sim::{Field, Line};
use tokio::io::{DuplexStream, copy, duplex, split};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

pub(crate) const HOST: &str = "127.0.0.1:10005";

/// Leads the gates' connections to the site that was started last.
#[derive(Clone, Default)]
pub(crate) struct Network(Arc<Mutex<Option<Host>>>);

struct Host {
    port: mpsc::UnboundedSender<(DuplexStream, IpAddr)>,
    cable: Cable,
}

/// Carries all connections between one host and the gates, until it is cut.
#[derive(Clone, Default)]
struct Cable(CancellationToken);

impl Cable {
    fn carry(&self, gate: DuplexStream) -> DuplexStream {
        let ((host, near), cut) = (duplex(1024), self.0.clone());
        tokio::spawn(async move {
            let ((mut from_gate, mut to_gate), (mut from_host, mut to_host)) =
                (split(gate), split(near));
            tokio::select! {
                biased;
                () = cut.cancelled() => {}
                _ = copy(&mut from_gate, &mut to_host) => {}
                _ = copy(&mut from_host, &mut to_gate) => {}
            }
        });
        host
    }
}

pub(crate) struct Gate {
    pub(crate) field: Field,
    pub(crate) sim: Mr102,
    address: Ipv4Addr,
    network: Network,
}

impl Network {
    pub(crate) fn site(&self) -> (Site, SiteEvents) {
        let (port, mut incoming) = mpsc::unbounded_channel();
        *self.0.lock().unwrap() = Some(Host { port, cable: Cable::default() });
        Site::serve(futures::stream::poll_fn(move |cx| incoming.poll_recv(cx)))
    }

    /// From now on, not a byte passes between the gates and the site that was started last.
    pub(crate) fn cut_off_host(&self) {
        self.0.lock().unwrap().take().unwrap().cable.0.cancel();
    }

    pub(crate) fn gate(&self, number: u8, build: impl FnOnce(Builder) -> Builder) -> Gate {
        let (field, address) = (Field::new(), Ipv4Addr::new(127, 0, 1, number));
        let sim = build(Mr102::builder(&field)).dial_from(address).build();
        let (network, mut dialled) = (self.clone(), sim.notifications());
        tokio::spawn(async move {
            while let Some((connection, peer)) = dialled.next().await {
                if let Some(host) = &*network.0.lock().unwrap() {
                    drop(host.port.send((host.cable.carry(connection), peer)));
                }
            }
        });
        Gate { field, sim, address, network: self.clone() }
    }
}

impl Gate {
    /// A handle for the site that was started last.
    pub(crate) async fn reader(&self) -> Reader {
        let cable = self.network.0.lock().unwrap().as_ref().unwrap().cable.clone();
        let sim = self.sim.clone();
        let connect = move || ready(Ok(cable.carry(sim.connect())));
        Reader::attach(Endpoint::connector(Protocol::Feig, connect)).await.unwrap()
    }

    pub(crate) fn subscription(&self) -> Subscription {
        Subscription::default().advertise(HOST.parse().unwrap()).allow([self.address.into()])
    }
}

pub(crate) async fn bus(protocol: Protocol, line: &Line) -> Bus {
    Bus::open(Endpoint::stream(protocol, line.connect())).await.unwrap()
}
