//! The ISO 15693 host commands: what the reader does on the air for each (6.1).

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use tagwire_proto::feig::{
    Call, GetSecurityStatus, GetSystemInfo, LockAfi, LockBlocks, LockDsfid, ReadBlocks,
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
use crate::air::{AirError, AirRequest};
use crate::iso15693::Cell;
use crate::{Field, Iso15693Tag, Loss, TagState};

pub(super) const I_CODE_1: u8 = 0x01;
pub(super) const ISO_15693: u8 = 0x03;

/// The reader's radio side.
#[derive(Debug)]
pub(super) struct Antenna {
    pub(super) field: Field,
    pub(super) icode1: Vec<ICode1Tag>,
    rf: Rf,
    /// Tags of the last inventory that did not fit its reply.
    pub(super) unreported: VecDeque<(u8, Dsfid, Uid)>,
    pub(super) persistence_reset: Option<Instant>,
    persistence_resets_field: bool,
    /// The field's time on the air at which the present command has used up TR-RESPONSE-TIME.
    pub(super) deadline: Duration,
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

impl From<Result<Vec<u8>, Self>> for Answer {
    fn from(result: Result<Vec<u8>, Self>) -> Self {
        result.map_or_else(|failure| failure, Self::from)
    }
}

fn request(target: Target, code: u8, arguments: usize) -> AirRequest {
    AirRequest { target, code, arguments }
}

pub(super) fn blocks(span: Span) -> Range<usize> {
    let first = usize::from(span.first);
    first..first + usize::from(span.count)
}

impl Antenna {
    pub(super) fn new(field: Field, persistence_resets_field: bool) -> Self {
        field.switch(Rf::On);
        Self {
            field,
            icode1: Vec::new(),
            rf: Rf::On,
            unreported: VecDeque::new(),
            persistence_reset: None,
            persistence_resets_field,
            deadline: Duration::MAX,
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
        let iso = tags.iter().filter(|it| {
            config.reads_iso15693() && it.is_listening() && it.belongs_to(config.afi())
        });
        let icode1 = self.icode1.iter().filter(|_| config.reads_icode1());
        iso.map(|it| passing(ISO_15693, it.uid(), it.block_size(), it.memory()))
            .chain(icode1.map(|it| passing(I_CODE_1, it.uid(), BlockSize::FOUR, it.memory())))
            .filter(|_| self.rf == Rf::On)
            .collect()
    }

    /// Decides whether a tag that the reader looks for by itself is found this time, and read if it must be.
    pub(super) fn gets_through(&self, tag: &Passing, reads_blocks: bool) -> bool {
        let inventory = [(Loss::Request, 0x01), (Loss::Answer, 0x01)];
        let read = [(Loss::Request, 0x23), (Loss::Access, 0x23), (Loss::Answer, 0x23)];
        let mut risks = inventory.into_iter().chain(read.into_iter().filter(|_| reads_blocks));
        let mut air = self.field.air();
        tag.tag_type == I_CODE_1 || !risks.any(|(loss, code)| air.loses(loss, tag.uid, Some(code)))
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

    /// Switches the field off for a moment.
    pub(super) fn reset(&mut self) {
        let rf = self.rf;
        self.switch(Rf::Off);
        self.switch(rf);
    }

    pub(super) fn switch(&mut self, rf: Rf) {
        if rf == Rf::Off {
            self.wake_icode1();
            self.unreported.clear();
            self.persistence_reset = None;
        }
        self.field.switch(rf);
        self.rf = rf;
    }

    /// Wakes the tags that it has listed, if that is due. Otherwise returns when it will be.
    pub(super) fn reset_persistence(&mut self) -> Option<Instant> {
        if self.persistence_reset.take_if(|due| *due <= Instant::now()).is_some() {
            if self.persistence_resets_field {
                self.field.switch(Rf::Off);
                self.field.switch(self.rf);
            }
            self.field.release(TagState::Quiet);
            self.wake_icode1();
        }
        self.persistence_reset
    }

    /// Whether the present command has used up its time.
    pub(super) fn is_late(&self) -> bool {
        self.field.air_time() > self.deadline
    }

    /// `room` is the data that fits the reply, and `time` is how long the command may take on the air.
    pub(super) fn run(
        &mut self,
        call: Call,
        config: &Config,
        room: usize,
        time: Duration,
    ) -> Answer {
        if self.rf == Rf::Off {
            return Status::NoTag.into();
        }
        self.reset_persistence();
        self.deadline = self.field.air_time() + time;
        if let Some(answer) = self.ask_icode1(&call, config) {
            return answer;
        }
        let write = |to, code, cell, byte| {
            self.done(request(to, code, 1), |tag| tag.write(cell, &[byte], config.option_flag(to)))
        };
        let lock = |to, code, cell| {
            self.done(request(to, code, 0), |tag| tag.lock(cell, config.option_flag(to)))
        };
        match call {
            Call::Inventory(which) => self.inventory(which, config, room),
            _ if !config.reads_iso15693() => Status::NoTag.into(),
            Call::Transparent(command) => transparent::run(&self.field, &command, room),
            Call::StayQuiet(StayQuiet(uid)) => {
                // No tag answers this, so the reader cannot tell whether one heard it.
                self.enter(uid.into(), 0x02, TagState::Quiet);
                Status::Ok.into()
            }
            Call::Select(Select(uid)) => self.enter(uid.into(), 0x25, TagState::Selected),
            Call::ResetToReady(ResetToReady(target)) => self.enter(target, 0x26, TagState::Ready),
            Call::WriteAfi(WriteAfi(target, afi)) => write(target, 0x27, Cell::Afi, afi.0),
            Call::WriteDsfid(WriteDsfid(target, dsfid)) => {
                write(target, 0x29, Cell::Dsfid, dsfid.0)
            }
            Call::LockAfi(LockAfi(target)) => lock(target, 0x28, Cell::Afi),
            Call::LockDsfid(LockDsfid(target)) => lock(target, 0x2A, Cell::Dsfid),
            Call::GetSystemInfo(GetSystemInfo(target)) => {
                let info = self.ask(request(target, 0x2B, 0), |tag| Ok(system_info(tag)));
                // The reader leaves out the information flags.
                info.map(|info| info.into_iter().skip(1).collect()).into()
            }
            Call::GetExtendedSystemInfo(it) => {
                self.ask(request(it.0, 0x2B, 1), |tag| Ok(extended_system_info(tag))).into()
            }
            Call::GetSecurityStatus(status) => self.security_status(status, room),
            Call::ReadBlocks(read) => self.read(read, config, room).into(),
            Call::WriteBlocks(WriteBlocks { target, first, blocks }) => {
                let option = config.option_flag(target);
                let each = (usize::from(first)..).zip(&blocks);
                let request = request(target, 0x21, 1 + blocks.block_size().get());
                self.each_block(request, each, |tag, block, data| {
                    tag.write(Cell::Block(block), data, option)
                })
            }
            Call::LockBlocks(LockBlocks { target, span }) => {
                let option = config.option_flag(target);
                let each = blocks(span).map(|block| (block, ()));
                self.each_block(request(target, 0x22, 1), each, |tag, block, ()| {
                    tag.lock(Cell::Block(block), option)
                })
            }
            _ => Status::UnknownCommand.into(),
        }
    }

    /// One request on the air. `command` gives the tag's answer after its flags.
    fn ask(
        &self,
        request: AirRequest,
        mut command: impl FnMut(&mut Iso15693Tag) -> Result<Vec<u8>, TagError>,
    ) -> Result<Vec<u8>, Answer> {
        if self.is_late() {
            return Err(Status::RfError.into());
        }
        // Annex I writes to a my-d in page mode, which takes its maker's own commands.
        let is_paged =
            matches!(request.target, Target::Uid(uid) if uid.as_bytes().starts_with(&[0x60, 0x05]));
        if is_paged && matches!(request.code, 0x20..=0x23) {
            Ok(self.field.ask(request, |tag| Some(command(tag)))?)
        } else {
            Ok(self.field.command(request, command)?)
        }
    }

    fn done(
        &self,
        request: AirRequest,
        mut command: impl FnMut(&mut Iso15693Tag) -> Result<(), TagError>,
    ) -> Answer {
        self.ask(request, |tag| command(tag).map(|()| Vec::new())).into()
    }

    fn enter(&self, target: Target, code: u8, state: TagState) -> Answer {
        self.done(request(target, code, 0), |tag| {
            tag.state = state;
            Ok(())
        })
    }

    /// Goes through blocks up to the first that fails, whose number the reply gives in one byte.
    fn each_block<T: Copy>(
        &self,
        request: AirRequest,
        blocks: impl Iterator<Item = (usize, T)>,
        command: impl Fn(&mut Iso15693Tag, usize, T) -> Result<(), TagError>,
    ) -> Answer {
        for (block, data) in blocks {
            let Answer(status, mut details) = self.done(request, |tag| command(tag, block, data));
            if status == Status::TagRefused {
                details.push(block.to_le_bytes()[0]);
            }
            if status != Status::Ok {
                return Answer(status, details);
            }
        }
        Status::Ok.into()
    }

    /// The block size of the only tag that a read is for, and whether that can read all the blocks at once.
    fn abilities(&self, read: &ReadBlocks) -> Option<(BlockSize, bool)> {
        let tags = self.field.tags();
        let mut hearing = tags.iter().filter(|tag| tag.hears(read.target));
        let tag = hearing.next().filter(|_| hearing.next().is_none())?;
        let reads_all = tag.has_command(0x23) && tag.reads_at_once(&blocks(read.span)).is_ok();
        Some((tag.block_size(), reads_all))
    }

    fn read(&self, read: ReadBlocks, config: &Config, room: usize) -> Result<Vec<u8>, Answer> {
        let mut step = usize::from(read.span.count).max(1);
        if let Some((size, reads_all)) = self.abilities(&read) {
            if read.target == Target::Any && size.get() != config.assumed_block_size() {
                return Err(Status::DataCorrupt.into());
            }
            // The manual's limit, which is two bytes short of what would fit.
            if usize::from(read.span.count) * (size.get() + 1) + 4 > room {
                return Err(Status::ParameterOutOfRange.into());
            }
            // The reader splits the reads of a chip that it knows.
            if !reads_all && is_listed(read.target) {
                step = 1;
            }
        }
        let (code, arguments) = if step > 1 { (0x23, 2) } else { (0x20, 1) };
        let mut answers = Vec::new();
        for part in blocks(read.span).step_by(step).map(|first| first..first + step) {
            let request = request(read.target, code, arguments);
            answers.extend(self.ask(request, |tag| read_blocks(tag, &part, read.with_security))?);
        }
        // The reply has each block reversed, behind a security status whether or not that was asked for.
        let (count, status_len) = (read.span.count, usize::from(read.with_security));
        let len = answers.len().checked_div(count.into()).ok_or(Status::ParameterOutOfRange)?;
        let mut data = vec![count, (len - status_len).to_le_bytes()[0]];
        for (status, block) in answers.chunks(len).map(|entry| entry.split_at(status_len)) {
            data.push(status.first().copied().unwrap_or_default());
            data.extend(block.iter().rev());
        }
        Ok(data)
    }

    fn security_status(
        &self,
        GetSecurityStatus { target, span }: GetSecurityStatus,
        room: usize,
    ) -> Answer {
        if usize::from(span.count) >= room {
            return Status::ParameterOutOfRange.into();
        }
        let statuses = self.ask(request(target, 0x2C, 2), |tag| {
            blocks(span)
                .map(|block| tag.has_block(block).map(|()| tag.is_locked(block).into()))
                .collect()
        });
        statuses.map(|statuses| [vec![span.count], statuses].concat()).into()
    }
}

/// A tag's answer to a read. The reader takes no security status from a Fujitsu's.
fn read_blocks(
    tag: &Iso15693Tag,
    blocks: &Range<usize>,
    with_security: bool,
) -> Result<Vec<u8>, TagError> {
    tag.reads_at_once(blocks)?;
    let is_fujitsu = tag.uid().as_bytes().starts_with(&[0xE0, 0x08]);
    let mut answer = Vec::new();
    for block in blocks.clone() {
        answer
            .extend(with_security.then(|| if is_fujitsu { 0 } else { tag.status_in_read(block) }));
        answer.extend(tag.read(block)?);
    }
    Ok(answer)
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

/// Information flags, and then the fields in the order of the reader's reply.
fn system_info(tag: &Iso15693Tag) -> Vec<u8> {
    let [last, size] = tag.reported_size().unwrap_or_default();
    [&[0x0F, tag.dsfid().0], tag.uid().as_bytes(), &[tag.afi().0, size, last, tag.ic_reference()]]
        .concat()
}

/// The order of the size's three bytes is a guess: that of the plain reply. No commands are listed.
fn extended_system_info(tag: &Iso15693Tag) -> Vec<u8> {
    let size = tag.block_size();
    let [low, high, ..] = (tag.memory().len() / size.get()).saturating_sub(1).to_le_bytes();
    let rest = [tag.afi().0, u8::from(size) - 1, high, low, tag.ic_reference(), 0, 0, 0, 0];
    [&[tag.dsfid().0, 0x0F], tag.uid().as_bytes(), &rest].concat()
}
