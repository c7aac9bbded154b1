//! Commands about a tag as a whole: its state, AFI, DSFID and system information.

use super::{begin, mode, rewrite, subcommand};
use crate::feig::{Feig, Reply, Request, TAG_TIME, code, profile};
use crate::tag::{Afi, BlockSize, Dsfid, MemorySize, SystemInfo, Target, Uid};
use crate::{Command, InvalidInput, Malformed, Profile, Repeat, ReplyError};

/// Implements `Command` for one that has a target, at most one more byte, and no result.
macro_rules! tag_command {
    ($command:ident, $name:literal, $subcommand:ident, |$it:ident| ($target:expr, $argument:expr, $repeat:expr)) => {
        impl Command<Feig> for $command {
            type Output = ();
            const NAME: &'static str = $name;

            fn request(&self) -> Result<Request, InvalidInput> {
                let $it = self;
                let mut data = begin(subcommand::$subcommand, 0, $target)?;
                data.extend::<Option<u8>>($argument);
                Ok(Request::new(code::ISO, data))
            }

            fn parse(&self, reply: &Reply) -> Result<(), ReplyError> {
                reply.done()
            }

            fn profile(&self) -> Profile {
                let repeat: fn(&Self) -> Repeat = $repeat;
                profile(repeat(self), TAG_TIME, 1)
            }
        }
    };
}

/// `B0 02`: makes a tag quiet, so that it answers only when addressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StayQuiet(pub Uid);

tag_command!(StayQuiet, "stay quiet", STAY_QUIET, |it| (it.0.into(), None, |_| Repeat::Safe));

/// `B0 25`: selects a tag, and deselects any other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Select(pub Uid);

tag_command!(Select, "select", SELECT, |it| (it.0.into(), None, |_| Repeat::Safe));

/// `B0 26`: takes a tag out of the quiet or the selected state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ResetToReady(pub Target);

// Once reset, a selected tag would not answer a second time.
tag_command!(ResetToReady, "reset to ready", RESET_TO_READY, |it| (it.0, None, |it| {
    if it.0 == Target::Selected { Repeat::Never } else { Repeat::Safe }
}));

/// `B0 27`: sets a tag's AFI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WriteAfi(pub Target, pub Afi);

tag_command!(WriteAfi, "write AFI", WRITE_AFI, |it| (it.0, Some(it.1.0), |it| rewrite(it.0)));

/// `B0 28`: locks a tag's AFI for good.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LockAfi(pub Target);

// A second lock would report "already locked" for one that succeeded.
tag_command!(LockAfi, "lock AFI", LOCK_AFI, |it| (it.0, None, |_| Repeat::Never));

/// `B0 29`: sets a tag's DSFID.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WriteDsfid(pub Target, pub Dsfid);

tag_command!(WriteDsfid, "write DSFID", WRITE_DSFID, |it| (it.0, Some(it.1.0), |it| rewrite(it.0)));

/// `B0 2A`: locks a tag's DSFID for good.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LockDsfid(pub Target);

tag_command!(LockDsfid, "lock DSFID", LOCK_DSFID, |it| (it.0, None, |_| Repeat::Never));

/// `B0 2B`: asks a tag about itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GetSystemInfo(pub Target);

impl Command<Feig> for GetSystemInfo {
    type Output = SystemInfo;
    const NAME: &'static str = "get system information";

    fn request(&self) -> Result<Request, InvalidInput> {
        Ok(Request::new(code::ISO, begin(subcommand::SYSTEM_INFO, 0, self.0)?))
    }

    fn parse(&self, reply: &Reply) -> Result<SystemInfo, ReplyError> {
        reply.success(|data| {
            let dsfid = Dsfid(data.u8()?);
            let uid = Uid::from(data.array()?);
            let [afi, size, count, ic_reference] = data.array()?;
            if matches!(self.0, Target::Uid(asked) if asked != uid) {
                return Err(Malformed("the reply is about another tag"));
            }
            // Both are one less than the true figure, and both zero means that the tag did not say.
            let memory = ([size, count] != [0, 0]).then(|| MemorySize {
                blocks: usize::from(count) + 1,
                block_size: BlockSize::from_memory_size(size),
            });
            let (dsfid, afi, ic_reference) = (Some(dsfid), Some(Afi(afi)), Some(ic_reference));
            Ok(SystemInfo { uid, dsfid, afi, memory, ic_reference })
        })
    }

    fn profile(&self) -> Profile {
        profile(Repeat::Safe, TAG_TIME, 13)
    }
}

/// `B0 2B` in its extended form, which can count beyond 256 blocks. Only later firmware has it (revision 4e,
/// page 101).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GetExtendedSystemInfo(pub Target);

impl Command<Feig> for GetExtendedSystemInfo {
    type Output = SystemInfo;
    const NAME: &'static str = "get extended system information";

    fn request(&self) -> Result<Request, InvalidInput> {
        Ok(Request::new(code::ISO, begin(subcommand::SYSTEM_INFO, mode::EXTENDED, self.0)?))
    }

    fn parse(&self, reply: &Reply) -> Result<SystemInfo, ReplyError> {
        // Earlier firmware may overlook the bit, and answer as usual.
        if let Ok(info) = GetSystemInfo(self.0).parse(reply) {
            return Ok(info);
        }
        reply.success(|data| {
            let ([dsfid, flags], uid) = (data.array()?, Uid::from(data.array()?));
            let (afi, size, ic_reference) = (data.u8()?, data.array()?, data.u8()?);
            let _command_list = data.array::<4>()?;
            if matches!(self.0, Target::Uid(asked) if asked != uid) {
                return Err(Malformed("the reply is about another tag"));
            }
            Ok(SystemInfo {
                uid,
                dsfid: (flags & 0x01 != 0).then_some(Dsfid(dsfid)),
                afi: (flags & 0x02 != 0).then_some(Afi(afi)),
                memory: extended_size(size).filter(|_| flags & 0x04 != 0),
                ic_reference: Some(ic_reference),
            })
        })
    }

    fn profile(&self) -> Profile {
        profile(Repeat::Safe, TAG_TIME, 19)
    }
}

/// The order of these bytes is not known. The plain reply has the block size first and the tag has it last, so
/// either is taken if the byte at the other end cannot be a block size.
fn extended_size(bytes: [u8; 3]) -> Option<MemorySize> {
    let [first, high, last] = bytes;
    let (size, low) = match (first, last) {
        (..0x20, 0x20..) => (first, last),
        (0x20.., ..0x20) => (last, first),
        _ => return None,
    };
    let blocks = usize::from(u16::from_be_bytes([high, low])) + 1;
    Some(MemorySize { blocks, block_size: BlockSize::from_memory_size(size) })
}
