//! The host's side of ISO 14443-4, for a reader that passes on only raw type A frames.

use std::time::Duration;

use bytes::Bytes;
use tagwire_proto::dl990::Crc;
use tokio::time::sleep;

use super::Dl990;
use crate::ops::cards::{disturbed, is_of_card};
use crate::types::{ErrorKind, Result};

/// Asks for the ATS, offering frames of 64 bytes. Blocks then carry no card identifier.
const RATS: [u8; 2] = [0xE0, 0x50];
const INFORMATION: u8 = 0x02;
const CHAINING: u8 = 0x10;
const ACK: u8 = 0xA2;
const NAK: u8 = 0xB2;
const WAIT: u8 = 0xF2;
pub(super) const DESELECT: u8 = 0xC2;

/// The frame sizes that a card can state, as far as the reader's 78 bytes and a CRC reach.
const FRAME_SIZES: [usize; 6] = [16, 24, 32, 40, 48, 64];
const LARGEST_FRAME: usize = 80;
/// A block's first byte, and its CRC.
const OVERHEAD: usize = 3;
/// The unit of the pause that a card may want after its ATS.
const GUARD_UNIT: Duration = Duration::from_micros(303);

/// The longest response of ISO 7816-4, with its status words.
const MAX_RESPONSE: usize = 65_538;
/// How often a card may ask for more time for one block.
const MAX_WAITS: u32 = 256;
/// How often one block may be lost.
const MAX_LOSSES: u32 = 3;

/// A processor card that is ready for APDUs.
#[derive(Default)]
pub(crate) struct IsoDep {
    /// How many bytes of an APDU fit a block.
    capacity: usize,
    /// The current block number: 0 or 1.
    number: u8,
}

/// Begins with the selected card.
pub(super) async fn open(reader: &mut Dl990) -> Result<()> {
    let ats = reader.transceive_a(&RATS, Crc::Append).await.map_err(|error| {
        if is_of_card(&error) {
            error.with_kind(ErrorKind::Tag).with_note("check that it is a processor card")
        } else {
            error
        }
    })?;
    let (frame, guard) =
        parse_ats(&ats).ok_or_else(|| disturbed("the card's answer to select is malformed"))?;
    sleep(guard).await;
    reader.processor = IsoDep { capacity: frame - OVERHEAD, number: 0 };
    Ok(())
}

pub(super) async fn exchange(reader: &mut Dl990, command: &[u8]) -> Result<Bytes> {
    let mut chunks = command.chunks(reader.processor.capacity.max(1));
    let last = chunks.next_back().unwrap_or_default();
    for chunk in chunks {
        if *send(reader, INFORMATION | CHAINING, chunk).await? != [ACK | reader.processor.number] {
            return Err(disturbed("the card did not acknowledge a part of the APDU"));
        }
        reader.processor.number ^= 1;
    }
    let (mut block, mut response) = (send(reader, INFORMATION, last).await?, Vec::new());
    loop {
        let is_next = |first: u8| first & !CHAINING == INFORMATION | reader.processor.number;
        let Some((first, data)) = block.split_first().filter(|it| is_next(*it.0)) else {
            return Err(disturbed("the card answered with a block that was not due"));
        };
        reader.processor.number ^= 1;
        response.extend(data);
        if first & CHAINING == 0 {
            return Ok(response.into());
        }
        if data.is_empty() || response.len() >= MAX_RESPONSE {
            return Err(disturbed("the card's response does not end"));
        }
        block = send(reader, ACK, &[]).await?;
    }
}

/// Sends a block, and returns the card's answer to it. After silence the card is asked what it got, and
/// the block is sent again only if it says that it did not get it. So no APDU runs twice.
async fn send(reader: &mut Dl990, kind: u8, data: &[u8]) -> Result<Bytes> {
    let number = reader.processor.number;
    let block = [&[kind | number], data].concat();
    let enquiry = if kind == ACK { ACK } else { NAK } | number;
    let (mut frame, mut waits, mut losses) = (block.clone(), 0, 0);
    loop {
        frame = match reader.transceive_a(&frame, Crc::Append).await {
            Ok(answer) => match *answer {
                [WAIT, _] if waits == MAX_WAITS => {
                    return Err(disturbed("the card keeps asking for more time"));
                }
                [WAIT, factor] => {
                    waits += 1;
                    vec![WAIT, factor & 0x3F]
                }
                [first] if first == ACK | (number ^ 1) && frame == [NAK | number] => block.clone(),
                _ => return Ok(answer),
            },
            Err(error) if is_of_card(&error) && losses < MAX_LOSSES => {
                losses += 1;
                vec![enquiry]
            }
            Err(error) => return Err(error),
        };
    }
}

/// The largest frame that card and reader take, and the pause that the card wants before the first.
fn parse_ats(ats: &[u8]) -> Option<(usize, Duration)> {
    let (_, rest) = ats.split_first().filter(|it| usize::from(*it.0) == ats.len())?;
    let (&format, interface) = rest.split_first().unwrap_or((&0x02, &[]));
    let frame = FRAME_SIZES.get(usize::from(format & 0x0F)).copied().unwrap_or(LARGEST_FRAME);
    let times = match format & 0x30 {
        0x20 => *interface.first()?,
        0x30 => *interface.get(1)?,
        _ => 0,
    };
    let guard = match times & 0x0F {
        0 | 15 => Duration::ZERO,
        exponent => GUARD_UNIT * (1 << exponent),
    };
    Some((frame, guard))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ats_gives_frame_size_and_guard_time() {
        assert_eq!(parse_ats(&[1]), Some((32, Duration::ZERO)));
        assert_eq!(parse_ats(&[6, 0x75, 0x77, 0x81, 0x02, 0x80]), Some((64, GUARD_UNIT * 2)));
        assert_eq!(parse_ats(&[3, 0x28, 0x74]), Some((80, GUARD_UNIT * 16)));
        for malformed in [&[][..], &[5, 0x75], &[3, 0x75, 0x77]] {
            assert_eq!(parse_ats(malformed), None);
        }
    }
}
