//! A site under seeded random changes. It must keep identity, accounting, truth and recovery: see [`crate::ledger`] and
//! `docs/internals/simulations.md`.
//!
//! `TAGWIRE_RECORDS` sets the least number of records, `TAGWIRE_SITE=full` runs 200 gates and 8 lines of 16 readers, and
//! `TAGWIRE_SEED` repeats one seed.

mod changes;
mod shelves;

use std::collections::BTreeMap;
use std::net::SocketAddrV4;
use std::time::Duration;

use allocation_counter::{AllocationInfo, opt_out};
use fastrand::Rng;
use tagwire::feig::{Ack, Storage, Subscription};
use tagwire::{EventKind, ReaderState, TagEvent};
use tagwire_sim::feig::Builder;

use self::shelves::Shelves;
use crate::ledger::Ledger;
use crate::secs;
use crate::world::{FIRST_HOST, PORT, World};

const BUFFER: u16 = 20;
/// For each reader, with its simulator.
const HEAP: u64 = 192 * 1024;
/// A gate is offline within three keepalives of falling silent.
const NOTICED_WITHIN: Duration = Duration::from_secs(17);
/// And it is online again this long after its last trouble: 15 s of silence, a held connection's 30 s, and a few tries.
const RECOVERED_WITHIN: Duration = Duration::from_secs(55);

#[derive(Clone, Copy)]
struct Size {
    gates: usize,
    lines: usize,
    on_a_line: u8,
    seconds: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    /// After a power cut it waits for commands.
    Plain,
    /// After a power cut it notifies other blocks.
    Foreign,
    /// The subscription writes its EEPROM.
    Stored,
    Unacknowledged,
}

impl Kind {
    fn of(gate: usize) -> Self {
        [Self::Plain, Self::Foreign, Self::Stored, Self::Unacknowledged][gate % 4]
    }

    fn build(self, unit: Builder) -> Builder {
        let unit = unit.buffer(BUFFER);
        match self {
            Self::Foreign => {
                unit.notify(SocketAddrV4::new(FIRST_HOST, PORT)).await_ack().blocks(8, 4)
            }
            _ => unit,
        }
    }

    fn subscription(self) -> Subscription {
        let options = Subscription::default().read(0..4).resume();
        match self {
            Self::Stored => options.storage(Storage::Eeprom),
            Self::Unacknowledged => options.ack(Ack::Off),
            _ => options,
        }
    }
}

/// What the simulation has done to a gate.
#[derive(Default)]
struct History {
    /// From when until when it is switched off.
    off: Option<(Duration, Duration)>,
    /// When it is added to the site again.
    removed_until: Option<Duration>,
    /// The latest time at which something has kept it from the host.
    last_trouble: Duration,
    /// Whether it has got another address or been removed from the site, and has not been seen to recover from that yet.
    is_in_doubt: bool,
    /// Whether it runs on foreign settings, so that a repair is going to empty its buffer.
    awaits_repair: bool,
    /// Whether its subscription has yet to reach it for the first time.
    is_starting: bool,
}

struct Simulation {
    world: World,
    rng: Rng,
    ledger: Ledger,
    gates: Vec<History>,
    shelves: Shelves,
    /// How often each kind of change was drawn.
    drawn: BTreeMap<&'static str, u32>,
    /// When the name server catches up, the consumer reads again, and the host continues or is started again.
    names_due: Option<Duration>,
    stalled_until: Duration,
    host_due: Option<Duration>,
    /// When the host was last started, stopped or continued.
    host_changed: Duration,
}

impl Simulation {
    fn new(size: Size, seed: u64) -> Self {
        // The SDK's jitter comes from this thread's generator.
        fastrand::seed(seed);
        let mut world = World::new();
        for gate in 0..size.gates {
            world.add_gate(|unit| Kind::of(gate).build(unit));
        }
        let history =
            |gate| History { awaits_repair: Kind::of(gate) == Kind::Foreign, ..History::default() };
        let (ledger, drawn, names_due, stalled_until, host_changed) = Default::default();
        Self {
            shelves: Shelves::new(size.lines, size.on_a_line),
            gates: (0..size.gates).map(history).collect(),
            rng: Rng::with_seed(seed),
            host_due: Some(Duration::ZERO),
            world,
            ledger,
            drawn,
            names_due,
            stalled_until,
            host_changed,
        }
    }

