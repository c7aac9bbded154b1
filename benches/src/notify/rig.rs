//! A receiver on its own runtime, with the process that loads it.

use std::net::Ipv4Addr;
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use core_affinity::CoreId;
use cpu_time::ThreadTime;
use futures::StreamExt;
use tagwire::EventKind;
use tagwire::feig::{Ack, Limits, Listener, Notifications};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::net::TcpListener;
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::bare;

/// Only a round that has stalled takes this long.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
pub(super) enum Receiver {
    Tagwire,
    Bare,
}

#[derive(Default)]
pub(super) struct Tally {
    records: AtomicU32,
    wakes: AtomicU32,
}

impl Tally {
    pub(super) fn count(&self) {
        self.records.fetch_add(1, Relaxed);
    }
}

pub(super) struct Round {
    pub(super) per_second: f64,
    pub(super) p99_micros: f64,
    /// The receiving thread's, for one record.
    pub(super) cpu_micros: f64,
}

pub(super) struct Rig {
    _load: Child,
    orders: ChildStdin,
    results: Lines<BufReader<ChildStdout>>,
    receiving: JoinHandle<Result<()>>,
    runtime: Runtime,
    tally: Arc<Tally>,
    readers: u32,
    sent: u32,
}

impl Rig {
    /// Returns when every reader has connected and had records acknowledged. The load runs on `core`.
    pub(super) fn start(receiver: Receiver, readers: u32, core: CoreId) -> Result<Self> {
        let tally = Arc::new(Tally::default());
        let woken = tally.clone();
        let runtime = Builder::new_current_thread()
            .enable_all()
            .on_thread_unpark(move || _ = woken.wakes.fetch_add(1, Relaxed))
            .build()?;
        let (port, receiving) = runtime.block_on(listen(receiver, readers, tally.clone()))?;
        let _context = runtime.enter();
        let mut load = Command::new(std::env::current_exe()?)
            .args(["notify-child", &port.to_string(), &readers.to_string(), &core.id.to_string()])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()?;
        let orders = load.stdin.take().context("no pipe to the load generator")?;
        let results = BufReader::new(load.stdout.take().context("no pipe from it")?).lines();
        // Each reader sends one record as it connects.
        let mut rig = Self {
            _load: load,
            orders,
            results,
            receiving,
            runtime,
            tally,
            readers,
            sent: readers,
        };
        rig.round(2 * readers)?;
        Ok(rig)
    }

    /// Starts a listener, and tells the bytes of heap that it holds with its readers idle.
    pub(super) fn weigh(readers: u32, core: CoreId) -> Result<(Self, u32)> {
        let mut rig = None;
        let heap = allocation_counter::measure(|| {
            rig = Some(Self::start(Receiver::Tagwire, readers, core))
        });
        Ok((rig.context("nothing was weighed")??, heap.bytes_current.try_into()?))
    }

    /// Has the readers send so many records between them, and checks that all have arrived.
    pub(super) fn round(&mut self, records: u32) -> Result<Round> {
        let (order, cpu) = (format!("{}\n", records / self.readers), ThreadTime::try_now()?);
        let line = self.runtime.block_on(async {
            self.orders.write_all(order.as_bytes()).await?;
            tokio::select! {
                biased;
                ended = &mut self.receiving => ended?.and_then(|()| bail!("the receiver has ended")),
                line = timeout(PATIENCE, self.results.next_line()) => {
                    line.context("the round has stalled")??.context("the load generator has failed")
                }
            }
        })?;
        let cpu = cpu.try_elapsed()?;
        self.sent += records;
        let (sent, received) = self.totals();
        ensure!(sent == received, "{sent} records were acknowledged, but {received} received");
        let (time, p99) = line.split_once(' ').context("the load generator's result")?;
        Ok(Round {
            per_second: f64::from(records) * 1e9 / time.parse::<f64>()?,
            p99_micros: p99.parse::<f64>()? / 1e3,
            cpu_micros: cpu.as_secs_f64() * 1e6 / f64::from(records),
        })
    }

    /// The records sent, and those received.
    pub(super) fn totals(&self) -> (u32, u32) {
        (self.sent, self.tally.records.load(Relaxed))
    }

    /// How often the thread wakes in a second without load.
    pub(super) fn idle_wakes(&self) -> u32 {
        let (done, second) = oneshot::channel();
        let tally = self.tally.clone();
        // Timed from outside, as a timer on the runtime would wake it.
        std::thread::spawn(move || {
            let [before, after] = [100, 1000].map(|millis| {
                std::thread::sleep(Duration::from_millis(millis));
                tally.wakes.load(Relaxed)
            });
            done.send(after - before)
        });
        self.runtime.block_on(second).unwrap_or(u32::MAX)
    }
}

async fn listen(
    receiver: Receiver,
    readers: u32,
    tally: Arc<Tally>,
) -> Result<(u16, JoinHandle<Result<()>>)> {
    let address = (Ipv4Addr::LOCALHOST, 0);
    match receiver {
        Receiver::Tagwire => {
            let readers = readers.try_into()?;
            let listener =
                Listener::default().ack(Ack::On).limits(Limits::default().connections(readers));
            let events = listener.bind(address).await?;
            let port = events.local_addr().context("no port")?.port();
            Ok((port, tokio::spawn(consume(events, vec![0; readers], tally))))
        }
        Receiver::Bare => {
            let socket = TcpListener::bind(address).await?;
            Ok((socket.local_addr()?.port(), tokio::spawn(bare::serve(socket, tally))))
        }
    }
}

/// Takes events, and fails unless each is the next record of its reader.
async fn consume(mut events: Notifications, mut next: Vec<u64>, tally: Arc<Tally>) -> Result<()> {
    while let Some(event) = events.next().await {
        let Some(uid) = event.uid() else {
            ensure!(event.kind == EventKind::Online, "{event}");
            continue;
        };
        let uid = u64::from_be_bytes(uid.as_bytes().try_into()?);
        let next = next.get_mut(usize::try_from(uid >> 32)?).context("an unknown reader")?;
        ensure!(uid & 0xFFFF_FFFF == *next, "{event}, where record {next} was due");
        *next += 1;
        tally.count();
    }
    Ok(())
}
