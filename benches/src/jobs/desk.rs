//! A library's desk: how soon a stack is reported, and how long a switch takes.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures::StreamExt;
use tagwire::library::{Alarm, Desk, DeskOptions};
use tagwire::{Afi, Eas, Endpoint, EventKind, Protocol, Reader, Timing};
use tagwire_sim::{Field, Iso15693Tag};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::{Instant, sleep};

use super::limit::{self, Start};
use super::{books, field, with_item};
use crate::figure::{Figure, Target};
use crate::wire::rig::{self, MODELS, Model};
use crate::wire::{limit::exchanges, millis};

const WARM_UP: Duration = Duration::from_secs(5);
/// The defaults.
const SETTLE: Duration = Duration::from_millis(300);
const INTERVAL: Duration = Duration::from_millis(100);
/// Each case is tried at so many moments, spread evenly over the time from one poll to the next.
const MOMENTS: u32 = 40;
const SET: &str = "4711";

pub(crate) fn run() -> Result<Vec<Figure>> {
    rig::paused()?.block_on(async {
        let mut figures = Vec::new();
        for model in MODELS {
            figures.push(settling(model).await?);
            let (alone, figure) = switch_alone(model, "AFI", DeskOptions::default()).await?;
            figures.push(figure);
            if model.protocol != Protocol::Rr9036 {
                figures.push(
                    switch_alone(model, "AFI and EAS", DeskOptions::default().eas()).await?.1,
                );
            }
            figures.push(switch_among_polls(model, alone).await?);
        }
        Ok(figures)
    })
}

/// A set of three parts and two other books, all in stock.
fn stack() -> Result<Vec<Iso15693Tag>> {
    let mut tags = books(5)?;
    for (part, tag) in (1..=3).zip(&mut tags) {
        *tag = with_item(tag.clone(), tagwire::library::Item::new(SET).with_part(part, 3))?;
    }
    Ok(tags.into_iter().map(|tag| tag.with_afi(Afi(7)).with_eas(Eas::On)).collect())
}

fn round(model: Model) -> Result<Duration> {
    Ok(limit::list(model, &stack()?, Start::Again).max(INTERVAL))
}

async fn settling(model: Model) -> Result<Figure> {
    let (mut worst, mut whole, bound) = (Duration::ZERO, Duration::ZERO, round(model)? + SETTLE);
    for moment in 0..MOMENTS {
        let field = field(&[]);
        let (desk, _) = start(model, &field, DeskOptions::default()).await?;
        sleep(INTERVAL * moment / MOMENTS).await;
        let (start, mut stacks) = (Instant::now(), desk.stacks().skip(1));
        stack()?.into_iter().for_each(|tag| _ = field.insert(tag));
        let arrivals =
            desk.events().filter(|it| std::future::ready(matches!(it.kind, EventKind::Arrived(_))));
        let last_barcode = arrivals.take(5).fold(start, async |_, _| Instant::now());
        let (last_barcode, stack) = tokio::join!(last_barcode, stacks.next());
        ensure!(stack.is_some_and(|it| it.offered().filter(|set| set.is_complete).count() == 3));
        (worst, whole) = (worst.max(last_barcode.elapsed()), whole.max(start.elapsed()));
    }
    Ok(Figure {
        work: format!("{}, five tags, from the last barcode to the settled stack", model.name),
        ours: format!("{} at worst, and {} from laying them down", millis(worst), millis(whole)),
        beside: format!("{}, a poll and the settling time", millis(bound)),
        value: worst.div_duration_f64(bound),
        unit: "x",
        target: Target::AtMost(1.0),
    })
}

