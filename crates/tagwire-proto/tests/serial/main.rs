//! The three serial protocols, held to bytes that this project did not make.
//!
//! Each table credits its frames to their sources. Only the rows marked `captured` came from hardware,
//! mostly of related readers.
#![cfg(test)]

#[path = "../common/mod.rs"]
mod common;
mod dl990;
mod properties;
mod rr9036;
mod secrecy;
mod sl500;

use std::fmt::Debug;

use common::{bytes, decode};
use tagwire_proto::iso15693::{Change, Modify, ReadBlocks, Span, WriteStyle};
use tagwire_proto::tag::{BlockSize, Target, Uid};
use tagwire_proto::{Decoded, Failure, ReplyError, Resync, hex};

/// The frames of a table that one side sent, with or without the misprinted ones.
fn rows(table: &str, from: &str, misprinted: bool) -> Vec<Vec<u8>> {
    let rows = table.lines().skip(1).map(|line| line.split('\t').collect::<Vec<_>>());
    rows.filter(|row| row[0] == from && row[2].ends_with("misprinted") == misprinted)
        .map(|row| bytes(row[1]))
        .collect()
}

/// Checks that each row decodes to one of `expected`, wherever it is split and when all are joined, that
/// `encodings` of that frame include the row, and that nothing is expected in vain.
fn holds<D: Resync + Default>(
    rows: &[Vec<u8>],
    expected: &[D::Frame],
    encodings: impl Fn(&D::Frame) -> Vec<Vec<u8>>,
) where
    D::Frame: Clone + Debug + PartialEq,
{
    let mut found = Vec::new();
    for row in rows {
        let name = hex::encode(row);
        let frame = expected.iter().find(|frame| encodings(frame).contains(row));
        let frame =
            Decoded::Frame(frame.unwrap_or_else(|| panic!("nothing encodes to {name}")).clone());
        for cut in 0..row.len() {
            assert_eq!(
                decode(D::default(), [&row[..cut], &row[cut..]]),
                std::slice::from_ref(&frame),
                "{name}"
            );
        }
        found.push(frame);
    }
    for piece in [1, 2, 7, 64, usize::MAX] {
        assert_eq!(decode(D::default(), rows.concat().chunks(piece)), found);
    }
    for frame in expected {
        assert!(found.contains(&Decoded::Frame(frame.clone())), "no row for {frame:?}");
    }
}

fn uid(text: &str) -> Uid {
    text.parse().unwrap()
}

fn read(target: impl Into<Target>, first: u8, count: u8) -> ReadBlocks {
    ReadBlocks { target: target.into(), span: Span { first, count }, size: BlockSize::FOUR }
}

fn modify(target: impl Into<Target>, style: WriteStyle, change: Change) -> Modify {
    Modify { target: target.into(), style, change }
}

fn block(number: u8, content: &str) -> Change {
    Change::WriteBlock(number, bytes(content).into())
}

#[track_caller]
fn failure<T: Debug>(result: Result<T, ReplyError>) -> Failure {
    match result {
        Err(ReplyError::Failed(failure)) => failure,
        other => panic!("{other:?}"),
    }
}

fn is_malformed<T>(result: &Result<T, ReplyError>) -> bool {
    matches!(result, Err(ReplyError::Malformed(_)))
}

/// Builds a command's request, and checks that a reader takes that for the same command.
macro_rules! both_ways {
    ($protocol:ident, Iso15693 $case:ident, $command:expr) => {
        both_ways!(@ $protocol, $command, |it| Call::Iso15693(tagwire_proto::iso15693::Call::$case(it)))
    };
    ($protocol:ident, $case:ident { $($fields:tt)* }) => {
        both_ways!(@ $protocol, $case { $($fields)* }, Call::$case)
    };
    (@ $protocol:ident, $command:expr, $call:expr) => {{
        let command = $command;
        let request = Command::<$protocol>::request(&command).unwrap();
        assert_eq!(Call::try_from(&request).ok(), Some(command).map($call));
        request
    }};
}

use both_ways;