    fn buffered(&self, gate: usize) -> usize {
        self.world.gates[gate].sim.buffered()
    }

    fn is_running(&self) -> bool {
        self.world.host.as_ref().is_some_and(|host| !host.is_stopped)
    }

    /// Runs one step of the host and the gates, and lets the consumer take what there is.
    fn step(&mut self) {
        let before: Vec<_> = (0..self.gates.len()).map(|gate| self.buffered(gate)).collect();
        self.world.step();
        for (gate, buffered) in before.into_iter().enumerate() {
            // "Initialize buffer" and a reset are the two commands by which a repair empties the buffer.
            let requests = self.world.gates[gate].sim.take_requests();
            if requests.iter().any(|it| matches!(it.command, 0x33 | 0x63)) {
                assert!(
                    self.gates[gate].awaits_repair || Kind::of(gate) == Kind::Stored,
                    "gate-{gate} was emptied"
                );
                self.ledger.endanger_latest(gate, buffered);
                self.gates[gate].awaits_repair = false;
            }
            // A connection that the site cannot place is held for a while, and then closed unread.
            if self.gates[gate].is_in_doubt && Kind::of(gate) == Kind::Unacknowledged {
                self.ledger.endanger_sent(gate, self.buffered(gate));
            }
        }
        while self.world.now >= self.stalled_until
            && let Some(delivery) = self.world.next_delivery()
        {
            self.take(&delivery.ack());
        }
    }

    fn take(&mut self, event: &TagEvent) {
        if std::env::var("TAGWIRE_TRACE").is_ok_and(|it| it == event.reader.as_str()) {
            println!("{:?} {event} {:?}", self.world.now, event.cause);
        }
        let Some(gate) = event.reader.as_str().strip_prefix("gate-") else {
            return self.shelves.take(event);
        };
        let gate: usize = gate.parse().unwrap();
        match &event.kind {
            EventKind::Read(seen) => {
                assert!(seen.data.as_ref().unwrap().as_bytes().starts_with(b"good"), "{event}");
                self.ledger.arrive(gate, seen.uid.unwrap());
            }
            EventKind::Lost(_) => self.ledger.lost(gate),
            EventKind::Online if self.gates[gate].is_starting => {
                self.gates[gate].is_starting = false;
                self.excuse_unseen_restart(gate);
            }
            _ => {}
        }
    }

    /// Carries a tag past one in so many of the gates that are reading.
    fn pass_tags(&mut self, one_in: usize) {
        let mut tags = Vec::new();
        for gate in 0..self.gates.len() {
            let mode = self.world.gates[gate].sim.page(1, Storage::Ram).unwrap()[13];
            if self.gates[gate].off.is_none() && mode == 0xC0 && self.rng.usize(..one_in) == 0 {
                let tag = self.world.new_tag();
                if self.buffered(gate) == usize::from(BUFFER) {
                    self.ledger.overflow(gate, BUFFER.into());
                }
                opt_out(|| self.ledger.make(gate, tag.uid()));
                if self.gates[gate].awaits_repair {
                    self.ledger.endanger_latest(gate, 1);
                }
                tags.push((gate, tag));
            }
        }
        self.world.carry(tags);
    }

    /// Truth and recovery: a gate's health follows the facts, within the stated times.
    fn check_health(&mut self) {
        let now = self.world.now;
        for health in self.world.host().site.health() {
            let Some(gate) = health.reader.as_str().strip_prefix("gate-") else { continue };
            let history = &mut self.gates[gate.parse::<usize>().unwrap()];
            let is_online = health.state == ReaderState::Online;
            match history.off {
                Some((since, _)) if now > since.max(self.host_changed) + NOTICED_WITHIN => {
                    assert!(
                        !is_online,
                        "truth: it has been off since {since:?}, at {now:?}: {health:?}"
                    );
                }
                _ if now > history.last_trouble + RECOVERED_WITHIN => {
                    assert!(
                        is_online,
                        "recovery: no trouble since {:?}, at {now:?}: {health:?}",
                        history.last_trouble
                    );
                    history.is_in_doubt = false;
                }
                _ => {}
            }
        }
    }

