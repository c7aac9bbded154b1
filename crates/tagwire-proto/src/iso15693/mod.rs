//! The ISO 15693 commands that the RR9036, the SL500 and the DL990 share.
//!
//! Each type here is a [`Command`](crate::Command) of all three protocols, whose `iso` modules lay out
//! its bytes. On all three, UIDs travel low byte first and blocks in the tag's own order.

mod mask;
mod modify;
mod names;
mod system_info;

pub use mask::Mask;
pub use modify::{Change, Modify};
pub(crate) use names::raw_command_name;
pub use system_info::GetSystemInfo;

use crate::cursor::Cursor;
use crate::hex::Hex;
use crate::tag::{BlockSecurity, BlockSize, Blocks, Dsfid, SystemInfo, Target, Uid};
use crate::wire::{OUT_OF_RANGE, Take};
use crate::{Explanation, InvalidInput, Malformed, Repeat};

/// How a write or a lock is sent. Chips differ in which they take.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum WriteStyle {
    /// Without the option flag, as for NXP, ST and Infineon. The RR9036's manual calls it type B.
    Plain,
    /// With the option flag, as for Texas Instruments. The RR9036's manual calls it type A.
    OptionFlag,
}

/// A tag's answer to an inventory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Answer {
    /// Its UID.
    pub uid: Uid,
    /// Its data storage format identifier.
    pub dsfid: Dsfid,
}

impl Take for Answer {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        Ok(Self { dsfid: Dsfid(data.u8()?), uid: take_uid(data)? })
    }

    fn show(&self) -> String {
        format!("{} with DSFID {}", self.uid, self.dsfid)
    }
}

/// Consecutive blocks below 256.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    /// The number of the first.
    pub first: u8,
    /// How many, at least 1.
    pub count: u8,
}

impl Span {
    /// The two bytes, if the span has no more blocks than the reader's `most`.
    pub(crate) fn bytes(self, most: usize) -> Result<[u8; 2], InvalidInput> {
        match self.count.checked_sub(1).map(|more| self.first.checked_add(more)) {
            _ if usize::from(self.count) > most => {
                Err(InvalidInput::new(format!("at most {most} blocks fit one command")))
            }
            Some(Some(_)) => Ok([self.first, self.count]),
            Some(None) => Err(InvalidInput::new("the last block is 255")),
            None => Err(InvalidInput::new("no blocks were given")),
        }
    }

    pub(crate) fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        match data.array()? {
            [_, 0] => Err(OUT_OF_RANGE),
            [first, count] => Ok(Self { first, count }),
        }
    }
}

/// Makes a tag quiet, so that it answers only when addressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StayQuiet(pub Uid);

/// Selects a tag, and deselects any other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Select(pub Uid);

/// Takes a tag out of the quiet or the selected state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ResetToReady(pub Target);

impl ResetToReady {
    /// Once reset, a selected tag would not answer a second time.
    pub(crate) fn repeat(self) -> Repeat {
        if self.0 == Target::Selected { Repeat::Never } else { Repeat::Safe }
    }
}

/// Reads blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReadBlocks {
    /// The tag.
    pub target: Target,
    /// The blocks.
    pub span: Span,
    /// Their size. No reply states it, and only the RR9036's request does; the others' requests are
    /// understood as for 4 bytes.
    pub size: BlockSize,
}

impl ReadBlocks {
    pub(crate) fn len(self) -> usize {
        usize::from(self.span.count) * self.size.get()
    }

    pub(crate) fn take_reply(self, data: &mut Cursor<'_>) -> Result<Blocks, Malformed> {
        Blocks::new(self.size, data.bytes(self.len())?).map_err(|_| OUT_OF_RANGE)
    }
}

/// Asks which of these blocks are locked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GetSecurityStatus(pub ReadBlocks);

impl GetSecurityStatus {
    pub(crate) fn take_reply(self, data: &mut Cursor<'_>) -> Result<Vec<BlockSecurity>, Malformed> {
        Ok(data
            .slice(self.0.span.count.into())?
            .iter()
            .copied()
            .map(BlockSecurity::from_status)
            .collect())
    }
}

/// One of these commands, as a reader understands it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub enum Call {
    StayQuiet(StayQuiet),
    Select(Select),
    ResetToReady(ResetToReady),
    GetSystemInfo(GetSystemInfo),
    ReadBlocks(ReadBlocks),
    GetSecurityStatus(GetSecurityStatus),
    Modify(Modify),
}

