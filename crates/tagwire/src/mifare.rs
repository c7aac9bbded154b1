//! Keys, sectors and access bits of Mifare Classic cards.

pub use tagwire_proto::tag::mifare::{AccessBits, Key, Sector, Trailer};

use crate::{Error, Result};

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
