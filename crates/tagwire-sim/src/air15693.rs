//! ISO 15693 requests as they travel over the air, for readers that pass them through.

use tagwire_proto::tag::{Afi, TagError, Target, Uid};

use crate::field::AirError;
use crate::iso15693::Cell;
use crate::{Field, Iso15693Tag, TagState};

// The flags of a request (ISO 15693-3, 7.3.1). Two bits have another meaning in an inventory.
const INVENTORY: u8 = 0x04;
const SELECTED: u8 = 0x10;
const WITH_AFI: u8 = 0x10;
const ADDRESSED: u8 = 0x20;
const OPTION: u8 = 0x40;

const STAY_QUIET: u8 = 0x02;
const SELECT: u8 = 0x25;

impl Field {
    /// Sends a request and returns the tag's reply, both without CRC. A tag's refusal is a reply too.
    pub(crate) fn transceive_15693(&self, request: &[u8]) -> Result<Vec<u8>, AirError> {
        let &[flags, command, ref rest @ ..] = request else { return Err(AirError::Silence) };
        if flags & INVENTORY != 0 {
            return if command == 0x01 {
                self.one_slot(flags, rest)
            } else {
                Err(AirError::Silence)
            };
        }
        // A custom command has the manufacturer's code before the UID.
        let rest = if command >= 0xA0 { rest.get(1..).unwrap_or_default() } else { rest };
        let (target, arguments) = match rest.split_first_chunk() {
            Some((uid, arguments)) if flags & ADDRESSED != 0 => {
                (Target::Uid(Uid::from(u64::from_le_bytes(*uid))), arguments)
            }
            _ if flags & ADDRESSED != 0 || matches!(command, STAY_QUIET | SELECT) => {
                return Err(AirError::Silence);
            }
            _ if flags & SELECTED != 0 => (Target::Selected, rest),
            _ => (Target::Any, rest),
        };
        if command == SELECT {
            self.release(TagState::Selected);
        }
        match self.ask(target, |tag| tag.obey(command, arguments, flags & OPTION != 0)) {
            _ if command == STAY_QUIET => Err(AirError::Silence),
            Ok(data) => Ok([&[0x00], &data[..]].concat()),
            Err(AirError::Refused(error)) => Ok(vec![0x01, error.into()]),
            Err(other) => Err(other),
        }
    }

    /// An inventory in which all matching tags answer at once.
    fn one_slot(&self, flags: u8, arguments: &[u8]) -> Result<Vec<u8>, AirError> {
        let (afi, mask_len, mask) = match (flags & WITH_AFI, arguments) {
            (0, [mask_len, mask @ ..]) => (Afi(0), *mask_len, mask),
            (_, [afi, mask_len, mask @ ..]) => (Afi(*afi), *mask_len, mask),
            _ => return Err(AirError::Silence),
        };
        let bit = |bytes: &[u8], n: usize| bytes.get(n / 8).map(|byte| byte >> (n % 8) & 1);
        let tags = self.tags();
        let mut answering = tags.iter().filter(|tag| {
            let uid = tag.uid_on_air();
            tag.hears(Target::Any)
                && tag.belongs_to(afi)
                && (0..mask_len.into()).all(|n| bit(&uid, n) == bit(mask, n))
        });
        match (answering.next(), answering.next()) {
            (None, _) => Err(AirError::Silence),
            (Some(tag), None) => Ok([&[0x00, tag.dsfid().0], &tag.uid_on_air()[..]].concat()),
            _ => Err(AirError::Collision),
        }
    }
}

impl Iso15693Tag {
    /// Its UID, low byte first.
    pub(crate) fn uid_on_air(&self) -> Vec<u8> {
        self.uid().as_bytes().iter().rev().copied().collect()
    }

    /// Runs a command, and returns the reply after its flags.
    fn obey(&mut self, command: u8, arguments: &[u8], option: bool) -> Result<Vec<u8>, TagError> {
        let blocks =
            |first: u8, more: u8| usize::from(first)..=usize::from(first) + usize::from(more);
        let mut reply = Vec::new();
        match (command, arguments) {
            (STAY_QUIET, []) => self.state = TagState::Quiet,
            (SELECT, []) => self.state = TagState::Selected,
            (0x26, []) => self.state = TagState::Ready,
            (0x20, &[block]) => return self.obey(0x23, &[block, 0], option),
            (0x21, [block, data @ ..]) => self.write(Cell::Block((*block).into()), data, option)?,
            (0x22, &[block]) => self.lock(Cell::Block(block.into()), option)?,
            (0x23, &[first, more]) => {
                for block in blocks(first, more) {
                    reply.extend(option.then_some(u8::from(self.is_locked(block))));
                    reply.extend(self.read(block)?);
                }
            }
            (0x27, afi @ [_]) => self.write(Cell::Afi, afi, option)?,
            (0x28, []) => self.lock(Cell::Afi, option)?,
            (0x29, dsfid @ [_]) => self.write(Cell::Dsfid, dsfid, option)?,
            (0x2A, []) => self.lock(Cell::Dsfid, option)?,
            (0x2B, []) => {
                // One byte cannot count over 256 blocks, and such chips leave the size out.
                let last = u8::try_from(self.block_count().wrapping_sub(1)).ok();
                reply.push(if last.is_some() { 0x0F } else { 0x0B });
                reply.extend(self.uid_on_air());
                reply.extend([self.dsfid().0, self.afi().0]);
                reply.extend(
                    last.into_iter().flat_map(|last| [last, u8::from(self.block_size()) - 1]),
                );
                reply.push(self.ic_reference()?);
            }
            (0x2C, &[first, more]) => {
                for block in blocks(first, more) {
                    self.read(block)?;
                    reply.push(self.is_locked(block).into());
                }
            }
            (STAY_QUIET | 0x20..=0x23 | 0x25..=0x2C, _) => {
                return Err(TagError::CommandUnrecognised);
            }
            _ => return Err(TagError::CommandUnsupported),
        }
        Ok(reply)
    }
}
