//! Reading, from a cold start: each figure includes opening the reader.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures::StreamExt;
use tagwire::content::Content;
use tagwire::{BlockSize, Endpoint, EventKind, Protocol, Reader, Timing, Watch};
use tagwire_sim::dl990::{self, Dl990};
use tagwire_sim::sl500::{self, Sl500};
use tagwire_sim::{Iso15693Tag, Line};
use tokio::time::Instant;

use super::limit::{self, Start};
use super::{ITEM_BLOCKS, barcode, books, endpoint, field};
use crate::figure::{Figure, Target};
use crate::wire::rig::{self, Model};
use crate::wire::{millis, share};

const BOOKS: u32 = 10;

pub(super) async fn barcodes(model: Model) -> Result<[Figure; 3]> {
    let (books, name) = (books(BOOKS.try_into()?)?, model.name);
    let start = Instant::now();
    let reader = Reader::open(endpoint(model, &field(&books))?).await?;
    let items = reader.items().await?;
    let (time, exchanges) = (start.elapsed(), reader.counters().exchanges);
    ensure!(items.is_whole_field);
    check(items.sets.into_iter().map(|set| set.id).collect(), books.len())?;

    let reader = Reader::open(endpoint(model, &field(&books))?).await?;
    reader.inventory().await?;
    let for_list = reader.counters().exchanges;

    let read = limit::read(model, ITEM_BLOCKS);
    let limit = limit::list(model, &books, Start::Cold) + read * BOOKS;
    let (first, last) = by_watch(model, &books).await?;
    Ok([
        share(format!("{name}, the barcodes of ten books"), time, limit, 90.0),
        Figure {
            work: format!("{name}, exchanges a book beyond the list"),
            ours: format!("{exchanges} in all"),
            beside: format!("{for_list} to open and list"),
            value: f64::from(u32::try_from(exchanges - for_list)?) / f64::from(BOOKS),
            unit: "",
            target: Target::AtMost(1.0),
        },
        Figure {
            work: format!("{name}, a watch's first barcode, beside its last"),
            ours: millis(first),
            beside: millis(last),
            value: last.saturating_sub(first).div_duration_f64(read),
            unit: " reads earlier",
            target: Target::AtLeast(f64::from(BOOKS) - 1.5),
        },
    ])
}

/// The same job with the other firmware that an SL500 or a DL990 may have, beside the simulator's default. That one
/// resolves collisions, and its DL990 reports them.
pub(super) async fn with_other_firmware() -> Result<Vec<Figure>> {
    use dl990::Quirk::{FailuresAsNoTag, OnePass};

    let (books, mut figures) = (books(BOOKS.try_into()?)?, Vec::new());
    let sl500 = |quirks: &[_]| {
        quirks.iter().copied().fold(Sl500::new(&field(&books)), Sl500::with_quirk).into()
    };
    let dl990 = |quirks: &[_]| {
        quirks.iter().copied().fold(Dl990::new(&field(&books)), Dl990::with_quirk).into()
    };
    let firmwares: [(_, _, Line, Line); 4] = [
        (Protocol::Sl500, "one pass", sl500(&[sl500::Quirk::OnePass]), sl500(&[])),
        (Protocol::Dl990, "one pass", dl990(&[OnePass]), dl990(&[])),
        (Protocol::Dl990, "collisions as silence", dl990(&[FailuresAsNoTag]), dl990(&[])),
        (
            Protocol::Dl990,
            "one pass and collisions as silence",
            dl990(&[OnePass, FailuresAsNoTag]),
            dl990(&[]),
        ),
    ];
    for (protocol, firmware, other, usual) in firmwares {
        let model = super::model(protocol)?;
        let time = async |line: Line| {
            let (start, stream) = (Instant::now(), line.paced(model.factory).connect());
            let endpoint =
                Endpoint::stream(protocol, stream).timing(Timing::Serial).baud(model.factory);
            let items = Reader::open(endpoint).await?.items().await?;
            ensure!(items.is_whole_field);
            check(items.sets.into_iter().map(|set| set.id).collect(), books.len())
                .map(|()| start.elapsed())
        };
        let (other, usual) = (time(other).await?, time(usual).await?);
        figures.push(Figure {
            work: format!("{}, ten books with {firmware}, beside the default firmware", model.name),
            ours: millis(other),
            beside: millis(usual),
            value: other.div_duration_f64(usual),
            unit: "x",
            target: Target::None,
        });
    }
    Ok(figures)
}

/// When the first and the last barcode arrive.
async fn by_watch(model: Model, books: &[Iso15693Tag]) -> Result<(Duration, Duration)> {
    let (start, mut times, mut barcodes) = (Instant::now(), Vec::new(), Vec::new());
    let reader = Reader::open(endpoint(model, &field(books))?).await?;
    let mut events = reader.watch(Watch::default().read(0..ITEM_BLOCKS.try_into()?));
    while barcodes.len() < books.len() {
        if let EventKind::Arrived(seen) = events.next().await.context("the watch has ended")?.kind {
            let Some(Content::Library(label)) = seen.content() else { anyhow::bail!("no item") };
            barcodes.push(label.item.id);
            times.push(start.elapsed());
        }
    }
    check(barcodes, books.len())?;
    times.first().copied().zip(times.last().copied()).context("no books")
}

fn check(mut barcodes: Vec<String>, books: usize) -> Result<()> {
    barcodes.sort();
    ensure!(barcodes.into_iter().eq((0..books).map(barcode)), "the barcodes are wrong");
    Ok(())
}

pub(super) async fn large_tag() -> Result<Figure> {
    let data: Vec<u8> = (0..=u8::MAX).cycle().take(80 * 4).collect();
    let tag = Iso15693Tag::new(rig::tag(0).uid(), 80, BlockSize::FOUR).with_data(0, &data);
    let (uid, start) = (tag.uid(), Instant::now());
    let reader = Reader::open(endpoint(super::model(Protocol::Feig)?, &field(&[tag]))?).await?;
    ensure!(reader.tag(uid).read(..).await?.as_bytes() == data);
    let exchanges = u32::try_from(reader.counters().exchanges)?;
    Ok(Figure {
        work: "FEIG, exchanges to open it and read a tag of 80 blocks".to_owned(),
        ours: format!("{exchanges}, in {}", millis(start.elapsed())),
        beside: "2 and 21 in two open clients".to_owned(),
        value: exchanges.into(),
        unit: "",
        target: Target::AtMost(3.0),
    })
}
