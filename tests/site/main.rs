//! A site of many readers.
#![cfg(test)]

mod building;
mod file;
mod members;
mod simulation;
#[cfg(target_os = "linux")]
mod sockets;

use std::time::Duration;

fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}
