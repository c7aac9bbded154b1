//! The shared ISO 15693 commands, in this protocol's bytes (chapter 9).
//!
//! A request is the tag's flags, the arguments, the UID if there is one, and last a block's content.

use super::{Dl990, Done, MAX_DATA, Reply, Request, Status};
use crate::cursor::Cursor;
use crate::iso15693::{
    Call, Change, GetSecurityStatus, GetSystemInfo, Modify, ReadBlocks, ResetToReady, Select, Span,
    StayQuiet, WriteStyle, address, shared_commands, take_uid,
};
use crate::table::Dialect;
use crate::tag::{BlockSecurity, BlockSize, Blocks, SystemInfo, Target};
use crate::wire::Take;
use crate::{CallError, Cause, Failure, InvalidInput, Malformed, Repeat, ReplyError};

const READ: u8 = 0x11;
const WRITE: u8 = 0x12;
const STAY_QUIET: u8 = 0x14;
const SELECT: u8 = 0x15;
const RESET_TO_READY: u8 = 0x16;
const SYSTEM_INFO: u8 = 0x1B;
const SECURITY_STATUS: u8 = 0x1C;
const CHANGES: [u8; 6] = [WRITE, 0x13, 0x17, 0x18, 0x19, 0x1A];

// ISO 15693's own flags.
const HIGH_RATE: u8 = 0x02;
const SELECTED: u8 = 0x10;
const ADDRESSED: u8 = 0x20;
const OPTION: u8 = 0x40;

/// The most blocks that one request for security status may name: the reply's flags and they fill the
/// manual's 80 bytes.
#[doc(hidden)]
pub const BLOCKS_PER_SECURITY_STATUS: u8 = 79;

/// The most blocks of this size that one read may name. 9.1.3 allows 63, which section 3 rules out.
#[doc(hidden)]
pub fn blocks_per_read(size: BlockSize) -> u8 {
    u8::try_from((MAX_DATA - 1) / size.get()).unwrap_or(u8::MAX).min(63)
}

fn request(
    command: u8,
    option: u8,
    arguments: &[u8],
    target: Target,
    content: &[u8],
) -> Result<Request, InvalidInput> {
    let mode = match target {
        Target::Uid(_) => ADDRESSED,
        Target::Selected => SELECTED,
        Target::Any => 0,
    };
    Ok(Request::new(
        command,
        [&[HIGH_RATE | mode | option][..], arguments, &address(target)?, content].concat(),
    ))
}

fn plain(command: u8, target: Target) -> Result<Request, InvalidInput> {
    request(command, 0, &[], target, &[])
}

/// One block at a time, as most chips take no more.
fn modify(it: &Modify) -> Result<Request, InvalidInput> {
    let (command, (byte, content)) = (it.change.pick(CHANGES), it.change.arguments());
    let arguments: Vec<_> = byte.into_iter().chain((command == WRITE).then_some(1)).collect();
    request(
        command,
        if it.style == WriteStyle::Plain { 0 } else { OPTION },
        &arguments,
        it.target,
        content,
    )
}

/// Reads a reply that begins with the tag's flags, which may themselves report an error.
fn from_tag<T>(
    reply: &Reply,
    fields: impl FnOnce(&mut Cursor<'_>) -> Result<T, Malformed>,
) -> Result<T, ReplyError> {
    if let (0, &[0x01, code]) = (reply.status, &reply.data[..]) {
        let tag_error = Some(code.into());
        return Err(Failure {
            cause: Cause::Tag,
            status: 0,
            text: "the tag refused",
            tag_error,
            block: None,
        }
        .into());
    }
    Dl990::read(reply, |data| match data.u8()? {
        0 => fields(data),
        _ => Err(Malformed("the tag's flags are not those of a success")),
    })
}

fn done(reply: &Reply) -> Result<(), ReplyError> {
    Dl990::read(reply, Done::take).map(drop)
}

shared_commands! {
    Dl990;
    // No tag answers this, and 9.1.2 shows its success as a failure with the code 80.
    StayQuiet "stay quiet" -> (): |it, reply|
        (plain(STAY_QUIET, it.0.into()), if reply.code() == Status::Set { Ok(()) } else { done(reply) }, Repeat::Safe, 1);
    Select "select" -> (): |it, reply| (plain(SELECT, it.0.into()), done(reply), Repeat::Safe, 1);
    ResetToReady "reset to ready" -> (): |it, reply| (plain(RESET_TO_READY, it.0), done(reply), it.repeat(), 1);
    Modify "write or lock" -> (): |it, reply| (modify(it), done(reply), it.repeat(), 1);
    GetSystemInfo "get system information" -> SystemInfo: |it, reply|
        (plain(SYSTEM_INFO, it.0), from_tag(reply, |data| it.take_reply(data)), Repeat::Safe, 15);
    ReadBlocks "read blocks" -> Blocks: |it, reply| (
        request(READ, 0, &it.span.bytes(blocks_per_read(it.size).into())?, it.target, &[]),
        from_tag(reply, |data| it.take_reply(data)), Repeat::Safe, 1 + it.len()
    );
    GetSecurityStatus "get security status" -> Vec<BlockSecurity>: |it, reply| (
        request(SECURITY_STATUS, 0, &it.0.span.bytes(BLOCKS_PER_SECURITY_STATUS.into())?, it.0.target, &[]),
        from_tag(reply, |data| it.take_reply(data)), Repeat::Safe, 1 + usize::from(it.0.span.count)
    );
}

pub(super) fn call(code: u8, data: &mut Cursor<'_>) -> Result<Call, CallError> {
    if !(READ..=SECURITY_STATUS).contains(&code) {
        return Err(CallError::Unknown);
    }
    let flags = data.u8()?;
    let span = matches!(code, READ | SECURITY_STATUS).then(|| Span::take(data)).transpose()?;
    let change = Change::take(&code, &CHANGES, data)?;
    if code == WRITE && data.u8()? != 1 {
        return Err(CallError::Range);
    }
    let target = match flags & (SELECTED | ADDRESSED) {
        0 => Target::Any,
        SELECTED => Target::Selected,
        ADDRESSED => take_uid(data)?.into(),
        _ => return Err(CallError::Range),
    };
    let blocks = span.map(|span| ReadBlocks { target, span, size: BlockSize::FOUR });
    Ok(match (code, target, blocks, change) {
        (STAY_QUIET, Target::Uid(uid), ..) => Call::StayQuiet(StayQuiet(uid)),
        (SELECT, Target::Uid(uid), ..) => Call::Select(Select(uid)),
        (RESET_TO_READY, ..) => Call::ResetToReady(ResetToReady(target)),
        (SYSTEM_INFO, ..) => Call::GetSystemInfo(GetSystemInfo(target)),
        (READ, _, Some(blocks), _) if flags & OPTION == 0 => Call::ReadBlocks(blocks),
        (SECURITY_STATUS, _, Some(blocks), _) => Call::GetSecurityStatus(GetSecurityStatus(blocks)),
        (.., Some(change)) => {
            let style =
                if flags & OPTION == 0 { WriteStyle::Plain } else { WriteStyle::OptionFlag };
            Call::Modify(Modify {
                target,
                style,
                change: change.with_content(data, data.peek().len())?,
            })
        }
        _ => return Err(CallError::Range),
    })
}
