//! The service: its journal, its clients and its memory.
//!
//! The service runs in [a process of its own](host) on one core, and its gates and clients on another. The gates are
//! those of [the site's benchmark](crate::site). Journals lie beside the benchmark's program, as a temporary folder
//! may be in memory, where a commit costs nothing. The bare inserts go to the same folder, with the same durability
//! as the journal's, and have rows of the same length.

mod bare;
mod client;
mod host;

use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use core_affinity::CoreId;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpSocket;

use crate::cores::{self, stay_on};
use crate::figure::{Figure, Target};
use crate::notify::{address_of, allow_descriptors, median, write_frame};
use crate::quiet::undisturbed;
use crate::wire::rig::real;
use bare::Inserts;
use client::Client;
pub(crate) use host::child;
use host::{Folder, Host, Load};

const GATES: u32 = 1000;
const ROUNDS: usize = 11;
/// The records of each gate in one round.
const RECORDS: u32 = 20;
const SAMPLES: u64 = 2000;

pub(crate) fn run() -> Result<Vec<Figure>> {
    allow_descriptors(2 * GATES + 500)?;
    cores::with_two(|own, other| {
        stay_on(other)?;
        let mut figures = vec![rate(own, other)?, undisturbed(|| latency(own))?];
        figures.extend(resuming(own)?);
        figures.extend(memory(own, other)?);
        Ok(figures)
    })
}

fn rate(own: CoreId, other: CoreId) -> Result<Figure> {
    let (folder, runtime) = (Folder::new()?, real()?);
    let (service, site) = (Host::service(own, GATES, &folder)?, Host::bare_site(own, GATES)?);
    let (mut to_service, mut to_site) = (Load::start(&service, other)?, Load::start(&site, other)?);
    let mut inserts = Inserts::open(&folder)?;
    let counts = || {
        runtime.block_on(async {
            let mut client = Client::connect(service.http).await?;
            anyhow::Ok((
                client.metric("journal_events_total").await?,
                client.metric("journal_commits_total").await?,
            ))
        })
    };
    let mut round = || {
        let (before, ours, after) = (counts()?, to_service.round(RECORDS)?, counts()?);
        let (events, commits) = (after.0 - before.0, after.1 - before.1);
        ensure!(
            events == GATES * RECORDS,
            "{events} events are stored of {} acknowledged",
            GATES * RECORDS
        );
        let bare = f64::from(events) / inserts.run(events, commits)?.as_secs_f64();
        anyhow::Ok([ours, bare, to_site.round(RECORDS)?, f64::from(events) / f64::from(commits)])
    };
    let rounds = undisturbed(|| (0..ROUNDS).map(|_| round()).collect::<Result<Vec<_>>>())?;
    let middle = |of: fn(&[f64; 4]) -> f64| median(rounds.iter().map(of));
    Ok(Figure {
        work: "records a second, 1,000 gates, stored and acknowledged".into(),
        ours: format!("{:.0}, {:.0} a commit", middle(|it| it[0]), middle(|it| it[3])),
        beside: format!(
            "bare inserts: {:.0}; bare site: {:.0}",
            middle(|it| it[1]),
            middle(|it| it[2])
        ),
        value: middle(|[ours, inserts, site, _]| 100.0 * ours / inserts.min(*site)),
        unit: "% of the lower",
        target: Target::AtLeast(50.0),
    })
}

/// From a gate's sending a record to a client's having it, whose long poll was waiting.
fn latency(own: CoreId) -> Result<Figure> {
    let folder = Folder::new()?;
    let (service, mut inserts) = (Host::service(own, 1, &folder)?, Inserts::open(&folder)?);
    let (mut ours, mut commits) = (Vec::new(), Vec::new());
    real()?.block_on(async {
        let (socket, mut frame) = (TcpSocket::new_v4()?, Vec::new());
        socket.bind((address_of(0), 0).into())?;
        let mut gate = socket.connect((Ipv4Addr::LOCALHOST, service.gate_port).into()).await?;
        let mut client = Client::connect(service.http).await?;
        // The first event says that the gate is online.
        client.get("/journal?wait=60").await?;
        for number in 1..=SAMPLES {
            client.send(&format!("/journal?after={number}&wait=60")).await?;
            tokio::time::sleep(Duration::from_millis(1)).await;
            write_frame(number, &mut frame);
            let sent = Instant::now();
            gate.write_all(&frame).await?;
            ensure!(
                client.reply().await?.contains(&format!("{number:016X}")),
                "record {number} is missing"
            );
            ours.push(sent.elapsed());
            gate.read_exact(&mut [0; 7]).await?;
            commits.push(inserts.run(1, 1)?);
        }
        Ok(())
    })?;
    let (ours, commit) = (p99_millis(ours)?, p99_millis(commits)?);
    Ok(Figure {
        work: "from a gate's record to a waiting client, 99th percentile".into(),
        ours: format!("{ours:.2} ms"),
        beside: format!("one bare commit: {commit:.2} ms"),
        value: ours - commit,
        unit: " ms more",
        target: Target::AtMost(5.0),
    })
}

