//! Gates and lines in one site, beside the gates alone and the lines alone.
//!
//! All three run on one thread, and stand still while it is not their turn. The gates all send at the same moment,
//! which leaves the least time in wake-ups for the site's own cost to hide behind. The lines alone are charged for
//! as many exchanges as the site has made, so a site gains nothing by polling less.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use core_affinity::CoreId;
use cpu_time::ProcessTime;
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

use super::host::{self, Lines, READERS_ON_A_LINE};
use super::{GATES, subscriptions};
use crate::cores::stay_on;
use crate::figure::{Figure, Target};
use crate::notify::{Rig, median};
use crate::quiet::undisturbed;
use crate::wire::rig::{MODELS, Ptys, real};

const LINES: u32 = 64;
const ROUNDS: usize = 11;
/// Each gate sends one record in this time.
const TICK: Duration = Duration::from_millis(100);
const TICKS: u32 = 5;
/// Until every reader has been identified and has reported its tag.
const START_UP: Duration = Duration::from_secs(3);

/// What a turn has cost, in seconds of processor time, and what the lines have done in it.
struct Turn {
    cpu: f64,
    exchanges: f64,
}

/// Runs `tick` at its pace. The first does not count, as it catches up with the time that was not its turn.
fn turn(lines: &Lines, mut tick: impl FnMut(Instant) -> Result<()>) -> Result<Turn> {
    tick(Instant::now() + TICK)?;
    let (start, cpu, before) = (Instant::now(), ProcessTime::try_now()?, lines.exchanges());
    (1..=TICKS).try_for_each(|number| tick(start + TICK * number))?;
    let exchanges = u32::try_from(lines.exchanges() - before)?.into();
    Ok(Turn { cpu: cpu.try_elapsed()?.as_secs_f64(), exchanges })
}

fn run_until(runtime: &Runtime, end: Instant) {
    runtime.block_on(async { tokio::time::sleep_until(end.into()).await });
}

fn record_from_each_gate(rig: &mut Rig, end: Instant) -> Result<()> {
    rig.round(GATES)?;
    run_until(&rig.runtime, end);
    Ok(())
}

/// The lines alone.
struct Watches {
    lines: Lines,
    task: JoinHandle<Result<()>>,
    runtime: Runtime,
}

impl Watches {
    fn start(ptys: &Ptys) -> Result<Self> {
        let runtime = real()?;
        let lines = runtime.block_on(Lines::open(&ptys.urls))?;
        let task = runtime.block_on(async { host::watches(&lines) })?;
        run_until(&runtime, Instant::now() + START_UP);
        Ok(Self { lines, task, runtime })
    }

    fn turn(&mut self) -> Result<Turn> {
        turn(&self.lines, |end| {
            run_until(&self.runtime, end);
            if self.task.is_finished() {
                self.runtime.block_on(&mut self.task)??;
                bail!("a watch has ended");
            }
            Ok(())
        })
    }
}

pub(super) fn beside_its_parts(own: CoreId, other: CoreId) -> Result<Figure> {
    // A process inherits the core of the thread that starts it.
    stay_on(other)?;
    let [feig, ..] = MODELS;
    let start_ptys = || Ptys::start(feig, LINES, READERS_ON_A_LINE.into(), 1);
    let (site_ptys, other_ptys) = (start_ptys()?, start_ptys()?);
    stay_on(own)?;

    let runtime = real()?;
    let lines = runtime.block_on(Lines::open(&site_ptys.urls))?;
    let site = runtime.block_on(host::site(GATES, &lines))?;
    run_until(&runtime, Instant::now() + START_UP);
    let mut site = Rig::load(runtime, site, GATES, other)?;
    let (mut gates, mut watches) = (subscriptions(other)?, Watches::start(&other_ptys)?);

    let mut round = || {
        let site = turn(&lines, |end| record_from_each_gate(&mut site, end))?;
        let gates = turn(&Lines::none(), |end| record_from_each_gate(&mut gates, end))?;
        let watches = watches.turn()?;
        anyhow::Ok([site.cpu, gates.cpu, watches.cpu * site.exchanges / watches.exchanges])
    };
    let rounds = undisturbed(|| (0..ROUNDS).map(|_| round()).collect::<Result<Vec<_>>>())?;
    let share = |of: fn(&[f64; 3]) -> f64| {
        100.0 * median(rounds.iter().map(of)) / (TICK * TICKS).as_secs_f64()
    };
    let ratio = median(rounds.iter().map(|[site, gates, lines]| site / (gates + lines)));
    Ok(Figure {
        work: "CPU, 1,000 gates and 64 lines".into(),
        ours: format!("{:.1}% of a core", share(|it| it[0])),
        beside: format!("gates: {:.1}%, lines: {:.1}%", share(|it| it[1]), share(|it| it[2])),
        value: (ratio - 1.0) * 100.0,
        unit: "% more",
        target: Target::AtMost(10.0),
    })
}
