//! What is measured: a site, or the subscriptions and watches that it is made of.

use std::future::ready;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, Result};
use futures::future::try_join_all;
use tagwire::feig::{self, Subscription};
use tagwire::{Bus, Endpoint, Protocol, Reader, ReaderState, Site, Timing, Watch};
use tagwire_sim::Field;
use tagwire_sim::feig::{Mr102, Route};
use tokio::task::JoinHandle;

use crate::notify::{Receiving, Tally, address_of, consume};

pub(super) const READERS_ON_A_LINE: u16 = 16;
/// The longest that a reader can be given. The load sends records only.
pub(super) const KEEPALIVE: Duration = Duration::from_secs(65_535);

/// The command connection of a gate. Its simulator only holds the settings: the records come from the load.
fn gate() -> Endpoint {
    let sim = Mr102::builder(&Field::new()).route(Route::CommandConnection).build();
    Endpoint::connector(Protocol::Feig, move || ready(Ok(sim.connect()))).timing(Timing::Network)
}

pub(super) fn subscription(number: u32) -> Subscription {
    Subscription::default().keepalive(KEEPALIVE).allow([address_of(number).into()])
}

/// Serial lines with polled readers.
pub(super) struct Lines(Vec<Bus>);

impl Lines {
    pub(super) async fn open(urls: &[String]) -> Result<Self> {
        Ok(Self(try_join_all(urls.iter().map(Bus::open)).await?))
    }

    pub(super) fn none() -> Self {
        Self(Vec::new())
    }

    fn readers(&self) -> Result<Vec<Reader>> {
        let on = |bus: &Bus| (1..=READERS_ON_A_LINE).map(|it| bus.reader(it)).collect::<Vec<_>>();
        Ok(self.0.iter().flat_map(on).collect::<Result<_, _>>()?)
    }

    /// On all lines, so far.
    pub(super) fn exchanges(&self) -> u64 {
        self.0.iter().map(|bus| bus.counters().exchanges).sum()
    }
}

/// Adds a gate for each subscription and the readers of the lines, and waits until all are online.
pub(super) async fn fill(
    site: &Site,
    gates: impl Iterator<Item = Subscription>,
    lines: &Lines,
) -> Result<()> {
    for (number, options) in gates.enumerate() {
        let reader = Reader::attach(gate()).await?;
        site.subscribe(format!("gate-{number}"), reader, options)?;
    }
    for (number, reader) in lines.readers()?.into_iter().enumerate() {
        site.watch(format!("shelf-{number}"), reader, Watch::default())?;
    }
    let online = site.wait_for(|all| all.iter().all(|it| it.state == ReaderState::Online));
    tokio::time::timeout(Duration::from_secs(60), online).await.context("a reader is offline")?;
    Ok(())
}

/// One site with so many gates and these lines, and one task that takes its events.
pub(super) async fn site(gates: u32, lines: &Lines) -> Result<Receiving> {
    let (site, events) = Site::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let (port, tally) = (site.local_addr().context("no port")?.port(), Tally::new(gates));
    let task = tokio::spawn(consume(events, tally.clone()));
    fill(&site, (0..gates).map(subscription), lines).await?;
    Ok(Receiving { ports: vec![port], task, tally })
}

/// A subscription for each gate, with a port of its own and a task that takes its events.
pub(super) async fn subscriptions(gates: u32) -> Result<Receiving> {
    let (mut ports, mut tasks, tally) = (Vec::new(), Vec::new(), Tally::new(gates));
    for number in 0..gates {
        let options = subscription(number).listen(SocketAddr::from((Ipv4Addr::LOCALHOST, 0)));
        let events = feig::Reader::open(gate()).await?.subscribe(options).await?;
        ports.push(events.local_addr().context("no port")?.port());
        tasks.push(tokio::spawn(consume(events, tally.clone())));
    }
    Ok(Receiving { ports, task: first_failure(tasks), tally })
}

/// A watch for each reader of the lines, with a task that takes its events.
pub(super) fn watches(lines: &Lines) -> Result<JoinHandle<Result<()>>> {
    let tally = Tally::new(0);
    let watch = |it: Reader| tokio::spawn(consume(it.watch(Watch::default()), tally.clone()));
    Ok(first_failure(lines.readers()?.into_iter().map(watch).collect()))
}

fn first_failure(tasks: Vec<JoinHandle<Result<()>>>) -> JoinHandle<Result<()>> {
    tokio::spawn(async { futures::future::select_all(tasks).await.0? })
}
