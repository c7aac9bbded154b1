//! A site with power cuts, readers that are removed and added, a slow consumer and restarts of the host. Every
//! record arrives under its reader's name, or a `lost` event stands in its place. Seeded, in paused time.
//!
//! Every other host is killed. Its records and overflows must come again. But a gate tells of its restart only
//! until it has its settings back, so that `lost` event can die with the host. Those are counted apart.
//!
//! `TAGWIRE_SITE=full` runs 200 gates and 8 lines of 16 readers. `TAGWIRE_SEED` sets the seed.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use allocation_counter::opt_out;
use fastrand::Rng;
use futures::StreamExt;
use tagwire::feig::{Deliveries, Storage};
use tagwire::{Bus, EventKind, Loss, Protocol, ReaderState, Site, TagEvent, Uid, Watch};
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::{Field, Iso15693Tag, Line};
use tokio::time::{Instant, sleep, timeout};

use crate::building::{Gate, HOST, Network, bus};
use crate::secs;

const LIFE_OF_HOST: Duration = Duration::from_secs(150);
/// For each reader, with its simulator.
const HEAP: u64 = 128 * 1024;

#[derive(Clone, Copy)]
struct Size {
    gates: u8,
    lines: usize,
    on_a_line: u8,
    hosts: u32,
}

#[derive(Clone, Copy)]
enum Ending {
    Closed,
    Killed,
}

#[derive(Debug, Default)]
struct Tally {
    records: u32,
    covered: u32,
    duplicates: u32,
    losses: u32,
    power_cuts: u32,
    removals: u32,
    stalls: u32,
    kills: u32,
    /// Records that a killed host had received and not acknowledged.
    unacknowledged: u32,
    /// Reports of a gate's restart that a killed host had not passed on.
    unreported: u32,
}

/// What has really happened, and what the consumer was told. It grows, so its memory is not counted.
#[derive(Default)]
struct Log {
    /// Each record's reader, and its number among that reader's.
    made: HashMap<Uid, (String, usize)>,
    gates: HashMap<String, Vec<Fate>>,
    /// For each gate, how many records it had made at its latest `lost` event.
    lost_until: HashMap<String, usize>,
    present: BTreeSet<Uid>,
    /// The event that the consumer has been given and has not yet stored.
    in_hand: Option<TagEvent>,
    tally: Tally,
}

#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Open,
    Delivered,
    Covered,
}

impl Log {
    fn make(&mut self, reader: String, uid: Uid) {
        let fates = self.gates.entry(reader.clone()).or_default();
        self.made.insert(uid, (reader, fates.len()));
        fates.push(Fate::Open);
    }

    fn cover(&mut self, reader: &str) {
        self.lost_until.insert(reader.into(), self.gates.get(reader).map_or(0, Vec::len));
    }

    /// Notes an event that has died with its host. Only a report that no gate can repeat excuses anything.
    fn bury(&mut self, event: &TagEvent) {
        match event.kind {
            EventKind::Read(_) => self.tally.unacknowledged += 1,
            EventKind::Lost(Loss::Restarted | Loss::Untrusted) => {
                self.tally.unreported += 1;
                self.cover(event.reader.as_str());
            }
            _ => {}
        }
    }

    fn take(&mut self, event: &TagEvent) {
        let reader = event.reader.to_string();
        if let EventKind::Lost(_) = event.kind {
            self.tally.losses += 1;
            self.cover(&reader);
        }
        let Some(uid) = event.uid() else { return };
        let (owner, number) = self.made[&uid].clone();
        assert_eq!(reader, owner);
        match &event.kind {
            EventKind::Read(seen) => {
                assert!(seen.data.as_ref().unwrap().as_bytes().starts_with(b"good"), "{event}");
                let fates = self.gates.get_mut(&reader).unwrap();
                self.tally.duplicates += u32::from(fates[number] == Fate::Delivered);
                fates[number] = Fate::Delivered;
                // A loss covers only the gap that it stands in.
                let lost_until = self.lost_until.get(&reader).copied().unwrap_or(0);
                for (skipped, fate) in
                    fates[..number].iter_mut().enumerate().filter(|it| *it.1 == Fate::Open)
                {
                    assert!(
                        skipped < lost_until,
                        "{reader}: record {skipped} is missing before {event}"
                    );
                    *fate = Fate::Covered;
                }
            }
            EventKind::Arrived(_) => drop(self.present.insert(uid)),
            _ => drop(self.present.remove(&uid)),
        }
    }
}

struct World {
    network: Network,
    gates: Vec<Gate>,
    lines: Vec<Vec<(Rr9036, Field)>>,
    log: RefCell<Log>,
    rng: RefCell<Rng>,
}

