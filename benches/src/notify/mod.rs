//! Notifications with acknowledgement, beside a bare Tokio loop.
//!
//! **The load** comes from a second process over loopback. Each reader has its own connection and its own
//! address in 127/8, which needs Linux. It sends a frame with one record (UID and timer), waits for the
//! acknowledgement, and sends the next at once. Latency is the time between the two, so with many readers
//! it is mostly queueing.
//!
//! **tagwire** is a `Listener` with its default queue, and a task that takes each event and checks that
//! it is its reader's next. A record that is missing, repeated or out of order fails the run. **The bare
//! loop** is a task for each connection that reads, checks the CRC with the `crc` crate's largest table,
//! and acknowledges. It looks at no record and hands nothing on. Both run on one thread,
//! which stays on one core, and the load on another.
//!
//! The two take turns in short rounds. A figure is the median of the ratios of neighbouring rounds, and
//! the values beside it are each side's median. The load generator works about as hard as the bare loop
//! and can limit it, so the receiver's processor time for a record, with the kernel's share, is
//! given too.
//!
//! **Heap** is what the listener has allocated and not freed once every reader has had records
//! acknowledged and fallen silent, divided by the readers. The kernel's socket memory is not in it.
//! **Wake-ups** are those of its thread in the second after that. Allocations are counted without atomics
//! or locks; what little that costs in the timed rounds counts against tagwire.

mod bare;
mod load;
mod rig;
mod rounds;
mod tally;

use anyhow::{Context, Result, ensure};
use core_affinity::CoreId;

use crate::cores::{self, stay_on};
use crate::figure::{Figure, Target};
use crate::quiet::undisturbed;
pub(crate) use load::{address_of, child, write_frame};
pub(crate) use rig::{Receiver, Receiving, Rig};
pub(crate) use rounds::{Rounds, median};
pub(crate) use tally::{Tally, consume};

const ROUNDS: usize = 31;
const SITE: u32 = 1000;
const LARGE_SITE: u32 = 10_000;

pub(crate) fn allow_descriptors(needed: u32) -> Result<()> {
    let needed = needed.into();
    let allowed = rlimit::increase_nofile_limit(needed).context("raise the descriptor limit")?;
    ensure!(allowed >= needed, "this needs {needed} descriptors, and `ulimit -Hn` is {allowed}");
    Ok(())
}

pub(crate) fn run() -> Result<Vec<Figure>> {
    allow_descriptors(LARGE_SITE + SITE + 100)?;
    cores::with_two(measure)
}

fn measure(own: CoreId, other: CoreId) -> Result<Vec<Figure>> {
    stay_on(own)?;
    let mut figures = Vec::new();
    figures.extend(beside_a_bare_loop("1 connection", 1, 500, other)?);
    figures.extend(beside_a_bare_loop("1,000 connections", SITE, 10 * SITE, other)?);
    figures.extend(large_site(other)?);
    Ok(figures)
}

fn beside_a_bare_loop(name: &str, readers: u32, records: u32, load: CoreId) -> Result<[Figure; 2]> {
    let mut ours = Rig::start(Receiver::Tagwire, readers, load)?;
    let mut bare = Rig::start(Receiver::Bare, readers, load)?;
    let rounds = undisturbed(|| Rounds::alternate(&mut ours, &mut bare, records, ROUNDS))?;
    let (rate, cpu) = (rounds.compare(|it| it.per_second), rounds.compare(|it| it.cpu_micros));
    let latency = rounds.compare(|it| it.p99_micros);
    Ok([
        Figure {
            work: format!("records a second, {name}"),
            ours: format!("{:.0}, at {:.1} µs of CPU", rate.first, cpu.first),
            beside: format!("bare loop: {:.0}, at {:.1} µs", rate.second, cpu.second),
            value: 100.0 * rate.ratio,
            unit: "%",
            target: Target::None,
        },
        Figure {
            work: format!("99th-percentile latency, {name}"),
            ours: format!("{:.0} µs", latency.first),
            beside: format!("bare loop: {:.0} µs", latency.second),
            value: latency.ratio,
            unit: "x",
            target: Target::AtMost(1.5),
        },
    ])
}

fn large_site(load: CoreId) -> Result<[Figure; 4]> {
    let (mut large, heap) = Rig::weigh(LARGE_SITE, load)?;
    let wakes = large.idle_wakes();
    let mut small = Rig::start(Receiver::Tagwire, SITE, load)?;
    let rounds = Rounds::alternate(&mut large, &mut small, 2 * LARGE_SITE, ROUNDS / 4)?;
    let (sent, received) = large.totals();
    let heap = f64::from(heap) / f64::from(LARGE_SITE);
    Ok([
        Figure {
            work: "records lost, 10,000 readers".into(),
            ours: format!("{received} received"),
            beside: format!("{sent} sent"),
            value: f64::from(sent - received),
            unit: "",
            target: Target::AtMost(0.0),
        },
        rounds.growth("10,000 readers", "1,000 readers"),
        Figure {
            work: "heap of an idle connection, 10,000 readers".into(),
            ours: format!("{heap:.0} bytes"),
            beside: "–".into(),
            value: heap / 1024.0,
            unit: " KiB",
            target: Target::AtMost(8.0),
        },
        Figure {
            work: "wake-ups in an idle second, 10,000 readers".into(),
            ours: wakes.to_string(),
            beside: "–".into(),
            value: wakes.into(),
            unit: "",
            target: Target::AtMost(0.0),
        },
    ])
}
