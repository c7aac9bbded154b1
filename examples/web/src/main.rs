//! The routes of `tagwire-service` inside an axum application of your own, with its own rule on who may call.
//! `docs/reference/examples.md` describes it.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::extract::{Request, State};
use axum::http::header::{HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use clap::Parser;
use tagwire::{Reader, Site, SiteFile, Watch};
use tagwire_service::{Config, Demo, Service};
use tokio::net::TcpListener;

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
    let demo =
        if urls.is_empty() && site_file.is_none() { Some(Demo::start().await?) } else { None };
    let config = match (site_file, &demo) {
        (Some(path), _) => SiteFile::load(path)?
            .start()
            .await
            .map(|(site, events)| Config::for_site(site, events))?,
        (None, Some(demo)) => watching(&demo.urls(&["desk", "returns", "shelf"])).await?,
        (None, None) => watching(&urls).await?,
    };
    let service = Service::start(config).await?;
    let readers = if demo.is_some() { "simulated readers" } else { "readers" };
    println!("Serving {readers} at http://{}", listener.local_addr()?);

    let (site, routes) =
        (service.site().clone(), service.routes().layer(from_fn_with_state(origin, guard)));
    let closed = async move { drop(site.wait_for(|_| false).await) };
    let server =
        tokio::spawn(axum::serve(listener, routes).with_graceful_shutdown(closed).into_future());
    interrupted.await;
    // This also ends the event streams, for which axum would wait for ever.
    service.stop().await?;
    if tokio::time::timeout(GRACE, server).await.is_err() {
        eprintln!("Not waiting any longer for clients that have stalled.");
    }
    Ok(())
}

async fn watching(urls: &[String]) -> Result<Config> {
    let (site, events) = Site::new();
    for url in urls {
        // Unlike `open`, this lets a reader be switched off for now.
        let reader = Reader::attach(url).await?;
        site.watch(reader.id().clone(), reader, Watch::default().read(..))?;
    }
    Ok(Config::for_site(site, events).events_have_whole_tags())
}

/// Anybody may read. The only change that is allowed is to switch an alarm from this program's own page.
async fn guard(State(origin): State<Option<String>>, mut request: Request, next: Next) -> Response {
    if !request.method().is_safe() && !request.uri().path().ends_with("/alarm") {
        return StatusCode::METHOD_NOT_ALLOWED.into_response();
    } else if !request.method().is_safe()
        && is_own_origin(request.headers(), origin.as_deref()) != Some(true)
    {
        let message = "only this service's own page may switch an alarm; if that is opened by a name, start it with --origin";
        return (StatusCode::FORBIDDEN, message).into_response();
    }
    // The journal is a temporary one, so an id may be from an earlier run. A client gets a new snapshot instead.
    request.headers_mut().remove("last-event-id");
    // Its errors are always plain text.
    request.headers_mut().remove("accept");
    next.run(request).await
}

/// Any page that the user visits can send a POST here, but the browser says truly which page it was. A name in
/// `Host` proves nothing, as its owner can point it at this address.
fn is_own_origin(headers: &HeaderMap, stated: Option<&str>) -> Option<bool> {
    let origin = headers.get(ORIGIN)?.to_str().ok()?;
    if let Some(stated) = stated {
        return Some(origin == stated.trim_end_matches('/'));
    }
    let host: Authority = headers.get(HOST)?.to_str().ok()?.parse().ok()?;
    let is_address = host.host() == "localhost"
        || host.host().trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
    Some(is_address && origin.strip_prefix("http://")? == host.as_str())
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
