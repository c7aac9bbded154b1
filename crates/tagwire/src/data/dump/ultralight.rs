//! Mifare Ultralight and NTAG.

use std::ops::Range;

use tagwire_proto::tag::mifare::PageLayout;

use super::options::Common;
use super::plan::{Plan, Tally, bytes, locked, mismatch, refusal};
use super::{Dump, Part, Phase, Reason, Report, Restore, Role, implausible};
use crate::api::Ultralight;
use crate::types::{Error, ErrorKind, Permanently, Result, Uid};

/// Each call finds the card anew, which takes as long as reading many pages.
const PAGES_PER_READ: usize = 32;

pub(super) async fn read(card: &Ultralight, uid: Uid, common: &Common) -> Result<Dump> {
    let (count, mut memory) = (card.layout().await?.pages(), Vec::new());
    for start in (0..count).step_by(PAGES_PER_READ) {
        common.tell(Phase::Reading, start, count);
        memory.extend(card.read(start..count.min(start + PAGES_PER_READ)).await?.as_bytes());
    }
    common.tell(Phase::Reading, count, count);
    Dump::ultralight(uid, &memory).map_err(implausible)
}

pub(super) async fn restore(
    card: &Ultralight,
    uid: Uid,
    dump: &Dump,
    restore: &Restore,
) -> Result<Report> {
    let now = read(card, uid, &restore.common).await.map_err(Error::before_sending)?;
    let mut plan = Plan::new(dump, &now)?;
    let mut bits = Vec::new();
    // From the last page down, so that the lock of page 3 comes after its content.
    for (page, role) in std::mem::take(&mut plan.special).into_iter().rev() {
        let is_alike = page < 4
            || PageLayout::of(dump.block_count()).user_pages()
                == PageLayout::of(now.block_count()).user_pages();
        let (wanted, is) = (bits_in(dump, page), if is_alike { bits_in(&now, page) } else { 0 });
        let consent = if role == Role::OneTime { restore.one_time_bits } else { restore.locks };
        match consent {
            _ if wanted == is => {}
            None => plan.leave_out(Part::Block(page), Reason::NotAsked(role)),
            Some(_) if !is_alike || now.role(page) != role => {
                plan.leave_out(Part::Block(page), Reason::Unsupported)
            }
            Some(_) if now.is_locked(page) => return Err(locked(page)),
            Some(_) if is & !wanted != 0 => {
                let reason = format!(
                    "page {page} has bits set that the dump has clear, and they cannot be cleared"
                );
                return Err(refusal(ErrorKind::Tag, reason));
            }
            Some(_) => bits.push((page, wanted)),
        }
    }
    plan.report.changed.extend(bits.iter().map(|&(page, _)| Part::Block(page)));
    let mut pages = plan.data.iter().copied().chain(bits.iter().map(|it| it.0));
    if let Some(page) = pages.find(|&page| page >= first_protected(&now)) {
        let reason = format!("page {page} differs from the dump, and writing it needs a password");
        return Err(refusal(ErrorKind::Authentication, reason));
    }
    if restore.is_dry_run {
        return Ok(plan.report);
    }
    let mut tally = Tally::new(&restore.common, &plan.report);
    for run in plan.runs() {
        tally.add(run.len(), card.write(run.start, bytes(dump, &run)).await)?;
    }
    for (page, wanted) in bits {
        tally.add(1, set_bits(card, page, wanted).await)?;
    }
    Ok(plan.report)
}

/// The bytes of a page that are locks or one-time bits.
fn bit_bytes(page: usize) -> Range<usize> {
    match page {
        2 => 2..4,
        3 => 0..4,
        _ => 0..3,
    }
}

fn masked(page: usize, content: &[u8]) -> u32 {
    let byte = |index| content.get(index).copied().filter(|_| bit_bytes(page).contains(&index));
    u32::from_le_bytes(std::array::from_fn(|index| byte(index).unwrap_or(0)))
}

fn bits_in(dump: &Dump, page: usize) -> u32 {
    masked(page, dump.block(page).unwrap_or_default())
}

async fn set_bits(card: &Ultralight, page: usize, bits: u32) -> Result<()> {
    let number = u8::try_from(page).map_err(Error::invalid)?;
    card.write_any_page(number, bits.to_le_bytes(), Permanently).await?;
    let holds = masked(page, card.read(page..=page).await?.as_bytes()) == bits;
    if holds { Ok(()) } else { Err(mismatch(format_args!("page {page}"))) }
}

/// The setting AUTH0: the last byte of the page two before the password, or of an Ultralight C the first
/// of page 42.
fn first_protected(card: &Dump) -> usize {
    let offset = match (card.block_count(), PageLayout::of(card.block_count()).secret_pages()) {
        (44, _) => Some(42 * 4),
        (_, secret) if secret.len() == 2 => Some((secret.start - 2) * 4 + 3),
        _ => None,
    };
    offset.and_then(|offset| card.byte(offset)).map_or(usize::MAX, usize::from)
}