impl World {
    fn new(size: Size, seed: u64) -> Self {
        let network = Network::default();
        // Every other gate notifies other blocks after a power cut. The rest then wait for commands.
        let gate = |number| {
            network.gate(number, |it| match number % 2 {
                0 => it.buffer(20),
                _ => it.notify(HOST.parse().unwrap()).await_ack().blocks(8, 4),
            })
        };
        let shelf = |address| {
            let field = Field::new();
            (Rr9036::new(&field).with_address(address), field)
        };
        let lines = (0..size.lines).map(|_| (1..=size.on_a_line).map(shelf).collect()).collect();
        let gates = (0..size.gates).map(gate).collect();
        Self { network, gates, lines, log: RefCell::default(), rng: Rng::with_seed(seed).into() }
    }

    fn below(&self, end: usize) -> usize {
        self.rng.borrow_mut().usize(..end)
    }

    fn note(&self, change: impl FnOnce(&mut Log)) {
        opt_out(|| change(&mut self.log.borrow_mut()));
    }

    fn new_tag(&self) -> Iso15693Tag {
        let serial = self.log.borrow().made.len().try_into().unwrap();
        Iso15693Tag::slix(serial).with_data(0, b"good").with_data(8, b"evil")
    }

    /// Carries a tag past one gate in so many.
    async fn pass_tags(&self, one_in: usize, off: &HashMap<usize, Instant>) {
        let mut passing = Vec::new();
        for (number, gate) in self.gates.iter().enumerate() {
            // Or its log of them would pass for a leak.
            gate.sim.take_requests();
            let reads =
                !off.contains_key(&number) && gate.sim.page(1, Storage::Ram).unwrap()[13] == 0xC0;
            if reads && self.below(one_in) == 0 {
                let uid = gate.field.insert(self.new_tag());
                self.note(|log| log.make(format!("gate-{number}"), uid));
                passing.push((gate, uid));
            }
        }
        sleep(Duration::from_millis(1)).await;
        for (gate, uid) in passing {
            drop(gate.field.remove(uid));
        }
    }

    /// Moves tags and cuts power, whether or not the host runs.
    async fn disturb(&self, until: Instant) {
        let mut off = HashMap::new();
        while Instant::now() < until {
            self.pass_tags(6, &off).await;
            for (number, gate) in self.gates.iter().enumerate() {
                if off.get(&number).is_some_and(|until| *until <= Instant::now()) {
                    off.remove(&number);
                    gate.sim.restart();
                } else if self.below(400) == 0 {
                    gate.sim.power_off();
                    off.insert(number, Instant::now() + secs([0, 3, 40][self.below(3)]));
                    self.note(|log| log.tally.power_cuts += 1);
                }
            }
            for (line, shelves) in self.lines.iter().enumerate() {
                let index = self.below(shelves.len());
                let (sim, field) = &shelves[index];
                match (self.below(20), field.uids().first()) {
                    (0, _) => sim.power_off(),
                    (1..6, _) => sim.restart(),
                    (6..9, Some(&uid)) => drop(field.remove(uid)),
                    (6..9, None) => {
                        let uid = field.insert(self.new_tag());
                        self.note(|log| log.make(format!("shelf-{line}-{index}"), uid));
                    }
                    _ => {}
                }
            }
            sleep(Duration::from_millis(1 + self.below(1000) as u64)).await;
        }
        for number in off.into_keys() {
            self.gates[number].sim.restart();
        }
        self.lines.iter().flatten().for_each(|(sim, _)| sim.restart());
    }

    async fn add_gate(&self, site: &Site, number: usize) {
        let gate = &self.gates[number];
        site.subscribe(
            format!("gate-{number}"),
            gate.reader().await,
            gate.subscription().read(0..4).resume(),
        )
        .unwrap();
    }

    fn add_shelf(site: &Site, buses: &[Bus], line: usize, index: usize) {
        let reader = buses[line].reader(u16::try_from(index).unwrap() + 1).unwrap();
        site.watch(format!("shelf-{line}-{index}"), reader, Watch::default().interval(secs(10)))
            .unwrap();
    }

    async fn start_host(&self) -> (Site, Deliveries, Vec<Bus>) {
        let ((site, events), mut buses) = (self.network.site(), Vec::new());
        for number in 0..self.gates.len() {
            self.add_gate(&site, number).await;
        }
        for (line, shelves) in self.lines.iter().enumerate() {
            buses.push(
                bus(Protocol::Rr9036, &shelves.iter().map(|it| it.0.clone()).collect::<Line>())
                    .await,
            );
            (0..shelves.len()).for_each(|index| Self::add_shelf(&site, &buses, line, index));
        }
        self.note(|log| log.present.clear());
        (site, events.manual(), buses)
    }

    async fn consume(&self, deliveries: &mut Deliveries, is_slow: bool) {
        let mut next_stall = Instant::now() + secs(30);
        while let Some(delivery) = deliveries.next().await {
            // In case the host is killed while it holds this one.
            self.note(|log| log.in_hand = Some(delivery.event().clone()));
            if is_slow && next_stall <= Instant::now() {
                sleep(secs(5 + self.below(60) as u64)).await;
                next_stall = Instant::now() + secs(60);
                self.note(|log| log.tally.stalls += 1);
            }
            self.note(|log| log.in_hand.take().into_iter().for_each(|it| log.take(&it)));
            delivery.ack();
        }
    }

