//! What a site costs before any tag comes: its heap for each gate, and the time that it takes to start.
//!
//! **Heap** is what the site's thread has allocated and not freed once each gate has been set up, has connected and has had
//! records acknowledged. That includes the gate's handle and its link for commands. The simulators are on another thread, and
//! are reached over loopback. The kernel's socket memory is not in it.
//!
//! **Starting** is the processor time from the first `Reader::attach` until every reader has left the state `Starting`. The
//! readers are gateways on loopback at which nothing listens, so that the SDK's own work is all that there is to measure.

use std::net::{Ipv4Addr, SocketAddr};

use anyhow::{Context, Result};
use core_affinity::CoreId;
use cpu_time::ProcessTime;
use futures::StreamExt;
use tagwire::feig::Subscription;
use tagwire::{Reader, ReaderState, Site, Watch};
use tagwire_sim::Field;
use tagwire_sim::feig::{Mr102, Route};

use super::host::KEEPALIVE;
use super::{GATES, workers};
use crate::figure::{Figure, Target};
use crate::notify::{Receiving, Rig, Tally, address_of, consume, median};
use crate::wire::rig::real;

pub(super) fn heap_of_a_gate(load: CoreId) -> Result<Figure> {
    let simulators = workers(1)?;
    let serve = |number| async move {
        let sim = Mr102::builder(&Field::new()).route(Route::CommandConnection).build();
        sim.serve_tcp((address_of(number), 0)).await
    };
    let servers = simulators.block_on(futures::future::try_join_all((0..GATES).map(serve)))?;
    let start = async {
        let (site, events) = Site::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let (port, tally) = (site.local_addr().context("no port")?.port(), Tally::new(GATES));
        let task = tokio::spawn(consume(events, tally.clone()));
        for (number, server) in servers.iter().enumerate() {
            let options = Subscription::default().keepalive(KEEPALIVE);
            site.subscribe(format!("gate-{number}"), Reader::attach(server.url()).await?, options)?;
        }
        site.wait_for(|all| all.iter().all(|it| it.state == ReaderState::Online)).await;
        anyhow::Ok(Receiving { ports: vec![port], task, tally })
    };
    let mut rig = None;
    let heap = allocation_counter::measure(|| {
        rig = Some(real().and_then(|runtime| {
            let site = runtime.block_on(start)?;
            Rig::load(runtime, site, GATES, load)
        }));
    });
    rig.context("nothing was weighed")??;
    let heap = f64::from(u32::try_from(heap.bytes_current)?) / f64::from(GATES);
    Ok(Figure {
        work: "heap of a gate, a site of 1,000 gates".into(),
        ours: format!("{heap:.0} bytes"),
        beside: "–".into(),
        value: heap / 1024.0,
        unit: " KiB",
        target: Target::AtMost(12.0),
    })
}

/// In seconds.
fn time_to_start(readers: u32) -> Result<f64> {
    // A port that has just been free, so that every connection is refused at once.
    let port = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port();
    real()?.block_on(async {
        let (start, (site, events)) = (ProcessTime::try_now()?, Site::new());
        tokio::spawn(events.count());
        for number in 0..readers {
            let url = format!("rr9036+tcp://{}", SocketAddr::from((address_of(number), port)));
            let watch = Watch::default().interval(KEEPALIVE);
            site.watch(format!("shelf-{number}"), Reader::attach(url).await?, watch)?;
        }
        site.wait_for(|all| all.iter().all(|it| it.state != ReaderState::Starting)).await;
        Ok(start.try_elapsed()?.as_secs_f64())
    })
}

pub(super) fn four_times_the_readers() -> Result<Figure> {
    let round = |_| anyhow::Ok((time_to_start(10_000)?, time_to_start(2500)?));
    let rounds = (0..5).map(round).collect::<Result<Vec<_>>>()?;
    Ok(Figure {
        work: "CPU to start a site of 10,000 readers".into(),
        ours: format!("{:.0} ms", 1e3 * median(rounds.iter().map(|it| it.0))),
        beside: format!("2,500 readers: {:.0} ms", 1e3 * median(rounds.iter().map(|it| it.1))),
        value: median(rounds.iter().map(|(many, few)| many / few)),
        unit: "x",
        target: Target::AtMost(6.0),
    })
}