fn p99_millis(mut times: Vec<Duration>) -> Result<f64> {
    times.sort_unstable();
    Ok(times.get(times.len() * 99 / 100).context("nothing was measured")?.as_secs_f64() * 1e3)
}

/// A client asks for 100 events after a random id. The start of the service is shown too, as it checks the whole file.
fn resuming(own: CoreId) -> Result<[Figure; 2]> {
    let start = |events| {
        let folder = Folder::new()?;
        drop(Host::service(own, 0, &folder)?);
        bare::fill_journal(&folder, events)?;
        let began = Instant::now();
        anyhow::Ok((Host::service(own, 0, &folder)?, began.elapsed().as_secs_f64(), events, folder))
    };
    let (large, small, mut random) =
        (start(1_000_000)?, start(100_000)?, fastrand::Rng::with_seed(1));
    let runtime = real()?;
    let mut resume = |(service, _, events, _): &(Host, f64, u32, Folder)| {
        let after = random.u32(..events - 100);
        runtime.block_on(async {
            let (mut client, began) = (Client::connect(service.http).await?, Instant::now());
            let page = client.get(&format!("/journal?after={after}&limit=100")).await?;
            ensure!(page.contains(&format!("\"id\":{},", after + 100)), "events are missing");
            Ok(began.elapsed().as_secs_f64() * 1e3)
        })
    };
    let pairs = undisturbed(|| {
        (0..500).map(|_| Ok((resume(&large)?, resume(&small)?))).collect::<Result<Vec<_>>>()
    })?;
    let (in_large, in_small) =
        (median(pairs.iter().map(|it| it.0)), median(pairs.iter().map(|it| it.1)));
    let figure = |work: &str, unit: &str, large: f64, small: f64, target| Figure {
        work: format!("{work}, 1,000,000 events"),
        ours: format!("{large:.2} {unit}"),
        beside: format!("100,000 events: {small:.2} {unit}"),
        value: large / small,
        unit: "x",
        target,
    };
    Ok([
        figure("a client resumes", "ms", in_large, in_small, Target::AtMost(1.5)),
        figure("the service starts", "s", large.1, small.1, Target::None),
    ])
}

/// The resident memory of the service's process, which includes the simulators that hold the gates' settings.
fn memory(own: CoreId, other: CoreId) -> Result<[Figure; 2]> {
    const READERS: u32 = 100;
    let (folder, runtime) = (Folder::new()?, real()?);
    let service = Host::service(own, READERS, &folder)?;
    let mut load = Load::start(&service, other)?;
    let follow = async |_| Client::follow(service.http).await;
    let mut clients = runtime.block_on(futures::future::try_join_all((0..100).map(follow)))?;
    let _never_reads = clients.pop();
    // 20,000 events a step. The clients have read each step's events before the next begins.
    let mut step = || {
        load.round(200)?;
        runtime.block_on(async {
            let last = Client::connect(service.http).await?.metric("journal_events_total").await?;
            futures::future::try_join_all(clients.iter_mut().map(|it| it.read_through(last))).await
        })?;
        service.peak_megabytes()
    };
    let (few, many) = (step()?, (1..10).try_fold(0.0, |_, _| step())?);
    let figure = |work: &str, value, unit, target| Figure {
        work: work.into(),
        ours: format!("after 200,000 events: {many:.1} MB"),
        beside: format!("after 20,000: {few:.1} MB"),
        value,
        unit,
        target,
    };
    Ok([
        figure(
            "peak memory, 100 gates and 100 clients, one of which never reads",
            many,
            " MB",
            Target::AtMost(50.0),
        ),
        figure("its growth over ten times the events", many / few, "x", Target::AtMost(1.2)),
    ])
}
