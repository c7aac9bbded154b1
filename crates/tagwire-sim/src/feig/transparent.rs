//! The transparent command: what the reader makes of a raw frame and its answers (6.2).

use tagwire_proto::feig::{Listen, Status, Transparent};

use super::device::Answer;
use crate::Field;
use crate::field::AirError;

// The flags of a request.
const INVENTORY: u8 = 0x04;
const WITH_AFI: u8 = 0x10;
const ONE_SLOT: u8 = 0x20;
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
    if let (Listen::Inventory(_), Some(slots)) = (listen, slots(frame)) {
        return inventory(field, &slots, size, room);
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
        [flags, 0x21 | 0x22 | 0x24 | 0x27..=0x2A, ..] if flags & OPTION != 0 => {
            matches!(listen, Listen::WriteWithOption(_))
        }
        [_, 0x21 | 0x22 | 0x24 | 0x27..=0x2A, ..] => {
            matches!(listen, Listen::Write | Listen::Grid(_))
        }
        _ => true,
    }
}

/// For an inventory of 16 slots, the one-slot request that each slot amounts to: the slot's number is
/// the four bits after the mask.
fn slots(frame: &[u8]) -> Option<Vec<Vec<u8>>> {
    let flags = frame.first().filter(|&flags| flags & (INVENTORY | ONE_SLOT) == INVENTORY)?;
    let (head, mask) = frame.split_at_checked(if flags & WITH_AFI == 0 { 2 } else { 3 })?;
    let (&len, mask) = mask.split_first().filter(|(len, _)| **len <= 60)?;
    let mask = mask.iter().rev().fold(0, |mask, &byte| mask << 8 | u64::from(byte));
    let request = |slot: u64| {
        let mask = (mask & ((1 << len) - 1) | slot << len).to_le_bytes();
        let mask = mask.into_iter().take(usize::from(len + 4).div_ceil(8));
        let head = [flags | ONE_SLOT].into_iter().chain(head.iter().skip(1).copied());
        head.chain([len + 4]).chain(mask).collect()
    };
    Some((0..16).map(request).collect())
}

fn inventory(field: &Field, slots: &[Vec<u8>], size: usize, room: usize) -> Answer {
    let (mut status, mut data) = (Status::Ok, Vec::new());
    for slot in slots {
        match field.transceive_15693(slot) {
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
