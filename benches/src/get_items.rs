//! The service's answer to getItems while its desk's reader is busy, in real time, over loopback.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures::StreamExt;
use tagwire::library::{Alarm, DeskOptions};
use tagwire::{Protocol, Reader, Site};
use tagwire_service::{Config, Service};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::figure::{Figure, Target};
use crate::jobs::{barcode, books, endpoint, field, model};
use crate::wire::rig;

const BOOKS: usize = 30;
const REQUESTS: usize = 500;

pub(crate) fn run() -> Result<Vec<Figure>> {
    rig::real()?.block_on(async {
        let (site, events) = Site::new();
        let reader =
            Reader::open(endpoint(model(Protocol::Feig)?, &field(&books(BOOKS)?))?).await?;
        site.add_desk("desk", reader, DeskOptions::default())?;
        let desk = site.desk("desk").context("there is no desk")?;
        let service =
            Service::start(Config::for_site(site, events).http(([127, 0, 0, 1], 0).into())).await?;
        let address = service.local_addr().context("the service does not listen")?;
        desk.stacks().next().await;
        // Between these switches and its polls, the reader is never idle.
        tokio::spawn(async move { while desk.set_alarm(&barcode(0), Alarm::On).await.is_ok() {} });

        let (mut ours, mut least) = (Vec::new(), Vec::new());
        for _ in 0..REQUESTS {
            let (time, reply) = get(address, "/mkStaffStationAPI/getItems").await?;
            ensure!(reply.matches("<barcode>").count() == BOOKS, "{reply}");
            ours.push(time);
            least.push(get(address, "/page.css").await?.0);
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        let [(median, slowest), (file_median, file_slowest)] =
            [ours, least].map(median_and_slowest);
        Ok(vec![Figure {
            work: format!("getItems with {BOOKS} books on a busy FEIG, the slowest of {REQUESTS}"),
            ours: format!("{slowest:.2?}, median {median:.2?}"),
            beside: format!("{file_slowest:.2?}, median {file_median:.2?}, for a fixed file"),
            value: slowest.as_secs_f64() * 1000.0,
            unit: " ms",
            target: Target::AtMost(10.0),
        }])
    })
}

fn median_and_slowest(mut times: Vec<Duration>) -> (Duration, Duration) {
    times.sort();
    (times.get(times.len() / 2).copied().unwrap_or_default(), times.pop().unwrap_or_default())
}

/// On a new connection.
async fn get(address: SocketAddr, path: &str) -> Result<(Duration, String)> {
    let (start, mut reply) = (Instant::now(), String::new());
    let mut socket = TcpStream::connect(address).await?;
    socket.write_all(format!("GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n").as_bytes()).await?;
    socket.read_to_string(&mut reply).await?;
    Ok((start.elapsed(), reply))
}
