//! Mifare Classic.

mod survey;

use tagwire_proto::tag::mifare::{AccessBits, Key, Sector, Trailer};

use super::options::Common;
use super::plan::{Plan, Tally, locked, mismatch, refusal};
use super::{Dump, Part, Reason, Report, Restore, Role};
use crate::api::Reader;
use crate::types::{Error, ErrorKind, Outcome, Permanently, Result, Secret, Uid};
use survey::{Survey, key_a, key_b, sectors};

pub(super) async fn dump(reader: &Reader, uid: Uid, common: &Common) -> Result<Dump> {
    let mut survey = Survey::new(reader, uid, common, None);
    let count = survey.measure().await?;
    let dump = survey.read(count).await?;
    if sectors(count).all(|sector| key_a(&dump, sector).or(key_b(&dump, sector)).is_none()) {
        let message =
            "no key opens any sector; check the keys, and that the card is a Mifare Classic";
        return Err(Error::new(ErrorKind::Authentication, Outcome::Answered, message));
    }
    Ok(dump)
}

pub(super) async fn restore(
    reader: &Reader,
    uid: Uid,
    dump: &Dump,
    restore: &Restore,
) -> Result<Report> {
    let mut survey = Survey::new(reader, uid, &restore.common, Some(dump));
    let now = survey.read(dump.block_count()).await.map_err(Error::before_sending)?;
    let mut plan = Plan::new(dump, &now)?;
    let mut blocks = Vec::new();
    for block in plan.data.iter().filter_map(|&block| u8::try_from(block).ok()) {
        // A key that may write a block may also read it.
        let key = match now.access_condition(block) {
            Some(0b000) => key_a(&now, Sector::of(block)).or(key_b(&now, Sector::of(block))),
            _ => key_b(&now, Sector::of(block)),
        };
        let data = dump.block(block.into()).and_then(|it| <[u8; 16]>::try_from(it).ok());
        blocks.push((block, key.ok_or_else(|| no_key(&now, block))?, data.unwrap_or_default()));
    }
    let mut trailers = Vec::new();
    for (block, _) in std::mem::take(&mut plan.special) {
        let sector = Sector::of(u8::try_from(block).map_err(Error::invalid)?);
        match restore.trailers.map(|_| trailer(dump, sector)).transpose()? {
            None => plan.leave_out(Part::Block(block), Reason::NotAsked(Role::Trailer)),
            Some(None) => plan.leave_out(Part::Block(block), Reason::ZeroKey),
            Some(Some(trailer)) => {
                trailers.push((sector, trailer_key(&now, sector, &trailer)?, trailer));
                plan.report.changed.push(Part::Block(block));
            }
        }
    }
    if restore.is_dry_run {
        return Ok(plan.report);
    }
    let mut tally = Tally::new(&restore.common, &plan.report);
    for (block, key, data) in blocks {
        tally.add(1, write_block(reader, uid, key, block, data).await)?;
    }
    for (sector, key, trailer) in trailers {
        tally.add(1, write_trailer(reader, uid, key, sector, &trailer).await)?;
    }
    Ok(plan.report)
}

/// A trailer that the dump knows all of, unless a key is zeros.
fn trailer(dump: &Dump, sector: Sector) -> Result<Option<Trailer>> {
    let keys = key_a(dump, sector).zip(key_b(dump, sector));
    let keys = keys.filter(|(a, b)| [a, b].iter().all(|key| key.secret().expose() != &[0; 6]));
    let (Some((key_a, key_b)), Some(&[_, _, _, _, _, _, x, y, z, user_byte, ..])) =
        (keys, dump.block(sector.trailer().into()))
    else {
        return Ok(None);
    };
    let access = AccessBits::from_bytes([x, y, z]).map_err(|reason| {
        refusal(
            ErrorKind::Unsupported,
            format_args!("in sector {} of the dump, {reason}", sector.number()),
        )
    })?;
    Ok(Some(Trailer {
        key_a: key_a.secret().clone(),
        access,
        user_byte,
        key_b: key_b.secret().clone(),
    }))
}

/// The key that may write all that differs in a trailer. A card takes a write of which it may store only a
/// part, and drops the rest.
fn trailer_key(now: &Dump, sector: Sector, wanted: &Trailer) -> Result<Key> {
    let (block, wanted) = (sector.trailer(), wanted.expose());
    let is_same =
        |index: usize| now.byte(usize::from(block) * 16 + index) == wanted.get(index).copied();
    let (same_keys, same_bits) = ((0..6).chain(10..16).all(is_same), (6..10).all(is_same));
    let key = match now.access_condition(block) {
        None => None,
        Some(0b001) => key_a(now, sector),
        Some(0b011) => key_b(now, sector),
        Some(0b000) if same_bits => key_a(now, sector),
        Some(0b100) if same_bits => key_b(now, sector),
        Some(0b101) if same_keys => key_b(now, sector),
        Some(_) => return Err(locked(block.into())),
    };
    key.ok_or_else(|| no_key(now, block))
}

fn no_key(now: &Dump, block: u8) -> Error {
    let sector = Sector::of(block).number();
    let reason = match now.access_condition(block) {
        Some(_) => {
            format!("writing block {block} takes a key of sector {sector} that was not given")
        }
        None => format!("no key opens sector {sector}, or the card is smaller than the dump"),
    };
    refusal(ErrorKind::Authentication, reason)
}

async fn write_block(reader: &Reader, uid: Uid, key: Key, block: u8, data: [u8; 16]) -> Result<()> {
    let card = reader.classic(uid, key);
    card.write(block, &[data]).await?;
    let holds = card.read(block..=block).await.map_err(Error::after_sending)? == [data];
    if holds { Ok(()) } else { Err(mismatch(format_args!("block {block}"))) }
}

/// Keys cannot be read back, so it checks that they open the sector.
async fn write_trailer(
    reader: &Reader,
    uid: Uid,
    key: Key,
    sector: Sector,
    trailer: &Trailer,
) -> Result<()> {
    reader.classic(uid, key).write_trailer(sector, trailer, Permanently).await?;
    let (block, wanted) = (sector.trailer(), trailer.expose());
    let read = async |key: fn(Secret<6>) -> Key, secret: &Secret<6>| {
        let read = reader.classic(uid, key(secret.clone())).read(block..=block).await;
        read.map(|blocks| blocks.concat()).map_err(|error| {
            error
                .after_sending()
                .with_note(format_args!("block {block} was written, but not verified"))
        })
    };
    let found = read(Key::A, &trailer.key_a).await?;
    if found.get(10..) != wanted.get(10..) {
        read(Key::B, &trailer.key_b).await?;
    }
    let holds = found.get(6..10) == wanted.get(6..10);
    if holds { Ok(()) } else { Err(mismatch(format_args!("block {block}"))) }
}
