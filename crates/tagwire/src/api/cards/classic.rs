//! One Mifare Classic, the same on every reader.

use std::ops::RangeInclusive;

use futures::FutureExt;
use futures::future::BoxFuture;
use tagwire_proto::tag::mifare::{Key, Sector, Trailer};

use crate::api::Reader;
use crate::ops::Handle;
use crate::ops::cards::classic::{self, Change};
use crate::ops::cards::mifare::{data_block, value_block};
use crate::ops::cards::stopped;
use crate::types::{Error, Permanently, Result, Uid};

const READ: &str = "read Mifare blocks";

/// A Mifare Classic and a key to it, from [`Reader::classic`].
///
/// Each call waits for the antenna, finds the card by its UID, and opens the sectors that it needs. So it
/// works beside other cards, other tasks and a watch.
///
/// A sector holds one value: in its second block, with a copy in its third.
///
/// ```
/// use tagwire::mifare::{Key, Sector};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let field = tagwire_sim::Field::new();
/// # field.insert_card(tagwire_sim::Card::classic_1k(&[1, 2, 3, 4]));
/// # let line = tagwire_sim::Line::of("sl500", [(1, &field)])?;
/// # let reader = tagwire::Reader::open(tagwire::Endpoint::stream("sl500".parse()?, line.connect())).await?;
///
/// let card = reader.classic(reader.cards().await?.only()?.uid, Key::FACTORY);
/// let purse = Sector::new(1)?;
/// card.set_value(purse, 100).await?;
/// assert_eq!(card.decrement(purse, 30).await?, 70);
/// # Ok(()) }
/// ```
///
/// # Errors
///
/// - [`ErrorKind::NoTag`](crate::ErrorKind::NoTag) if the card is not there, [`ErrorKind::Authentication`](crate::ErrorKind::Authentication) if the key is wrong, and
///   [`ErrorKind::Tag`](crate::ErrorKind::Tag) if the card refuses.
/// - On a DL990, [`ErrorKind::SeveralTags`](crate::ErrorKind::SeveralTags) if another card is in the way, and [`ErrorKind::WrongCard`](crate::ErrorKind::WrongCard) if
///   one came in just before a change and got it.
/// - [`ErrorKind::Unsupported`](crate::ErrorKind::Unsupported) on a reader without commands for cards.
///
/// The error of a change has its [`Progress`](crate::Progress).
///
/// # Cancel safety
///
/// Dropping a call never disturbs another. Some blocks may have been written by then. A value that has
/// changed is still copied.
#[derive(Clone, Debug)]
#[must_use]
pub struct Classic {
    reader: Handle,
    uid: Uid,
    key: Key,
}

