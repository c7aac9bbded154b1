//! The handle to one ISO 15693 tag.

mod custom;
mod eas;
mod passwords;

use std::ops::RangeBounds;
use std::sync::{Arc, Mutex};

use futures::FutureExt;
use futures::future::BoxFuture;
use tagwire_proto::iso15693::Change;
use tagwire_proto::tag::Ability;

use crate::ops::tags::{Access, Known, Passwords};
use crate::ops::{Handle, Needs};
use crate::types::{
    Afi, BlockRange, BlockSecurity, BlockSize, Blocks, Dsfid, Error, ErrorKind, Permanently,
    Result, SystemInfo, Target, Uid, WriteStyle, lock, verify,
};

/// An ISO 15693 tag in front of a reader, from [`Reader::tag`](crate::Reader::tag).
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
/// if its answer is disturbed. A tag that is silent is asked three times, unless the command is a lock.
/// Not every reader has every [`Feature`](crate::Feature); the RR9036
/// takes [`Target::Any`] only for [`Self::reset_to_ready`].
///
/// What the reader cannot do with this chip, or a known chip does not have, is
/// [`Unsupported`](ErrorKind::Unsupported). A FEIG reader can also read an I-Code 1 tag, and write it by
/// its UID.
#[derive(Clone, Debug)]
#[must_use]
pub struct Tag {
    pub(crate) reader: Handle,
    target: Target,
    stated: Known,
    learned: Arc<Mutex<Known>>,
    passwords: Passwords,
}

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Tag {
    pub(super) fn new(reader: Handle, target: Target) -> Self {
        let learned = Arc::new(Mutex::new(Known::of(target)));
        Self { reader, target, stated: Known::default(), learned, passwords: Vec::new() }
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
        self.call("get system information", |tag| tag.system_info().boxed()).await
    }

    /// Reads blocks: `read(4..8)`, or `read(..)` for the whole tag. An open end needs a chip that tells
    /// its size, or whose UID does.
    pub async fn read(&self, blocks: impl RangeBounds<usize>) -> Result<Blocks> {
        let blocks = BlockRange::new(&blocks);
        self.call("read", move |tag| tag.read(blocks).boxed()).await
    }

    /// Writes whole blocks, from block `first` on, in the tag's own byte order.
    ///
    /// If it fails, [`Error::progress`] says which blocks were written.
    ///
    /// # Cancel safety
    /// A write that is dropped stops after the block on the wire, with the rest unwritten.
    pub async fn write(&self, first: usize, data: &[u8]) -> Result<()> {
        let data = data.to_vec();
        self.call("write", move |tag| {
            Box::pin(async move { tag.write(first, &data).await.map(drop) })
        })
        .await
    }

    /// Writes like [`Self::write`], and reads the blocks back.
    ///
    /// A difference is [`ErrorKind::Mismatch`]. Blocks that could not be
    /// checked count as uncertain.
    pub async fn write_verified(&self, first: usize, data: &[u8]) -> Result<()> {
        let data = data.to_vec();
        let verified = self.run(move |tag| {
            Box::pin(async move {
                let blocks =
                    tag.write(first, &data).await.map_err(|error| error.during("write"))?;
                let read = tag.read(BlockRange::new(&blocks)).await;
                verify(blocks, read, &data).map_err(|error| error.during("verify"))
            })
        });
        verified.await.map_err(|error| error.at(self.reader.id()))
    }

    /// Locks blocks against writing. This cannot be undone.
    ///
    /// If it fails, [`Error::progress`] says which blocks were locked. Repeating the call locks the rest. A range whose
    /// blocks are all locked already is refused. An ST M24LR can lock only whole sectors, and is
    /// [`Unsupported`](ErrorKind::Unsupported).
    pub async fn lock(&self, blocks: impl RangeBounds<usize>, _: Permanently) -> Result<()> {
        let blocks = BlockRange::new(&blocks);
        self.call_for(Ability::Lock, "lock", move |tag| tag.lock(blocks).boxed()).await
    }

    /// Asks which blocks are locked.
    pub async fn security_status(
        &self,
        blocks: impl RangeBounds<usize>,
    ) -> Result<Vec<BlockSecurity>> {
        let blocks = BlockRange::new(&blocks);
        self.call("get security status", move |tag| tag.security_status(blocks).boxed()).await
    }

    /// Makes this tag the [selected](Target::Selected) one. It must be given by its UID.
    ///
    /// The selection is the reader's, not this task's: another task's `select` ends it, and an inventory may.
    pub async fn select(&self) -> Result<()> {
        let uid = self.uid("select")?;
        self.call_for(Ability::Select, "select", move |tag| tag.reader.select(uid)).await
    }

    /// Makes the tag answer only when addressed, until it is reset or loses power. It must be given by
    /// its UID. Tags do not answer this command, so success does not show that the tag is there.
    pub async fn stay_quiet(&self) -> Result<()> {
        let uid = self.uid("stay quiet")?;
        self.call("stay quiet", move |tag| tag.reader.stay_quiet(uid)).await
    }

    /// Takes the tag out of the quiet or the selected state.
    pub async fn reset_to_ready(&self) -> Result<()> {
        let target = self.target;
        self.call_for(Ability::Reset, "reset to ready", move |tag| {
            tag.reader.reset_to_ready(target)
        })
        .await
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

    /// This tag by its UID, so that a procedure of several commands cannot go on with another.
    #[cfg(feature = "data")]
    pub(crate) async fn addressed(&self) -> Result<(Self, Uid)> {
        if let Target::Uid(uid) = self.target {
            return Ok((self.clone(), uid));
        }
        let uid = self.system_info().await?.uid;
        Ok((
            Self {
                stated: self.stated,
                passwords: self.passwords.clone(),
                ..Self::new(self.reader.clone(), uid.into())
            },
            uid,
        ))
    }

    /// The number of its blocks, if the tag or the chip table tells, and their size.
    #[cfg(feature = "data")]
    pub(crate) async fn size(&self) -> Result<(Option<usize>, BlockSize)> {
        self.run(|tag| tag.size().boxed()).await
    }

    /// Like [`Self::read`], with the range cut to the tag.
    pub(crate) async fn read_up_to_end(&self, blocks: BlockRange) -> Result<Blocks> {
        self.call("read", move |tag| tag.read_up_to_end(blocks).boxed()).await
    }

    /// Whether the tag answers one request at all, be it with a refusal.
    #[cfg(feature = "data")]
    pub(crate) async fn answers(&self, uid: Uid) -> Result<bool> {
        self.reader.call(Needs::Antenna, move |driver| driver.answers(uid)).await
    }

    /// Whether a failure shows that the chip lacks a command, and is not just a lost answer.
    #[cfg(feature = "data")]
    pub(crate) fn lacks_command(&self, error: &Error) -> bool {
        error.kind() == ErrorKind::Unsupported
            || error.kind() == ErrorKind::Tag && Known::of(self.target).believes(error)
    }

    async fn modify(&self, ability: Ability, change: Change) -> Result<()> {
        self.call_for(ability, change.name(), |tag| tag.change_register(change).boxed()).await
    }

    /// Like [`Self::call`], for an operation that only works if the chip has `ability`.
    async fn call_for(
        &self,
        ability: Ability,
        operation: &'static str,
        procedure: impl Procedure<()>,
    ) -> Result<()> {
        let explained = self.call(operation, move |tag| {
            Box::pin(async move {
                procedure(tag).await.map_err(|error| tag.known.explain(error, ability))
            })
        });
        explained.await
    }

    /// Runs a procedure, and names it in its error.
    async fn call<T: Send + 'static>(
        &self,
        operation: &'static str,
        procedure: impl Procedure<T>,
    ) -> Result<T> {
        self.reader.check(operation, self.run(procedure).await)
    }

    /// Has the reader's actor run a procedure, and keeps what that has learned about the tag.
    async fn run<T: Send + 'static>(&self, procedure: impl Procedure<T>) -> Result<T> {
        let (target, stated, learned) = (self.target, self.stated, self.learned.clone());
        let passwords = self.passwords.clone();
        let result = self.reader.call(Needs::Antenna, move |driver| {
            Box::pin(async move {
                let mut tag = Access::new(driver, target, stated, *lock(&learned));
                tag.present_all(passwords).await?;
                let result = procedure(&mut tag).await;
                // Any other target may be another tag next time.
                if let Target::Uid(_) = target {
                    let is_doubted = result.as_ref().is_err_and(|it| it.kind() != ErrorKind::NoTag);
                    *lock(&learned) = if is_doubted { tag.known.without_size() } else { tag.known };
                }
                result
            })
        });
        result.await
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

/// What a call does with a tag.
trait Procedure<T>:
    for<'a> FnOnce(&'a mut Access<'_>) -> BoxFuture<'a, Result<T>> + Send + 'static
{
}

impl<T, F> Procedure<T> for F where
    F: for<'a> FnOnce(&'a mut Access<'_>) -> BoxFuture<'a, Result<T>> + Send + 'static
{
}
