//! What the readers' settings have in common.

use std::ops::RangeInclusive;

/// Defines a reader's `Quirk`, with a list of all of them from which `tagwire sim` takes its names and help.
macro_rules! quirks {
    ($($(#[doc = $doc:literal])+ $quirk:ident,)+) => {
        /// Where related readers and other firmware differ from the default, or may.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Quirk {
            $($(#[doc = $doc])+ $quirk,)+
        }

        impl Quirk {
            /// Each with its description.
            #[doc(hidden)]
            pub const ALL: &[(Self, &str)] = &[$((Self::$quirk, concat!($($doc),+)),)+];
        }
    };
}

pub(crate) use quirks;

/// Makes a range of tags per inventory one that is not empty, and lies within 1 to `most`.
pub(crate) fn within(tags: &RangeInclusive<usize>, most: usize) -> RangeInclusive<usize> {
    let fewest = (*tags.start()).clamp(1, most);
    fewest..=(*tags.end()).clamp(fewest, most)
}
