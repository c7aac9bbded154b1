//! One operation on a tag: finding out its size, and reading ranges of any length in chunks.

use std::ops::Range;

use tagwire_proto::tag::{Ability, Handling};

use super::known::{Known, may_be};
use super::{LargeTag, Passwords, Span, TRIES, Tags, Work};
use crate::types::{
    BlockRange, BlockSecurity, BlockSize, Blocks, Error, ErrorKind, Outcome, Result, SystemInfo,
    TagError, Target, Uid,
};

/// The blocks that the standard's plain commands can name.
pub(super) const PLAIN_BLOCKS: usize = 0x100;

/// It learns about the tag's chip as it goes.
pub(crate) struct Access<'a> {
    pub(crate) reader: &'a mut dyn Tags,
    pub(super) target: Target,
    /// What the user has stated, which overrules what is learned.
    pub(super) stated: Known,
    pub(crate) known: Known,
    read_limit: ReadLimit,
    /// The passwords that have been presented, and are presented again if the tag may have lost power.
    pub(super) passwords: Passwords,
}

/// What limits a read besides the reader's capacity. It is tightened when the tag refuses a long one.
#[derive(Clone, Copy)]
enum ReadLimit {
    /// Nothing, as the reader splits the reads of a chip that it knows.
    None,
    Chip,
    OneBlock,
}

impl<'a> Access<'a> {
    pub(crate) fn new(
        reader: &'a mut dyn Tags,
        target: Target,
        mut stated: Known,
        mut known: Known,
    ) -> Self {
        let mut read_limit = ReadLimit::Chip;
        if reader.knows_chips() {
            (read_limit, stated.style, known.style) = (ReadLimit::None, None, None);
        }
        Self { reader, target, stated, known, read_limit, passwords: Vec::new() }
    }

    /// For a tag of which only the UID is known.
    pub(crate) fn of(reader: &'a mut dyn Tags, uid: Uid) -> Self {
        Self::new(reader, uid.into(), Known::default(), Known::of(uid.into()))
    }

    /// A size that the chip is known to get wrong is corrected or left out.
    pub(crate) async fn system_info(&mut self) -> Result<SystemInfo> {
        let info = self.ask_system_info().await;
        let mut info = info.map_err(|error| self.known.explain(error, Ability::SystemInfo))?;
        info.memory = Handling::of(info.uid).memory(info.memory);
        Ok(info)
    }

    /// The number of the tag's blocks, if the tag or the chip table tells, and their size.
    pub(crate) async fn size(&mut self) -> Result<(Option<usize>, BlockSize)> {
        if self.known.blocks.is_none() {
            match self.measure().await {
                // If it has gone, the first read will tell.
                Err(error) if self.known.may_be_silent(&error) => {}
                measured => measured?,
            }
        }
        Ok((self.known.blocks, self.block_size().unwrap_or(self.known.chip.block_size())))
    }

    /// Learns the tag's size, from the tag or else from the chip table.
    async fn measure(&mut self) -> Result<()> {
        let answer = self.ask_system_info().await;
        match answer.as_ref().err().and_then(|error| self.reader.size_by_refusal(error)) {
            Some(size) => self.known.set_size(size),
            None => self.known.measure(answer)?,
        }
        // Only now is the chip known of a tag that was not given by its UID.
        self.check_chip()
    }

    pub(crate) async fn read(&mut self, blocks: BlockRange) -> Result<Blocks> {
        let blocks = self.resolve(blocks).await?;
        // The chip table spares asking for the block size. A reply with blocks of another size is not accepted.
        if self.block_size().is_none() && !self.reader.knows_chips() && self.known.is_listed() {
            let listed = self.known.chip.block_size();
            match self.read_in_chunks(blocks.clone(), Some(listed)).await {
                Err(error) if may_be_for_size(&error) => {
                    if self.measure().await.is_err()
                        || self.block_size().is_none_or(|it| it == listed)
                    {
                        return Err(error);
                    }
                    self.read_limit = ReadLimit::Chip;
                }
                result => return result,
            }
        }
        let size = self.size_for_command().await?;
        self.read_in_chunks(blocks, size).await
    }

