//! The FEIG reader, through the SDK's public API.
#![cfg(test)]

mod buffer;
mod config;
mod control;
mod deployed;
mod eas;
mod extended;
mod gate;
mod host;
mod late;
mod listener;
mod passwords;
mod peers;
mod reconnect;
mod scan;
mod subscribe;
mod timing;
mod transports;
mod wire;

use std::time::Duration;

use futures::{FutureExt, Stream, StreamExt};
use tagwire::feig::Reader;
use tagwire::feig::settings::Changes;
use tagwire::{Endpoint, Protocol, Timing};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag};

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

async fn pause(millis: u64) {
    tokio::time::sleep(ms(millis)).await;
}

/// A simulated reader on a serial line that insists on the manual's timing.
async fn open(sim: &Mr102) -> Reader {
    let endpoint = Endpoint::stream(Protocol::Feig, sim.connect_serial()).timing(Timing::Strict);
    Reader::open(endpoint).await.unwrap()
}

/// Each kind of reader that passes raw frames on, in front of a field of its own with this tag.
async fn raw_readers(tag: &Iso15693Tag) -> Vec<(Field, tagwire::Reader)> {
    let mut readers = Vec::new();
    for protocol in [Protocol::Feig, Protocol::Sl500, Protocol::Dl990] {
        let field = Field::from_iter([tag.clone()]);
        let stream = match protocol {
            Protocol::Feig => Mr102::new(&field).connect(),
            Protocol::Sl500 => tagwire_sim::sl500::Sl500::new(&field).connect(),
            _ => tagwire_sim::dl990::Dl990::new(&field).connect(),
        };
        readers.push((
            field,
            tagwire::Reader::open(Endpoint::stream(protocol, stream)).await.unwrap(),
        ));
    }
    readers
}

/// Settings as `name=value`, with spaces between them.
fn changes(text: &str) -> Changes {
    let add =
        |all: Changes, it: &str| it.split_once('=').map(|(name, value)| all.parse(name, value));
    text.split_whitespace().fold(Changes::new(), |all, it| add(all, it).unwrap().unwrap())
}

/// The next item, which must come within a minute.
async fn next<S: Stream + Unpin>(stream: &mut S) -> S::Item {
    tokio::time::timeout(ms(60_000), stream.next()).await.expect("an item").expect("an open stream")
}

/// The items that are there once the tasks have had a moment.
async fn ready<S: Stream + Unpin>(stream: &mut S) -> Vec<S::Item> {
    pause(1).await;
    std::iter::from_fn(|| tokio::task::unconstrained(stream.next()).now_or_never().flatten())
        .collect()
}

/// Bytes with no short period, so that a block in the wrong place or order shows.
fn pattern(len: usize) -> Vec<u8> {
    (0..len).map(|i| (i * 7 + i / 251).to_le_bytes()[0]).collect()
}
