//! The shared ISO 15693 commands, in this protocol's bytes (7.1).

use super::{Reply, Request, Rr9036};
use crate::cursor::Cursor;
use crate::iso15693::{
    Call, Change, GetSecurityStatus, GetSystemInfo, Modify, ReadBlocks, ResetToReady, Select, Span,
    StayQuiet, WriteStyle, address, shared_commands, take_uid,
};
use crate::table::Dialect;
use crate::tag::{BlockSecurity, BlockSize, Blocks, SystemInfo, Target};
use crate::wire::{OUT_OF_RANGE, Take};
use crate::{CallError, InvalidInput, Repeat, ReplyError};

// The commands are those of ISO 15693 itself.
const STAY_QUIET: u8 = 0x02;
const READ_ONE: u8 = 0x20;
const READ_MANY: u8 = 0x23;
const SELECT: u8 = 0x25;
const RESET_TO_READY: u8 = 0x26;
const SYSTEM_INFO: u8 = 0x2B;
const CHANGES: [u8; 6] = [0x21, 0x22, 0x27, 0x28, 0x29, 0x2A];

// The bits of State. Without a UID, a reset is for all tags and anything else for the selected one.
const NO_UID: u8 = 0x01;
const EIGHT_BYTES: u8 = 0x04;
const TYPE_B: u8 = 0x08;

/// The most blocks of this size that one read may name (7.1.6).
#[doc(hidden)]
pub fn blocks_per_read(size: BlockSize) -> u8 {
    if size == BlockSize::FOUR { 28 } else { 15 }
}

fn size_bit(size: usize) -> Result<u8, InvalidInput> {
    match size {
        4 => Ok(0),
        8 => Ok(EIGHT_BYTES),
        _ => {
            Err(InvalidInput::new(format!("the RR9036 handles blocks of 4 or 8 bytes, not {size}")))
        }
    }
}

fn request(
    command: u8,
    state: u8,
    target: Target,
    arguments: &[u8],
) -> Result<Request, InvalidInput> {
    let mode = match (target, command) {
        (Target::Uid(_), _) => 0,
        (Target::Selected, RESET_TO_READY) => {
            return Err(InvalidInput::new("the RR9036 resets a tag by its UID, or all tags"));
        }
        (Target::Any, RESET_TO_READY) | (Target::Selected, _) => NO_UID,
        (Target::Any, _) => {
            return Err(InvalidInput::new("the RR9036 needs a tag's UID, or a selected tag"));
        }
    };
    Ok(Request::new(command, state | mode, [&address(target)?, arguments].concat()))
}

fn read(it: ReadBlocks) -> Result<Request, InvalidInput> {
    let state = size_bit(it.size.get())?;
    match it.span.bytes(blocks_per_read(it.size).into())? {
        [block, 1] => request(READ_ONE, state, it.target, &[block]),
        span => request(READ_MANY, state, it.target, &span),
    }
}

fn modify(it: &Modify) -> Result<Request, InvalidInput> {
    let size =
        if let Change::WriteBlock(_, content) = &it.change { size_bit(content.len())? } else { 0 };
    let style = if it.style == WriteStyle::Plain { TYPE_B } else { 0 };
    let mut arguments = Vec::new();
    it.change.put(&mut arguments);
    request(it.change.pick(CHANGES), size | style, it.target, &arguments)
}

/// Each block comes behind its security status.
fn blocks(it: ReadBlocks, reply: &Reply) -> Result<(Vec<BlockSecurity>, Blocks), ReplyError> {
    Rr9036::read(reply, |data| {
        let (mut security, mut content) = (Vec::new(), Vec::with_capacity(it.len()));
        for _ in 0..it.span.count {
            security.push(BlockSecurity::from_status(data.u8()?));
            content.extend(data.slice(it.size.get())?);
        }
        Ok((security, Blocks::new(it.size, content).map_err(|_| OUT_OF_RANGE)?))
    })
}

fn blocks_len(it: ReadBlocks) -> usize {
    it.len() + usize::from(it.span.count)
}

fn done(reply: &Reply) -> Result<(), ReplyError> {
    Rr9036::read(reply, Take::take)
}

shared_commands! {
    Rr9036;
    StayQuiet "stay quiet" -> (): |it, reply| (request(STAY_QUIET, 0, it.0.into(), &[]), done(reply), Repeat::Safe, 0);
    Select "select" -> (): |it, reply| (request(SELECT, 0, it.0.into(), &[]), done(reply), Repeat::Safe, 0);
    ResetToReady "reset to ready" -> (): |it, reply| (request(RESET_TO_READY, 0, it.0, &[]), done(reply), it.repeat(), 0);
    Modify "write or lock" -> (): |it, reply| (modify(it), done(reply), it.repeat(), 0);
    GetSystemInfo "get system information" -> SystemInfo: |it, reply|
        (request(SYSTEM_INFO, 0, it.0, &[]), Rr9036::read(reply, |data| it.take_reply(data)), Repeat::Safe, 14);
    ReadBlocks "read blocks" -> Blocks: |it, reply|
        (read(*it), Ok(blocks(*it, reply)?.1), Repeat::Safe, blocks_len(*it));
    GetSecurityStatus "get security status" -> Vec<BlockSecurity>: |it, reply|
        (read(it.0), Ok(blocks(it.0, reply)?.0), Repeat::Safe, blocks_len(it.0));
}

pub(super) fn call(code: u16, data: &mut Cursor<'_>) -> Result<Call, CallError> {
    let [command, state] = code.to_be_bytes();
    let allowed = match command {
        STAY_QUIET | SELECT => 0,
        RESET_TO_READY | SYSTEM_INFO => NO_UID,
        READ_ONE | READ_MANY => NO_UID | EIGHT_BYTES,
        0x21 => NO_UID | EIGHT_BYTES | TYPE_B,
        _ if CHANGES.contains(&command) => NO_UID | TYPE_B,
        _ => return Err(CallError::Unknown),
    };
    if state & !allowed != 0 {
        return Err(CallError::Unknown);
    }
    let target = if state & NO_UID == 0 { take_uid(data)?.into() } else { Target::Selected };
    let size = if state & EIGHT_BYTES == 0 { BlockSize::FOUR } else { BlockSize::EIGHT };
    Ok(match (command, target) {
        (STAY_QUIET, Target::Uid(uid)) => Call::StayQuiet(StayQuiet(uid)),
        (SELECT, Target::Uid(uid)) => Call::Select(Select(uid)),
        (RESET_TO_READY, Target::Selected) => Call::ResetToReady(ResetToReady(Target::Any)),
        (RESET_TO_READY, _) => Call::ResetToReady(ResetToReady(target)),
        (SYSTEM_INFO, _) => Call::GetSystemInfo(GetSystemInfo(target)),
        (READ_ONE, _) => Call::ReadBlocks(ReadBlocks {
            target,
            span: Span { first: data.u8()?, count: 1 },
            size,
        }),
        (READ_MANY, _) => Call::ReadBlocks(ReadBlocks { target, span: Span::take(data)?, size }),
        _ => {
            let change = Change::take(&command, &CHANGES, data)?.ok_or(CallError::Unknown)?;
            let style =
                if state & TYPE_B == 0 { WriteStyle::OptionFlag } else { WriteStyle::Plain };
            Call::Modify(Modify { target, style, change: change.with_content(data, size.get())? })
        }
    })
}