    async fn read_in_chunks(
        &mut self,
        mut blocks: Range<usize>,
        mut size: Option<BlockSize>,
    ) -> Result<Blocks> {
        let (mut data, mut last) = (Vec::new(), None);
        loop {
            let mut span = self.span_to_read(Work::Read, &blocks, size)?;
            span.count = unlike(last.as_ref(), span.count);
            let read = match self.read_span(span, size).await {
                Ok(read) => read,
                Err(error) => {
                    self.read_fewer(span, error)?;
                    continue;
                }
            };
            size = Some(self.learn(read.block_size())?);
            data.extend_from_slice(read.as_bytes());
            blocks.start += read.count();
            if blocks.is_empty() {
                return Ok(Blocks::new(read.block_size(), data)?);
            }
            last = Some(read);
        }
    }

    /// Like [`Self::read`], but of a range that goes beyond the tag's end it reads the part that the tag has.
    pub(crate) async fn read_up_to_end(&mut self, blocks: BlockRange) -> Result<Blocks> {
        let (error, end) = match (self.read(blocks).await, blocks.end) {
            (Err(error), Some(end)) if !error.kind().is_link() => (error, end),
            (result, _) => return result,
        };
        match self.size().await {
            Ok((Some(count), _)) if (blocks.start + 1..end).contains(&count) => {
                self.read(BlockRange { end: None, ..blocks }).await
            }
            Ok((None, _)) if error.tag_error() == Some(TagError::BlockUnavailable) => {
                self.read_until_refused(blocks.until(end)?).await
            }
            _ => Err(error),
        }
    }

    /// For a chip that does not tell its size, but says when a block is not there.
    async fn read_until_refused(&mut self, blocks: Range<usize>) -> Result<Blocks> {
        let first = self.read(BlockRange::new(&(blocks.start..=blocks.start))).await?;
        let mut data = first.as_bytes().to_vec();
        for block in blocks.skip(1) {
            match self.read(BlockRange::new(&(block..=block))).await {
                Err(error) if error.tag_error() == Some(TagError::BlockUnavailable) => break,
                read => data.extend_from_slice(read?.as_bytes()),
            }
        }
        Ok(Blocks::new(first.block_size(), data)?)
    }

    pub(crate) async fn security_status(
        &mut self,
        blocks: BlockRange,
    ) -> Result<Vec<BlockSecurity>> {
        let mut blocks = self.resolve(blocks).await?;
        let (size, mut status) = (self.size_for_command().await?, Vec::new());
        self.known.require(Ability::StatusInRead, "security status")?;
        let (target, has_command) = (self.target, !self.known.chip.lacks(Ability::SecurityStatus));
        while !blocks.is_empty() {
            let mut span = self.span(Work::SecurityStatus, &blocks, size)?;
            let part = if has_command && span.count > 0 {
                let tries = self.tries_for(Ability::SecurityStatus);
                self.ask(tries, |reader| reader.security_status(target, span)).await?
            } else {
                span = self.span_to_read(Work::ReadStatus, &blocks, size)?;
                let part = self.ask(TRIES, |reader| reader.read_status(target, span, size)).await;
                part.or_else(|error| self.read_fewer(span, error).map(|()| Vec::new()))?
            };
            blocks.start += part.len();
            status.extend(part);
        }
        Ok(status)
    }

    /// Fills in an open end, and checks that the reader can name these blocks.
    pub(super) async fn resolve(&mut self, blocks: BlockRange) -> Result<Range<usize>> {
        self.check_chip()?;
        if blocks.end.or(self.known.blocks).is_none() {
            match self.measure().await {
                Err(error) if self.known.may_be_silent(&error) && self.is_there().await => {}
                result => result?,
            }
        }
        let advice = "the tag does not tell its size; say how many blocks are meant";
        let unknown = || Error::new(ErrorKind::Unsupported, Outcome::Answered, advice);
        self.reachable(blocks.until(blocks.end.or(self.known.blocks).ok_or_else(unknown)?)?)
    }

    pub(super) fn reachable(&self, blocks: Range<usize>) -> Result<Range<usize>> {
        if blocks.end > PLAIN_BLOCKS && !self.takes_long_numbers(blocks.end) {
            return Err(Error::unsupported("this reader reaches only blocks 0 to 255 of this tag"));
        }
        Ok(blocks)
    }

    /// Whether the reader can give this tag block numbers of two bytes, if the blocks before `end` need them.
    fn takes_long_numbers(&self, end: usize) -> bool {
        self.reader.knows_chips()
            || (self.reader.passes_frames() && LargeTag::up_to(self.target, end).is_some())
    }

