//! Scan mode: a tag as a record on the serial line (1.3, 3.9, 3.11).

use tagwire_proto::hex;

use super::config::{Config, READ_MODE, SCAN_FORMAT};
use super::outbox::{BLOCKS, Passing, TAG_ORDER, TIMER, UID};

/// The bytes that SEP-CHAR or END-CHAR selects.
fn mark(selection: u8, user: &[u8]) -> &[u8] {
    let choices: [&[u8]; 8] = [b"\r\n", b"\n", b"\r", b"\t", b";", b",", b" ", user];
    choices.get(selection.trailing_zeros() as usize).copied().unwrap_or_default()
}

/// A tag's record, unless it lacks the data that is wanted. `has_prefix` says whether this one would
/// get the bus address.
pub(super) fn record(
    tag: &Passing,
    config: &Config,
    timer: [u8; 4],
    has_prefix: bool,
) -> Option<Vec<u8>> {
    let (content, format) = (config.ram(READ_MODE), config.ram(SCAN_FORMAT));
    let write = |bytes: &[u8]| match format[0] & 0x0F {
        0 => bytes.to_vec(),
        _ => hex::encode(bytes).into_bytes(),
    };
    let separator = mark(format[1], &format[2..3]);
    let end = mark(format[3], format[4..7].get(..usize::from(format[13] & 0x0F).max(1))?);
    let header = format[8..12].get(..usize::from(format[13] >> 4))?;

    let mut fields = Vec::new();
    if content[0] & UID != 0 {
        fields.push(write(tag.uid.as_bytes()));
    }
    if content[0] & BLOCKS != 0 {
        let start = usize::from(content[11]);
        let end = start + usize::from(u16::from_be_bytes([content[12], content[13]]));
        let first = config.blocks().start;
        let blocks = first..first + end.div_ceil(tag.block_size.get());
        fields.push(write(tag.blocks(blocks, content[0] & TAG_ORDER)?.get(start..end)?));
    }
    if content[0] & TIMER != 0 {
        fields.push(write(&timer));
    }
    let prefix = if has_prefix && content[2] & 1 != 0 {
        [&write(&[config.address()]), separator].concat()
    } else {
        Vec::new()
    };
    Some([&prefix, header, &fields.join(separator), end].concat())
}
