//! Ultralight pages, and dumping and restoring tags and cards, through every reader.
#![cfg(test)]

mod cards;
mod round_trip;
mod tags;
mod ultralight;

use tagwire::{Endpoint, Protocol, Reader};
use tagwire_sim::Field;

const CARD_READERS: [Protocol; 2] = [Protocol::Sl500, Protocol::Dl990];
const LONG: [u8; 7] = [0x04, 0xAA, 0xBB, 0x00, 0x02, 0x03, 0x80];
const OTHER: [u8; 7] = [0x04, 0x11, 0x22, 0x33, 0x44, 0x55, 0x66];

async fn desk(protocol: Protocol) -> (Reader, Field) {
    let field = Field::new();
    let stream = tagwire_sim::Line::of(protocol, [(1, &field)]).unwrap().connect();
    (Reader::open(Endpoint::stream(protocol, stream)).await.unwrap(), field)
}
