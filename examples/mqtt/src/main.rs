//! Forwards the events of a site's readers to an MQTT broker, with no journal: a gate is acknowledged only when the
//! broker has its record. `docs/reference/examples.md` describes it.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::Parser;
use futures::StreamExt;
use tagwire::feig::{Deliveries, Delivery, Subscription};
use tagwire::{Endpoint, Protocol, Reader, Site, SiteEvents, SiteFile, Watch};
use tagwire_service::Demo;
use tagwire_service::mqtt::{Broker, Message, Publisher};

/// The most events that wait for the broker's answer at once.
const BATCH: usize = 100;
/// How long the broker has to confirm the last events when the forwarder stops.
const GRACE: Duration = Duration::from_secs(3);

/// Publishes readers' events as JSON, on the topics tagwire/SITE/READER.
#[derive(Parser)]
struct Args {
    /// The readers; simulated ones if none is given. A feig+tcp reader is set to notify, others are polled
    #[arg(value_name = "URL", value_parser = short)]
    urls: Vec<String>,
    /// Take the readers from this site file, and not from URLs
    #[arg(long, value_name = "FILE", conflicts_with_all = ["urls", "poll", "blocks"])]
    site_file: Option<PathBuf>,
    /// Poll FEIG readers too, as one behind a serial gateway needs
    #[arg(long)]
    poll: bool,
    /// Put the first N blocks of each tag in its event
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..))]
    blocks: Option<u8>,
    /// The name of this site, which no other forwarder at the broker may have
    #[arg(long, default_value = "demo", value_parser = short)]
    site: String,
    /// The broker's host
    #[arg(long, default_value = "127.0.0.1")]
    host: String,
    /// The broker's port
    #[arg(long, default_value_t = 1883)]
    port: u16,
}

/// Names end up in topics, whose length MQTT limits.
fn short(text: &str) -> Result<String> {
    ensure!((1..=1000).contains(&text.len()), "it must have 1 to 1000 bytes");
    Ok(text.to_owned())
}

#[tokio::main]
async fn main() -> Result<()> {
    let mut args = Args::parse();
    let interrupted = interrupted()?;
    let demo = if args.urls.is_empty() && args.site_file.is_none() {
        Some(Demo::start().await?)
    } else {
        None
    };
    if let Some(demo) = &demo {
        eprintln!("No URL was given, so the readers are simulated.");
        // The demo's own desk is a FEIG, which would be set to notify. Its SL500 is polled.
        let urls = demo.urls(&["returns", "gate"]).into_iter();
        args.urls = urls.map(|url| url.replace("name=returns", "name=desk")).collect();
        // Enough for a library item.
        args.blocks.get_or_insert(9);
    }
    // While the broker is away the site's queue fills up, and then the readers wait.
    let (site, events) = start(&args).await?;

    let give_up = async {
        interrupted.await;
        site.close().await;
        tokio::time::sleep(GRACE).await;
    };
    tokio::select! {
        forwarded = forward(events.manual(), &args) => forwarded,
        () = give_up => bail!(
            "stopped with events that the broker has not confirmed: notifying readers keep theirs, and \
             those of polled readers are lost"
        ),
    }
}

/// The guarantee: publish, wait for the broker, and only then acknowledge.
async fn forward(events: Deliveries, args: &Args) -> Result<()> {
    let (host, port) = (args.host.clone(), args.port);
    let broker = Broker::new(&host, port, &["tagwire", &args.site]);
    let mut publisher = Publisher::new(broker, move |state| match state {
        Ok(()) => eprintln!("Broker: connected to {host}:{port}."),
        Err(error) if error.kind() == std::io::ErrorKind::ConnectionRefused => eprintln!(
            "Broker: {error}. Start one with `mosquitto -p {port}`, or name yours with --host and --port. Trying \
             again every second."
        ),
        Err(error) => eprintln!("Broker: {error}. Trying again every second."),
    });
    let message =
        |it: &Delivery| Ok(Message::new(&it.event().reader, serde_json::to_vec(it.event())?));
    let mut batches = events.ready_chunks(BATCH);
    while let Some(batch) = publisher.stay_connected(batches.next()).await {
        publisher.publish(&batch.iter().map(message).collect::<Result<Vec<_>>>()?).await;
        for delivery in batch {
            delivery.ack();
        }
    }
    publisher.close().await;
    Ok(())
}

async fn start(args: &Args) -> Result<(Site, SiteEvents)> {
    if let Some(path) = &args.site_file {
        return Ok(SiteFile::load(path)?.start().await?);
    }
    let (site, events) = Site::new();
    let blocks = args.blocks.map(|count| 0..usize::from(count));
    for url in &args.urls {
        let endpoint: Endpoint = url.parse()?;
        let notifies =
            !args.poll && endpoint.protocol() == Protocol::Feig && endpoint.host().is_some();
        let (name, reader, blocks) =
            (endpoint.id(), Reader::attach(endpoint).await?, blocks.iter().cloned());
        if notifies {
            site.subscribe(name, reader, blocks.fold(Subscription::default(), Subscription::read))?;
        } else {
            site.watch(name, reader, blocks.fold(Watch::default(), Watch::read))?;
        }
    }
    Ok((site, events))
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
