//! A paced line of watched readers in paused time, and measurements of how it fares. The benchmark uses this file too.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::StreamExt;
use futures::stream::{SelectAll, select_all};
use tagwire::{Bus, Endpoint, EventKind, Events, Protocol, TagEvent, Timing, Traffic, Watch};
use tagwire_sim::{Ailment, Field, Gateway, Iso15693Tag, Line};
use tokio::time::{Instant, sleep};

/// How the host reaches the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Via {
    Serial,
    Gateway,
}

/// When each reader was sent an inventory.
type Inventories = Arc<Mutex<BTreeMap<u8, Vec<Instant>>>>;

/// Readers at the addresses from 1 on, at their factory's baud rate, each with one tag that takes its time on the air.
pub(crate) struct Rig {
    pub(crate) bus: Bus,
    pub(crate) line: Line,
    pub(crate) gateway: Option<Gateway>,
    pub(crate) fields: Vec<Field>,
    pub(crate) events: SelectAll<Events>,
    inventories: Inventories,
}

pub(crate) fn address_of(event: &TagEvent) -> u8 {
    event.reader.as_str().rsplit_once('=').unwrap().1.parse().unwrap()
}

impl Rig {
    /// Nothing is watched yet.
    pub(crate) async fn new(protocol: Protocol, via: Via, readers: u8) -> Self {
        // The factory's rate, and where a request has its address.
        let (baud, offset) = match protocol {
            Protocol::Feig => (38_400, 3),
            Protocol::Rr9036 => (19_200, 1),
            Protocol::Sl500 => (19_200, 4),
            _ => (9600, 1),
        };
        let field = |at: u8| Field::from_iter([Iso15693Tag::slix(at.into())]).with_air(at.into());
        let fields: Vec<_> = (1..=readers).map(field).collect();
        let line = Line::of(protocol, (1..).zip(&fields)).unwrap().paced(baud);
        let gateway = (via == Via::Gateway).then(|| Gateway::new(line.clone()));
        let endpoint = match gateway.clone() {
            Some(gateway) => {
                Endpoint::connector(protocol, move || std::future::ready(Ok(gateway.connect())))
            }
            None => Endpoint::stream(protocol, line.connect()).timing(Timing::Serial),
        };
        let inventories = Inventories::default();
        let log = inventories.clone();
        let tap = move |traffic: Traffic<'_>| {
            if let Traffic::Sent(Some(request), "inventory") = traffic {
                log.lock().unwrap().entry(request[offset]).or_default().push(Instant::now());
            }
        };
        let bus = Bus::open(endpoint.tap(tap)).await.unwrap();
        Self { bus, line, gateway, fields, events: SelectAll::new(), inventories }
    }

    /// Watches every reader, and waits until the polls have settled.
    pub(crate) async fn watched(mut self) -> Self {
        let watch = |at| self.bus.reader(at).unwrap().watch(Watch::default());
        self.events = select_all((1..).zip(&self.fields).map(|(at, _)| watch(at)));
        let mut unseen = self.fields.len();
        while unseen > 0 {
            unseen -= usize::from(self.events.next().await.unwrap().uid().is_some());
        }
        sleep(Duration::from_secs(1)).await;
        self
    }

    pub(crate) fn afflict(&self, addresses: impl IntoIterator<Item = u8>, ailment: Ailment) {
        addresses.into_iter().for_each(|at| self.line.afflict(usize::from(at) - 1, ailment));
    }

    pub(crate) fn forget_polls(&self) {
        self.inventories.lock().unwrap().clear();
    }

    /// The times at which each of these readers was sent an inventory, since [`Self::forget_polls`].
    fn polls(&self, addresses: &[u8]) -> Vec<Vec<Instant>> {
        let inventories = self.inventories.lock().unwrap();
        addresses.iter().map(|at| inventories.get(at).cloned().unwrap_or_default()).collect()
    }

    /// The longest time for which one of these readers was sent no inventory. The polls were forgotten at `start`.
    pub(crate) fn longest_gap_since(&self, addresses: &[u8], start: Instant) -> Duration {
        let gap = |times: Vec<Instant>| {
            let times = [vec![start], times, vec![Instant::now()]].concat();
            times.windows(2).map(|pair| pair[1] - pair[0]).max()
        };
        self.polls(addresses).into_iter().filter_map(gap).max().unwrap_or_default()
    }

    /// The longest time for which one of these readers is sent no inventory, within `span`.
    pub(crate) async fn longest_gap(&self, addresses: &[u8], span: Duration) -> Duration {
        let start = Instant::now();
        self.forget_polls();
        sleep(span).await;
        self.longest_gap_since(addresses, start)
    }

    /// How many inventories these readers are sent in a second, on average over `span`.
    pub(crate) async fn poll_rate(&self, addresses: &[u8], span: Duration) -> f64 {
        self.forget_polls();
        sleep(span).await;
        let count: usize = self.polls(addresses).iter().map(Vec::len).sum();
        f64::from(u32::try_from(count).unwrap()) / span.as_secs_f64()
    }

    /// Writes and verifies 16 bytes of a reader's first tag, and gives the time that it took.
    pub(crate) async fn write(&self, address: u8, byte: u8) -> Duration {
        let (uid, start) = (self.fields[usize::from(address) - 1].uids()[0], Instant::now());
        let tag = self.bus.reader(address.into()).unwrap().tag(uid);
        tag.write_verified(0, &[byte; 16]).await.unwrap();
        start.elapsed()
    }
}

