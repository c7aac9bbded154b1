//! ISO 15693 tags.

use tagwire_proto::tag::{Ability, Handling};

use super::options::Common;
use super::plan::{Plan, STRIDE, Tally, bytes, misfit, mismatch, refusal};
use super::readable::Readable;
use super::{Backup, Dump, Kind, Part, Phase, Reason, Report, Restore, Role, implausible};
use crate::api::Tag;
use crate::types::{
    BlockSecurity, Blocks, Chip, Error, ErrorKind, PasswordKind, Permanently, Result, SystemInfo,
    TagError, Uid,
};

pub(super) async fn dump(tag: Tag, uid: Uid, backup: &Backup) -> Result<Dump> {
    let passwords = backup.read_password.iter().cloned();
    let tag = &passwords.fold(tag, |tag, password| tag.with_password(PasswordKind::Read, password));
    let info = system_info(tag, uid).await?;
    let count = match backup.blocks.or(size(uid, info)) {
        Some(count) => count,
        // The reader may know more than the tag tells. If not, this has the right error.
        None => tag.read(..).await?.count(),
    };
    read(tag, uid, info, count, &backup.common).await
}

/// `None` for a chip without the command.
async fn system_info(tag: &Tag, uid: Uid) -> Result<Option<SystemInfo>> {
    match tag.system_info().await {
        Err(error) if tag.lacks_command(&error) => Ok(None),
        // An unknown chip may not answer what it lacks. If it has left, the next command will tell.
        Err(error) if error.kind() == ErrorKind::NoTag && Chip::of(uid).is_none() => Ok(None),
        info => info.map(Some),
    }
}

fn size(uid: Uid, info: Option<SystemInfo>) -> Option<usize> {
    let reported = info.and_then(|info| info.memory);
    reported.or(Handling::of(uid).memory(None)).map(|memory| memory.blocks)
}

async fn read(
    tag: &Tag,
    uid: Uid,
    info: Option<SystemInfo>,
    count: usize,
    common: &Common,
) -> Result<Dump> {
    if count == 0 {
        // This has the right error.
        tag.read(0..0).await?;
    }
    let (mut readable, mut locked) = (Readable::default(), Vec::new());
    for start in (0..count).step_by(STRIDE) {
        common.tell(Phase::Reading, start, count);
        readable.read_to(tag, uid, count.min(start + STRIDE)).await?;
    }
    let memory = readable.memory()?;
    for blocks in readable.stretches() {
        let status = match tag.security_status(blocks.clone()).await {
            Err(error) if tag.lacks_command(&error) => Vec::new(),
            status => status?,
        };
        locked.extend(blocks.zip(status).filter(|it| it.1 == BlockSecurity::Locked).map(|it| it.0));
    }
    common.tell(Phase::Reading, count, count);

    let dump = Dump::iso15693(uid, &memory).map_err(implausible)?;
    let (mut dump, chip) =
        (dump.with_unknown(readable.refused()).with_locked(locked), Handling::of(uid));
    // The tag may have been out of reach at first. Now it has shown that it is not.
    let info = if info.is_some() { info } else { system_info(tag, uid).await? };
    let Some(info) = info else { return Ok(dump) };
    // A FEIG reader gives zero for a register that the chip lacks.
    if let Some(afi) = info.afi.filter(|_| !chip.lacks(Ability::Afi)) {
        dump = dump.with_afi(afi);
    }
    if let Some(dsfid) = info.dsfid.filter(|_| !chip.lacks(Ability::Dsfid)) {
        dump = dump.with_dsfid(dsfid);
    }
    Ok(info.ic_reference.into_iter().fold(dump, Dump::with_ic_reference))
}

pub(super) async fn restore(tag: &Tag, uid: Uid, dump: &Dump, restore: &Restore) -> Result<Report> {
    let now = survey(tag, uid, dump, &restore.common).await.map_err(Error::before_sending)?;
    let dump = &laid_over(dump, &now, uid)?;
    let mut plan = Plan::new(dump, &now)?;
    if let Some(block) = plan.data.iter().find(|&&block| now.block(block).is_none()) {
        return Err(refusal(
            ErrorKind::Tag,
            format_args!("block {block} cannot be read, so it is protected or does not exist"),
        ));
    }
    plan_the_rest(&mut plan, dump, &now, restore, Handling::of(uid));
    if restore.is_dry_run {
        return Ok(plan.report);
    }
    let mut tally = Tally::new(&restore.common, &plan.report);
    for run in plan.runs() {
        tally.add(run.len(), tag.write_verified(run.start, bytes(dump, &run)).await)?;
    }
    for &part in plan.report.changed.iter().skip(plan.data.len()) {
        let advice = match part {
            Part::Afi | Part::Dsfid => ", which may be locked: if so, keep the registers",
            _ => "",
        };
        let result = change(tag, dump, part).await;
        tally.add(
            1,
            result.map_err(|error| error.with_note(format_args!("that was for {part}{advice}"))),
        )?;
    }
    Ok(plan.report)
}

