//! The simulation's polled readers. Their arrivals and departures must add up to the tags that are there.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use tagwire::{Bus, Endpoint, ErrorKind, EventKind, Protocol, TagEvent, Uid, Warning, Watch};
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::{Field, Line};

use crate::secs;
use crate::world::World;

struct Shelf {
    sim: Rr9036,
    field: Field,
}

pub(super) struct Shelves {
    lines: Vec<(Vec<Shelf>, Option<Bus>)>,
    /// The tags on each shelf, as the events tell it.
    told: BTreeMap<String, BTreeSet<Uid>>,
}

fn name(line: usize, index: usize) -> String {
    format!("shelf-{line}-{index}")
}

impl Shelves {
    pub(super) fn new(lines: usize, on_a_line: u8) -> Self {
        let shelf = |address| {
            let field = Field::new();
            Shelf { sim: Rr9036::new(&field).with_address(address), field }
        };
        let lines = (0..lines).map(|_| ((1..=on_a_line).map(shelf).collect(), None)).collect();
        Self { lines, told: BTreeMap::new() }
    }

    pub(super) fn len(&self) -> usize {
        self.lines.iter().map(|(shelves, _)| shelves.len()).sum()
    }

    /// Adds all shelves to a new host.
    pub(super) fn start(&mut self, world: &World) {
        self.lines.iter_mut().for_each(|(_, bus)| *bus = None);
        self.told.clear();
        self.add_missing(world);
    }

    pub(super) fn add_missing(&mut self, world: &World) {
        for (line, (shelves, bus)) in
            self.lines.iter_mut().enumerate().filter(|it| it.1.1.is_none())
        {
            let sims: Line = shelves.iter().map(|it| it.sim.clone()).collect();
            let endpoint = Endpoint::stream(
                Protocol::Rr9036,
                world.runtime.block_on(async { sims.connect() }),
            );
            let bus = bus.insert(world.host().runtime.block_on(Bus::open(endpoint)).unwrap());
            for (index, address) in (0..shelves.len()).zip(1..) {
                let watch = Watch::default().interval(secs(10));
                world
                    .host()
                    .site
                    .watch(name(line, index), bus.reader(address).unwrap(), watch)
                    .unwrap();
            }
        }
    }

    /// Closes one line under its watches, and then takes its shelves out of the site.
    pub(super) fn close_a_line(
        &mut self,
        world: &World,
        rng: &mut Rng,
    ) -> impl Future<Output = ()> + use<> {
        let line = rng.usize(..self.lines.len());
        let (site, (shelves, bus)) = (world.host().site.clone(), &mut self.lines[line]);
        let (bus, count) = (bus.take().unwrap(), shelves.len());
        async move {
            bus.close().await;
            // Until the site has noticed.
            tokio::time::sleep(secs(1)).await;
            for index in 0..count {
                assert!(site.remove(&name(line, index)).await);
            }
        }
    }

    /// Moves tags and cuts power.
    pub(super) fn disturb(&self, world: &mut World, rng: &mut Rng) {
        for (shelves, _) in &self.lines {
            let (Shelf { sim, field }, tag) = (rng.choice(shelves).unwrap(), world.new_tag());
            let _context = world.runtime.enter();
            match (rng.u8(..20), field.uids().first()) {
                (0, _) => sim.power_off(),
                (1..6, _) => sim.restart(),
                (6..9, Some(&uid)) => drop(field.remove(uid)),
                (6..9, None) => drop(field.insert(tag)),
                _ => {}
            }
        }
    }

    pub(super) fn switch_all_on(&self, world: &World) {
        let _context = world.runtime.enter();
        self.lines.iter().flat_map(|it| &it.0).for_each(|shelf| shelf.sim.restart());
    }

    pub(super) fn take(&mut self, event: &TagEvent) {
        let told = self.told.entry(event.reader.to_string()).or_default();
        match (&event.kind, event.uid()) {
            (EventKind::Arrived(_), Some(uid)) => assert!(told.insert(uid), "twice: {event}"),
            (EventKind::Departed(_), Some(uid)) => {
                assert!(told.remove(&uid), "out of order: {event}")
            }
            // The line was closed. The watch that follows starts with no tags.
            (EventKind::Warning(Warning::Failed { kind: ErrorKind::Closed, .. }), _) => {
                told.clear()
            }
            _ => {}
        }
    }

    pub(super) fn assert_settled(&self) {
        for (line, (shelves, _)) in self.lines.iter().enumerate() {
            for (index, shelf) in shelves.iter().enumerate() {
                assert_eq!(self.told[&name(line, index)], shelf.field.uids().into_iter().collect());
            }
        }
    }
}
