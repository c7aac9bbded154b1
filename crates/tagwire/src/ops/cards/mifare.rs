//! The layout of a Mifare Classic's blocks.

use tagwire_proto::tag::mifare::Sector;

use crate::types::{Error, Result};

/// Lets a block through if it is plain memory. Anything else written to a trailer can lock its sector
/// for good.
pub(crate) fn data_block(block: u8) -> Result<u8> {
    if block == 0 {
        Err(Error::invalid("block 0 holds the manufacturer's data"))
    } else if Sector::is_trailer(block) {
        Err(Error::invalid(format!(
            "block {block} is a sector trailer, which only write_trailer changes"
        )))
    } else {
        Ok(block)
    }
}

/// The block with a sector's value, where readers with commands for a sector's value put it. The next has a copy.
pub(crate) fn value_block(sector: Sector) -> u8 {
    sector.blocks().start() + 1
}

/// A value block holds the value, its complement and the value again, then an address byte four times,
/// alternately inverted.
pub(crate) fn parse_value(block: &[u8; 16]) -> Option<i32> {
    let &[value, inverse, again, [a, b, c, d]] = block.as_chunks().0 else { return None };
    let intact = inverse == value.map(|byte| !byte) && again == value && [b, c, d] == [!a, a, !a];
    intact.then_some(i32::from_le_bytes(value))
}
