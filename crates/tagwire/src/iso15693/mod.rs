//! ISO 15693 on the RR9036, the SL500 and the DL990, which share their commands.

mod held;
mod inventory;
mod memory;

use tagwire_proto::iso15693::{ReadBlocks, Span};

use crate::{BlockSize, Target};
pub(crate) use held::Held;
pub(crate) use inventory::{Lister, list};
pub(crate) use memory::Access;

/// The one command that all chips have, by which to tell whether a tag is there.
pub(crate) fn first_block(target: Target, size: BlockSize) -> ReadBlocks {
    ReadBlocks { target, span: Span { first: 0, count: 1 }, size }
}
