//! The ISO 15693 host commands: what the reader does on the air for each (6.1).

use std::collections::VecDeque;
use std::ops::Range;

use tagwire_proto::feig::{
    Call, GetSecurityStatus, GetSystemInfo, Inventory, LockAfi, LockBlocks, LockDsfid, ReadBlocks,
    ResetToReady, Select, Span, Status, StayQuiet, WriteAfi, WriteBlocks, WriteDsfid,
};
use tagwire_proto::tag::Rf;
use tagwire_proto::tag::{BlockSize, Dsfid, TagError, Target, Uid};
use tokio::time::Instant;

use super::config::Config;
use super::device::Answer;
use super::icode1::{self, ICode1Tag};
use super::outbox::Passing;
use super::transparent;
use crate::field::AirError;
use crate::iso15693::Cell;
use crate::{Field, Iso15693Tag, TagState};

const I_CODE_1: u8 = 0x01;
const ISO_15693: u8 = 0x03;
/// The manual's figure. The real unit's transmit buffer holds only 50.
const TAGS_PER_PAGE: usize = 55;

/// The reader's radio side.
#[derive(Debug)]
pub(super) struct Antenna {
    pub(super) field: Field,
    pub(super) icode1: Vec<ICode1Tag>,
    rf: Rf,
    /// Tags of the last inventory that did not fit its reply.
    unreported: VecDeque<(u8, Dsfid, Uid)>,
    persistence_reset: Option<Instant>,
    /// How many inventories are to break off, and after how many tags.
    pub(super) disturbance: (u32, usize),
}

impl From<AirError> for Answer {
    fn from(error: AirError) -> Self {
        match error {
            AirError::Silence => Status::NoTag.into(),
            AirError::Collision => Status::RfError.into(),
            AirError::Refused(error) => Self(Status::TagRefused, vec![error.into()]),
        }
    }
}

pub(super) fn blocks(span: Span) -> Range<usize> {
    let first = usize::from(span.first);
    first..first + usize::from(span.count)
}

impl Antenna {
    pub(super) fn new(field: Field) -> Self {
        Self {
            field,
            icode1: Vec::new(),
            rf: Rf::On,
            unreported: VecDeque::new(),
            persistence_reset: None,
            disturbance: (0, 0),
        }
    }

    /// The tags that the reader finds when it looks by itself.
    pub(super) fn passing(&self, config: &Config) -> Vec<Passing> {
        let passing = |tag_type, uid, block_size, memory: &[u8]| Passing {
            tag_type,
            uid,
            block_size,
            memory: memory.to_vec(),
        };
        let tags = self.field.tags();
        let iso = tags.iter().filter(|it| config.reads_iso15693() && it.belongs_to(config.afi()));
        let icode1 = self.icode1.iter().filter(|_| config.reads_icode1());
        iso.map(|it| passing(ISO_15693, it.uid(), it.block_size(), it.memory()))
            .chain(icode1.map(|it| passing(I_CODE_1, it.uid(), BlockSize::FOUR, it.memory())))
            .filter(|_| self.rf == Rf::On)
            .collect()
    }

    fn wake_icode1(&mut self) {
        self.icode1.iter_mut().for_each(|tag| tag.quiet = false);
    }

    /// The answer, if the call is for an I-Code 1 tag. ISO 15693 tags are asked first.
    fn ask_icode1(&mut self, call: &Call, config: &Config) -> Option<Answer> {
        let target = icode1::target(call).filter(|_| config.reads_icode1())?;
        if config.reads_iso15693() && self.field.tags().iter().any(|tag| tag.hears(target)) {
            return None;
        }
        let mut hearing = self.icode1.iter_mut().filter(|tag| match target {
            Target::Uid(uid) => uid == tag.uid(),
            Target::Selected => false,
            Target::Any => !tag.quiet,
        });
        let tag = hearing.next()?;
        Some(if hearing.next().is_some() { Status::RfError.into() } else { tag.obey(call) })
    }

    pub(super) fn arrivals(&self) -> tokio::sync::watch::Receiver<()> {
        self.field.arrivals()
    }

    pub(super) fn reset(&mut self) {
        self.field.power_cycle();
        self.wake_icode1();
        self.unreported.clear();
        self.persistence_reset = None;
    }

    pub(super) fn switch(&mut self, rf: Rf) {
        if rf == Rf::Off {
            self.reset();
        }
        self.rf = rf;
    }

