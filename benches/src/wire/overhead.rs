//! What the SDK adds to one exchange: a read of one block through the neutral API, beside a bare write and read of
//! the same bytes. Both talk, in memory and on one thread, to a task that answers from a table.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tagwire::{Endpoint, Reader};
use tagwire_sim::Line;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::watch;

use super::rig::{self, MODELS, Model};
use crate::figure::{Figure, Target};

const BATCH: u32 = 2000;
const BATCHES: usize = 25;

/// Asks the simulator once for each new request. Also gives the latest of those.
fn canned(line: &Line) -> (DuplexStream, watch::Receiver<Vec<u8>>) {
    let ((near, mut far), mut reader) = (tokio::io::duplex(4096), line.connect());
    let (latest, receiver) = watch::channel(Vec::new());
    tokio::spawn(async move {
        let (mut table, mut request) =
            (HashMap::<Vec<u8>, Vec<u8>>::new(), Vec::with_capacity(512));
        while far.read_buf(&mut request).await? > 0 {
            if !table.contains_key(&request) {
                let mut reply = Vec::with_capacity(512);
                reader.write_all(&request).await?;
                reader.read_buf(&mut reply).await?;
                table.insert(request.clone(), reply);
                latest.send_replace(request.clone());
            }
            far.write_all(table.get(&request).context("no reply")?).await?;
            request.clear();
        }
        anyhow::Ok(())
    });
    (near, receiver)
}

async fn batch(mut exchange: impl AsyncFnMut() -> Result<()>) -> Result<Duration> {
    let start = Instant::now();
    for _ in 0..BATCH {
        exchange().await?;
    }
    Ok(start.elapsed() / BATCH)
}

async fn measure(model: Model) -> Result<Figure> {
    let line = rig::line(model.protocol, &rig::fields(1, 1))?;
    let ((stream, latest), (mut bare, _)) = (canned(&line), canned(&line));
    let reader = Reader::open(Endpoint::stream(model.protocol, stream).address(1)).await?;
    let tag = reader.tag(rig::tag(0).uid());
    tag.read(0..1).await?;
    let (request, mut reply) = (latest.borrow().clone(), [0; 512]);

    let (mut ours, mut beside) = (Vec::new(), Vec::new());
    for _ in 0..BATCHES {
        ours.push(batch(async || Ok(tag.read(0..1).await.map(drop)?)).await?);
        beside.push(
            batch(async || {
                bare.write_all(&request).await?;
                Ok(bare.read(&mut reply).await.map(drop)?)
            })
            .await?,
        );
    }
    let [ours, beside] = [ours, beside].map(|mut times| {
        times.sort();
        times.get(BATCHES / 2).map_or(f64::NAN, |median| median.as_secs_f64() * 1e6)
    });
    Ok(Figure {
        work: format!("{}, read one block", model.name),
        ours: format!("{ours:.1} µs"),
        beside: format!("{beside:.1} µs"),
        value: ours - beside,
        unit: " µs more",
        target: Target::AtMost(10.0),
    })
}

pub(crate) fn run() -> Result<Vec<Figure>> {
    let runtime = rig::real()?;
    MODELS.into_iter().map(|model| runtime.block_on(measure(model))).collect()
}
