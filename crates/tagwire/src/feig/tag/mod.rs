//! The handle to one tag, and its commands that are a single exchange.

mod memory;

use tagwire_proto::Command;
use tagwire_proto::feig::{
    Feig, GetSystemInfo, LockAfi, LockDsfid, ResetToReady, Select, StayQuiet, WriteAfi, WriteDsfid,
};

use super::Reader;
use crate::{Afi, BlockSize, Dsfid, Error, Permanently, Result, SystemInfo, Target, Uid};

/// A tag in front of a FEIG reader, from [`Reader::tag`].
///
/// All of this is for ISO 15693 tags. An I-Code 1 tag can only be read, and written by its UID.
///
/// ```
/// use tagwire::{Afi, Permanently};
/// # use tagwire_sim::{Field, Iso15693Tag, feig::Mr102};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> tagwire::Result<()> {
/// # let sim = Mr102::new(&Field::from_iter([Iso15693Tag::slix(1)]));
/// # let reader = tagwire::feig::Reader::open(tagwire::Endpoint::stream(tagwire::Protocol::Feig, sim.connect())).await?;
///
/// let tag = reader.tag(reader.inventory().await?.only()?.uid);
/// tag.write_verified(2, b"tagwire!").await?;
/// assert_eq!(tag.read(2..4).await?.as_bytes(), b"tagwire!");
/// tag.write_afi(Afi(0xC2)).await?;
/// tag.lock(2..4, Permanently).await?;
/// # Ok(()) }
/// ```
///
/// # Errors
///
/// Besides [the reader's](Reader#errors): [`NoTag`](crate::ErrorKind::NoTag) if the tag does not
/// answer, [`Tag`](crate::ErrorKind::Tag) if it refuses, and [`Radio`](crate::ErrorKind::Radio) if its
/// answer is disturbed, as it is when [`Target::Any`] meets several tags.
///
/// The reader chooses a chip's option flag from its UID. So chips that need the flag, such as Texas
/// Instruments', can be written only as [`Target::Uid`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Tag {
    reader: Reader,
    target: Target,
    block_size: Option<BlockSize>,
}

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Tag {
    pub(super) fn new(reader: Reader, target: Target) -> Self {
        Self { reader, target, block_size: None }
    }

    /// States the tag's block size. That saves the exchange in which a write or a long read learns it.
    pub fn with_block_size(mut self, size: BlockSize) -> Self {
        self.block_size = Some(size);
        self
    }

    /// Asks the tag for its UID, AFI, DSFID and memory size. Not every chip has this command.
    pub async fn system_info(&self) -> Result<SystemInfo> {
        self.send(GetSystemInfo(self.target)).await
    }

    /// Makes this tag the [selected](Target::Selected) one. It must be given by its UID.
    ///
    /// The selection is the reader's, not this task's: another task's `select` or inventory ends it.
    pub async fn select(&self) -> Result<()> {
        self.send(Select(self.uid(Select::NAME)?)).await
    }

    /// Makes the tag answer only when addressed, until it is reset or loses power. It must be given by
    /// its UID. Tags do not answer this command, so success does not show that the tag is there.
    pub async fn stay_quiet(&self) -> Result<()> {
        self.send(StayQuiet(self.uid(StayQuiet::NAME)?)).await
    }

    /// Takes the tag out of the quiet or the selected state.
    pub async fn reset_to_ready(&self) -> Result<()> {
        self.send(ResetToReady(self.target)).await
    }

    /// Sets the application family identifier.
    pub async fn write_afi(&self, afi: Afi) -> Result<()> {
        self.send(WriteAfi(self.target, afi)).await
    }

    /// Locks the application family identifier. This cannot be undone.
    pub async fn lock_afi(&self, _: Permanently) -> Result<()> {
        self.send(LockAfi(self.target)).await
    }

    /// Sets the data storage format identifier.
    pub async fn write_dsfid(&self, dsfid: Dsfid) -> Result<()> {
        self.send(WriteDsfid(self.target, dsfid)).await
    }

    /// Locks the data storage format identifier. This cannot be undone.
    pub async fn lock_dsfid(&self, _: Permanently) -> Result<()> {
        self.send(LockDsfid(self.target)).await
    }

    async fn send<C: Command<Feig>>(&self, command: C) -> Result<C::Output> {
        self.reader.send(command).await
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