impl Call {
    /// The tag that it is for.
    pub fn target(&self) -> Target {
        match *self {
            Self::StayQuiet(StayQuiet(uid)) | Self::Select(Select(uid)) => uid.into(),
            Self::ResetToReady(ResetToReady(target))
            | Self::GetSystemInfo(GetSystemInfo(target))
            | Self::ReadBlocks(ReadBlocks { target, .. })
            | Self::GetSecurityStatus(GetSecurityStatus(ReadBlocks { target, .. }))
            | Self::Modify(Modify { target, .. }) => target,
        }
    }

    pub(crate) fn explain(&self, out: &mut Explanation) {
        match self.target() {
            Target::Uid(uid) => out.field("uid", uid),
            Target::Selected => out.field("target", "the selected tag"),
            Target::Any => out.field("target", "any tag"),
        };
        if let Self::ReadBlocks(read) | Self::GetSecurityStatus(GetSecurityStatus(read)) = self {
            out.field("first", read.span.first).field("count", read.span.count);
        }
        out.name = match self {
            Self::StayQuiet(_) => "stay quiet",
            Self::Select(_) => "select",
            Self::ResetToReady(_) => "reset to ready",
            Self::GetSystemInfo(_) => "get system information",
            Self::ReadBlocks(_) => "read blocks",
            Self::GetSecurityStatus(_) => "get security status",
            Self::Modify(Modify { style, change, .. }) => {
                out.field("option_flag", *style == WriteStyle::OptionFlag);
                match change {
                    Change::WriteBlock(block, data) => {
                        out.field("block", block).field("data", Hex(data))
                    }
                    Change::LockBlock(block) => out.field("block", block),
                    Change::WriteAfi(afi) => out.field("afi", afi),
                    Change::WriteDsfid(dsfid) => out.field("dsfid", dsfid),
                    Change::LockAfi | Change::LockDsfid => out,
                };
                change.name()
            }
        };
    }
}

pub(crate) fn take_uid(data: &mut Cursor<'_>) -> Result<Uid, Malformed> {
    Ok(u64::from_le_bytes(data.array()?).into())
}

/// A UID, low byte first.
pub(crate) fn uid_bytes(uid: Uid) -> Result<[u8; 8], InvalidInput> {
    Ok(u64::from_be_bytes(uid.iso15693()?).to_le_bytes())
}

/// The UID's bytes if the target has one, and otherwise none.
pub(crate) fn address(target: Target) -> Result<Vec<u8>, InvalidInput> {
    match target {
        Target::Uid(uid) => uid_bytes(uid).map(Vec::from),
        _ => Ok(Vec::new()),
    }
}

/// Adds what a tag says about itself.
pub(crate) fn explain_system_info(info: &SystemInfo, out: &mut Explanation) {
    out.field("uid", info.uid).optional("dsfid", info.dsfid).optional("afi", info.afi);
    out.optional("blocks", info.memory.map(|memory| memory.blocks));
    out.optional("block_size", info.memory.map(|memory| memory.block_size));
    out.optional("ic_reference", info.ic_reference.map(|ic| format!("{ic:02X}")));
}

/// Implements `Command` for the types of this module. Each row gives the request, the reading of the
/// reply, whether it is safe to repeat, and the length of the reply's data.
macro_rules! shared_commands {
    ($protocol:ident; $($command:ident $name:literal -> $output:ty: |$it:ident, $reply:ident| ($request:expr, $parse:expr, $repeat:expr, $len:expr);)*) => {$(
        impl $crate::Command<$protocol> for $command {
            type Output = $output;
            const NAME: &'static str = $name;

            fn request(&self) -> Result<<$protocol as $crate::Frames>::Request, $crate::InvalidInput> {
                let $it = self;
                $request
            }

            #[allow(unused_variables, reason = "not every row needs the command here")]
            fn parse(&self, $reply: &<$protocol as $crate::Frames>::Reply) -> Result<$output, $crate::ReplyError> {
                let $it = self;
                $parse
            }

            #[allow(unused_variables, reason = "not every row needs the command here")]
            fn profile(&self) -> $crate::Profile {
                let $it = self;
                <$protocol as $crate::table::Dialect>::profile($repeat, $len)
            }
        }
    )*};
}

pub(crate) use shared_commands;
