//! Selecting type A cards. Some firmware stops at the first part of a long UID, so the rest is done in raw
//! frames.

use crate::card::blocks::{Blocks, DESELECT};
use crate::card::{absent, broken_off, disturbed, heard, obeyed};
use crate::dl990::{Crc, Iso14443, Reader};
use crate::{Error, ErrorKind, Outcome, Result, Uid, Wake};

/// The first byte of a part of a UID that goes on.
const CASCADE: u8 = 0x88;
/// The command for each part of a UID.
const LEVELS: [u8; 3] = [0x93, 0x95, 0x97];
/// Its second byte: to ask for that part, or to select by it.
const ASK: u8 = 0x20;
const SELECT: u8 = 0x70;

/// Leaves every card idle or halted. One that is ready for APDUs hears nothing but this frame, and to the
/// others it is an error that makes them fall back.
pub(super) async fn settle(cards: &mut Iso14443<'_>) -> Result<()> {
    match cards.transceive_a(&[DESELECT], Crc::Append).await {
        Err(error) if error.outcome() != Outcome::Answered => Err(error),
        _ => Ok(()),
    }
}

/// Selects the card that wins the anticollision, if any answers.
pub(super) async fn select_any(cards: &mut Iso14443<'_>, wake: Wake) -> Result<Option<Uid>> {
    if heard(cards.request_a(wake).await)?.is_none() {
        return Ok(None);
    }
    select_woken(cards).await.map(Some).map_err(broken_off)
}

async fn select_woken(cards: &mut Iso14443<'_>) -> Result<Uid> {
    let first = cards.anticollision_a().await?.uid;
    cards.select_a(first).await?;
    let &[CASCADE, a, b, c] = first.as_bytes() else { return Ok(first) };
    let mut uid = vec![a, b, c];
    for level in LEVELS.into_iter().skip(1) {
        let answer = cards.transceive_a(&[level, ASK], Crc::Omit).await?;
        let Some((part, _)) = answer.split_first_chunk().filter(|it| it.1 == [check(*it.0)]) else {
            break;
        };
        select_part(cards, level, *part).await?;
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
pub(in crate::card) async fn select(cards: &mut Iso14443<'_>, uid: Uid) -> Result<()> {
    match obeyed(select_once(cards, uid).await)? {
        Some(()) => Ok(()),
        None => heard(select_once(cards, uid).await)?.ok_or_else(|| absent(uid)),
    }
}

async fn select_once(cards: &mut Iso14443<'_>, uid: Uid) -> Result<()> {
    settle(cards).await?;
    cards.request_a(Wake::All).await?;
    if uid.as_bytes().len() == 4 {
        return cards.select_a(uid).await;
    }
    for (level, part) in LEVELS.into_iter().zip(parts(uid)) {
        select_part(cards, level, part).await?;
    }
    Ok(())
}

async fn select_part(cards: &mut Iso14443<'_>, level: u8, part: [u8; 4]) -> Result<()> {
    let frame = [&[level, SELECT][..], &part, &[check(part)]].concat();
    cards.transceive_a(&frame, Crc::Append).await.map(drop)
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

/// Makes a type A card ready for APDUs.
pub(in crate::card) async fn open_processor(reader: &Reader, uid: Uid) -> Result<Blocks<'_>> {
    let mut cards = reader.iso14443().await;
    if heard(select(&mut cards, uid).await)?.is_some() {
        // The end of the session halts it.
        cards.halted().remember(uid);
        return Blocks::open(cards).await;
    }
    match cards.request_b().await {
        Ok(card) if card.pupi.0 == uid.as_bytes() => {
            let reason = "a DL990 cannot release a type B card after APDUs; that takes an SL500F";
            Err(Error::new(ErrorKind::Unsupported, Outcome::NotSent, reason))
        }
        Err(error) if error.outcome() != Outcome::Answered => Err(error),
        _ => Err(absent(uid)),
    }
}
