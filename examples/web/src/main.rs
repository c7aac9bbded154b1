//! Readers behind an axum service, with a page that shows them live. `docs/reference/services.md` has the routes.

mod alarm;
mod board;
mod content;
mod error;
mod metrics;
mod routes;
mod service;
mod simulation;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Parser;
use tagwire::SiteFile;
use tokio::net::TcpListener;

use crate::service::Service;
use crate::simulation::Simulation;

/// How long requests have to finish when the service stops.
const GRACE: Duration = Duration::from_secs(3);

/// Serves readers over HTTP.
#[derive(Parser)]
struct Args {
    /// The readers; simulated ones if none is given
    #[arg(value_name = "URL")]
    urls: Vec<String>,
    /// Take the readers from this site file, and not from URLs
    #[arg(long, value_name = "FILE", conflicts_with = "urls")]
    site_file: Option<PathBuf>,
    /// The origin of the page if it is opened by a name, such as `https://rfid.example`. Alarms are switched only from there
    #[arg(long, value_name = "URL")]
    origin: Option<String>,
    /// Where to listen. There is no login: whoever can connect can read tags and switch their alarms
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:3000")]
    listen: SocketAddr,
}

#[tokio::main]
async fn main() -> Result<()> {
    let Args { urls, site_file, origin, listen } = Args::parse();
    let interrupted = interrupted()?;
    let listener = TcpListener::bind(listen).await.with_context(|| {
        format!("cannot listen on {listen}; choose another address with --listen")
    })?;
    let simulation = if urls.is_empty() && site_file.is_none() {
        Some(Simulation::start().await?)
    } else {
        None
    };
    let service = match site_file {
        Some(path) => Service::load(SiteFile::load(path)?).await?,
        None => Service::open(&simulation.as_ref().map_or(urls, Simulation::urls)).await?,
    };
    let service = Service { origin, ..service };
    let readers = if simulation.is_some() { "simulated readers" } else { "readers" };
    println!("Serving {readers} at http://{}", listener.local_addr()?);

    let server = axum::serve(listener, routes::router(service.clone()));
    let server = tokio::spawn(server.with_graceful_shutdown(service.stopped()).into_future());
    interrupted.await;
    // This also ends the event streams, for which axum would wait for ever.
    service.site.close().await;
    if tokio::time::timeout(GRACE, server).await.is_err() {
        eprintln!("Not waiting any longer for clients that have stalled.");
    }
    Ok(())
}

/// Ctrl-C, or the SIGTERM of a service manager.
#[cfg(unix)]
fn interrupted() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(windows)]
fn interrupted() -> std::io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move {
        interrupt.recv().await;
    })
}
