//! Tags that miss requests, collide, lose power and stay quiet, and hosts that are killed.
#![cfg(test)]

mod cards;
mod collisions;
mod lists;
mod protection;
mod silence;
mod simulation;
mod watch;

use std::time::Duration;

use tagwire::{Endpoint, Inventory, Protocol, Reader, Timing, Uid};
use tagwire_sim::{Field, Iso15693Tag, Line};
use tokio::io::copy_bidirectional;
use tokio::task::JoinHandle;

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Books whose first block holds their serial number.
fn books(count: u32) -> Field {
    (1..=count)
        .map(|serial| Iso15693Tag::slix(serial).with_data(0, &serial.to_be_bytes()))
        .collect()
}

fn line(protocol: Protocol, field: &Field) -> Line {
    Line::of(protocol, [(1, field)]).unwrap().paced(38_400)
}

fn sorted(mut uids: Vec<Uid>) -> Vec<Uid> {
    uids.sort();
    uids
}

/// The UIDs of a list that must be complete.
fn all_of(inventory: tagwire::Result<Inventory>) -> Vec<Uid> {
    let inventory = inventory.unwrap();
    assert_eq!(inventory.why_incomplete(), None);
    sorted(inventory.iter().map(|seen| seen.uid).collect())
}

/// A program with a reader.
struct Host {
    reader: Reader,
    cable: JoinHandle<()>,
}

impl Host {
    async fn start(protocol: Protocol, line: &Line) -> Self {
        let ((near, mut far), mut sim) = (tokio::io::duplex(4096), line.connect());
        let cable = tokio::spawn(async move { drop(copy_bidirectional(&mut far, &mut sim).await) });
        let reader = Reader::open(Endpoint::stream(protocol, near).timing(Timing::Serial)).await;
        Self { reader: reader.unwrap(), cable }
    }

    /// Not one more byte of it reaches the reader.
    async fn kill(self) {
        self.cable.abort();
        drop(self.reader);
        tokio::time::sleep(ms(2000)).await;
    }
}

async fn open(protocol: Protocol, line: impl Into<Line>) -> Reader {
    Host::start(protocol, &line.into()).await.reader
}
