//! The handle to one ISO 15693 tag.

mod access;
pub(crate) mod air;
#[cfg(feature = "data")]
mod content;
mod custom;
mod known;

use std::ops::RangeBounds;
use std::sync::{Arc, Mutex};

use tagwire_proto::iso15693::{Change, WriteStyle};
use tagwire_proto::tag::{Ability, Handling};

use crate::range::{BlockRange, verify};
use crate::sync::lock;
use crate::{
    Afi, BlockSecurity, BlockSize, Blocks, Dsfid, Error, ErrorKind, Permanently, Reader, Result,
    SystemInfo, Target, Uid,
};
use access::Access;
pub(crate) use known::{Known, lacks_reset, may_be, more_telling, unsupported};

/// An ISO 15693 tag in front of a reader, from [`Reader::tag`].
///
/// It finds out the tag's size and how its chip wants to be read and written, from the tag and from the table
/// of [`Chip`](crate::Chip)s. For a tag given by its UID it remembers that, so keep the handle for further calls.
///
/// ```
/// use tagwire::{Endpoint, Protocol, Reader};
/// use tagwire_sim::{Field, Iso15693Tag, rr9036::Rr9036};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> tagwire::Result<()> {
///
/// let simulated = Rr9036::new(&Field::from_iter([Iso15693Tag::tag_it_plus(1)]));
/// let reader = Reader::open(Endpoint::stream(Protocol::Rr9036, simulated.connect())).await?;
/// let tag = reader.tag(reader.inventory().await?.only()?.uid);
/// tag.write_verified(2, b"tagwire!").await?;
/// assert_eq!(tag.read(2..4).await?.as_bytes(), b"tagwire!");
/// # Ok(()) }
/// ```
///
/// # Errors
///
/// Besides those [of the link](ErrorKind::is_link): [`NoTag`](ErrorKind::NoTag) if the tag
/// does not answer, [`Tag`](ErrorKind::Tag) if it refuses, and [`Radio`](ErrorKind::Radio)
/// if its answer is disturbed. Not every reader has every [`Feature`](crate::Feature); the RR9036
/// takes [`Target::Any`] only for [`Self::reset_to_ready`].
///
/// What the reader cannot do with this chip, or a known chip does not have, is
/// [`Unsupported`](ErrorKind::Unsupported). A FEIG reader can also read an I-Code 1 tag, and write it by
/// its UID.
#[derive(Clone, Debug)]
#[must_use]
pub struct Tag {
    reader: Reader,
    target: Target,
    stated: Known,
    learned: Arc<Mutex<Known>>,
}

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Tag {
    pub(crate) fn new(reader: Reader, target: Target) -> Self {
        let learned = Arc::new(Mutex::new(Known::of(target)));
        Self { reader, target, stated: Known::default(), learned }
    }

    /// States the tag's block size. Otherwise it is taken from the tag's system information or the chip
    /// table, and is 4 for an unknown chip that does not tell.
    pub fn with_block_size(mut self, size: BlockSize) -> Self {
        self.stated.block_size = Some(size);
        self
    }

    /// States how writes and locks are sent. Otherwise the UID decides which way is tried first, and the
    /// other is tried if that fails. A FEIG reader ignores this.
    pub fn with_write_style(mut self, style: WriteStyle) -> Self {
        self.stated.style = Some(style);
        self
    }

    /// Asks the tag for its UID, AFI, DSFID and memory size. Not every chip has this command.
    ///
    /// A size that the chip is known to get wrong, or cannot count to, is corrected or left out.
    pub async fn system_info(&self) -> Result<SystemInfo> {
        let mut access = self.access().await?;
        let result = access.system_info().await;
        let mut info =
            self.finish_if(Ability::SystemInfo, &access, result, "get system information")?;
        info.memory = Handling::of(info.uid).memory(info.memory);
        Ok(info)
    }

    /// Reads blocks: `read(4..8)`, or `read(..)` for the whole tag. An open end needs a chip that tells
    /// its size, or whose UID does.
    pub async fn read(&self, blocks: impl RangeBounds<usize>) -> Result<Blocks> {
        let blocks = BlockRange::new(&blocks);
        let mut access = self.access().await?;
        let result = access.read(blocks).await;
        self.finish(&access, result, "read")
    }

    /// Writes whole blocks, from block `first` on, in the tag's own byte order.
    ///
    /// If it fails, [`Error::progress`] says which blocks were written.
    ///
    /// # Cancel safety
    /// A write that is dropped stops after the block on the wire, with the rest unwritten.
    pub async fn write(&self, first: usize, data: &[u8]) -> Result<()> {
        let mut access = self.access().await?;
        let result = access.write(first, data).await;
        self.finish(&access, result, "write").map(drop)
    }

    /// Writes like [`Self::write`], and reads the blocks back.
    ///
    /// A difference is [`ErrorKind::Mismatch`]. Blocks that could not be
    /// checked count as uncertain.
    pub async fn write_verified(&self, first: usize, data: &[u8]) -> Result<()> {
        let mut access = self.access().await?;
        let result = access.write(first, data).await;
        let blocks = self.finish(&access, result, "write")?;
        let read = access.read(BlockRange::new(&blocks)).await;
        self.finish(&access, verify(blocks, read, data), "verify")
    }

    /// Locks blocks against writing. This cannot be undone.
    ///
    /// If it fails, [`Error::progress`] says which blocks were locked.
    pub async fn lock(&self, blocks: impl RangeBounds<usize>, _: Permanently) -> Result<()> {
        let blocks = BlockRange::new(&blocks);
        let mut access = self.access().await?;
        let result = access.lock(blocks).await;
        self.finish_if(Ability::Lock, &access, result, "lock")
    }

    /// Asks which blocks are locked.
    pub async fn security_status(
        &self,
        blocks: impl RangeBounds<usize>,
    ) -> Result<Vec<BlockSecurity>> {
        let blocks = BlockRange::new(&blocks);
        let mut access = self.access().await?;
        let result = access.security_status(blocks).await;
        self.finish(&access, result, "get security status")
    }

    /// Makes this tag the [selected](Target::Selected) one. It must be given by its UID.
    ///
    /// The selection is the reader's, not this task's: another task's `select` ends it, and an inventory may.
    pub async fn select(&self) -> Result<()> {
        let uid = self.uid("select")?;
        let mut access = self.access().await?;
        let result = access.select(uid).await;
        self.finish_if(Ability::Select, &access, result, "select")
    }

    /// Makes the tag answer only when addressed, until it is reset or loses power. It must be given by
    /// its UID. Tags do not answer this command, so success does not show that the tag is there.
    pub async fn stay_quiet(&self) -> Result<()> {
        let uid = self.uid("stay quiet")?;
        self.access().await?.stay_quiet(uid).await
    }

    /// Takes the tag out of the quiet or the selected state.
    pub async fn reset_to_ready(&self) -> Result<()> {
        let mut access = self.access().await?;
        let result = access.reset_to_ready().await;
        self.finish_if(Ability::Reset, &access, result, "reset to ready")
    }

    /// Sets the application family identifier.
    pub async fn write_afi(&self, afi: Afi) -> Result<()> {
        self.modify(Ability::Afi, Change::WriteAfi(afi)).await
    }

    /// Locks the application family identifier. This cannot be undone.
    pub async fn lock_afi(&self, _: Permanently) -> Result<()> {
        self.modify(Ability::Afi, Change::LockAfi).await
    }

    /// Sets the data storage format identifier.
    pub async fn write_dsfid(&self, dsfid: Dsfid) -> Result<()> {
        self.modify(Ability::Dsfid, Change::WriteDsfid(dsfid)).await
    }

    /// Locks the data storage format identifier. This cannot be undone.
    pub async fn lock_dsfid(&self, _: Permanently) -> Result<()> {
        self.modify(Ability::Dsfid, Change::LockDsfid).await
    }

    async fn modify(&self, ability: Ability, change: Change) -> Result<()> {
        let (mut access, name) = (self.access().await?, change.name());
        let result = access.modify(change).await;
        self.finish_if(ability, &access, result, name)
    }

    async fn access(&self) -> Result<Access<'_>> {
        let learned = *lock(&self.learned);
        Access::new(self.reader.greeted().await?, self.target, self.stated, learned).await
    }

    /// Keeps what an operation has learned, and names it in its error.
    fn finish<T>(
        &self,
        access: &Access<'_>,
        result: Result<T>,
        operation: &'static str,
    ) -> Result<T> {
        // Any other target may be another tag next time.
        if let Target::Uid(_) = self.target {
            let is_doubted = result.as_ref().is_err_and(|it| it.kind() != ErrorKind::NoTag);
            *lock(&self.learned) =
                if is_doubted { access.learned().without_size() } else { access.learned() };
        }
        result.map_err(|error| error.during(operation).at(self.reader.id()))
    }

    /// Like [`Self::finish`], for an operation that only works if the chip has `ability`.
    fn finish_if<T>(
        &self,
        ability: Ability,
        access: &Access<'_>,
        result: Result<T>,
        operation: &'static str,
    ) -> Result<T> {
        self.finish(
            access,
            result.map_err(|error| access.learned().explain(error, ability)),
            operation,
        )
    }

    fn uid(&self, operation: &'static str) -> Result<Uid> {
        match self.target {
            Target::Uid(uid) => Ok(uid),
            _ => Err(Error::invalid("this needs the tag's UID")
                .during(operation)
                .at(self.reader.id())),
        }
    }
}
