//! A receiver on its own runtime, with the process that loads it.

use std::net::Ipv4Addr;
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use core_affinity::CoreId;
use cpu_time::ProcessTime;
use tagwire::feig::{Ack, Limits, Listener};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::net::TcpListener;
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::bare;
use super::tally::{Tally, consume};

/// Only a round that has stalled takes this long.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
pub(crate) enum Receiver {
    Tagwire,
    Bare,
}

/// A receiver that has been started.
pub(crate) struct Receiving {
    /// One for all readers, or one for each.
    pub(crate) ports: Vec<u16>,
    /// It ends only if something has gone wrong.
    pub(crate) task: JoinHandle<Result<()>>,
    pub(crate) tally: Arc<Tally>,
}

pub(crate) struct Round {
    pub(crate) per_second: f64,
    pub(super) p99_micros: f64,
    /// The receiving process's, for one record.
    pub(crate) cpu_micros: f64,
}

pub(crate) struct Rig {
    _load: Child,
    orders: ChildStdin,
    results: Lines<BufReader<ChildStdout>>,
    receiving: Receiving,
    pub(crate) runtime: Runtime,
    /// Of its thread. Only [`Self::start`] counts them.
    wakes: Arc<AtomicU32>,
    readers: u32,
    sent: u32,
}

impl Rig {
    /// Returns when every reader has connected and had records acknowledged. The load runs on `core`.
    pub(crate) fn start(receiver: Receiver, readers: u32, core: CoreId) -> Result<Self> {
        let (tally, wakes) = (Tally::new(readers), Arc::new(AtomicU32::new(0)));
        let woken = wakes.clone();
        let runtime = Builder::new_current_thread()
            .enable_all()
            .on_thread_unpark(move || _ = woken.fetch_add(1, Relaxed))
            .build()?;
        let receiving = runtime.block_on(listen(receiver, readers, tally))?;
        Ok(Self { wakes, ..Self::load(runtime, receiving, readers, core)? })
    }

    /// Likewise, for a receiver that runs on `runtime` already.
    pub(crate) fn load(
        runtime: Runtime,
        receiving: Receiving,
        readers: u32,
        core: CoreId,
    ) -> Result<Self> {
        let _context = runtime.enter();
        let ports: Vec<_> = receiving.ports.iter().map(u16::to_string).collect();
        let mut load = Command::new(std::env::current_exe()?)
            .args(["notify-child", &ports.join(","), &readers.to_string(), &core.id.to_string()])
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
            wakes: Arc::default(),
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
    pub(crate) fn round(&mut self, records: u32) -> Result<Round> {
        let (order, cpu) = (format!("{}\n", records / self.readers), ProcessTime::try_now()?);
        let line = self.runtime.block_on(async {
            self.orders.write_all(order.as_bytes()).await?;
            tokio::select! {
                biased;
                ended = &mut self.receiving.task => ended?.and_then(|()| bail!("the receiver has ended")),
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
        (self.sent, self.receiving.tally.records())
    }

    /// How often the thread wakes in a second without load.
    pub(super) fn idle_wakes(&self) -> u32 {
        let (done, second) = oneshot::channel();
        let wakes = self.wakes.clone();
        // Timed from outside, as a timer on the runtime would wake it.
        std::thread::spawn(move || {
            let [before, after] = [100, 1000].map(|millis| {
                std::thread::sleep(Duration::from_millis(millis));
                wakes.load(Relaxed)
            });
            done.send(after - before)
        });
        self.runtime.block_on(second).unwrap_or(u32::MAX)
    }
}

async fn listen(receiver: Receiver, readers: u32, tally: Arc<Tally>) -> Result<Receiving> {
    let address = (Ipv4Addr::LOCALHOST, 0);
    let (port, task) = match receiver {
        Receiver::Tagwire => {
            let limits = Limits::default().connections(readers.try_into()?);
            let events = Listener::default().ack(Ack::On).limits(limits).bind(address).await?;
            let port = events.local_addr().context("no port")?.port();
            (port, tokio::spawn(consume(events, tally.clone())))
        }
        Receiver::Bare => {
            let socket = TcpListener::bind(address).await?;
            (socket.local_addr()?.port(), tokio::spawn(bare::serve(socket, tally.clone())))
        }
    };
    Ok(Receiving { ports: vec![port], task, tally })
}