    /// Fails if the chip has no blocks that this reader can name.
    pub(super) fn check_chip(&self) -> Result<()> {
        let chip = self.known.chip;
        match chip.special_access().filter(|_| !self.takes_long_numbers(0)) {
            Some(need) => Err(Error::unsupported(format!(
                "the {} needs {need}, which this reader lacks",
                chip.name()
            ))),
            None => self.known.require(Ability::Blocks, "memory"),
        }
    }

    /// The block size, which is asked for only if the reader must be told it.
    pub(super) async fn size_for_command(&mut self) -> Result<Option<BlockSize>> {
        if self.block_size().is_some() || self.reader.knows_chips() {
            return Ok(self.block_size());
        }
        let (result, listed) = (self.measure().await, self.known.chip.block_size());
        match result {
            // Some chips without the command do not answer it. If the tag has gone, the next will tell.
            Err(error) if error.kind() == ErrorKind::NoTag => Ok(Some(listed)),
            result => result.map(|()| Some(*self.known.block_size.get_or_insert(listed))),
        }
    }

    /// As many of `blocks` as the reader takes in one command.
    pub(super) fn span(
        &self,
        work: Work,
        blocks: &Range<usize>,
        size: Option<BlockSize>,
    ) -> Result<Span> {
        let first = u16::try_from(blocks.start).map_err(Error::invalid)?;
        Ok(Span { first, count: at_most(blocks.len(), self.reader.capacity(work, first, size)?) })
    }

    fn block_size(&self) -> Option<BlockSize> {
        self.stated.block_size.or(self.known.block_size)
    }

    /// Checks the block size in a reply against what is known. A change means another tag.
    fn learn(&mut self, size: BlockSize) -> Result<BlockSize> {
        match self.block_size() {
            Some(expected) if expected != size => {
                let message = format!("the tag has blocks of {size} bytes, not {expected}");
                Err(Error::new(ErrorKind::Tag, Outcome::Answered, message))
            }
            Some(_) => Ok(size),
            None => Ok(*self.known.block_size.insert(size)),
        }
    }

    /// Asks by the one command that all chips have.
    async fn is_there(&mut self) -> bool {
        let size = self.block_size().unwrap_or(self.known.chip.block_size());
        self.read_span(Span { first: 0, count: 1 }, Some(size)).await.is_ok()
    }

    async fn ask_system_info(&mut self) -> Result<SystemInfo> {
        let target = self.target;
        self.ask(self.tries_for(Ability::SystemInfo), |reader| reader.system_info(target)).await
    }

    async fn read_span(&mut self, span: Span, size: Option<BlockSize>) -> Result<Blocks> {
        let target = self.target;
        self.ask(TRIES, |reader| reader.read(target, span, size)).await
    }

    fn span_to_read(
        &self,
        work: Work,
        blocks: &Range<usize>,
        size: Option<BlockSize>,
    ) -> Result<Span> {
        let limit = match self.read_limit {
            ReadLimit::None => usize::MAX,
            ReadLimit::Chip => self.known.chip.blocks_per_read(blocks.start),
            ReadLimit::OneBlock => 1,
        };
        self.span(work, blocks, size).map(|it| Span { count: at_most(limit, it.count), ..it })
    }

    /// Tightens the limit if a read may have failed for its length. Otherwise it gives the error back.
    fn read_fewer(&mut self, span: Span, error: Error) -> Result<()> {
        if span.count == 1 || !may_be(&error, TagError::CommandUnsupported) {
            return Err(error);
        }
        let is_over = self.known.chip.blocks_per_read(span.first.into()) < span.count.into();
        self.read_limit = if is_over { ReadLimit::Chip } else { ReadLimit::OneBlock };
        Ok(())
    }
}

/// Whether a read may have failed because the tag's blocks have another size than the reader was told.
fn may_be_for_size(error: &Error) -> bool {
    use ErrorKind::{BadReply, Radio, Reader, Tag};
    matches!(error.kind(), BadReply | Radio | Reader | Tag)
}

fn at_most(blocks: usize, most: u8) -> u8 {
    u8::try_from(blocks).map_or(most, |blocks| blocks.min(most))
}

/// How many blocks to read after `last`, where `count` would do. Two blank stretches of one length would give the
/// same reply, which the link has to check for being a duplicate. One block less costs much less than that.
fn unlike(last: Option<&Blocks>, count: u8) -> u8 {
    let is_blank = |it: &&Blocks| it.as_bytes().windows(2).all(|pair| pair.first() == pair.last());
    let is_alike = last.filter(is_blank).is_some_and(|it| it.count() == usize::from(count));
    count - u8::from(count > 1 && is_alike)
}
