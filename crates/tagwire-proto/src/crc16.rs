//! The checksum that the FEIG and the RR9036 share: CRC-16/MCRF4XX, low byte first.

use crc::{CRC_16_MCRF4XX, Crc, Table};

static CRC: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_MCRF4XX);

/// Whether a frame ends in the checksum of its other bytes.
pub(crate) fn holds(frame: &[u8]) -> bool {
    // The CRC of anything that ends in its own CRC is zero.
    frame.len() >= 2 && CRC.checksum(frame) == 0
}

/// Appends the parts, and their checksum.
pub(crate) fn append(parts: &[&[u8]], out: &mut bytes::BytesMut) {
    let mut crc = CRC.digest();
    for part in parts {
        crc.update(part);
        out.extend_from_slice(part);
    }
    out.extend_from_slice(&crc.finalize().to_le_bytes());
}
