//! Selecting type A cards. Some firmware stops at the first part of a long UID, so the rest is done in raw
//! frames.

use tagwire_proto::dl990::{AnticollisionA, Crc, RequestA, SelectA};

use super::Dl990;
use super::iso_dep::DESELECT;
use crate::ops::cards::{absent, broken_off, disturbed, heard, obeyed};
use crate::types::{Outcome, Result, Uid, Wake};

/// The first byte of a part of a UID that goes on.
const CASCADE: u8 = 0x88;
/// The command for each part of a UID.
const LEVELS: [u8; 3] = [0x93, 0x95, 0x97];
/// Its second byte: to ask for that part, or to select by it.
const ASK: u8 = 0x20;
const SELECT: u8 = 0x70;

/// Leaves every card idle or halted. One that is ready for APDUs hears nothing but this frame, and to the
/// others it is an error that makes them fall back.
pub(super) async fn settle(reader: &mut Dl990) -> Result<()> {
    match reader.transceive_a(&[DESELECT], Crc::Append).await {
        Err(error) if error.outcome() != Outcome::Answered => Err(error),
        _ => Ok(()),
    }
}

/// Selects the card that wins the anticollision, if any answers.
pub(super) async fn select_any(reader: &mut Dl990, wake: Wake) -> Result<Option<Uid>> {
    if heard(reader.station.send(RequestA { wake }).await)?.is_none() {
        return Ok(None);
    }
    select_woken(reader).await.map(Some).map_err(broken_off)
}

async fn select_woken(reader: &mut Dl990) -> Result<Uid> {
    let first = reader.station.send(AnticollisionA {}).await?.uid;
    reader.station.send(SelectA { uid: first }).await?;
    let &[CASCADE, a, b, c] = first.as_bytes() else { return Ok(first) };
    let mut uid = vec![a, b, c];
    for level in LEVELS.into_iter().skip(1) {
        let answer = reader.transceive_a(&[level, ASK], Crc::Omit).await?;
        let Some((part, _)) = answer.split_first_chunk().filter(|it| it.1 == [check(*it.0)]) else {
            break;
        };
        select_part(reader, level, *part).await?;
        if let [CASCADE, more @ ..] = part {
            uid.extend(more);
        } else {
            uid.extend(part);
            return Ok(uid.as_slice().try_into()?);
        }
    }
    Err(disturbed("the rest of a card's UID could not be read"))
}

/// Selects the card with this UID, halted or not. It gets a second chance, as a halted card that is taken
/// for gone may not be found again.
pub(super) async fn select(reader: &mut Dl990, uid: Uid) -> Result<()> {
    match obeyed(select_once(reader, uid).await)? {
        Some(()) => Ok(()),
        None => heard(select_once(reader, uid).await)?.ok_or_else(|| absent(uid)),
    }
}

async fn select_once(reader: &mut Dl990, uid: Uid) -> Result<()> {
    settle(reader).await?;
    reader.station.send(RequestA { wake: Wake::All }).await?;
    if uid.as_bytes().len() == 4 {
        return reader.station.send(SelectA { uid }).await.map(drop);
    }
    for (level, part) in LEVELS.into_iter().zip(parts(uid)) {
        select_part(reader, level, part).await?;
    }
    Ok(())
}

async fn select_part(reader: &mut Dl990, level: u8, part: [u8; 4]) -> Result<()> {
    let frame = [&[level, SELECT][..], &part, &[check(part)]].concat();
    reader.transceive_a(&frame, Crc::Append).await.map(drop)
}

fn check(part: [u8; 4]) -> u8 {
    part.iter().fold(0, |sum, byte| sum ^ byte)
}

/// A UID as it goes over the air.
fn parts(uid: Uid) -> Vec<[u8; 4]> {
    let (mut parts, mut rest) = (Vec::new(), uid.as_bytes());
    while let [a, b, c, more @ ..] = rest {
        if let [d] = more {
            parts.push([*a, *b, *c, *d]);
            break;
        }
        parts.push([CASCADE, *a, *b, *c]);
        rest = more;
    }
    parts
}

/// Whether the reader's name for a card, which may be only the first part of its UID, fits `uid`.
pub(super) fn is_same(reported: Uid, uid: Uid) -> bool {
    reported == uid || parts(uid).first().is_some_and(|part| part == reported.as_bytes())
}
