//! The FEIG protocol, held to bytes that this project did not make.
#![cfg(test)]

#[path = "../common/mod.rs"]
mod common;
mod control;
mod family;
mod later;
mod manual;
mod properties;
mod published;
mod scan;
mod settings;

use common::{bytes, decode, encode, frames};
use tagwire_proto::feig::{Framing, Reply, ReplyEncoder, Request, RequestEncoder};

fn encode_request(request: &Request) -> Vec<u8> {
    encode(RequestEncoder, request)
}

fn encode_reply(reply: &Reply) -> Vec<u8> {
    encode(ReplyEncoder, reply)
}

fn reply(command: u8, status: u8, data: &str) -> Reply {
    let (status, data) = (status.into(), bytes(data).into());
    Reply { framing: Framing::Advanced, address: 0, command, status, data }
}
