//! The transparent command: what the reader makes of a raw frame and its answers (6.2).

use tagwire_proto::feig::{Listen, Status, Transparent};

use super::device::Answer;
use crate::Field;
use crate::air::{AirError, Found, Query, is_write};

// The flags of a request.
const INVENTORY: u8 = 0x04;
const OPTION: u8 = 0x40;

/// ISO 15693's checksum, low byte first. Bit by bit, so as to share nothing with the SDK's.
fn crc(bytes: &[u8]) -> [u8; 2] {
    let shift = |crc: u16, _| if crc & 1 == 0 { crc >> 1 } else { crc >> 1 ^ 0x8408 };
    (!bytes.iter().fold(0xFFFF, |crc, &byte| (0..8).fold(crc ^ u16::from(byte), shift)))
        .to_le_bytes()
}

pub(super) fn run(field: &Field, command: &Transparent, room: usize) -> Answer {
    let (on_air, size, listen) = (command.on_air(), command.answer_size(), command.listen());
    let frame = match on_air.split_last_chunk() {
        _ if size > room => return Status::ParameterOutOfRange.into(),
        Some((frame @ [_, _, ..], sum)) if crc(frame) == *sum => frame,
        _ => return Status::NoTag.into(),
    };
    let is_inventory = frame.first().is_some_and(|flags| flags & INVENTORY != 0);
    let query = Query::parse(frame).filter(|query| is_inventory && !query.has_one_slot);
    if let (Listen::Inventory(_), Some(query)) = (listen, query) {
        return inventory(field, query, size, room);
    }
    let mut answer = match field.transceive_15693(frame) {
        Ok(answer) => [&answer[..], &crc(&answer)].concat(),
        Err(AirError::Collision) => return Status::DataCorrupt.into(),
        Err(_) => return Status::NoTag.into(),
    };
    let is_refusal = answer.first() == Some(&1);
    if !is_refusal && !is_heard(frame, listen) {
        return Status::NoTag.into();
    }
    match listen {
        _ if answer.len() == size => answer.into(),
        Listen::Unchecked => Status::NoTag.into(),
        _ if is_refusal => {
            answer.resize(size.max(answer.len()), 0);
            answer.into()
        }
        _ => {
            answer.resize(size, 0);
            Answer(Status::DataCorrupt, answer)
        }
    }
}

/// A tag answers a write only when that is done, and with the option flag only after an EOF.
fn is_heard(frame: &[u8], listen: Listen) -> bool {
    match *frame {
        [flags, code, ..] if is_write(code) && flags & OPTION != 0 => {
            matches!(listen, Listen::WriteWithOption(_))
        }
        [_, code, ..] if is_write(code) => {
            matches!(listen, Listen::Write | Listen::Grid(_))
        }
        _ => true,
    }
}

fn inventory(field: &Field, query: Query, size: usize, room: usize) -> Answer {
    let (mut status, mut data) = (Status::Ok, Vec::new());
    for slot in field.all_slots(query) {
        match slot.map(Found::frame) {
            _ if data.len() + size > room => status = Status::MoreData,
            Ok(answer) if answer.len() + 2 == size => {
                data.extend([&answer[..], &crc(&answer)].concat())
            }
            Err(AirError::Collision) => {
                status = Status::DataCorrupt;
                data.resize(data.len() + size, 0xFF);
            }
            _ => {}
        }
    }
    if data.is_empty() { Status::NoTag.into() } else { Answer(status, data) }
}
