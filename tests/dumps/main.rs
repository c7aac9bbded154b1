//! Ultralight pages, and dumping and restoring tags and cards, through every reader.
#![cfg(test)]

mod cards;
mod tags;
mod ultralight;

use tagwire::{Endpoint, Protocol, Reader};
use tagwire_sim::Field;
use tagwire_sim::dl990::Dl990;
use tagwire_sim::feig::Mr102;
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::sl500::Sl500;

const CARD_READERS: [Protocol; 2] = [Protocol::Sl500, Protocol::Dl990];
const LONG: [u8; 7] = [0x04, 0xAA, 0xBB, 0x00, 0x02, 0x03, 0x80];
const OTHER: [u8; 7] = [0x04, 0x11, 0x22, 0x33, 0x44, 0x55, 0x66];

async fn desk(protocol: Protocol) -> (Reader, Field) {
    let field = Field::new();
    let stream = match protocol {
        Protocol::Feig => Mr102::new(&field).connect(),
        Protocol::Rr9036 => Rr9036::new(&field).connect(),
        Protocol::Sl500 => Sl500::new(&field).connect(),
        _ => Dl990::new(&field).connect(),
    };
    (Reader::open(Endpoint::stream(protocol, stream)).await.unwrap(), field)
}
