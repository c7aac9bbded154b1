//! An I-Code 1 tag, as a FEIG reader presents it.

use tagwire_proto::feig::{Call, ReadBlocks, Status, WriteBlocks};
use tagwire_proto::tag::{BlockSize, Target, Uid};

use super::device::Answer;
use super::iso::blocks;

const BLOCKS: usize = 12;

/// A simulated I-Code 1 tag, with the 12 blocks of 4 bytes that FEIG's readers offer of it.
///
/// No other reader here has a driver for it, so it is put [in front of an MR102](super::Mr102::insert)
/// and not into a [`Field`](crate::Field).
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct ICode1Tag {
    uid: Uid,
    memory: [[u8; 4]; BLOCKS],
    pub(super) quiet: bool,
}

impl ICode1Tag {
    /// A blank tag. Its UID is just a serial number.
    pub fn new(uid: u64) -> Self {
        Self { uid: uid.into(), memory: [[0; 4]; BLOCKS], quiet: false }
    }

    /// Its UID.
    pub fn uid(&self) -> Uid {
        self.uid
    }

    /// Its whole memory, in its own byte order.
    pub fn memory(&self) -> &[u8] {
        self.memory.as_flattened()
    }

    /// The reader's answer to a host command that reaches this tag (6.1).
    pub(super) fn obey(&mut self, call: &Call) -> Answer {
        match call {
            Call::ReadBlocks(ReadBlocks { span, .. }) => {
                let Some(read) = self.memory.get(blocks(*span)) else {
                    return Status::AddressOutOfRange.into();
                };
                let entries = read.iter().flat_map(|&[a, b, c, d]| [0, d, c, b, a]);
                [span.count, 4].into_iter().chain(entries).collect::<Vec<_>>().into()
            }
            Call::WriteBlocks(WriteBlocks { target: Target::Uid(_), first, blocks }) => {
                let first = usize::from(*first);
                match self.memory.get_mut(first..first + blocks.count()) {
                    _ if blocks.block_size() != BlockSize::FOUR => Status::ParameterOutOfRange,
                    None => Status::AddressOutOfRange,
                    Some(memory) => {
                        memory.as_flattened_mut().copy_from_slice(blocks.as_bytes());
                        Status::Ok
                    }
                }
                .into()
            }
            _ => Status::WrongTagType.into(),
        }
    }
}

/// The tag that a host command is for.
pub(super) fn target(call: &Call) -> Option<Target> {
    Some(match call {
        Call::ReadBlocks(it) => it.target,
        Call::WriteBlocks(it) => it.target,
        Call::LockBlocks(it) => it.target,
        Call::GetSecurityStatus(it) => it.target,
        Call::GetSystemInfo(it) => it.0,
        Call::ResetToReady(it) => it.0,
        Call::WriteAfi(it) => it.0,
        Call::LockAfi(it) => it.0,
        Call::WriteDsfid(it) => it.0,
        Call::LockDsfid(it) => it.0,
        Call::Select(it) => it.0.into(),
        Call::StayQuiet(it) => it.0.into(),
        _ => return None,
    })
}
