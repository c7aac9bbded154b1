//! A site, beside the subscriptions and watches that it is made of.
//!
//! **A gate** is a subscription. It is set up on a simulator in memory, which is idle from then on. Its records
//! come from the [load generator of the notifications](crate::notify), over loopback, and are acknowledged. It
//! sends no keepalives. **A line** is a paced pty of a third process, with 16 FEIG readers that each have one still
//! tag. Their watches keep it busy all the time. What is measured has one core, and the other processes another.
//!
//! **The site** has one port, and one task that takes its events. **Its parts** are a subscription with a port of
//! its own for each gate, and a watch for each polled reader, each with a task that takes its events. A record that
//! is missing, repeated or out of order fails the run, and so does a warning, a loss or an outage.
//!
//! For [the whole site](whole), each gate sends ten records a second. For the other figures there are no lines, and
//! each gate sends its next record as soon as the last is acknowledged. What is compared takes turns in short
//! rounds. A figure is the median of the ratios of neighbouring rounds, and the values beside it are each side's
//! median. Processor time includes the kernel's share. One figure has its gates [in memory](in_memory).

mod host;
mod in_memory;
mod start_up;
mod whole;

use anyhow::Result;
use core_affinity::CoreId;
use tokio::runtime::{Builder, Runtime};

use crate::cores::{self, stay_on};
use crate::figure::{Figure, Target};
use crate::notify::{Receiver, Rig, Rounds, allow_descriptors};
use crate::quiet::undisturbed;
use crate::wire::rig::real;
use host::Lines;

const GATES: u32 = 1000;
const ROUNDS: usize = 21;
/// In one round.
const RECORDS: u32 = 10 * GATES;

pub(crate) fn run() -> Result<Vec<Figure>> {
    allow_descriptors(11 * GATES + 100)?;
    cores::with_two(measure)
}

/// The figures of a site of gates alone, which take a minute.
pub(crate) fn run_gates() -> Result<Vec<Figure>> {
    allow_descriptors(11 * GATES + 100)?;
    cores::with_two(|own, other| {
        stay_on(own)?;
        Ok(vec![
            beside_a_bare_loop(other)?,
            start_up::heap_of_a_gate(other)?,
            start_up::four_times_the_readers()?,
        ])
    })
}

fn beside_a_bare_loop(load: CoreId) -> Result<Figure> {
    let (mut site, mut bare) =
        (site_of_gates(real()?, GATES, load)?, Rig::start(Receiver::Bare, GATES, load)?);
    let rounds = undisturbed(|| Rounds::alternate(&mut site, &mut bare, RECORDS, ROUNDS))?;
    let (rate, cpu) = (rounds.compare(|it| it.per_second), rounds.compare(|it| it.cpu_micros));
    Ok(Figure {
        work: "records a second, a site of 1,000 gates".into(),
        ours: format!("{:.0}, at {:.1} µs of CPU", rate.first, cpu.first),
        beside: format!("bare loop: {:.0}, at {:.1} µs", rate.second, cpu.second),
        value: 100.0 * rate.ratio,
        unit: "%",
        target: Target::AtLeast(70.0),
    })
}

fn measure(own: CoreId, other: CoreId) -> Result<Vec<Figure>> {
    // First, as threads inherit the core of the one that starts them.
    let second_worker = [second_worker(other)?, in_memory::second_worker()?];
    let mut figures = vec![whole::beside_its_parts(own, other)?];
    stay_on(own)?;
    figures.push(gates_beside_subscriptions(other)?);
    figures.push(ten_times_the_gates(["1,000 gates", "100 gates"], GATES, other)?);
    figures.push(ten_times_the_gates(["10,000 gates", "1,000 gates"], 10 * GATES, other)?);
    figures.extend(second_worker);
    Ok(figures)
}

/// Adds so many gates for the load generator to a site, and waits until all are online.
pub(crate) async fn add_gates(site: &tagwire::Site, gates: u32) -> Result<()> {
    host::fill(site, (0..gates).map(host::subscription), &Lines::none()).await
}

fn workers(count: usize) -> Result<Runtime> {
    Ok(Builder::new_multi_thread().worker_threads(count).enable_all().build()?)
}

fn site_of_gates(runtime: Runtime, gates: u32, load: CoreId) -> Result<Rig> {
    let site = runtime.block_on(host::site(gates, &Lines::none()))?;
    Rig::load(runtime, site, gates, load)
}

fn subscriptions(load: CoreId) -> Result<Rig> {
    let runtime = real()?;
    let subscriptions = runtime.block_on(host::subscriptions(GATES))?;
    Rig::load(runtime, subscriptions, GATES, load)
}

fn gates_beside_subscriptions(load: CoreId) -> Result<Figure> {
    let (mut site, mut parts) = (site_of_gates(real()?, GATES, load)?, subscriptions(load)?);
    let rounds = undisturbed(|| Rounds::alternate(&mut site, &mut parts, RECORDS, ROUNDS))?;
    let cpu = rounds.compare(|it| it.cpu_micros);
    Ok(Figure {
        work: "CPU a record, 1,000 gates at full speed".into(),
        ours: format!("{:.1} µs", cpu.first),
        beside: format!("subscriptions: {:.1} µs", cpu.second),
        value: (cpu.ratio - 1.0) * 100.0,
        unit: "% more",
        target: Target::AtMost(10.0),
    })
}

fn ten_times_the_gates([many, few]: [&str; 2], gates: u32, load: CoreId) -> Result<Figure> {
    let mut large = site_of_gates(real()?, gates, load)?;
    let mut small = site_of_gates(real()?, gates / 10, load)?;
    let records = RECORDS.max(2 * gates);
    let rounds = undisturbed(|| Rounds::alternate(&mut large, &mut small, records, ROUNDS / 2))?;
    Ok(rounds.growth(many, few))
}

/// The workers may run on any core. With only two, they share one with the load.
fn second_worker(load: CoreId) -> Result<Figure> {
    let start = |count| site_of_gates(workers(count)?, GATES, load);
    let (mut two, mut one) = (start(2)?, start(1)?);
    let rounds = undisturbed(|| Rounds::alternate(&mut two, &mut one, RECORDS, ROUNDS))?;
    let (rate, cpu) = (rounds.compare(|it| it.per_second), rounds.compare(|it| it.cpu_micros));
    Ok(Figure {
        work: "records a second, 1,000 gates, two workers".into(),
        ours: format!("{:.0}, at {:.1} µs of CPU", rate.first, cpu.first),
        beside: format!("one worker: {:.0}, at {:.1} µs", rate.second, cpu.second),
        value: rate.ratio,
        unit: "x",
        target: Target::None,
    })
}