    fn run(&mut self, seconds: u64, is_troubled: bool) {
        for _ in 0..seconds {
            self.mend_what_is_due();
            if is_troubled {
                self.draw_changes();
            }
            self.step();
            self.pass_tags(3);
            let end = self.world.now + Duration::from_millis(self.rng.u64(500..1500));
            while self.world.now < end {
                self.step();
            }
            if self.is_running() {
                self.check_health();
            }
        }
    }

    /// With nothing going wrong any more, a last record through each gate settles the fate of all before it.
    fn settle(&mut self) {
        while !self.is_running() || self.world.now < self.stalled_until {
            self.run(1, false);
        }
        self.shelves.switch_all_on(&self.world);
        self.run(120, false);
        self.pass_tags(1);
        let end = self.world.now + secs(10);
        while self.world.now < end {
            self.step();
        }
        let health = self.world.host().site.health();
        assert_eq!(health.len(), self.gates.len() + self.shelves.len());
        assert_eq!(health.iter().find(|it| it.state != ReaderState::Online), None);
        self.ledger.assert_settled();
        self.shelves.assert_settled();
    }

    fn subscribe(&mut self, gate: usize) {
        // A new subscription does not know the gate's serial number, so it has only the name server to go by.
        self.world.update_names();
        self.world.subscribe(gate, Kind::of(gate).subscription());
        let history = &mut self.gates[gate];
        (history.removed_until, history.last_trouble) = (None, self.world.now);
        history.is_starting = true;
        self.excuse_unseen_restart(gate);
    }
}

/// Tells the seed if its run panics.
struct Seed(u64);

impl Drop for Seed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("failed with TAGWIRE_SEED={}", self.0);
        }
    }
}

/// Returns how often each change was drawn and each fate was met, and the heap up to the end of the run.
fn simulate(size: Size, seed: u64) -> (BTreeMap<&'static str, u32>, AllocationInfo) {
    let (_seed, mut finished) = (Seed(seed), None);
    let heap = allocation_counter::measure(|| {
        let simulation = finished.insert(Simulation::new(size, seed));
        simulation.run(size.seconds, true);
        simulation.settle();
    });
    let Simulation { ledger: Ledger { totals, .. }, drawn, .. } = finished.as_ref().unwrap();
    let mut counts = drawn.clone();
    counts.extend([
        ("records", totals.records),
        ("duplicates", totals.duplicates),
        ("covered by lost", totals.covered_by_lost),
        ("unreportable", totals.unreportable),
    ]);
    (counts, heap)
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|it| it.parse().unwrap())
}

fn size() -> Size {
    match std::env::var("TAGWIRE_SITE").as_deref() {
        Ok("full") => Size { gates: 200, lines: 8, on_a_line: 16, seconds: 1200 },
        _ => Size { gates: 8, lines: 2, on_a_line: 2, seconds: 1200 },
    }
}

#[test]
fn a_site_keeps_identity_accounting_truth_and_recovery_through_random_changes() {
    let (size, wanted) = (size(), setting("TAGWIRE_RECORDS").unwrap_or(6000));
    let (mut totals, mut most_heap) = (BTreeMap::<_, u32>::new(), 0);
    let seeds = setting("TAGWIRE_SEED").map_or(1..=u64::MAX, |seed| seed..=seed);
    for (runs, seed) in seeds.enumerate() {
        assert!(runs < 1000, "a change is never drawn, or has no effect: {totals:?}");
        let (counts, heap) = simulate(size, seed);
        for (what, count) in counts {
            *totals.entry(what).or_default() += count;
        }
        most_heap = most_heap.max(heap.bytes_max);
        // A run is over when every kind of change has been drawn, and the changes have had their effects.
        let has_met = |what: &&str| totals.get(what).is_some_and(|&count| count > 0);
        if u64::from(totals["records"]) >= wanted
            && changes::ALL.iter().chain(&["duplicates", "covered by lost"]).all(has_met)
        {
            break;
        }
    }
    let readers = (size.gates + size.lines * usize::from(size.on_a_line)) as u64;
    println!("{totals:?}; {readers} readers, at most {} KiB of heap", most_heap / 1024);
    assert!(most_heap < readers * HEAP);
}

#[test]
fn a_sites_memory_does_not_grow_with_time() {
    let heap = |seconds| simulate(Size { seconds, ..size() }, 0).1.bytes_current;
    let (short, long) = (heap(400), heap(1200));
    assert!(long < short * 5 / 4, "{short} bytes, and then {long}");
}
