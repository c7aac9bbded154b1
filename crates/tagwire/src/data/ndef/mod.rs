//! NDEF messages on ISO 15693 tags (Type 5), and on Ultralight and NTAG (Type 2).
//!
//! The methods are [`Tag::read_ndef`] and [`Tag::write_ndef`], and the same on [`Ultralight`].
//! `docs/reference/ndef.md` has the rules.
//!
//! ```
//! use tagwire::ndef::{Encoding, Record, Value};
//! # use tagwire::{Endpoint, Protocol, Reader};
//! # use tagwire_sim::{Field, Iso15693Tag, rr9036::Rr9036};
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> tagwire::Result<()> {
//! # let simulated = Rr9036::new(&Field::from_iter([Iso15693Tag::slix(1)]));
//! # let reader = Reader::open(Endpoint::stream(Protocol::Rr9036, simulated.connect())).await?;
//!
//! let tag = reader.tag(reader.inventory().await?.only()?.uid);
//! tag.write_ndef(&Record::uri("https://example.com/").into(), Encoding::default()).await?;
//! let message = tag.read_ndef().await?;
//! assert_eq!(message.records()[0].value(), Value::Uri("https://example.com/".into()));
//! # Ok(()) }
//! ```

pub use tagwire_data::ndef::{Encoding, Message, Record, SmartPoster, TagType, Title, Value};

use crate::api::{Tag, Ultralight};
use crate::data::content::{Medium, Reading, STEP, Writing, any_lack};
use crate::data::content::{Memory, Plan, Problem};
use crate::types::{Error, Permanently, Result};

impl Tag {
    /// Reads the capability container, and then the blocks of the NDEF message.
    ///
    /// # Errors
    /// [`ErrorKind::Content`](crate::ErrorKind::Content) if the tag is not formatted or the message is
    /// damaged, with an [`Error::problem`]. Otherwise as for [`Self::read`].
    pub async fn read_ndef(&self) -> Result<Message> {
        self.named(READ, async { read(self.medium().await?).await }.await)
    }

    /// Writes the blocks that have to change for the tag to hold `message`, and reads them back. A blank tag
    /// is formatted first, so writing the empty message is how to format one.
    ///
    /// # Errors
    /// With nothing written: [`ErrorKind::Content`](crate::ErrorKind::Content) if other content would be
    /// lost, there is no room or the tag is marked read-only, and [`ErrorKind::Tag`](crate::ErrorKind::Tag) if
    /// a block is known to be locked. Otherwise as for [`Self::write_verified`].
    ///
    /// # Cancel safety
    /// After a write that is dropped or fails, a formatted tag has the old message, an empty one or the new.
    /// Repeating the call finishes the write.
    pub async fn write_ndef(&self, message: &Message, encoding: Encoding) -> Result<()> {
        let written = async {
            let (tag, uid) = self.addressed().await.map_err(Error::before_sending)?;
            let encoding = encoding.for_chip(uid);
            write(Medium::Tag(tag, uid), |it| encoding.plan(message, TagType::Type5, it)).await
        };
        self.named(WRITE, written.await)
    }
}

impl Ultralight {
    /// Reads the capability container, and then the pages of the NDEF message.
    ///
    /// # Errors
    /// As for [`Tag::read_ndef`].
    pub async fn read_ndef(&self) -> Result<Message> {
        self.named(READ, read(Medium::Card(self.clone(), None)).await)
    }

    /// Writes like [`Tag::write_ndef`], but never formats.
    ///
    /// # Errors
    /// Also [`Problem::Unformatted`], for a card that needs [`Self::format_ndef`]. An NTAG comes formatted.
    pub async fn write_ndef(&self, message: &Message, encoding: Encoding) -> Result<()> {
        let medium = Medium::Card(self.clone(), None);
        self.named(WRITE, write(medium, |it| encoding.plan(message, TagType::Type2, it)).await)
    }

    /// Leaves the card with an empty message, and with a capability container if it has none. That sets
    /// one-time bits in page 3, which cannot be undone.
    ///
    /// # Errors
    /// As for [`Tag::write_ndef`].
    pub async fn format_ndef(&self, encoding: Encoding, permanently: Permanently) -> Result<()> {
        let medium = Medium::Card(self.clone(), Some(permanently));
        self.named(
            "format NDEF",
            write(medium, |it| encoding.plan_format(TagType::Type2, it)).await,
        )
    }

    fn named<T>(&self, operation: &'static str, result: Result<T>) -> Result<T> {
        result.map_err(|error| error.during(operation).at(self.reader.id()))
    }
}

const READ: &str = "read NDEF";
const WRITE: &str = "write NDEF";

async fn read(medium: Medium) -> Result<Message> {
    Ok(Reading::start(medium, STEP).await?.content(any_lack).await?.into_message()?)
}

async fn write(medium: Medium, plan: impl Fn(Memory<'_>) -> Result<Plan, Problem>) -> Result<()> {
    Writing::plan(medium, STEP, plan).await?.finish().await
}
