//! The shared ISO 15693 commands, in this protocol's bytes (3.4).

use super::{Reply, Request, Sl500};
use crate::cursor::Cursor;
use crate::iso15693::{
    Call, Change, GetSecurityStatus, GetSystemInfo, Modify, ReadBlocks, ResetToReady, Select, Span,
    StayQuiet, WriteStyle, address, shared_commands, take_uid, uid_bytes,
};
use crate::table::Dialect;
use crate::tag::{Afi, BlockSecurity, BlockSize, Blocks, Dsfid, SystemInfo, Target};
use crate::wire::{OUT_OF_RANGE, Take};
use crate::{CallError, InvalidInput, Malformed, Repeat, ReplyError};

const STAY_QUIET: u16 = 0x0210;
const SELECT: u16 = 0x0310;
const RESET_TO_READY: u16 = 0x0410;
pub(super) const READ: u16 = 0x0510;
pub(super) const SYSTEM_INFO: u16 = 0x0C10;
const SECURITY_STATUS: u16 = 0x0D10;
/// 3.4.12 misprints the last as 0x0B02, which reads a Mifare value.
const CHANGES: [u16; 6] = [0x0610, 0x0710, 0x0810, 0x0910, 0x0A10, 0x0B10];

// The bits of the "model" byte.
const SELECTED: u8 = 0x01;
const ADDRESSED: u8 = 0x02;
const OPTION: u8 = 0x04;

/// The most blocks that one request for security status may name.
#[doc(hidden)]
pub const BLOCKS_PER_SECURITY_STATUS: u8 = 63;

/// The most blocks of this size that one read may name: 15 of 4 bytes, and no more bytes than that.
#[doc(hidden)]
pub fn blocks_per_read(size: BlockSize) -> u8 {
    (60 / u8::from(size)).min(15)
}

/// The UID's place is filled even where there is none.
fn request(
    command: u16,
    option: u8,
    target: Target,
    arguments: &[u8],
) -> Result<Request, InvalidInput> {
    let mode = match target {
        Target::Uid(_) => ADDRESSED,
        Target::Selected => SELECTED,
        Target::Any => 0,
    };
    let mut uid = address(target)?;
    uid.resize(8, 0);
    Ok(Request::new(command, [&[mode | option], &uid[..], arguments].concat()))
}

fn modify(it: &Modify) -> Result<Request, InvalidInput> {
    if matches!(&it.change, Change::WriteBlock(_, content) if content.len() != 4) {
        return Err(InvalidInput::new("the SL500 writes only blocks of 4 bytes"));
    }
    let mut arguments = Vec::new();
    it.change.put(&mut arguments);
    request(
        it.change.pick(CHANGES),
        if it.style == WriteStyle::Plain { 0 } else { OPTION },
        it.target,
        &arguments,
    )
}

fn system_info(it: GetSystemInfo, data: &mut Cursor<'_>) -> Result<SystemInfo, Malformed> {
    // The manual's form is UID, DSFID and AFI. The tag's own can be as long, but has E0 a byte later.
    if !matches!(data.peek(), [_, _, _, _, _, _, _, 0xE0, _, _]) {
        return it.take_reply(data);
    }
    let (uid, [dsfid, afi]) = (take_uid(data)?, data.array()?);
    it.about(SystemInfo {
        uid,
        dsfid: Some(Dsfid(dsfid)),
        afi: Some(Afi(afi)),
        memory: None,
        ic_reference: None,
    })
}

fn done(reply: &Reply) -> Result<(), ReplyError> {
    Sl500::read(reply, Take::take)
}

shared_commands! {
    Sl500;
    StayQuiet "stay quiet" -> (): |it, reply|
        (Ok(Request::new(STAY_QUIET, uid_bytes(it.0)?.to_vec())), done(reply), Repeat::Safe, 0);
    Select "select" -> (): |it, reply|
        (Ok(Request::new(SELECT, uid_bytes(it.0)?.to_vec())), done(reply), Repeat::Safe, 0);
    ResetToReady "reset to ready" -> (): |it, reply| (request(RESET_TO_READY, 0, it.0, &[]), done(reply), it.repeat(), 0);
    Modify "write or lock" -> (): |it, reply| (modify(it), done(reply), it.repeat(), 0);
    GetSystemInfo "get system information" -> SystemInfo: |it, reply|
        (request(SYSTEM_INFO, 0, it.0, &[]), Sl500::read(reply, |data| system_info(*it, data)), Repeat::Safe, 14);
    ReadBlocks "read blocks" -> Blocks: |it, reply| (
        request(READ, 0, it.target, &it.span.bytes(blocks_per_read(it.size).into())?),
        Sl500::read(reply, |data| it.take_reply(data)), Repeat::Safe, it.len()
    );
    GetSecurityStatus "get security status" -> Vec<BlockSecurity>: |it, reply| (
        request(SECURITY_STATUS, 0, it.0.target, &it.0.span.bytes(BLOCKS_PER_SECURITY_STATUS.into())?),
        Sl500::read(reply, |data| it.take_reply(data)), Repeat::Safe, it.0.span.count.into()
    );
}

pub(super) fn name(code: u16) -> Option<&'static str> {
    let others = [
        (STAY_QUIET, "stay quiet"),
        (SELECT, "select"),
        (RESET_TO_READY, "reset to ready"),
        (READ, "read blocks"),
        (SYSTEM_INFO, "get system information"),
        (SECURITY_STATUS, "get security status"),
    ];
    CHANGES.into_iter().zip(Change::NAMES).chain(others).find(|it| it.0 == code).map(|it| it.1)
}

pub(super) fn call(code: u16, data: &mut Cursor<'_>) -> Result<Call, CallError> {
    match code {
        STAY_QUIET => return Ok(Call::StayQuiet(StayQuiet(take_uid(data)?))),
        SELECT => return Ok(Call::Select(Select(take_uid(data)?))),
        _ if name(code).is_none() => return Err(CallError::Unknown),
        _ => {}
    }
    let (model, uid) = (data.u8()?, take_uid(data)?);
    let target = match model & !OPTION {
        0 => Target::Any,
        SELECTED => Target::Selected,
        ADDRESSED => uid.into(),
        _ => return Err(OUT_OF_RANGE.into()),
    };
    let mut blocks =
        || Span::take(data).map(|span| ReadBlocks { target, span, size: BlockSize::FOUR });
    Ok(match code {
        RESET_TO_READY => Call::ResetToReady(ResetToReady(target)),
        SYSTEM_INFO => Call::GetSystemInfo(GetSystemInfo(target)),
        READ => Call::ReadBlocks(blocks()?),
        SECURITY_STATUS => Call::GetSecurityStatus(GetSecurityStatus(blocks()?)),
        _ => {
            let change = Change::take(&code, &CHANGES, data)?.ok_or(CallError::Unknown)?;
            let style =
                if model & OPTION == 0 { WriteStyle::Plain } else { WriteStyle::OptionFlag };
            Call::Modify(Modify { target, style, change: change.with_content(data, 4)? })
        }
    })
}