    /// `room` is the data that fits the reply.
    pub(super) fn run(&mut self, call: Call, config: &Config, room: usize) -> Answer {
        if self.rf == Rf::Off {
            return Status::NoTag.into();
        }
        if self.persistence_reset.take_if(|due| *due <= Instant::now()).is_some() {
            self.field.release(TagState::Quiet);
            self.wake_icode1();
        }
        if let Some(answer) = self.ask_icode1(&call, config) {
            return answer;
        }
        let write = |to, code, cell, byte| {
            self.done(to, code, |tag| tag.write(cell, &[byte], config.option_flag(to)))
        };
        let lock =
            |to, code, cell| self.done(to, code, |tag| tag.lock(cell, config.option_flag(to)));
        match call {
            Call::Inventory(which) => self.inventory(which, config, room),
            _ if !config.reads_iso15693() => Status::NoTag.into(),
            Call::Transparent(command) => transparent::run(&self.field, &command, room),
            Call::StayQuiet(StayQuiet(uid)) => {
                // No tag answers this, so the reader cannot tell whether one heard it.
                self.enter(uid.into(), 0x02, TagState::Quiet);
                Status::Ok.into()
            }
            Call::Select(Select(uid)) => {
                self.field.release(TagState::Selected);
                self.enter(uid.into(), 0x25, TagState::Selected)
            }
            Call::ResetToReady(ResetToReady(target)) => self.enter(target, 0x26, TagState::Ready),
            Call::WriteAfi(WriteAfi(target, afi)) => write(target, 0x27, Cell::Afi, afi.0),
            Call::WriteDsfid(WriteDsfid(target, dsfid)) => {
                write(target, 0x29, Cell::Dsfid, dsfid.0)
            }
            Call::LockAfi(LockAfi(target)) => lock(target, 0x28, Cell::Afi),
            Call::LockDsfid(LockDsfid(target)) => lock(target, 0x2A, Cell::Dsfid),
            Call::GetSystemInfo(GetSystemInfo(target)) => {
                self.data(target, 0x2B, |tag| Ok(system_info(tag)))
            }
            Call::GetSecurityStatus(status) => self.security_status(status, room),
            Call::ReadBlocks(read) => self.read(read, config, room),
            Call::WriteBlocks(WriteBlocks { target, first, blocks }) => {
                let option = config.option_flag(target);
                let each = (usize::from(first)..).zip(&blocks);
                self.each_block(target, 0x21, each, |tag, block, data| {
                    tag.write(Cell::Block(block), data, option)
                })
            }
            Call::LockBlocks(LockBlocks { target, span }) => {
                let option = config.option_flag(target);
                let each = blocks(span).map(|block| (block, ()));
                self.each_block(target, 0x22, each, |tag, block, ()| {
                    tag.lock(Cell::Block(block), option)
                })
            }
            _ => Status::UnknownCommand.into(),
        }
    }

    /// `code` is the command on the air.
    fn data(
        &self,
        to: Target,
        code: u8,
        command: impl FnMut(&mut Iso15693Tag) -> Result<Vec<u8>, TagError>,
    ) -> Answer {
        // Annex I writes to a my-d in page mode, which takes its maker's own commands.
        let is_paged = matches!(to, Target::Uid(uid) if uid.as_bytes().starts_with(&[0x60, 0x05]));
        let answer = if is_paged && matches!(code, 0x20..=0x23) {
            self.field.ask(to, command)
        } else {
            self.field.command(to, code, command)
        };
        answer.map_or_else(Answer::from, Answer::from)
    }

    fn done(
        &self,
        to: Target,
        code: u8,
        mut command: impl FnMut(&mut Iso15693Tag) -> Result<(), TagError>,
    ) -> Answer {
        self.data(to, code, |tag| command(tag).map(|()| Vec::new()))
    }

    fn enter(&self, target: Target, code: u8, state: TagState) -> Answer {
        self.done(target, code, |tag| {
            tag.state = state;
            Ok(())
        })
    }

    /// Goes through blocks up to the first that fails, whose number the reply gives in one byte.
    fn each_block<T: Copy>(
        &self,
        target: Target,
        code: u8,
        blocks: impl Iterator<Item = (usize, T)>,
        command: impl Fn(&mut Iso15693Tag, usize, T) -> Result<(), TagError>,
    ) -> Answer {
        for (block, data) in blocks {
            let Answer(status, mut details) =
                self.done(target, code, |tag| command(tag, block, data));
            if status == Status::TagRefused {
                details.push(block.to_le_bytes()[0]);
            }
            if status != Status::Ok {
                return Answer(status, details);
            }
        }
        Status::Ok.into()
    }

