//! The tags in a field.

use std::ops::Deref;

use tagwire_proto::iso15693::Answer;

use super::{Dsfid, Error, ErrorKind, Outcome, Pupi, ReaderId, Result, Uid};

/// The tags that a reader found, each once. Derefs to a slice of them.
///
/// ```
/// use tagwire::Uid;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let field = tagwire_sim::Field::from_iter([tagwire_sim::Iso15693Tag::slix(1)]);
/// # let line = tagwire_sim::Line::of("sl500", [(1, &field)])?;
/// # let reader = tagwire::Reader::open(tagwire::Endpoint::stream("sl500".parse()?, line.connect())).await?;
///
/// let inventory = reader.inventory().await?;
/// let has_left = inventory.is_complete() && inventory.iter().all(|seen| seen.uid != Uid::from(0xE004_0150_0000_0002));
/// assert!(has_left);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Inventory {
    pub(crate) reader: ReaderId,
    pub(crate) tags: Vec<Seen>,
    /// Why it is not complete.
    pub(crate) doubt: Option<&'static str>,
}

/// One tag of an [`Inventory`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Seen {
    /// Its identifier.
    pub uid: Uid,
    /// Its kind.
    pub kind: TagKind,
    /// Its data storage format identifier, if it has one.
    pub dsfid: Option<Dsfid>,
}

/// The air protocol of a tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "kebab-case"))]
pub enum TagKind {
    /// ISO 15693.
    Iso15693,
    /// I-Code 1.
    #[cfg_attr(feature = "serde", serde(rename = "icode1"))]
    ICode1,
    /// ISO 14443 type A.
    #[cfg_attr(feature = "serde", serde(rename = "iso14443a"))]
    Iso14443A,
    /// ISO 14443 type B. Its UID is its PUPI, which a card may draw anew whenever it is powered.
    #[cfg_attr(feature = "serde", serde(rename = "iso14443b"))]
    Iso14443B,
    /// Another, with the reader vendor's code for it.
    Other(u8),
}

impl Inventory {
    pub(crate) const DISTURBED: &str = "the reader kept breaking off";
    pub(crate) const UNPROVEN: &str = "the tag stopped answering before it was shown to be alone";

    /// A complete inventory of these tags, for your tests.
    pub fn new(reader: impl Into<ReaderId>, tags: impl IntoIterator<Item = Seen>) -> Self {
        Self { reader: reader.into(), tags: tags.into_iter().collect(), doubt: None }
    }

    /// Makes it one that is not [complete](Self::is_complete), for your tests.
    #[must_use]
    pub fn incomplete(self) -> Self {
        Self { doubt: Some(Self::DISTURBED), ..self }
    }

    /// Whether the search came to its end. The list then has every tag that answered throughout. One that missed a
    /// request, as a tag at the edge of the field does, can still be lacking.
    ///
    /// On an SL500 or a DL990, two tags whose UIDs end alike can also hide each other, in two cases that the desk's guide
    /// describes. A list of one tag is complete only if that tag has been proved to be alone.
    ///
    /// If the list is incomplete, the tags listed are there, but any that is missing may be there too.
    pub fn is_complete(&self) -> bool {
        self.doubt.is_none()
    }

    /// Why it is not [complete](Self::is_complete), in words for the user.
    pub fn why_incomplete(&self) -> Option<&str> {
        self.doubt
    }

    pub(crate) fn doubt(&mut self, cause: &'static str) {
        self.doubt.get_or_insert(cause);
    }

    /// The only tag in the field.
    ///
    /// # Errors
    /// [`ErrorKind::NoTag`], [`ErrorKind::SeveralTags`] with their UIDs in the message, or
    /// [`ErrorKind::Radio`] if the inventory is incomplete.
    pub fn only(&self) -> Result<Seen> {
        let list =
            || self.tags.iter().map(|seen| seen.uid.to_string()).collect::<Vec<_>>().join(", ");
        let (kind, message) = match (self.tags.as_slice(), self.doubt) {
            ([only], None) => return Ok(*only),
            ([], None) => (ErrorKind::NoTag, "there is no tag in the field".to_owned()),
            ([] | [_], Some(cause)) => {
                (ErrorKind::Radio, format!("{cause}, so other tags may be in the field"))
            }
            (tags, None) => (
                ErrorKind::SeveralTags,
                format!("{} tags are in the field: {}", tags.len(), list()),
            ),
            (tags, Some(cause)) => (
                ErrorKind::SeveralTags,
                format!("at least {} tags are in the field: {} ({cause})", tags.len(), list()),
            ),
        };
        Err(Error::new(kind, Outcome::Answered, message).at(&self.reader))
    }
}

impl Deref for Inventory {
    type Target = [Seen];

    fn deref(&self) -> &[Seen] {
        &self.tags
    }
}

impl IntoIterator for Inventory {
    type Item = Seen;
    type IntoIter = std::vec::IntoIter<Seen>;

    fn into_iter(self) -> Self::IntoIter {
        self.tags.into_iter()
    }
}

impl<'a> IntoIterator for &'a Inventory {
    type Item = &'a Seen;
    type IntoIter = std::slice::Iter<'a, Seen>;

    fn into_iter(self) -> Self::IntoIter {
        self.tags.iter()
    }
}

impl Seen {
    /// A tag without a DSFID, for your tests.
    pub fn new(uid: Uid, kind: TagKind) -> Self {
        Self { uid, kind, dsfid: None }
    }

    pub(crate) fn iso15693(uid: Uid, dsfid: Option<Dsfid>) -> Self {
        Self { uid, kind: TagKind::Iso15693, dsfid }
    }

    pub(crate) fn type_a(uid: Uid) -> Self {
        Self { uid, kind: TagKind::Iso14443A, dsfid: None }
    }

    pub(crate) fn type_b(pupi: Pupi) -> Result<Self> {
        Ok(Self { uid: pupi.0.as_slice().try_into()?, kind: TagKind::Iso14443B, dsfid: None })
    }

    pub(crate) fn answered(answer: Answer) -> Self {
        Self::iso15693(answer.uid, Some(answer.dsfid))
    }
}
