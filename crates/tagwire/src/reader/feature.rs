//! What only some readers can do.

use crate::sl500::Family;
use crate::{Reader, Result, Typed};

/// Something that not every reader can do: see [`Reader::supports`].
///
/// | | FEIG | RR9036 | SL500 | DL990 |
/// |---|---|---|---|---|
/// | `Iso15693` | Yes | Yes | Models D, F | Yes |
/// | `AnyTag`, `CustomCommands` | Yes | | Models D, F | Yes |
/// | `ExtendedBlocks` | Yes | | | |
/// | `Cards` | | | Models L, A, F | Yes |
/// | `Apdus` | | | Models A, F | Yes |
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Feature {
    /// Listing and using ISO 15693 tags.
    Iso15693,
    /// Commands to [whichever tag is there](crate::Target::Any).
    AnyTag,
    /// [`Tag::custom_command`](crate::Tag::custom_command).
    CustomCommands,
    /// Blocks from number 256 on.
    ExtendedBlocks,
    /// Listing ISO 14443 cards, and using Mifare Classic, Ultralight and NTAG.
    Cards,
    /// Exchanging APDUs with processor cards of type A. The SL500F has type B as well.
    Apdus,
}

impl Reader {
    /// Whether this reader can do it. If not, trying gives [`Unsupported`](crate::ErrorKind::Unsupported).
    ///
    /// It goes by protocol and model. A related module that lacks a feature and does not say so in its name
    /// gives that error as well.
    ///
    /// # Errors
    /// If the reader has yet to answer for the first time, and does not.
    pub async fn supports(&self, feature: Feature) -> Result<bool> {
        use Feature::{AnyTag, Apdus, Cards, CustomCommands, ExtendedBlocks, Iso15693};

        Ok(match (self.greeted().await?, feature) {
            (Typed::Feig(_), _) => !matches!(feature, Cards | Apdus),
            (Typed::Rr9036(_), _) => feature == Iso15693,
            (_, ExtendedBlocks) => false,
            (Typed::Sl500(it), Iso15693 | AnyTag | CustomCommands) => it.has(Family::Iso15693),
            (Typed::Sl500(it), Cards) => it.has(Family::Mifare),
            (Typed::Sl500(it), Apdus) => it.has(Family::ProcessorA),
            (Typed::Dl990(_), _) => true,
        })
    }
}