/// The longest deadline of a poll's commands, to the next 10 ms: `docs/reference/connections.md` has the sum.
pub(crate) fn deadline(protocol: Protocol, via: Via) -> Duration {
    let reader_and_wire = match protocol {
        Protocol::Feig => 1660,
        Protocol::Rr9036 => 3090,
        Protocol::Sl500 => 1040,
        _ => 1090,
    };
    Duration::from_millis(reader_and_wire + if via == Via::Serial { 100 } else { 1000 })
}

/// Half of 32 readers lose power together. Gives how long the others go unpolled at worst, and how long they may: one
/// command's deadline, 150 ms for each dead reader, and one round.
pub(crate) async fn power_loss(protocol: Protocol, via: Via, dead: &[u8]) -> (Duration, Duration) {
    let rig = Rig::new(protocol, via, 32).await.watched().await;
    let others: Vec<_> = (1..=32).filter(|it| !dead.contains(it)).collect();
    let round = rig.longest_gap(&others, Duration::from_secs(10)).await;
    rig.afflict(dead.iter().copied(), Ailment::PowerOff);
    let gap = rig.longest_gap(&others, Duration::from_secs(25)).await;
    assert!(rig.gateway.is_none_or(|it| it.connections() == 1), "a sound connection was replaced");
    (gap, deadline(protocol, via) + Duration::from_millis(150) * 16 + round)
}

/// The cable to 32 readers is cut. Gives the time until the last of them is reported offline.
pub(crate) async fn cut_cable(protocol: Protocol, via: Via) -> Duration {
    let mut rig = Rig::new(protocol, via, 32).await.watched().await;
    rig.afflict(1..=32, Ailment::CableCut);
    let (start, mut online): (_, Vec<u8>) = (Instant::now(), (1..=32).collect());
    while !online.is_empty() {
        let event = rig.events.next().await.unwrap();
        online.retain(|&it| event.kind != EventKind::Offline || it != address_of(&event));
    }
    start.elapsed()
}

/// The connection to a gateway with 32 readers goes half-open. Gives the time until it is replaced.
pub(crate) async fn half_open(protocol: Protocol) -> Duration {
    let rig = Rig::new(protocol, Via::Gateway, 32).await.watched().await;
    let (gateway, start) = (rig.gateway.as_ref().unwrap(), Instant::now());
    gateway.go_half_open();
    while gateway.connections() == 1 && start.elapsed() < Duration::from_secs(600) {
        sleep(Duration::from_millis(10)).await;
    }
    let replaced = start.elapsed();
    let gap = rig.longest_gap(&(1..=32).collect::<Vec<_>>(), Duration::from_secs(10)).await;
    assert!(gap < Duration::from_secs(8) && gateway.connections() == 2, "the polls do not go on");
    replaced
}

/// The first reader has been ill for 30 s. Gives how many times as long the others then wait for their polls, over `span`.
pub(crate) async fn slowdown(rig: &Rig, ailment: Ailment, span: Duration) -> f64 {
    let all: Vec<_> = (1..).zip(&rig.fields).map(|(at, _)| at).collect();
    // The line is busy all the time, so the rate of all readers is the rate that the others would have without the first.
    let healthy = rig.poll_rate(&all, Duration::from_secs(15)).await;
    rig.afflict([1], ailment);
    sleep(Duration::from_secs(30)).await;
    healthy / rig.poll_rate(&all[1..], span).await
}

/// Gives the mean and the longest time of a verified write of 16 bytes among 16 polled readers, and its time alone.
pub(crate) async fn write_among_polls(protocol: Protocol, via: Via) -> [Duration; 3] {
    let rig = Rig::new(protocol, via, 16).await;
    rig.write(5, 0).await;
    let alone = rig.write(5, 1).await;
    let (rig, mut times) = (rig.watched().await, Vec::new());
    for byte in 0..40 {
        sleep(Duration::from_millis(300 + u64::from(byte) * 7)).await;
        times.push(rig.write(5, byte).await);
    }
    [times.iter().sum::<Duration>() / 40, times.into_iter().max().unwrap(), alone]
}
