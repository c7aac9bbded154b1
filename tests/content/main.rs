//! Library items and NDEF messages, through every simulated reader.
#![cfg(test)]

mod library;
mod ndef;
mod torn;

use std::future::poll_fn;
use std::pin::pin;

use tagwire::{Endpoint, Protocol, Reader, Result, Uid};
use tagwire_proto::feig::code;
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag, Line};

async fn open(protocol: Protocol, field: &Field) -> Reader {
    let stream = Line::of(protocol, [(1, field)]).unwrap().connect();
    Reader::open(Endpoint::stream(protocol, stream)).await.unwrap()
}

/// A reader with one tag before it.
async fn present(protocol: Protocol, chip: Iso15693Tag) -> (tagwire::Tag, Field, Uid) {
    let field = Field::new();
    let uid = field.insert(chip);
    (open(protocol, &field).await.tag(uid), field, uid)
}

/// A FEIG reader with one tag before it, which tells what it is asked.
async fn observed(chip: Iso15693Tag) -> (tagwire::Tag, Mr102) {
    let (uid, sim) = (chip.uid(), Mr102::new(&Field::from_iter([chip])));
    let reader = Reader::open(Endpoint::stream(Protocol::Feig, sim.connect())).await.unwrap();
    (reader.tag(uid), sim)
}

/// The blocks that were read, and those that were written, since the last call.
fn traffic(sim: &Mr102) -> [Vec<u8>; 2] {
    let requests = sim.take_requests();
    [0x23, 0x24].map(|wanted| {
        let of_kind = requests.iter().filter(|it| it.command == code::ISO && it.data[0] == wanted);
        // The command, its mode and a UID come first.
        of_kind.flat_map(|it| it.data[10]..it.data[10] + it.data[11]).collect()
    })
}

/// Runs `write`, and calls `pull` once `memory` has been seen to change so many times.
async fn pulled_away(
    write: impl Future<Output = Result<()>>,
    mut changes: usize,
    memory: impl Fn() -> Vec<u8>,
    pull: impl FnOnce(),
) -> Result<()> {
    let (mut write, mut last, mut pull) = (pin!(write), memory(), Some(pull));
    poll_fn(|context| {
        if pull.is_some() && memory() != last {
            (last, changes) = (memory(), changes - 1);
            if let Some(pull) = pull.take_if(|_| changes == 0) {
                pull();
            }
        }
        write.as_mut().poll(context)
    })
    .await
}

fn hex(text: &str) -> Vec<u8> {
    tagwire_proto::hex::parse(text).unwrap()
}
