//! A site of many readers.
#![cfg(test)]

mod apply;
mod building;
mod file;
mod gates;
mod ledger;
mod members;
mod simulation;
#[cfg(target_os = "linux")]
mod sockets;
mod world;

mod tags;

use std::time::Duration;

fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}
