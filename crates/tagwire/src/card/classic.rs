//! One Mifare Classic, the same on every reader.

use std::ops::RangeInclusive;

use tagwire_proto::iso15693::Span;

use super::{CardReader, check_uid, dl990, is_of_card, sl500, stopped};
use crate::mifare::{Key, Sector, Trailer, data_block, parse_value, value_block};
use crate::{Error, ErrorKind, Outcome, Permanently, Reader, Result, Uid};

/// The most blocks that a DL990 reads at once. Sectors begin at multiples of it.
const GROUP: u8 = 4;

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
/// - [`ErrorKind::NoTag`] if the card is not there, [`ErrorKind::Authentication`] if the key is wrong, and
///   [`ErrorKind::Tag`] if the card refuses.
/// - On a DL990, [`ErrorKind::SeveralTags`] if another card is in the way, and [`ErrorKind::WrongCard`] if
///   one came in just before a change and got it.
/// - [`ErrorKind::Unsupported`] on a reader without commands for cards.
///
/// The error of a change has its [`Progress`](crate::Progress).
///
/// # Cancel safety
///
/// Dropping a call never disturbs another. Some blocks may have been written by then, or a value changed
/// but not its copy.
#[derive(Clone, Debug)]
#[must_use]
pub struct Classic {
    reader: Reader,
    uid: Uid,
    key: Key,
}

/// What to do to a value.
#[derive(Clone, Copy)]
pub(super) enum Change {
    Up(u32),
    Down(u32),
}

impl Reader {
    /// The Mifare Classic with this UID. Nothing is sent yet.
    pub fn classic(&self, uid: Uid, key: Key) -> Classic {
        Classic { reader: self.clone(), uid, key }
    }
}

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Classic {
    /// Reads blocks, from any number of sectors that have this key. In a trailer, keys that may not be read
    /// are zeros.
    pub async fn read(&self, blocks: RangeInclusive<u8>) -> Result<Vec<[u8; 16]>> {
        let call = self.call("read Mifare blocks", some(blocks.len())).await?;
        let mut card = call.card().await;
        let result = card.read(blocks).await;
        call.finish(card, result).await
    }

    /// Writes blocks from `first` on. If one of them is a trailer or block 0, nothing is written.
    pub async fn write(&self, first: u8, blocks: &[[u8; 16]]) -> Result<()> {
        let call = self.call("write Mifare blocks", data_blocks(first, blocks.len())).await?;
        let mut card = call.card().await;
        for (block, data) in (first..=u8::MAX).zip(blocks) {
            if let Err(error) = card.write(block, *data).await {
                let error = stopped(error, first.into()..block.into(), 1);
                return call.finish(card, Err(error)).await;
            }
        }
        Ok(())
    }

    /// Sets the keys and access bits of a sector, once. With keys that nobody knows, or bits that allow no
    /// change, this cannot be undone.
    pub async fn write_trailer(
        &self,
        sector: Sector,
        trailer: &Trailer,
        _: Permanently,
    ) -> Result<()> {
        let call = self.call("write Mifare trailer", Ok(())).await?;
        let mut card = call.card().await;
        let result = card.write_trailer(sector, trailer).await;
        call.finish(card, result.map_err(|error| stopped_at(error, sector.trailer(), 1))).await
    }

    /// Reads a sector's value. It is [`ErrorKind::Tag`] if the block does not hold one.
    pub async fn value(&self, sector: Sector) -> Result<i32> {
        let call = self.call("read Mifare value", Ok(())).await?;
        let mut card = call.card().await;
        let result = card.value(sector).await;
        call.finish(card, result).await
    }

    /// Sets a sector up to hold a value, which overwrites its second and third block.
    pub async fn set_value(&self, sector: Sector, value: i32) -> Result<()> {
        let call = self.call("set Mifare value", Ok(())).await?;
        let mut card = call.card().await;
        let result = card.set_value(sector, value).await;
        call.finish(card, result.map_err(|error| stopped_at(error, value_block(sector), 2))).await
    }

    /// Raises a sector's value, and returns the new one. One that would overflow is refused.
    ///
    /// It is never repeated. After an error whose [outcome](Error::outcome) is not [`Outcome::NotSent`],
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
        let call = self.call(operation, Ok(())).await?;
        let mut card = call.card().await;
        let result = card.change_value(sector, change).await;
        call.finish(card, result.map_err(|error| stopped_at(error, value_block(sector), 2))).await
    }

    async fn call(&self, operation: &'static str, arguments: Result<()>) -> Result<Call<'_>> {
        let reader = self.reader.card_reader(operation).await?;
        let call = Call { classic: self, reader, operation };
        check_uid(self.uid).and(arguments).map_err(|error| call.name(error))?;
        Ok(call)
    }
}

