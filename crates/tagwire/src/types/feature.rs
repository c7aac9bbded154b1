//! What only some readers can do.

/// Something that not every reader can do: see [`Reader::supports`](crate::Reader::supports).
///
/// | | FEIG | RR9036 | SL500 | DL990 |
/// |---|---|---|---|---|
/// | `Iso15693` | Yes | Yes | Models D, F | Yes |
/// | `AnyTag`, `CustomCommands`, `ExtendedBlocks` | Yes | | Models D, F | Yes |
/// | `Cards` | | | Models L, A, F | Yes |
/// | `Apdus` | | | Models A, F | Yes |
/// | `Feedback` | Yes | | Yes | Yes |
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "kebab-case"))]
pub enum Feature {
    /// Listing and using ISO 15693 tags.
    Iso15693,
    /// Commands to [whichever tag is there](crate::Target::Any).
    AnyTag,
    /// [`Tag::custom_command`](crate::Tag::custom_command).
    CustomCommands,
    /// Blocks from number 256 on. On the SL500 and DL990, the tag must be a known chip, given by its UID.
    ExtendedBlocks,
    /// Listing ISO 14443 cards, and using Mifare Classic, Ultralight and NTAG.
    Cards,
    /// Exchanging APDUs with processor cards of type A. The SL500F has type B as well.
    Apdus,
    /// [`Reader::signal`](crate::Reader::signal).
    Feedback,
}
