//! What the three serial readers do on the air for the ISO 15693 commands that they share.

use tagwire_proto::iso15693::{Call, Change, GetSecurityStatus, Modify, ReadBlocks, WriteStyle};
use tagwire_proto::tag::Target;

use super::AirError;
use crate::Field;

impl Field {
    /// Sends the request that a call stands for, and returns the tag's reply after its flags. In that of a
    /// read, each block comes behind its security status if `with_status` is set.
    pub(crate) fn run_15693(&self, call: &Call, with_status: bool) -> Result<Vec<u8>, AirError> {
        let span = |read: &ReadBlocks| vec![read.span.first, read.span.count - 1];
        let (command, arguments, option) = match call {
            Call::StayQuiet(_) => (0x02, vec![], false),
            Call::Select(_) => (0x25, vec![], false),
            Call::ResetToReady(_) => (0x26, vec![], false),
            Call::GetSystemInfo(_) => (0x2B, vec![], false),
            Call::ReadBlocks(read) if read.span.count == 1 => {
                (0x20, vec![read.span.first], with_status)
            }
            Call::ReadBlocks(read) => (0x23, span(read), with_status),
            Call::GetSecurityStatus(GetSecurityStatus(read)) => (0x2C, span(read), false),
            Call::Modify(Modify { style, change, .. }) => {
                let (command, arguments) = match change {
                    Change::WriteBlock(block, data) => (0x21, [&[*block], &data[..]].concat()),
                    Change::LockBlock(block) => (0x22, vec![*block]),
                    Change::WriteAfi(afi) => (0x27, vec![afi.0]),
                    Change::LockAfi => (0x28, vec![]),
                    Change::WriteDsfid(dsfid) => (0x29, vec![dsfid.0]),
                    Change::LockDsfid => (0x2A, vec![]),
                };
                (command, arguments, *style == WriteStyle::OptionFlag)
            }
        };
        let (mode, uid) = match call.target() {
            Target::Uid(uid) => (0x22, uid.as_bytes().iter().rev().copied().collect()),
            Target::Selected => (0x12, vec![]),
            Target::Any => (0x02, vec![]),
        };
        let request = [vec![mode | u8::from(option) << 6, command], uid, arguments].concat();
        match (self.transceive_15693(&request).as_deref(), call) {
            // No tag answers this, so the reader cannot tell whether one heard it.
            (_, Call::StayQuiet(_)) => Ok(Vec::new()),
            (Ok(&[0x01, code]), _) => Err(AirError::Refused(code.into())),
            (Ok(reply), _) => Ok(reply.get(1..).unwrap_or_default().to_vec()),
            (Err(error), _) => Err(*error),
        }
    }
}