/// Reads the tag, or of one that does not tell its size as much as the dump needs.
async fn survey(tag: &Tag, uid: Uid, dump: &Dump, common: &Common) -> Result<Dump> {
    let info = system_info(tag, uid).await?;
    let block_size = match (tag.read(0..1).await, info.and_then(|it| it.memory)) {
        // Block 0 may be protected.
        (Err(error), Some(memory)) if !error.kind().is_link() => memory.block_size,
        (read, _) => read?.block_size(),
    };
    if dump.kind() != Kind::Raw && dump.block_size() != block_size {
        let own = dump.block_size();
        return Err(misfit(format_args!(
            "it has blocks of {own} bytes, and the tag of {block_size}"
        )));
    }
    let needed = dump.memory().len().div_ceil(block_size.get());
    if let Some(count) = size(uid, info) {
        return read(tag, uid, info, count, common).await;
    }
    // A tag that does not tell its size ends where it refuses a block.
    let read = async {
        tag.read(needed.saturating_sub(1)..needed).await?;
        read(tag, uid, info, needed, common).await
    };
    read.await.map_err(|error| {
        let note = format!("nothing was written; check that the tag has {needed} blocks");
        if error.kind().is_link() { error } else { error.with_note(note) }
    })
}

/// A raw image in the tag's blocks. Where it ends within one, the rest of that stays as it is.
fn laid_over(dump: &Dump, now: &Dump, uid: Uid) -> Result<Dump> {
    if dump.kind() != Kind::Raw {
        return Ok(dump.clone());
    }
    let (len, room) = (dump.memory().len(), now.memory().len());
    let rest = now.memory().get(len..len.next_multiple_of(now.block_size().get()));
    let rest =
        rest.ok_or_else(|| misfit(format_args!("it has {len} bytes, and the tag {room}")))?;
    let memory = Blocks::new(now.block_size(), [dump.memory(), rest].concat())?;
    Dump::iso15693(uid, &memory).map_err(implausible)
}

/// The registers, and then the locks.
fn plan_the_rest(plan: &mut Plan, dump: &Dump, now: &Dump, restore: &Restore, chip: Handling) {
    let kept = restore.keeps_registers.then_some(Reason::Kept);
    let unasked = restore.locks.is_none().then_some(Reason::NotAsked(Role::Locks));
    let lacking = |is_lacking: bool| is_lacking.then_some(Reason::Unsupported);
    let (afi, dsfid) =
        (kept.or(lacking(now.afi().is_none())), kept.or(lacking(now.dsfid().is_none())));

    // A file has zero for a register that is not known.
    let differs =
        |wanted: Option<u8>, is: Option<u8>| wanted.is_some_and(|it| it != is.unwrap_or(0));
    let registers = [
        (Part::Dsfid, differs(dump.dsfid().map(|it| it.0), now.dsfid().map(|it| it.0)), dsfid),
        (Part::Afi, differs(dump.afi().map(|it| it.0), now.afi().map(|it| it.0)), afi),
        (Part::DsfidLock, dump.is_dsfid_locked(), unasked.or(dsfid)),
        (Part::AfiLock, dump.is_afi_locked(), unasked.or(afi)),
    ];
    let locks = (0..dump.block_count()).map(|block| {
        let roles = [dump.role(block), now.role(block)];
        let never = roles.into_iter().find(|&role| role != Role::Data).map(Reason::Never);
        let obstacle = never.or(unasked).or(lacking(chip.lacks(Ability::Lock)));
        (Part::Lock(block), dump.is_locked(block) && !now.is_locked(block), obstacle)
    });
    for (part, _, obstacle) in registers.into_iter().chain(locks).filter(|it| it.1) {
        match obstacle {
            Some(reason) => plan.leave_out(part, reason),
            None => plan.report.changed.push(part),
        }
    }
}

async fn change(tag: &Tag, dump: &Dump, part: Part) -> Result<()> {
    let unless_locked = |result: Result<()>| match result {
        Err(error) if error.tag_error() == Some(TagError::AlreadyLocked) => Ok(()),
        result => result,
    };
    let holds = match part {
        Part::Afi => {
            tag.write_afi(dump.afi().unwrap_or_default()).await?;
            tag.system_info().await?.afi == dump.afi()
        }
        Part::Dsfid => {
            tag.write_dsfid(dump.dsfid().unwrap_or_default()).await?;
            tag.system_info().await?.dsfid == dump.dsfid()
        }
        Part::AfiLock => return unless_locked(tag.lock_afi(Permanently).await),
        Part::DsfidLock => return unless_locked(tag.lock_dsfid(Permanently).await),
        Part::Lock(block) => {
            unless_locked(tag.lock(block..=block, Permanently).await)?;
            match tag.security_status(block..=block).await {
                Err(error) if tag.lacks_command(&error) => true,
                status => status? == [BlockSecurity::Locked],
            }
        }
        Part::Block(_) => true,
    };
    if holds { Ok(()) } else { Err(mismatch("the tag")) }
}
