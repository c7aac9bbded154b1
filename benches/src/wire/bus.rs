//! Many readers, each polled without a pause: on one line, beside a dead one, and on many lines.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use tagwire::{Bus, Watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::limit::{self, Work};
use super::rig::{self, MODELS, Model, Ptys};
use super::{millis, share};
use crate::figure::{Figure, Target};
use crate::quiet::undisturbed;

const READERS: u16 = 32;
const LINES: u32 = 64;

/// The mean time in which every reader of a line lists its one tag once, over `span` that follows `warm_up`.
async fn round(buses: &[Bus], warm_up: Duration, span: Duration) -> Result<Duration> {
    let (polls, mut tasks) = (Arc::new(AtomicU32::new(0)), JoinSet::<Result<()>>::new());
    for (bus, address) in buses.iter().flat_map(|bus| (1..=READERS).map(move |it| (bus, it))) {
        let (reader, polls) = (bus.reader(address)?, polls.clone());
        tasks.spawn(async move {
            loop {
                ensure!(reader.inventory().await?.len() == 1);
                polls.fetch_add(1, Ordering::Relaxed);
            }
        });
    }
    sleep(warm_up).await;
    // Polls end in bursts, as the readers take turns exchange by exchange. So it counts from burst to burst.
    let whole_round = u32::from(READERS) * u32::try_from(buses.len())?;
    let mut marks = Vec::new();
    for wait in [Duration::ZERO, span] {
        sleep(wait).await;
        let goal = (polls.load(Ordering::Relaxed) / whole_round + 1) * whole_round;
        while polls.load(Ordering::Relaxed) < goal {
            if let Some(ended) = tasks.try_join_next() {
                ended??;
            }
            sleep(Duration::from_millis(1)).await;
        }
        marks.push((Instant::now(), goal / whole_round));
    }
    tasks.shutdown().await;
    let [(start, first), (end, last)] = marks[..] else { bail!("two marks are needed") };
    Ok((end - start) / (last - first))
}

fn slowdown(work: String, ours: Duration, beside: Duration) -> Figure {
    Figure {
        work,
        ours: millis(ours),
        beside: millis(beside),
        value: (ours.div_duration_f64(beside) - 1.0) * 100.0,
        unit: "% slower",
        target: Target::AtMost(5.0),
    }
}

async fn one_line(model: Model) -> Result<[Figure; 2]> {
    let (warm_up, span) = (Duration::from_secs(60), Duration::from_secs(300));
    let open = async || {
        let fields = rig::fields(READERS.into(), 1);
        anyhow::Ok(Bus::open(rig::in_memory(model.protocol, model.factory, &fields)?).await?)
    };
    let healthy = round(&[open().await?], warm_up, span).await?;
    let limit = limit::of(model.protocol, model.factory, Work::List(1)) * READERS.into();

    let bus = open().await?;
    let _dead = bus.reader(READERS + 1)?.watch(Watch::default());
    let burdened = round(&[bus], warm_up, span).await?;
    Ok([
        share(format!("{}, a round of {READERS} readers", model.name), healthy, limit, 95.0),
        slowdown(format!("{}, the same beside a dead one", model.name), burdened, healthy),
    ])
}

pub(crate) fn paused() -> Result<Vec<Figure>> {
    let (runtime, mut figures) = (rig::paused()?, Vec::new());
    for model in MODELS {
        figures.extend(runtime.block_on(one_line(model))?);
    }
    Ok(figures)
}

pub(crate) fn on_ptys() -> Result<Vec<Figure>> {
    let mut figures = Vec::new();
    for model in MODELS {
        let time = |lines| {
            let ptys = Ptys::start(model, lines, READERS.into(), 1)?;
            rig::real()?.block_on(async {
                let buses = futures::future::try_join_all(ptys.urls.iter().map(Bus::open)).await?;
                round(&buses, Duration::from_secs(3), Duration::from_secs(4)).await
            })
        };
        let work = format!(
            "{}, a round on {LINES} lines of {READERS} readers, beside one line",
            model.name
        );
        figures.push(slowdown(work, undisturbed(|| time(LINES))?, undisturbed(|| time(1))?));
    }
    Ok(figures)
}
