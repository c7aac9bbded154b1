//! Commands on blocks of a tag's memory, and how many blocks fit one frame.

use super::{USER_BANK, begin, mode, rewrite, subcommand};
use crate::cursor::Cursor;
use crate::feig::{Feig, Framing, ReaderInfo, Reply, Request, Status, TAG_TIME, code, profile};
use crate::tag::{BlockSecurity, BlockSize, Blocks, Target};
use crate::{Command, Failure, InvalidInput, Malformed, Profile, Repeat, ReplyError};

const WRONG_COUNT: Malformed =
    Malformed("the reply has another number of blocks than was asked for");

/// Consecutive blocks, few enough for one command. Those beyond 255 get an extended address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    /// The number of the first.
    pub first: u16,
    /// How many, at least 1.
    pub count: u8,
}

impl Span {
    fn last(self) -> Result<u16, InvalidInput> {
        let more = self.count.checked_sub(1).ok_or(InvalidInput::new("no blocks were given"))?;
        self.first.checked_add(more.into()).ok_or(InvalidInput::new("the last block is 65535"))
    }

    /// Starts a request's data, up to DB-N.
    fn begin(self, subcommand: u8, flags: u8, target: Target) -> Result<Vec<u8>, InvalidInput> {
        let [high, low] = self.first.to_be_bytes();
        let (flags, address): (u8, &[u8]) = match self.last()? {
            ..=0xFF => (flags, &[low]),
            _ => (flags | mode::EXTENDED, &[USER_BANK, high, low]),
        };
        let mut data = begin(subcommand, flags, target)?;
        data.extend(address);
        data.push(self.count);
        Ok(data)
    }

    /// Checks the reply to a write or a lock, whose failure names the block (DB-ADR-E).
    fn done(self, reply: &Reply) -> Result<(), ReplyError> {
        let ((Status::WriteFailed, named) | (Status::TagRefused, [_, named @ ..])) =
            (reply.status, &*reply.data)
        else {
            return reply.done();
        };
        // The manual gives one byte even with extended addresses. No span holds two blocks that share
        // a low byte, so that is enough; two are accepted as well.
        let mut blocks = (0..self.count).filter_map(|i| self.first.checked_add(i.into()));
        let block = blocks.find(|block| !named.is_empty() && block.to_be_bytes().ends_with(named));
        Err(Failure { block, ..reply.failure() }.into())
    }
}

/// As many blocks as fit `room`, and at least one: the reader then says what is wrong.
fn fit(room: usize, overhead: usize, per_block: usize) -> u8 {
    u8::try_from(room.saturating_sub(overhead) / per_block).unwrap_or(u8::MAX).max(1)
}

impl ReaderInfo {
    /// The most blocks that one read or lock may name (6.1.3, 6.1.4).
    #[doc(hidden)]
    pub fn blocks_per_read(&self, framing: Framing, size: BlockSize) -> u8 {
        // The manual's formula leaves two bytes more than the reply needs. Stay within it.
        fit(self.reply_room(framing), framing.reply_overhead() + 4, size.get() + 1)
    }

    /// The most blocks that one request for security status may name.
    #[doc(hidden)]
    pub fn blocks_per_security_status(&self, framing: Framing) -> u8 {
        fit(self.reply_room(framing), framing.reply_overhead() + 1, 1)
    }

    /// The most blocks that one write starting at `first` may carry.
    ///
    /// The formula in 6.1.5 forgets the UID and the extended address, so it gives too many.
    #[doc(hidden)]
    pub fn blocks_per_write(
        &self,
        framing: Framing,
        size: BlockSize,
        target: Target,
        first: u16,
    ) -> u8 {
        let room = usize::from(self.rx_buffer).min(framing.max_len());
        let uid = if matches!(target, Target::Uid(_)) { 8 } else { 0 };
        // Subcommand, mode, DB-ADR, DB-N and DB-SIZE.
        let overhead = framing.request_overhead() + 5 + uid;
        match fit(room, overhead, size.get()) {
            count if usize::from(first) + usize::from(count) <= 0x100 => count,
            _ => fit(room, overhead + 2, size.get()),
        }
    }

    fn reply_room(&self, framing: Framing) -> usize {
        usize::from(self.tx_buffer).min(framing.max_len())
    }
}

/// `B0 23`: reads blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReadBlocks {
    /// The tag.
    pub target: Target,
    /// The blocks.
    pub span: Span,
    /// Whether to ask for each block's security status too.
    pub with_security: bool,
}

/// The result of [`ReadBlocks`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReadReply {
    /// The blocks.
    pub blocks: Blocks,
    /// The status of each, if it was asked for.
    pub security: Vec<BlockSecurity>,
}

