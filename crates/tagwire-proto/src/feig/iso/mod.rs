//! The thirteen ISO 15693 host commands, which share the command byte `B0` (6.1).
//!
//! On this protocol UIDs travel `E0` first, and the bytes of every block are reversed. The reversal
//! stops here.

mod blocks;
mod inventory;
mod registers;

pub use blocks::{GetSecurityStatus, LockBlocks, ReadBlocks, ReadReply, Span, WriteBlocks};
pub(super) use blocks::{read_blocks, read_security};
pub use inventory::{Inventory, InventoryEnd, InventoryEntry, InventoryPage, TagType};
pub use registers::{
    GetExtendedSystemInfo, GetSystemInfo, LockAfi, LockDsfid, ResetToReady, Select, StayQuiet,
    WriteAfi, WriteDsfid,
};

use crate::tag::Target;
use crate::{InvalidInput, Repeat};

/// The first data byte of a request.
pub(super) mod subcommand {
    pub(crate) const INVENTORY: u8 = 0x01;
    pub(crate) const STAY_QUIET: u8 = 0x02;
    /// 6.1.3 misprints this as 23 in its table.
    pub(crate) const LOCK_BLOCKS: u8 = 0x22;
    pub(crate) const READ_BLOCKS: u8 = 0x23;
    pub(crate) const WRITE_BLOCKS: u8 = 0x24;
    pub(crate) const SELECT: u8 = 0x25;
    pub(crate) const RESET_TO_READY: u8 = 0x26;
    pub(crate) const WRITE_AFI: u8 = 0x27;
    pub(crate) const LOCK_AFI: u8 = 0x28;
    pub(crate) const WRITE_DSFID: u8 = 0x29;
    pub(crate) const LOCK_DSFID: u8 = 0x2A;
    pub(crate) const SYSTEM_INFO: u8 = 0x2B;
    pub(crate) const SECURITY_STATUS: u8 = 0x2C;
}

/// The second data byte of a request.
pub(super) mod mode {
    pub(crate) const ADDRESSING: u8 = 0x07;
    pub(crate) const ANY: u8 = 0x00;
    pub(crate) const UID: u8 = 0x01;
    pub(crate) const SELECTED: u8 = 0x02;
    pub(crate) const SECURITY: u8 = 0x08;
    pub(crate) const EXTENDED: u8 = 0x20;
    pub(crate) const MORE: u8 = 0x80;
}

/// The only memory bank that an extended address can name.
pub(super) const USER_BANK: u8 = 0x03;

/// Starts a request's data: subcommand, mode and, if addressed, the UID.
fn begin(subcommand: u8, flags: u8, target: Target) -> Result<Vec<u8>, InvalidInput> {
    let mut data = Vec::with_capacity(16);
    match target {
        Target::Any => data.extend([subcommand, flags | mode::ANY]),
        Target::Selected => data.extend([subcommand, flags | mode::SELECTED]),
        Target::Uid(uid) => {
            data.extend([subcommand, flags | mode::UID]);
            data.extend(uid.iso15693()?);
        }
    }
    Ok(data)
}

/// Writing a value twice does no harm, unless another tag has come into the field in between.
fn rewrite(target: Target) -> Repeat {
    if target == Target::Any { Repeat::Never } else { Repeat::Safe }
}
