//! Blocks whose numbers take two bytes, by raw frames. This only builds the frames, and reads the answers.

use bytes::Bytes;
use tagwire_proto::iso15693::GetSystemInfo;
use tagwire_proto::tag::Handling;

use super::access::PLAIN_BLOCKS;
use super::{Edit, Span, TRIES, Tags, air};
use crate::types::{BlockSecurity, BlockSize, Blocks, Outcome, Result, SystemInfo, Target, Uid};

/// That of every chip with such blocks.
const SIZE: BlockSize = BlockSize::FOUR;
/// The most that one read names, so that its answer fits any reader's reply.
const MOST_BLOCKS: u8 = 15;

const READ: u8 = 0x20;
const WRITE: u8 = 0x21;
const LOCK: u8 = 0x22;
const READ_SEVERAL: u8 = 0x23;
/// What the extended commands add to those codes.
const EXTENDED: u8 = 0x10;

/// A tag, and how its chip takes such numbers.
#[derive(Clone, Copy)]
pub(crate) struct LargeTag {
    uid: Uid,
    /// The plain commands with a flag, as on an M24LR, and not the extended commands, as on an ST25DV.
    has_protocol_extension: bool,
}

impl LargeTag {
    /// `None` if the plain commands reach these blocks, or the chip is not known to have others.
    pub(crate) fn of(target: Target, span: Span) -> Option<Self> {
        Self::up_to(target, usize::from(span.first) + usize::from(span.count))
    }

    pub(super) fn up_to(target: Target, end: usize) -> Option<Self> {
        let Target::Uid(uid) = target else { return None };
        let chip = Handling::of(uid);
        let has_protocol_extension = chip.needs_protocol_extension();
        let is_needed =
            has_protocol_extension || (end > PLAIN_BLOCKS && chip.has_extended_commands());
        is_needed.then_some(Self { uid, has_protocol_extension })
    }

    fn request(self, flags: u8, code: u8, block: u16, rest: &[u8]) -> Vec<u8> {
        let (flags, code) = if self.has_protocol_extension {
            (flags | air::PROTOCOL_EXTENSION, code)
        } else {
            (flags, code + EXTENDED)
        };
        air::request(self.uid.into(), flags, &[code], &[&block.to_le_bytes(), rest].concat())
    }

    /// Reads the first of these blocks, as many as fit one answer.
    pub(crate) fn read(self, span: Span) -> RawRead {
        self.reading(span, 0)
    }

    /// Likewise, with each block's security status.
    pub(crate) fn read_status(self, span: Span) -> RawRead {
        self.reading(span, air::OPTION)
    }

    fn reading(self, span: Span, flags: u8) -> RawRead {
        let in_sector = Handling::of(self.uid).blocks_per_read(span.first.into());
        let count = span.count.min(MOST_BLOCKS).min(in_sector.try_into().unwrap_or(u8::MAX));
        let frame = match count.saturating_sub(1) {
            0 => self.request(flags, READ, span.first, &[]),
            more if self.has_protocol_extension => {
                self.request(flags, READ_SEVERAL, span.first, &[more])
            }
            more => self.request(flags, READ_SEVERAL, span.first, &[more, 0]),
        };
        RawRead { frame, count: count.into(), has_status: flags == air::OPTION }
    }

    /// A frame for each block of the edit. Each is answered by its flags alone.
    pub(crate) fn frames(self, edit: &Edit) -> Vec<Vec<u8>> {
        match edit {
            Edit::Write { first, blocks } => {
                let each = (*first..=u16::MAX).zip(blocks);
                each.map(|(block, data)| self.request(0, WRITE, block, data)).collect()
            }
            Edit::Lock(span) => {
                let each = (span.first..=u16::MAX).take(span.count.into());
                each.map(|block| self.request(0, LOCK, block, &[])).collect()
            }
            Edit::Register(_) => Vec::new(),
        }
    }
}

/// A request for blocks, and the shape of its answer.
pub(crate) struct RawRead {
    pub(crate) frame: Vec<u8>,
    count: usize,
    has_status: bool,
}

impl RawRead {
    fn entry_len(&self) -> usize {
        SIZE.get() + usize::from(self.has_status)
    }

    /// With the answer's flags.
    pub(crate) fn answer_len(&self) -> usize {
        1 + self.count * self.entry_len()
    }

    /// The blocks, and their status if that was asked for.
    pub(crate) fn parse(&self, answer: &Bytes) -> Result<(Blocks, Vec<BlockSecurity>)> {
        let (mut data, mut security) = (Vec::new(), Vec::new());
        for entry in air::data(answer, self.answer_len() - 1)?.chunks_exact(self.entry_len()) {
            let (status, block) = entry.split_at(self.has_status.into());
            let of = |status: &u8| {
                if status & 1 == 0 { BlockSecurity::Unlocked } else { BlockSecurity::Locked }
            };
            security.extend(status.iter().map(of));
            data.extend_from_slice(block);
        }
        Ok((Blocks::new(SIZE, data)?, security))
    }
}

/// Asks for the extended system information, if the plain one cannot count the chip's blocks. If the tag or
/// the reader does not have that, `plain` is returned.
pub(crate) async fn with_true_size(reader: &mut dyn Tags, plain: SystemInfo) -> Result<SystemInfo> {
    /// DSFID, AFI, size and IC reference. This byte comes before the UID.
    const ALL_FIELDS: u8 = 0x0F;
    const LEN: usize = 15;

    let chip = Handling::of(plain.uid);
    if !(reader.passes_frames() && chip.has_extended_commands())
        || chip.memory(plain.memory).is_some()
    {
        return Ok(plain);
    }
    let frame = air::request(plain.uid.into(), 0, &[0x3B, ALL_FIELDS], &[]);
    for _ in 0..TRIES {
        let answer = reader.transceive(frame.clone(), 1 + LEN).await;
        match answer.and_then(|answer| air::data(&answer, LEN)) {
            Ok(answer) => {
                return Ok(GetSystemInfo(plain.uid.into())
                    .parse_extended(&answer)
                    .unwrap_or(plain));
            }
            Err(error) if error.may_be_silence() => {}
            Err(error) if error.outcome() == Outcome::Answered => break,
            Err(error) => return Err(error),
        }
    }
    Ok(plain)
}
