//! Forwards the events of a site's readers to an MQTT broker. `docs/reference/services.md` says what it guarantees.

mod broker;
mod forward;
mod readers;
mod simulation;
mod topic;

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::Parser;
use rumqttc::v5::MqttOptions;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::readers::Source;
use crate::simulation::Simulation;

/// How long the broker has to confirm the last events when the forwarder stops.
const GRACE: Duration = Duration::from_secs(3);

/// Publishes readers' events as JSON, on the topics tagwire/SITE/READER.
#[derive(Parser)]
struct Args {
    /// The readers; simulated ones if none is given. A feig+tcp reader is set to notify, others are polled
    #[arg(value_name = "URL", value_parser = short)]
    urls: Vec<String>,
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
    let simulation = if args.urls.is_empty() { Some(Simulation::start().await?) } else { None };
    if let Some(simulation) = &simulation {
        eprintln!("No URL was given, so the readers are simulated.");
        args.urls = simulation.urls();
        args.blocks.get_or_insert(simulation::BLOCKS);
    }
    let sources = args.urls.iter().map(|url| Source::new(url, &args));
    let sources = sources.collect::<Result<Vec<_>>>()?;

    // While the broker is away this queue fills up, and then the readers wait.
    let (queue, messages) = mpsc::channel(forward::BATCH);
    let stop = CancellationToken::new();
    let mut readers = JoinSet::new();
    for source in sources {
        readers.spawn(source.follow(queue.clone(), stop.clone()));
    }
    drop(queue);

    let client = format!("tagwire-{}", topic::level(&args.site));
    let options = MqttOptions::new(client, &args.host, args.port);
    let give_up = async {
        interrupted.await;
        stop.cancel();
        readers.join_all().await;
        tokio::time::sleep(GRACE).await;
    };
    tokio::select! {
        () = forward::run(messages, options, &args.site) => Ok(()),
        () = give_up => bail!(
            "stopped with events that the broker has not confirmed: notifying readers keep theirs, and \
             those of polled readers are lost"
        ),
    }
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
