//! Library items and NDEF messages in memory.
//!
//! `images.tsv` has memory images that others have published. Its `evidence` is `real` for a tag that was
//! read, `standard` for an example of a standard or a vendor, `peer` for another implementation's test
//! vector, and `derived` for one of those changed by the format's rules.
#![cfg(test)]

mod detection;
mod images;
mod library;
mod ndef;
mod other_tools;
mod properties;

use serde_json::Value;
use tagwire_data::library::{Encoding, Item, Label};
use tagwire_data::{Content, Plan};

struct Row {
    format: &'static str,
    bytes: Vec<u8>,
    expected: Value,
}

/// The rows whose format is one of these.
fn rows(formats: &[&str]) -> Vec<Row> {
    let row = |line: &'static str| {
        let cells: Vec<_> = line.split('\t').collect();
        Row { format: cells[0], bytes: hex(cells[1]), expected: cells[2].parse().unwrap() }
    };
    let all = include_str!("images.tsv").lines().skip(1).map(row);
    let rows: Vec<_> = all.filter(|row| formats.contains(&row.format)).collect();
    assert!(!rows.is_empty());
    rows
}

/// The image of the row with this number among those of its format, on a tag of `size` bytes.
fn image(format: &str, number: usize, size: usize) -> Vec<u8> {
    sized(rows(&[format]).remove(number).bytes, size)
}

fn sized(mut bytes: Vec<u8>, size: usize) -> Vec<u8> {
    bytes.resize(size, 0);
    bytes
}

fn hex(text: &str) -> Vec<u8> {
    tagwire_proto::hex::parse(text).unwrap()
}

#[track_caller]
fn label(memory: &[u8]) -> Label {
    Content::detect(memory).into_label().unwrap()
}

fn applied(plan: &Plan, memory: &[u8]) -> Vec<u8> {
    let mut memory = memory.to_vec();
    plan.apply(&mut memory);
    memory
}

#[track_caller]
fn written(encoding: &Encoding, item: &Item, memory: &[u8]) -> Vec<u8> {
    applied(&encoding.plan(item, memory).unwrap(), memory)
}

fn blocks(plan: &Plan) -> Vec<usize> {
    plan.steps().map(|(block, _)| block).collect()
}

/// The memory after each block of a plan.
fn states(plan: &Plan, memory: &[u8]) -> Vec<Vec<u8>> {
    let mut memory = memory.to_vec();
    let after = |(block, data): (usize, &[u8])| {
        memory[block * data.len()..][..data.len()].copy_from_slice(data);
        memory.clone()
    };
    plan.steps().map(after).collect()
}
