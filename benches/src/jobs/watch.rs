//! A watch that has been running for a while, so opening is not included.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures::{FutureExt, StreamExt};
use tagwire::{Endpoint, EventKind, Events, Reader, Timing, Watch};
use tagwire_sim::Iso15693Tag;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::{Instant, sleep};

use super::limit::{self, Start};
use super::{books, endpoint, field};
use crate::figure::{Figure, Target};
use crate::wire::rig::{self, Model};
use crate::wire::{millis, share};

const WARM_UP: Duration = Duration::from_secs(5);
/// The default.
const INTERVAL: Duration = Duration::from_millis(100);
/// A new tag comes at so many moments, spread evenly over the time from one poll to the next.
const MOMENTS: u32 = 50;

pub(super) async fn figures(model: Model) -> Result<Vec<Figure>> {
    let (books, mut figures) = (books(11)?, Vec::new());
    let (new, still) = books.split_last().context("no books")?;
    for (name, still) in [("ten still tags", still), ("an empty field", &[])] {
        let (work, poll) =
            (format!("{}, {name}", model.name), limit::list(model, still, Start::Again));
        figures.push(share(format!("{work}, one poll"), period(model, still).await?, poll, 95.0));

        // A tag that has just missed a poll waits for the next, and then for that poll's end.
        let round = poll.max(INTERVAL);
        let with_new = [still, std::slice::from_ref(new)].concat();
        let bound = round + limit::list(model, &with_new, Start::Again);
        let (mean, worst) = arrival(model, still, new, round).await?;
        figures.push(Figure {
            work: format!("{work}, a new tag to its event, beside a round and a poll"),
            ours: format!("{} on average, {} at worst", millis(mean), millis(worst)),
            beside: millis(bound),
            value: worst.div_duration_f64(bound),
            unit: "x",
            target: Target::AtMost(1.05),
        });
    }
    Ok(figures)
}

/// When each request was sent.
type Requests = Arc<Mutex<HashMap<Vec<u8>, Vec<Instant>>>>;

/// The time from one poll to the next, with no interval. It is the time after which the rarest request comes again,
/// leaving out any that is sent only now and then.
async fn period(model: Model, tags: &[Iso15693Tag]) -> Result<Duration> {
    let line = rig::line(model.protocol, &[field(tags)])?.paced(model.factory);
    let ((ours, theirs), requests) = (tokio::io::duplex(4096), Requests::default());
    let relay = tokio::spawn(relay(theirs, line.connect(), requests.clone()));
    let endpoint =
        Endpoint::stream(model.protocol, ours).timing(Timing::Serial).baud(model.factory);
    let reader = Reader::open(endpoint.address(1)).await?;
    let mut events = reader.watch(Watch::default().interval(Duration::ZERO));
    sleep(WARM_UP).await;
    ensure!(waiting(&mut events) == 1 + tags.len(), "the watch is not online with all its tags");

    let take = || std::mem::take(&mut *requests.lock().unwrap_or_else(PoisonError::into_inner));
    take();
    sleep(Duration::from_secs(60)).await;
    ensure!(waiting(&mut events) == 0, "a still field has given an event");
    relay.abort();
    let rarest = take()
        .into_values()
        .filter(|times| times.len() > 20)
        .min_by_key(Vec::len)
        .unwrap_or_default();
    let [first, .., last] = rarest[..] else { anyhow::bail!("the polls differ") };
    Ok((last - first) / u32::try_from(rarest.len() - 1)?)
}

async fn relay(host: DuplexStream, reader: DuplexStream, requests: Requests) -> Result<()> {
    let ((mut from_host, mut to_host), (mut from_reader, mut to_reader)) =
        (tokio::io::split(host), tokio::io::split(reader));
    let out = async {
        let mut request = Vec::with_capacity(4096);
        while from_host.read_buf(&mut request).await? > 0 {
            to_reader.write_all(&request).await?;
            let mut requests = requests.lock().unwrap_or_else(PoisonError::into_inner);
            requests.entry(request.clone()).or_default().push(Instant::now());
            request.clear();
        }
        Ok(())
    };
    tokio::try_join!(out, tokio::io::copy(&mut from_reader, &mut to_host))?;
    Ok(())
}

/// Takes the events that have come, and counts them.
fn waiting(events: &mut Events) -> usize {
    std::iter::from_fn(|| events.next().now_or_never().flatten()).count()
}

/// The mean and the longest time from a tag's arrival to its event.
async fn arrival(
    model: Model,
    still: &[Iso15693Tag],
    new: &Iso15693Tag,
    round: Duration,
) -> Result<(Duration, Duration)> {
    let (mut sum, mut worst) = (Duration::ZERO, Duration::ZERO);
    for moment in 0..MOMENTS {
        let field = field(still);
        let reader = Reader::open(endpoint(model, &field)?).await?;
        let mut events = reader.watch(Watch::default().interval(INTERVAL));
        sleep(WARM_UP + round * moment / MOMENTS).await;
        waiting(&mut events);
        let (uid, start) = (field.insert(new.clone()), Instant::now());
        let kind = events.next().await.context("the watch has ended")?.kind;
        ensure!(matches!(kind, EventKind::Arrived(seen) if seen.uid == Some(uid)));
        (sum, worst) = (sum + start.elapsed(), worst.max(start.elapsed()));
    }
    Ok((sum / MOMENTS, worst))
}