    fn inventory(&mut self, which: Inventory, config: &Config, room: usize) -> Answer {
        let mut status = Status::Ok;
        if which == Inventory::New {
            let mut most = usize::MAX;
            if let (times @ 1.., tags) = &mut self.disturbance {
                *times -= 1;
                (status, most) = (Status::RfError, *tags);
            }
            self.list(config, most);
            if self.unreported.len() > 1 && !config.has_anticollision() {
                self.unreported.clear();
                status = Status::RfError;
            }
        }
        if self.unreported.is_empty() {
            return if status == Status::Ok { Status::NoTag } else { status }.into();
        }
        if self.persistence_reset.is_none() {
            self.persistence_reset = config.persistence().map(|time| Instant::now() + time);
        }
        let count = self.unreported.len().min(TAGS_PER_PAGE).min((room - 1) / 10);
        let mut data = vec![count.to_le_bytes()[0]];
        for (tag_type, dsfid, uid) in self.unreported.drain(..count) {
            data.extend([tag_type, dsfid.0]);
            data.extend(uid.as_bytes());
        }
        let has_more = status == Status::Ok && !self.unreported.is_empty();
        Answer(if has_more { Status::MoreData } else { status }, data)
    }

    /// Notes up to `most` tags that are awake. Anticollision makes them quiet.
    fn list(&mut self, config: &Config, most: usize) {
        self.unreported.clear();
        let mut tags = self.field.tags();
        let awake = tags.iter_mut().filter(|tag| {
            config.reads_iso15693() && tag.hears(Target::Any) && tag.belongs_to(config.afi())
        });
        for tag in awake.take(most) {
            if config.has_anticollision() {
                tag.state = TagState::Quiet;
            }
            self.unreported.push_back((ISO_15693, tag.dsfid(), tag.uid()));
        }
        let awake = self.icode1.iter_mut().filter(|tag| config.reads_icode1() && !tag.quiet);
        for tag in awake.take(most - self.unreported.len()) {
            tag.quiet = config.has_anticollision();
            self.unreported.push_back((I_CODE_1, Dsfid(0), tag.uid()));
        }
    }

    fn read(&self, read: ReadBlocks, config: &Config, room: usize) -> Answer {
        let size = match self.field.ask(read.target, |tag| Ok(tag.block_size())) {
            Ok(size) => size,
            Err(error) => return error.into(),
        };
        if read.target == Target::Any && size.get() != config.assumed_block_size() {
            return Status::DataCorrupt.into();
        }
        // The manual's limit, which is two bytes short of what would fit.
        if usize::from(read.span.count) * (size.get() + 1) + 4 > room {
            return Status::ParameterOutOfRange.into();
        }
        // The reader splits the reads of a chip that it knows.
        let is_whole = read.span.count > 1 && !is_listed(read.target);
        self.data(read.target, if is_whole { 0x23 } else { 0x20 }, |tag| {
            if is_whole {
                tag.reads_at_once(&blocks(read.span))?;
            }
            let has_status = read.with_security && !tag.uid().as_bytes().starts_with(&[0xE0, 0x08]);
            let mut data = vec![read.span.count, size.into()];
            for block in blocks(read.span) {
                data.push(if has_status { tag.status_in_read(block) } else { 0 });
                data.extend(tag.read(block)?.iter().rev());
            }
            Ok(data)
        })
    }

    fn security_status(
        &self,
        GetSecurityStatus { target, span }: GetSecurityStatus,
        room: usize,
    ) -> Answer {
        if usize::from(span.count) >= room {
            return Status::ParameterOutOfRange.into();
        }
        self.data(target, 0x2C, |tag| {
            let each =
                blocks(span).map(|block| tag.read(block).map(|_| tag.is_locked(block).into()));
            std::iter::once(Ok(span.count)).chain(each).collect()
        })
    }
}

/// Whether the reader can tell that the tag is one of the chips of 6.3.
fn is_listed(target: Target) -> bool {
    let Target::Uid(uid) = target else { return false };
    matches!(
        uid.as_bytes(),
        [_, 0x05 | 0x07, ..]
            | [_, 0x08, 0..=2, ..]
            | [_, 0x04, 1..=3, ..]
            | [_, 0x02, 0x14..=0x17 | 0x20..=0x23 | 0x28..=0x2F, ..]
    )
}

fn system_info(tag: &Iso15693Tag) -> Vec<u8> {
    let [last, size] = tag.reported_size().unwrap_or_default();
    [&[tag.dsfid().0], tag.uid().as_bytes(), &[tag.afi().0, size, last, tag.ic_reference()]]
        .concat()
}
