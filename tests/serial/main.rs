//! The RR9036, the SL500 and the DL990, through the SDK's public API.
#![cfg(test)]

mod cards;
mod dl990;
mod iso15693;
mod lines;
mod rr9036;
mod sl500;
mod sl500_cards;

use std::fmt::Debug;
use std::time::Duration;

use tagwire::{Endpoint, ErrorKind, Inventory, Outcome, Protocol, Result, Timing, Uid};
use tagwire_proto::hex;
use tagwire_sim::dl990::Dl990;
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::sl500::Sl500;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

async fn pause(millis: u64) {
    tokio::time::sleep(ms(millis)).await;
}

fn serial(protocol: Protocol, stream: DuplexStream) -> Endpoint {
    Endpoint::stream(protocol, stream).timing(Timing::Strict)
}

async fn open_rr9036(sim: &Rr9036) -> tagwire::rr9036::Reader {
    tagwire::rr9036::Reader::open(serial(Protocol::Rr9036, sim.connect())).await.unwrap()
}

async fn open_sl500(sim: &Sl500) -> tagwire::sl500::Reader {
    tagwire::sl500::Reader::open(serial(Protocol::Sl500, sim.connect())).await.unwrap()
}

async fn open_dl990(sim: &Dl990) -> tagwire::dl990::Reader {
    tagwire::dl990::Reader::open(serial(Protocol::Dl990, sim.connect())).await.unwrap()
}

/// The UIDs of an inventory, which must be complete.
#[track_caller]
fn uids(inventory: Result<Inventory>) -> Vec<Uid> {
    let inventory = inventory.unwrap();
    assert!(inventory.is_complete());
    let mut uids: Vec<_> = inventory.iter().map(|seen| seen.uid).collect();
    uids.sort();
    uids
}

#[track_caller]
fn kind<T: Debug>(result: Result<T>) -> ErrorKind {
    result.unwrap_err().kind()
}

#[track_caller]
fn is_refused_unsent<T: Debug>(result: Result<T>) {
    let error = result.unwrap_err();
    assert_eq!(
        (error.kind(), error.outcome()),
        (ErrorKind::InvalidInput, Outcome::NotSent),
        "{error}"
    );
}

/// The reader's end of a link, played by the test in literal bytes.
struct Wire(DuplexStream);

impl Wire {
    fn new(protocol: Protocol) -> (Endpoint, Self) {
        let (near, far) = tokio::io::duplex(4096);
        (serial(protocol, near), Self(far))
    }

    /// What comes next, or nothing within a minute.
    async fn receive(&mut self) -> String {
        let mut bytes = Vec::with_capacity(4096);
        let _ = tokio::time::timeout(ms(60_000), self.0.read_buf(&mut bytes)).await;
        hex::encode(&bytes)
    }

    async fn send(&mut self, bytes: &str) {
        self.0.write_all(&hex::parse(bytes).unwrap()).await.unwrap();
    }

    async fn answer(&mut self, request: &str, reply: &str) {
        assert_eq!(self.receive().await, request);
        self.send(reply).await;
    }

    /// Sends a request to a simulated reader.
    async fn ask(&mut self, request: &str) -> String {
        self.send(request).await;
        self.receive().await
    }
}