/// Reads DB-N, DB-SIZE and the blocks, each behind its security status.
pub(in crate::feig) fn read_blocks(data: &mut Cursor<'_>) -> Result<ReadReply, Malformed> {
    let [count, size] = data.array()?;
    let size = BlockSize::new(size).map_err(|_| Malformed("an impossible block size"))?;
    let entries = data.slice(usize::from(count) * (size.get() + 1))?.chunks_exact(size.get() + 1);
    let (security, blocks): (Vec<_>, Vec<_>) = entries
        .filter_map(<[u8]>::split_first)
        .map(|(&status, block)| (BlockSecurity::from_status(status), block))
        .unzip();
    Ok(ReadReply { blocks: Blocks::from_reversed(size, blocks.into_iter()), security })
}

impl Command<Feig> for ReadBlocks {
    type Output = ReadReply;
    const NAME: &'static str = "read blocks";

    fn request(&self) -> Result<Request, InvalidInput> {
        let flags = if self.with_security { mode::SECURITY } else { 0 };
        Ok(Request::new(code::ISO, self.span.begin(subcommand::READ_BLOCKS, flags, self.target)?))
    }

    fn parse(&self, reply: &Reply) -> Result<ReadReply, ReplyError> {
        let mut read = reply.success(read_blocks)?;
        if read.blocks.count() != usize::from(self.span.count) {
            return Err(WRONG_COUNT.into());
        }
        if !self.with_security {
            // The reader fills these in with zeros, which would pass for "unlocked".
            read.security.clear();
        }
        Ok(read)
    }

    fn profile(&self) -> Profile {
        // The block size is not known here. No MR102 sends more than its buffer of 512 bytes, and
        // a larger reader is given time for blocks of 8.
        let count = usize::from(self.span.count);
        let len = (count * (BlockSize::MAX.get() + 1)).min(512).max(count * 9);
        profile(Repeat::Safe, TAG_TIME, 2 + len)
    }
}

/// `B0 24`: writes blocks, in order, up to the first that fails.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WriteBlocks {
    /// The tag.
    pub target: Target,
    /// The number of the first block.
    pub first: u16,
    /// From 1 to 255 blocks.
    pub blocks: Blocks,
}

impl Command<Feig> for WriteBlocks {
    type Output = ();
    const NAME: &'static str = "write blocks";

    fn request(&self) -> Result<Request, InvalidInput> {
        let count = u8::try_from(self.blocks.count())
            .map_err(|_| InvalidInput::new("one command writes at most 255 blocks"))?;
        let span = Span { first: self.first, count };
        let mut data = span.begin(subcommand::WRITE_BLOCKS, 0, self.target)?;
        data.push(self.blocks.block_size().into());
        self.blocks.iter().for_each(|block| data.extend(block.iter().rev()));
        Ok(Request::new(code::ISO, data))
    }

    fn parse(&self, reply: &Reply) -> Result<(), ReplyError> {
        let count = u8::try_from(self.blocks.count()).unwrap_or(u8::MAX);
        Span { first: self.first, count }.done(reply)
    }

    fn profile(&self) -> Profile {
        profile(rewrite(self.target), TAG_TIME, 3)
    }
}

/// `B0 22`: locks blocks for good, in order, up to the first that fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LockBlocks {
    /// The tag.
    pub target: Target,
    /// The blocks.
    pub span: Span,
}

impl Command<Feig> for LockBlocks {
    type Output = ();
    const NAME: &'static str = "lock blocks";

    fn request(&self) -> Result<Request, InvalidInput> {
        Ok(Request::new(code::ISO, self.span.begin(subcommand::LOCK_BLOCKS, 0, self.target)?))
    }

    fn parse(&self, reply: &Reply) -> Result<(), ReplyError> {
        self.span.done(reply)
    }

    /// Never repeated: a second lock would report "already locked" for one that succeeded.
    fn profile(&self) -> Profile {
        profile(Repeat::Never, TAG_TIME, 3)
    }
}

/// `B0 2C`: which blocks are locked. Only later firmware takes blocks beyond 255.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GetSecurityStatus {
    /// The tag.
    pub target: Target,
    /// The blocks.
    pub span: Span,
}

/// Reads DB-N and a status for each block.
pub(in crate::feig) fn read_security(
    data: &mut Cursor<'_>,
) -> Result<Vec<BlockSecurity>, Malformed> {
    (0..data.u8()?).map(|_| data.u8().map(BlockSecurity::from_status)).collect()
}

impl Command<Feig> for GetSecurityStatus {
    type Output = Vec<BlockSecurity>;
    const NAME: &'static str = "get security status";

    fn request(&self) -> Result<Request, InvalidInput> {
        Ok(Request::new(code::ISO, self.span.begin(subcommand::SECURITY_STATUS, 0, self.target)?))
    }

    fn parse(&self, reply: &Reply) -> Result<Vec<BlockSecurity>, ReplyError> {
        let status = reply.success(read_security)?;
        if status.len() == usize::from(self.span.count) {
            Ok(status)
        } else {
            Err(WRONG_COUNT.into())
        }
    }

    fn profile(&self) -> Profile {
        profile(Repeat::Safe, TAG_TIME, 1 + usize::from(self.span.count))
    }
}
