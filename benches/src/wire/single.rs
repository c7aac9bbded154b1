//! One reader on a line: reading, writing and listing.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tagwire::{Endpoint, IntoEndpoint, Reader};
use tokio::time::Instant;

use super::limit::{self, Work};
use super::rig::{self, MODELS, Model, Ptys};
use super::share;
use crate::figure::Figure;
use crate::quiet::undisturbed;

const WORKS: [Work; 5] =
    [Work::Read(256), Work::Write(64), Work::List(1), Work::List(10), Work::List(50)];

impl Work {
    fn tags(self) -> u32 {
        if let Self::List(tags) = self { tags } else { 1 }
    }

    fn name(self, model: Model, baud: u32) -> String {
        let work = match self {
            Self::Read(blocks) => format!("read {blocks} blocks"),
            Self::Write(blocks) => format!("write {blocks} blocks"),
            Self::List(1) => "list 1 tag".to_owned(),
            Self::List(tags) => format!("list {tags} tags"),
        };
        format!("{} at {baud}, {work}", model.name)
    }
}

/// The mean time of `work`, done over and over for `span`. A first run, which meets the tag, does not count.
async fn time(endpoint: Endpoint, work: Work, span: Duration) -> Result<Duration> {
    let reader = Reader::open(endpoint.address(1)).await?;
    let wanted = rig::tag(0);
    let tag = reader.tag(wanted.uid());
    let once = async || {
        match work {
            Work::Read(_) => ensure!(tag.read(..).await?.as_bytes() == wanted.memory()),
            Work::Write(blocks) => tag.write(0, &vec![0x5A; usize::try_from(blocks)? * 4]).await?,
            Work::List(tags) => {
                let inventory = reader.inventory().await?;
                ensure!(inventory.is_complete() && inventory.len() == usize::try_from(tags)?);
            }
        }
        Ok(())
    };
    once().await?;
    let (start, mut runs) = (Instant::now(), 0);
    while start.elapsed() < span {
        once().await?;
        runs += 1;
    }
    let mean = start.elapsed() / runs;
    drop(tag);
    reader.close().await;
    Ok(mean)
}

pub(crate) fn paused() -> Result<Vec<Figure>> {
    let (runtime, mut figures) = (rig::paused()?, Vec::new());
    for model in MODELS {
        let mut rates = vec![model.factory, model.top];
        rates.dedup();
        for (baud, work) in rates.into_iter().flat_map(|baud| WORKS.map(|work| (baud, work))) {
            let ours = runtime.block_on(async {
                let endpoint = rig::in_memory(model.protocol, baud, &rig::fields(1, work.tags()))?;
                time(endpoint, work, Duration::from_secs(10)).await
            })?;
            figures.push(share(
                work.name(model, baud),
                ours,
                limit::of(model.protocol, baud, work),
                97.0,
            ));
        }
    }
    Ok(figures)
}

pub(crate) fn on_pty() -> Result<Vec<Figure>> {
    let (runtime, mut figures) = (rig::real()?, Vec::new());
    for (model, work) in MODELS.into_iter().flat_map(|model| WORKS.map(|work| (model, work))) {
        let ptys = Ptys::start(model, 1, 1, work.tags())?;
        let url = ptys.urls.first().context("no pty")?;
        let ours = undisturbed(|| {
            runtime.block_on(time(url.into_endpoint()?, work, Duration::from_secs(1)))
        })?;
        let limit = limit::of(model.protocol, model.factory, work);
        figures.push(share(work.name(model, model.factory), ours, limit, 95.0));
    }
    Ok(figures)
}