struct Call<'a> {
    classic: &'a Classic,
    reader: CardReader,
    operation: &'static str,
}

impl Call<'_> {
    /// Waits for the antenna.
    async fn card(&self) -> Card<'_> {
        let Classic { uid, key, .. } = self.classic;
        match &self.reader {
            CardReader::Sl500(reader) => Card::Sl500(sl500::Classic::new(reader, *uid, key).await),
            CardReader::Dl990(reader) => Card::Dl990(dl990::Classic::new(reader, *uid, key).await),
        }
    }

    /// Readers report a card that has left like one that refuses. This tells them apart.
    async fn finish<T>(&self, mut card: Card<'_>, result: Result<T>) -> Result<T> {
        let mut error = match result {
            Ok(output) => return Ok(output),
            Err(error) => error,
        };
        if is_of_card(&error) && error.kind() != ErrorKind::NoTag && card.has_left().await {
            error = error.with_kind(ErrorKind::NoTag).with_note("the card has left the field");
        }
        Err(self.name(error))
    }

    fn name(&self, error: Error) -> Error {
        error.during(self.operation).at(self.classic.reader.id())
    }
}

enum Card<'a> {
    Sl500(sl500::Classic<'a>),
    Dl990(dl990::Classic<'a>),
}

impl Card<'_> {
    async fn has_left(&mut self) -> bool {
        let selected = match self {
            Self::Sl500(card) => card.select().await,
            Self::Dl990(card) => card.select().await,
        };
        selected.is_err_and(|error| error.kind() == ErrorKind::NoTag)
    }

    async fn read(&mut self, blocks: RangeInclusive<u8>) -> Result<Vec<[u8; 16]>> {
        let (start, last, mut read) = (*blocks.start(), *blocks.end(), Vec::new());
        for first in blocks {
            match self {
                Self::Sl500(card) => read.push(card.read(first).await?),
                Self::Dl990(card) if first == start || first % GROUP == 0 => {
                    let count = last.min(first | (GROUP - 1)) - first + 1;
                    read.extend(card.read(Span { first, count }).await?);
                }
                Self::Dl990(_) => {}
            }
        }
        Ok(read)
    }

    async fn write(&mut self, block: u8, data: [u8; 16]) -> Result<()> {
        match self {
            Self::Sl500(card) => card.write(block, data).await,
            Self::Dl990(card) => card.write(block, data).await,
        }
    }

    async fn write_trailer(&mut self, sector: Sector, trailer: &Trailer) -> Result<()> {
        match self {
            Self::Sl500(card) => card.write_trailer(sector, trailer).await,
            Self::Dl990(card) => card.write(sector.trailer(), trailer.expose()).await,
        }
    }

    async fn value(&mut self, sector: Sector) -> Result<i32> {
        let block = value_block(sector);
        self.read(block..=block).await?.first().and_then(parse_value).ok_or_else(|| {
            let message = format!("block {block} holds no value; set one first");
            Error::new(ErrorKind::Tag, Outcome::Answered, message)
        })
    }

    async fn set_value(&mut self, sector: Sector, value: i32) -> Result<()> {
        match self {
            Self::Sl500(card) => card.set_value(sector, value).await,
            Self::Dl990(card) => card.set_value(sector, value).await,
        }
    }

    async fn change_value(&mut self, sector: Sector, change: Change) -> Result<i32> {
        let old = self.value(sector).await.map_err(Error::before_sending)?;
        let new = match change {
            Change::Up(amount) => old.checked_add_unsigned(amount),
            Change::Down(amount) => old.checked_sub_unsigned(amount),
        };
        let new = new.ok_or_else(|| Error::invalid(format!("the value {old} would overflow")))?;
        match self {
            Self::Sl500(card) => card.change_value(sector, change).await.map(|()| new),
            Self::Dl990(card) => card.change_value(sector, change).await,
        }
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