/// With no poll in the way, beside the time that the switch's own bytes and air take.
async fn switch_alone(
    model: Model,
    what: &str,
    options: DeskOptions,
) -> Result<(Duration, Figure)> {
    let field = field(&stack()?);
    let (desk, wire) = start(model, &field, options.interval(WARM_UP * 100)).await?;
    let (air, _) = (field.air_time(), wire.take());
    let time = switch(&desk, Alarm::Off).await?;
    let Traffic { requests, bytes, .. } = wire.take();
    let on_wire = exchanges(model.protocol, model.factory, 0, bytes) + silence(model) * requests;
    let limit = on_wire + field.air_time().saturating_sub(air);
    let figure = Figure {
        work: format!("{}, switching off the {what} of a set of three", model.name),
        ours: millis(time),
        beside: format!("{}, its {requests} exchanges on wire and air", millis(limit)),
        value: time.div_duration_f64(limit),
        unit: "x",
        target: Target::AtMost(1.2),
    };
    Ok((time, figure))
}

async fn switch_among_polls(model: Model, alone: Duration) -> Result<Figure> {
    let (desk, wire) = start(model, &field(&stack()?), DeskOptions::default()).await?;
    wire.take();
    sleep(WARM_UP).await;
    let (longest, round, mut wait) =
        (wire.take().longest + silence(model), round(model)?, Duration::ZERO);
    for (moment, alarm) in (0..MOMENTS).zip([Alarm::Off, Alarm::On].into_iter().cycle()) {
        sleep(WARM_UP + round * moment / MOMENTS).await;
        wait = wait.max(switch(&desk, alarm).await?.saturating_sub(alone));
    }
    Ok(Figure {
        work: format!("{}, the longest that this switch waits for a poll", model.name),
        ours: millis(wait),
        beside: format!("{}, the poll's longest exchange", millis(longest)),
        value: wait.div_duration_f64(longest),
        unit: "x",
        target: Target::AtMost(1.0),
    })
}

/// What the protocol wants before each request.
fn silence(model: Model) -> Duration {
    Duration::from_millis(if model.protocol == Protocol::Feig { 5 } else { 0 })
}

async fn switch(desk: &Desk, alarm: Alarm) -> Result<Duration> {
    let start = Instant::now();
    let switch = desk.set_alarm(SET, alarm).await?;
    ensure!(switch.is_done() && switch.tags.len() == 3, "{switch}");
    Ok(start.elapsed())
}

/// A desk that has been running for a while.
async fn start(model: Model, field: &Field, options: DeskOptions) -> Result<(Desk, Wire)> {
    let line = rig::line(model.protocol, std::slice::from_ref(field))?.paced(model.factory);
    let ((ours, theirs), wire) = (tokio::io::duplex(4096), Wire::default());
    tokio::spawn(wire.clone().relay(theirs, line.connect()));
    let endpoint =
        Endpoint::stream(model.protocol, ours).timing(Timing::Serial).baud(model.factory);
    let desk = Desk::new(Reader::open(endpoint.address(1)).await?, options)?;
    sleep(WARM_UP).await;
    desk.stack().is_online.then_some((desk, wire)).context("the desk is offline")
}

#[derive(Default)]
struct Traffic {
    requests: u32,
    /// In both directions.
    bytes: u32,
    /// From a request to the end of its reply.
    longest: Duration,
}

/// Counts what passes between the host and the reader.
#[derive(Clone, Default)]
struct Wire(Arc<Mutex<Traffic>>);

impl Wire {
    fn take(&self) -> Traffic {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }

    async fn relay(self, mut host: DuplexStream, mut reader: DuplexStream) -> Result<()> {
        let (mut request, mut reply, mut sent) = ([0; 1024], [0; 1024], Instant::now());
        loop {
            let (is_request, len) = tokio::select! {
                len = host.read(&mut request) => (true, len?),
                len = reader.read(&mut reply) => (false, len?),
            };
            ensure!(len > 0, "the line has ended");
            let (to, bytes) =
                if is_request { (&mut reader, &request) } else { (&mut host, &reply) };
            to.write_all(bytes.get(..len).unwrap_or_default()).await?;
            sent = if is_request { Instant::now() } else { sent };
            let mut traffic = self.0.lock().unwrap_or_else(PoisonError::into_inner);
            traffic.requests += u32::from(is_request);
            traffic.bytes += u32::try_from(len)?;
            traffic.longest = traffic.longest.max(sent.elapsed());
        }
    }
}
