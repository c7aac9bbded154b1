//! Notification mode under faults.
#![cfg(test)]

#[cfg(target_os = "linux")]
mod capped;
mod delivery;
mod idle;
mod mismatch;
mod network;
mod subscribed;
mod unread;

use std::time::Duration;

use tagwire::Uid;
use tagwire_proto::feig::{Framing, Reply, ReplyEncoder, Status};
use tagwire_proto::hex;
use tokio_util::bytes::BytesMut;
use tokio_util::codec::Encoder;

/// A reader's frame with one record.
fn notification(uid: Uid) -> BytesMut {
    frame(&format!("01 0001 000D 030008 {uid}"))
}

/// A notification with this data.
fn frame(data: &str) -> BytesMut {
    let data = hex::parse(data).unwrap().into();
    let (framing, status, mut frame) = (Framing::Advanced, Status::Ok, BytesMut::new());
    let reply = Reply { framing, address: 0, command: 0x22, status, data };
    ReplyEncoder.encode(&reply, &mut frame).unwrap();
    frame
}

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}
