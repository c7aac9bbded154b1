//! ISO 15693 requests as they travel over the air, for readers that pass them through.

use tagwire_proto::tag::{TagError, Target, Uid};

use super::{AirError, AirRequest, Found, Query, RESET_TO_READY, SELECT, STAY_QUIET};
use crate::iso15693::Cell;
use crate::{Field, Iso15693Tag, TagState};

// The flags of a request (ISO 15693-3, 7.3.1).
const INVENTORY: u8 = 0x04;
const EXTENSION: u8 = 0x08;
const SELECTED: u8 = 0x10;
const ADDRESSED: u8 = 0x20;
const OPTION: u8 = 0x40;

impl Field {
    /// Sends a request and returns the tag's reply, both without CRC. A tag's refusal is a reply too.
    pub(crate) fn transceive_15693(&self, request: &[u8]) -> Result<Vec<u8>, AirError> {
        let &[flags, command, ref rest @ ..] = request else { return Err(AirError::Silence) };
        if flags & INVENTORY != 0 {
            return self
                .first_slot(Query::parse(request).ok_or(AirError::Silence)?)
                .map(Found::frame);
        }
        // A custom command has the manufacturer's code before the UID, and `3B` its choice of fields.
        let (maker, rest) = match rest {
            [maker, rest @ ..] if command >= 0xA0 || command == 0x3B => (Some(maker), rest),
            _ => (None, rest),
        };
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
        let request = AirRequest {
            target,
            code: command,
            arguments: arguments.len() + usize::from(maker.is_some()),
        };
        let listens = |tag: &Iso15693Tag| tag.hears_custom(target, command, arguments);
        let answer = match maker {
            Some(&fields) if command == 0x3B => {
                self.command(request, |tag| Ok(tag.extended_system_info(fields)))
            }
            Some(maker) => self.ask_those(request, listens, |tag| {
                let is_its_maker = tag.uid().as_bytes().get(1) == Some(maker);
                is_its_maker.then(|| tag.custom_command(command, arguments)).flatten()
            }),
            None => self.command(request, |tag| tag.obey(command, arguments, flags)),
        };
        match answer {
            Ok(data) => Ok([&[0x00], &data[..]].concat()),
            Err(AirError::Refused(error)) => Ok(vec![0x01, error.into()]),
            Err(other) => Err(other),
        }
    }
}

impl Iso15693Tag {
    /// Its UID, low byte first.
    fn uid_on_air(&self) -> Vec<u8> {
        self.uid().as_bytes().iter().rev().copied().collect()
    }

    /// With the option flag, a block comes behind its security status.
    fn read_into(&self, block: usize, option: bool, reply: &mut Vec<u8>) -> Result<(), TagError> {
        reply.extend(option.then_some(self.status_in_read(block)));
        reply.extend(self.read(block)?);
        Ok(())
    }

    fn extended_system_info(&self, fields: u8) -> Vec<u8> {
        let size = self.block_size();
        let [low, high, ..] = (self.memory().len() / size.get() - 1).to_le_bytes();
        let all: [&[u8]; 4] = [
            &[self.dsfid().0],
            &[self.afi().0],
            &[low, high, u8::from(size) - 1],
            &[self.ic_reference()],
        ];
        let chosen = (0..).zip(all).filter(|(bit, _)| fields >> bit & 1 != 0).flat_map(|it| it.1);
        [vec![fields & 0x0F], self.uid_on_air(), chosen.copied().collect()].concat()
    }

    /// Runs a command, and returns the reply after its flags.
    fn obey(&mut self, command: u8, arguments: &[u8], flags: u8) -> Result<Vec<u8>, TagError> {
        let option = flags & OPTION != 0;
        let (block, arguments) = match (command, flags & EXTENSION != 0, arguments) {
            (0x20..=0x23 | 0x2C, true, [low, high, rest @ ..]) if self.needs_extension => {
                (usize::from(u16::from_le_bytes([*low, *high])), rest)
            }
            (0x20..=0x23 | 0x2C, false, [block, rest @ ..]) if !self.needs_extension => {
                (usize::from(*block), rest)
            }
            // A count's high byte comes last. No reply could hold so many blocks.
            (0x30..=0x32, false, [low, high, rest @ ..])
            | (0x33, false, [low, high, rest @ .., 0]) => {
                (usize::from(u16::from_le_bytes([*low, *high])), rest)
            }
            (0x20..=0x23 | 0x2C | 0x30..=0x33, ..) => return Err(TagError::CommandUnrecognised),
            _ => (0, arguments),
        };
        let blocks = |more: u8| block..block + usize::from(more) + 1;
        let mut reply = Vec::new();
        match (command, arguments) {
            (STAY_QUIET, []) => self.state = TagState::Quiet,
            (SELECT, []) => self.state = TagState::Selected,
            (RESET_TO_READY, []) => self.state = TagState::Ready,
            (0x20 | 0x30, []) => self.read_into(block, option, &mut reply)?,
            (0x21 | 0x31, data) => self.write(Cell::Block(block), data, option)?,
            (0x22 | 0x32, []) => self.lock(Cell::Block(block), option)?,
            (0x23 | 0x33, &[more]) => {
                self.reads_at_once(&blocks(more))?;
                for block in blocks(more) {
                    self.read_into(block, option, &mut reply)?;
                }
            }
            (0x27, afi @ [_]) => self.write(Cell::Afi, afi, option)?,
            (0x28, []) => self.lock(Cell::Afi, option)?,
            (0x29, dsfid @ [_]) => self.write(Cell::Dsfid, dsfid, option)?,
            (0x2A, []) => self.lock(Cell::Dsfid, option)?,
            (0x2B, []) => {
                let size = self.reported_size();
                reply.push(if size.is_some() { 0x0F } else { 0x0B });
                reply.extend(self.uid_on_air());
                reply.extend([self.dsfid().0, self.afi().0]);
                reply.extend(size.into_iter().flatten());
                reply.push(self.ic_reference());
            }
            (0x2C, &[more]) => {
                for block in blocks(more) {
                    self.has_block(block)?;
                    reply.push(self.is_locked(block).into());
                }
            }
            _ => return Err(TagError::CommandUnrecognised),
        }
        Ok(reply)
    }
}