    /// Nothing that the host does reaches a gate any more. It is closed only to see what it takes with it.
    async fn kill(&self, site: &Site, mut rest: Deliveries) {
        self.network.cut_off_host();
        site.close().await;
        self.note(|log| log.in_hand.take().into_iter().for_each(|it| log.bury(&it)));
        while let Some(delivery) = rest.next().await {
            self.note(|log| log.bury(delivery.event()));
        }
        self.note(|log| log.tally.kills += 1);
    }

    async fn run_troubled_host(&self, ending: Ending) {
        let (site, mut events, buses) = self.start_host().await;
        let manage = async {
            let end = Instant::now() + LIFE_OF_HOST;
            while Instant::now() < end {
                let (gate, line) = (self.below(self.gates.len()), self.below(self.lines.len()));
                let index = self.below(self.lines[line].len());
                assert!(
                    site.remove(&format!("gate-{gate}")).await
                        && site.remove(&format!("shelf-{line}-{index}")).await
                );
                sleep(secs(self.below(20) as u64)).await;
                self.add_gate(&site, gate).await;
                Self::add_shelf(&site, &buses, line, index);
                self.note(|log| log.tally.removals += 2);
            }
            site.close().await;
        };
        let life = futures::future::join(manage, self.consume(&mut events, true));
        match ending {
            Ending::Closed => drop(life.await),
            Ending::Killed => {
                // At any moment, also while it sets its gates up or removes one.
                let span = LIFE_OF_HOST.mul_f64(self.rng.borrow_mut().f64());
                timeout(span, life).await.unwrap_err();
                // It hangs first, so that there are events to die with it.
                sleep(secs(1 + self.below(20) as u64)).await;
                self.kill(&site, events).await;
            }
        }
        sleep(secs(self.below(40) as u64)).await;
    }

    /// With nothing going wrong any more, a last record through each gate settles the fate of all before it.
    async fn run_last_host(&self) {
        let (site, mut events, _buses) = self.start_host().await;
        let manage = async {
            sleep(secs(30)).await;
            self.pass_tags(1, &HashMap::new()).await;
            sleep(secs(15)).await;
            let health = site.health();
            assert_eq!(health.len(), self.gates.len() + self.lines.iter().flatten().count());
            assert_eq!(health.iter().find(|it| it.state != ReaderState::Online), None);
            site.close().await;
        };
        tokio::join!(manage, self.consume(&mut events, false));
    }

    async fn run(self, hosts: u32) -> Tally {
        let end = Instant::now() + LIFE_OF_HOST * hosts;
        tokio::join!(self.disturb(end), async {
            let endings = [Ending::Killed, Ending::Closed].into_iter().cycle();
            for ending in endings.take_while(|_| Instant::now() < end) {
                self.run_troubled_host(ending).await;
            }
        });
        self.run_last_host().await;

        let mut log = self.log.take();
        assert_eq!(log.present, self.lines.iter().flatten().flat_map(|it| it.1.uids()).collect());
        for (reader, fates) in log.gates.iter().filter(|it| it.0.starts_with("gate")) {
            assert!(!fates.contains(&Fate::Open), "{reader} has a record that never came");
            log.tally.records += u32::try_from(fates.len()).unwrap();
            log.tally.covered +=
                fates.iter().map(|it| u32::from(*it == Fate::Covered)).sum::<u32>();
        }
        log.tally
    }
}

/// Returns the most heap that was in use.
fn simulate(size: Size) -> u64 {
    let seed = std::env::var("TAGWIRE_SEED").map_or(1, |it| it.parse().unwrap());
    let heap = allocation_counter::measure(|| {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().start_paused(true).build();
        let tally =
            runtime.unwrap().block_on(async { World::new(size, seed).run(size.hosts).await });
        println!("seed {seed}: {tally:?}");
        let Tally { records, covered, duplicates, power_cuts, removals, stalls, kills, .. } = tally;
        assert!(
            ![covered, duplicates, power_cuts, removals, stalls, kills, tally.unacknowledged]
                .contains(&0),
            "a fault never occurred"
        );
        assert!(covered < records / 4, "losses must stay the exception");
    });
    let readers = u64::from(size.gates) + size.lines as u64 * u64::from(size.on_a_line);
    println!("{readers} readers, at most {} KiB of heap", heap.bytes_max / 1024);
    assert!(heap.bytes_max < readers * HEAP);
    heap.bytes_max
}

#[test]
fn every_record_arrives_under_its_name_or_is_covered_by_a_loss() {
    let size = match std::env::var("TAGWIRE_SITE").as_deref() {
        Ok("full") => Size { gates: 200, lines: 8, on_a_line: 16, hosts: 3 },
        _ => Size { gates: 10, lines: 2, on_a_line: 3, hosts: 3 },
    };
    let (short, long) = (simulate(size), simulate(Size { hosts: size.hosts * 3, ..size }));
    assert!(long < short * 3 / 2, "the memory grows with time");
}