impl Reader {
    /// The Mifare Classic with this UID. Nothing is sent yet.
    pub fn classic(&self, uid: Uid, key: Key) -> Classic {
        Classic { reader: self.handle.clone(), uid, key }
    }
}

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Classic {
    /// Reads blocks, from any number of sectors that have this key. In a trailer, keys that may not be read
    /// are zeros.
    pub async fn read(&self, blocks: RangeInclusive<u8>) -> Result<Vec<[u8; 16]>> {
        self.reader.check(READ, some(blocks.len()))?;
        self.call(READ, |card| card.read(blocks).boxed()).await
    }

    /// Writes blocks from `first` on. If one of them is a trailer or block 0, nothing is written.
    pub async fn write(&self, first: u8, blocks: &[[u8; 16]]) -> Result<()> {
        const OPERATION: &str = "write Mifare blocks";
        self.reader.check(OPERATION, data_blocks(first, blocks.len()))?;
        let blocks = blocks.to_vec();
        self.call(OPERATION, move |card| card.write(first, blocks).boxed()).await
    }

    /// Sets the keys and access bits of a sector, once. With keys that nobody knows, or bits that allow no
    /// change, this cannot be undone.
    pub async fn write_trailer(
        &self,
        sector: Sector,
        trailer: &Trailer,
        _: Permanently,
    ) -> Result<()> {
        let trailer = trailer.clone();
        let written = self.call("write Mifare trailer", move |card| {
            Box::pin(async move { card.write_trailer(sector, &trailer).await })
        });
        written.await.map_err(|error| stopped_at(error, sector.trailer(), 1))
    }

    /// Reads a sector's value. It is [`ErrorKind::Tag`](crate::ErrorKind::Tag) if the block does not hold one.
    pub async fn value(&self, sector: Sector) -> Result<i32> {
        self.call("read Mifare value", move |card| card.value(sector).boxed()).await
    }

    /// Sets a sector up to hold a value, which overwrites its second and third block.
    pub async fn set_value(&self, sector: Sector, value: i32) -> Result<()> {
        let set = self.call("set Mifare value", move |card| card.set_value(sector, value));
        set.await.map_err(|error| stopped_at(error, value_block(sector), 2))
    }

    /// Raises a sector's value, and returns the new one. One that would overflow is refused, and so is a
    /// sector whose third block is no copy of the value, as that block would be overwritten.
    ///
    /// It is never repeated. After an error whose [outcome](Error::outcome) is not [`Outcome::NotSent`](crate::Outcome::NotSent),
    /// read the value to find out whether it has changed.
    pub async fn increment(&self, sector: Sector, amount: u32) -> Result<i32> {
        self.change("increment Mifare value", sector, Change::Up(amount)).await
    }

    /// Lowers a sector's value, also below zero, and returns the new one. It is never repeated, like
    /// [`Self::increment`].
    pub async fn decrement(&self, sector: Sector, amount: u32) -> Result<i32> {
        self.change("decrement Mifare value", sector, Change::Down(amount)).await
    }

    async fn change(&self, operation: &'static str, sector: Sector, change: Change) -> Result<i32> {
        let changed = self.call(operation, move |card| card.change(sector, change).boxed());
        changed.await.map_err(|error| stopped_at(error, value_block(sector), 2))
    }

    async fn call<T: Send + 'static>(
        &self,
        operation: &'static str,
        procedure: impl for<'a, 'b> FnOnce(
            &'a mut (dyn classic::Classic + 'b),
        ) -> BoxFuture<'a, Result<T>>
        + Send
        + 'static,
    ) -> Result<T> {
        let (uid, key) = (self.uid, self.key.clone());
        let result = super::call(&self.reader, uid, operation, move |cards| {
            Box::pin(async move { procedure(&mut *cards.classic(uid, key)).await })
        });
        result.await
    }
}

/// For trying many keys, where letting the card go after each would take most of the time.
#[cfg(feature = "data")]
impl Classic {
    /// Like [`Self::read`], with `None` if the card refuses. Unless this fails, the card is not let go: end with
    /// [`Self::end_tries`].
    pub(crate) async fn try_read(
        &self,
        blocks: RangeInclusive<u8>,
    ) -> Result<Option<Vec<[u8; 16]>>> {
        use crate::types::ErrorKind::{Authentication, Tag};

        let (uid, key) = (self.uid, self.key.clone());
        let read = self.reader.call(crate::ops::Needs::Antenna, move |driver| {
            Box::pin(async move {
                let cards = super::cards_of(driver)?;
                super::check_uid(uid)?;
                let read = cards.classic(uid, key).read(blocks).await;
                match read {
                    Ok(blocks) => Ok(Some(blocks)),
                    Err(error) if matches!(error.kind(), Authentication | Tag) => Ok(None),
                    Err(error) => super::end(cards, uid, Err(error)).await,
                }
            })
        });
        self.reader.check(READ, read.await)
    }

    /// Lets the card go. It fails if the card has left, which the last try could not tell from a refusal.
    pub(crate) async fn end_tries(&self) -> Result<()> {
        let uid = self.uid;
        super::call(&self.reader, uid, READ, move |cards| cards.select_card(uid)).await
    }
}

fn some(count: usize) -> Result<()> {
    if count == 0 { Err(Error::invalid("no blocks were given")) } else { Ok(()) }
}

/// The last block of all is a trailer, so no run gets past the end.
fn data_blocks(first: u8, count: usize) -> Result<()> {
    some(count)?;
    (first..=u8::MAX).take(count).try_for_each(|block| data_block(block).map(drop))
}

fn stopped_at(error: Error, block: u8, count: usize) -> Error {
    stopped(error, block.into()..block.into(), count)
}
