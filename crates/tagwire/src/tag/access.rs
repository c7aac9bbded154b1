//! One operation on a tag, on whichever reader. FEIG's commands differ from those that the others share.

use std::ops::Range;

use tagwire_proto::iso15693::Change;

use super::Known;
use crate::iso15693::Held;
use crate::range::BlockRange;
use crate::{BlockSecurity, Blocks, Result, SystemInfo, Target, Typed, Uid, feig, iso15693};

/// It holds the reader until it is dropped.
pub(super) enum Access<'a> {
    Feig(feig::Access<'a>),
    Shared(iso15693::Access<'a>),
}

/// Passes methods on to either.
macro_rules! either {
    ($($name:ident($($argument:ident: $type:ty),*) -> $output:ty;)*) => {$(
        pub(super) async fn $name(&mut self, $($argument: $type),*) -> Result<$output> {
            match self {
                Self::Feig(access) => access.$name($($argument),*).await,
                Self::Shared(access) => access.$name($($argument),*).await,
            }
        }
    )*};
}

impl<'a> Access<'a> {
    pub(super) async fn new(
        reader: &'a Typed,
        target: Target,
        stated: Known,
        learned: Known,
    ) -> Result<Self> {
        let held = match reader {
            Typed::Feig(reader) => {
                let known =
                    Known { block_size: stated.block_size.or(learned.block_size), ..learned };
                return Ok(Self::Feig(feig::Access::new(reader, target, known).await));
            }
            Typed::Rr9036(reader) => Held::Rr9036(reader.radio().await?),
            Typed::Sl500(reader) => Held::Sl500(reader.radio().await),
            Typed::Dl990(reader) => Held::Dl990(reader.radio().await),
        };
        Ok(Self::Shared(iso15693::Access::new(held, target, stated, learned)))
    }

    /// What is known about the chip by now.
    pub(super) fn learned(&self) -> Known {
        match self {
            Self::Feig(access) => access.known,
            Self::Shared(access) => access.learned,
        }
    }

    either! {
        system_info() -> SystemInfo;
        read(blocks: BlockRange) -> Blocks;
        write(first: usize, data: &[u8]) -> Range<usize>;
        lock(blocks: BlockRange) -> ();
        security_status(blocks: BlockRange) -> Vec<BlockSecurity>;
        modify(change: Change) -> ();
        select(uid: Uid) -> ();
        stay_quiet(uid: Uid) -> ();
        reset_to_ready() -> ();
    }
}
