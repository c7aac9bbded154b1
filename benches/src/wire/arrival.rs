//! From a tag's arrival to its event, at worst, with the default interval of 100 ms.

use std::time::Duration;

use anyhow::{Context, Result};
use futures::StreamExt;
use tagwire::{Endpoint, EventKind, Reader, Watch};
use tagwire_sim::Field;
use tokio::time::{Instant, sleep};

use super::limit::{self, Work};
use super::millis;
use super::rig::{self, MODELS};
use crate::figure::{Figure, Target};

const ROUND: Duration = Duration::from_millis(100);

/// A tag comes at each millisecond of the round in turn.
async fn worst(endpoint: Endpoint, field: &Field) -> Result<Duration> {
    let mut events =
        Reader::open(endpoint.address(1)).await?.watch(Watch::default().interval(ROUND));
    let mut until = async |is_it: fn(&EventKind) -> bool| {
        while !is_it(&events.next().await.context("the watch has ended")?.kind) {}
        anyhow::Ok(())
    };
    let mut worst = Duration::ZERO;
    for offset in 0..100 {
        sleep(ROUND * 3 + Duration::from_millis(offset)).await;
        let (uid, start) = (field.insert(rig::tag(0)), Instant::now());
        until(|kind| matches!(kind, EventKind::Arrived(_))).await?;
        worst = worst.max(start.elapsed());
        field.remove(uid);
        until(|kind| matches!(kind, EventKind::Departed(_))).await?;
    }
    Ok(worst)
}

pub(crate) fn run() -> Result<Vec<Figure>> {
    let (runtime, mut figures) = (rig::paused()?, Vec::new());
    for model in MODELS {
        let (protocol, baud, field) = (model.protocol, model.factory, Field::new());
        let fields = std::slice::from_ref(&field);
        let (at_once, paced) = runtime.block_on(async {
            let unpaced = Endpoint::stream(protocol, rig::line(protocol, fields)?.connect());
            let at_once = worst(unpaced, &field).await?;
            anyhow::Ok((at_once, worst(rig::in_memory(protocol, baud, fields)?, &field).await?))
        })?;
        // No event can come before the replies that tell of its tag.
        let poll = limit::of(protocol, baud, Work::List(1));
        let cases = [
            ("bytes take no time".to_owned(), at_once, ROUND),
            (format!("at {baud}, beside a round and one poll's bytes"), paced, ROUND + poll),
        ];
        figures.extend(cases.map(|(case, ours, beside)| Figure {
            work: format!("{}, {case}", model.name),
            ours: millis(ours),
            beside: millis(beside),
            value: (ours.as_secs_f64() - beside.as_secs_f64()) * 1e3,
            unit: " ms more",
            target: Target::AtMost(1.0),
        }));
    }
    Ok(figures)
}
