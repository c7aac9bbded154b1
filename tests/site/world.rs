//! Simulated gates, a network with a name server, and a host that runs a site.
//!
//! The gates and the host each have a runtime of their own, in paused time, and the two take turns in short steps. So the host's
//! process can be stopped or killed while the gates go on.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, SocketAddrV4};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt};
use tagwire::feig::{Deliveries, Delivery, Storage, Subscription};
use tagwire::{Endpoint, Reader, Site, TagEvent, Uid};
use tagwire_sim::feig::{Builder, Mr102};
use tagwire_sim::{Field, Iso15693Tag};
use tokio::io::{DuplexStream, copy, duplex, split};
use tokio::runtime::{Handle, Runtime};
use tokio::sync::mpsc;
use tokio::time::{Instant, advance, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

/// An exchange between the host and a gate takes one step.
pub(crate) const STEP: Duration = Duration::from_millis(40);
pub(crate) const PORT: u16 = 10_005;
pub(crate) const FIRST_HOST: Ipv4Addr = Ipv4Addr::LOCALHOST;

fn paused_runtime() -> (Runtime, Instant) {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    let runtime = runtime.unwrap();
    let start = runtime.block_on(async { Instant::now() });
    (runtime, start)
}

pub(crate) fn name(gate: usize) -> String {
    format!("gate-{gate}")
}

/// The connections of one unit. Cancelling the token breaks them.
#[derive(Clone)]
struct Cable(Handle, CancellationToken);

impl Cable {
    /// Like a socket, the result holds what the host does not read.
    fn carry(&self, gate: DuplexStream) -> DuplexStream {
        let ((host, near), cut) = (duplex(1 << 20), self.1.clone());
        self.0.spawn(async move {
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

/// What the host's command connections meet.
struct Network {
    host: Ipv4Addr,
    /// What the name server says of each gate.
    names: Vec<Ipv4Addr>,
    units: HashMap<Ipv4Addr, (Mr102, Cable)>,
}

pub(crate) struct Gate {
    pub(crate) field: Field,
    pub(crate) sim: Mr102,
    pub(crate) address: Ipv4Addr,
    cable: Cable,
    /// Its connections, while a host listens at the address that it dials.
    dialled: Option<BoxStream<'static, (DuplexStream, IpAddr)>>,
}

pub(crate) struct Host {
    pub(crate) site: Site,
    pub(crate) events: Option<Deliveries>,
    pub(crate) is_stopped: bool,
    pub(crate) runtime: Runtime,
    port: mpsc::UnboundedSender<(DuplexStream, IpAddr)>,
    /// When it was started, on its own clock and on the world's.
    started: (Instant, Duration),
}

pub(crate) struct World {
    pub(crate) gates: Vec<Gate>,
    pub(crate) host: Option<Host>,
    pub(crate) now: Duration,
    pub(crate) runtime: Runtime,
    network: Arc<Mutex<Network>>,
    start: Instant,
    addresses: u32,
    tags: u32,
}

impl World {
    pub(crate) fn new() -> Self {
        let ((runtime, start), (names, units)) = (paused_runtime(), Default::default());
        let network = Arc::new(Mutex::new(Network { host: FIRST_HOST, names, units }));
        let (gates, host, now, addresses, tags) = Default::default();
        Self { gates, host, now, runtime, network, start, addresses, tags }
    }

    pub(crate) fn free_address(&mut self) -> Ipv4Addr {
        self.addresses += 1;
        Ipv4Addr::from_bits(0x7F01_0000 + self.addresses)
    }

    fn unit(&self, address: Ipv4Addr, build: impl FnOnce(Builder) -> Builder) -> Gate {
        // Subscriptions know the units of the whole process, and tests run side by side.
        static SERIAL: AtomicU32 = AtomicU32::new(1000);
        let (_context, field) = (self.runtime.enter(), Field::new());
        let builder = Mr102::builder(&field).serial_number(SERIAL.fetch_add(1, Ordering::Relaxed));
        let sim = build(builder).build();
        // From now on it dials in memory, and in vain until a host listens.
        drop(sim.notifications());
        let cable = Cable(self.runtime.handle().clone(), CancellationToken::new());
        self.network.lock().unwrap().units.insert(address, (sim.clone(), cable.clone()));
        Gate { field, sim, address, cable, dialled: None }
    }

    pub(crate) fn add_gate(&mut self, build: impl FnOnce(Builder) -> Builder) -> usize {
        let address = self.free_address();
        self.gates.push(self.unit(address, build));
        self.update_names();
        self.gates.len() - 1
    }

    /// Puts a new unit in a gate's place, at its address.
    pub(crate) fn replace(&mut self, gate: usize, build: impl FnOnce(Builder) -> Builder) {
        self.power_off(gate);
        self.gates[gate] = self.unit(self.gates[gate].address, build);
    }

    pub(crate) fn power_off(&self, gate: usize) {
        let _context = self.runtime.enter();
        self.gates[gate].sim.power_off();
    }

    pub(crate) fn restart(&self, gate: usize) {
        let _context = self.runtime.enter();
        self.gates[gate].sim.restart();
    }

    /// Gives gates new addresses, which breaks their connections. The name server does not know of it yet.
    pub(crate) fn lease(&mut self, leases: &[(usize, Ipv4Addr)]) {
        let units = &mut self.network.lock().unwrap().units;
        for &(gate, _) in leases {
            units.remove(&self.gates[gate].address);
        }
        for &(gate, address) in leases {
            let gate = &mut self.gates[gate];
            std::mem::take(&mut gate.cable.1).cancel();
            gate.address = address;
            units.insert(address, (gate.sim.clone(), gate.cable.clone()));
        }
    }

    pub(crate) fn swap_addresses(&mut self, one: usize, other: usize) {
        self.lease(&[(one, self.gates[other].address), (other, self.gates[one].address)]);
    }

    pub(crate) fn update_names(&self) {
        self.network.lock().unwrap().names = self.gates.iter().map(|it| it.address).collect();
    }

    /// Gives the host a new address, which breaks all connections.
    pub(crate) fn move_host(&mut self) -> Ipv4Addr {
        let address = self.free_address();
        self.network.lock().unwrap().host = address;
        self.lease(&self.gates.iter().map(|it| it.address).enumerate().collect::<Vec<_>>());
        self.connect_gates();
        address
    }

    /// Starts a site that has no reader yet.
    pub(crate) fn start_host(&mut self) {
        let ((runtime, start), (port, mut incoming)) =
            (paused_runtime(), mpsc::unbounded_channel());
        let incoming = futures::stream::poll_fn(move |cx| incoming.poll_recv(cx));
        let (site, events) = runtime.block_on(async { Site::serve(incoming) });
        let (events, started) = (Some(events.manual()), (start, self.now));
        self.host = Some(Host { site, events, is_stopped: false, runtime, port, started });
    }

    pub(crate) fn host(&self) -> &Host {
        self.host.as_ref().unwrap()
    }

    /// A gate by its host name.
    pub(crate) fn endpoint(&self, gate: usize) -> Endpoint {
        let network = self.network.clone();
        let endpoint: Endpoint = format!("feig+tcp://{}.example", name(gate)).parse().unwrap();
        endpoint.simulated_network(move || {
            let network = network.lock().unwrap();
            let address = network.names[gate];
            let (sim, cable) = network.units.get(&address).ok_or(ErrorKind::HostUnreachable)?;
            let _context = cable.0.enter();
            Ok((
                cable.carry(sim.connect()),
                (network.host, 40_000).into(),
                (address, 10_001).into(),
            ))
        })
    }

    pub(crate) fn subscribe(&self, gate: usize, options: Subscription) {
        self.subscribe_at(self.endpoint(gate), gate, options);
    }

    pub(crate) fn subscribe_at(&self, endpoint: Endpoint, gate: usize, options: Subscription) {
        let reader = self.host().runtime.block_on(Reader::attach(endpoint)).unwrap();
        let options = options.advertise(SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, PORT));
        self.host().site.subscribe(name(gate), reader, options).unwrap();
    }

    /// Ends the host's process at once. Returns the events that its consumer had not taken.
    pub(crate) fn kill_host(&mut self) -> Vec<TagEvent> {
        let Host { runtime, events, .. } = self.host.take().unwrap();
        drop(runtime);
        self.connect_gates();
        let rest = events.map(|it| it.map(|delivery| delivery.event().clone()).collect());
        rest.map(|it| it.now_or_never().expect("the stream ends with its runtime"))
            .unwrap_or_default()
    }

    /// Lets each gate reach the host if it dials the host's address, and passes its new connections on.
    fn connect_gates(&mut self) {
        let listening = self.host.as_ref().filter(|host| !host.port.is_closed());
        let [high, low] = PORT.to_be_bytes();
        let address = [&self.network.lock().unwrap().host.octets()[..], &[high, low]].concat();
        for gate in &mut self.gates {
            let Some(host) =
                listening.filter(|_| gate.sim.page(49, Storage::Ram).unwrap()[7..13] == *address)
            else {
                gate.dialled = None;
                continue;
            };
            let dialled = gate.dialled.get_or_insert_with(|| gate.sim.notifications().boxed());
            while let Some(Some((connection, _))) = dialled.next().now_or_never() {
                drop(host.port.send((gate.cable.carry(connection), gate.address.into())));
            }
        }
    }

    /// Runs the host for one step, unless it is stopped, and then the gates.
    pub(crate) fn step(&mut self) {
        if let Some(host) = self.host.as_ref().filter(|host| !host.is_stopped) {
            let now = host.started.0 + self.now.checked_sub(host.started.1).unwrap();
            host.runtime.block_on(async {
                // After a stop, all the timers that have run out fire at once.
                if Instant::now() + STEP < now {
                    advance(now - Instant::now()).await;
                }
                sleep_until(now + STEP).await;
            });
        }
        self.connect_gates();
        self.now += STEP;
        self.runtime.block_on(async { sleep_until(self.start + self.now).await });
        self.connect_gates();
    }

    pub(crate) fn new_tag(&mut self) -> Iso15693Tag {
        self.tags += 1;
        Iso15693Tag::slix(self.tags).with_data(0, b"good").with_data(8, b"evil")
    }

    /// Carries tags past gates, so quickly that each is read once.
    pub(crate) fn carry(&mut self, tags: Vec<(usize, Iso15693Tag)>) -> Vec<Uid> {
        let insert = |(gate, tag): (usize, _)| (gate, self.gates[gate].field.insert(tag));
        let passing: Vec<_> = self.runtime.block_on(async {
            let passing = tags.into_iter().map(insert).collect();
            sleep(Duration::from_millis(1)).await;
            passing
        });
        self.connect_gates();
        let _context = self.runtime.enter();
        passing
            .into_iter()
            .map(|(gate, uid)| self.gates[gate].field.remove(uid).unwrap().uid())
            .collect()
    }

    pub(crate) fn pass(&mut self, gate: usize) -> Uid {
        let tag = self.new_tag();
        self.carry(vec![(gate, tag)])[0]
    }

    /// The next event, unless the host is stopped or has none.
    pub(crate) fn next_delivery(&mut self) -> Option<Delivery> {
        let host = self.host.as_mut().filter(|host| !host.is_stopped)?;
        host.events.as_mut()?.next().now_or_never()?
    }

    /// Runs for so many seconds, with a consumer that takes each event at once.
    pub(crate) fn run(&mut self, seconds: u64) -> Vec<TagEvent> {
        let (end, mut events) = (self.now + Duration::from_secs(seconds), Vec::new());
        while self.now < end {
            self.step();
            events.extend(std::iter::from_fn(|| self.next_delivery().map(Delivery::ack)));
        }
        events
    }
}
