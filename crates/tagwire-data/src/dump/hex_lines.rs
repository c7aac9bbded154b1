//! Memory written out in hex: an `.eml` with a block on each line, or all of it on one.

use tagwire_proto::hex;

use super::classic::{self, Evidence};
use super::text::hex_with_gaps;
use super::{Dump, Error, Kind, Place, all_known, binary};

/// Fewer bytes are more likely a UID, a key or the last line of another file than a tag's memory.
pub(super) const FEWEST: usize = 20;

/// Whether its first line has only hex digits and what may stand between them.
pub(super) fn is_hex(text: &str) -> bool {
    let is_allowed = |it: char| it.is_ascii_hexdigit() || " \t:,-?xX".contains(it);
    text.trim_start().lines().next().is_some_and(|line| line.chars().all(is_allowed))
}

/// Reads the bytes as those of a binary file would be.
pub(super) fn parse(text: &str) -> Result<Dump, Error> {
    let (bytes, end) = bytes(text)?;
    let dump = match bytes.iter().copied().collect::<Option<Vec<_>>>() {
        Some(file) if !is_damaged_classic(&file) => {
            binary::parse(&file).unwrap_or_else(|| Dump::raw(&file))
        }
        // Only a Classic's dump has gaps, and most dumps in hex are of one.
        _ => classic::from_memory(&bytes),
    };
    let dump = dump.map_err(|error| error.unplaced().at(end))?;
    if dump.kind == Kind::Raw && dump.has_no_content() {
        if bytes.len() < FEWEST {
            let message = format!("{} bytes in hex are too few for a tag's memory", bytes.len());
            return Err(Error::damaged(message).at(end));
        }
        // `dump` writes such a file for a tag that is filled with `41`, say.
        if !text.contains('\n') && text.len().is_multiple_of(4) {
            let message = "it may be hex, or memory that holds these characters; \
                           if it is hex, end its line with a line break";
            return Err(Error::damaged(message).at(end));
        }
    }
    Ok(dump)
}

fn is_damaged_classic(file: &[u8]) -> bool {
    classic::evidence(file) == Evidence::Weak && binary::raw(file).is_ok_and(|it| it.is_ambiguous())
}

/// All the bytes, and the last line. Lines are equally long, but the last may lack whole blocks.
fn bytes(text: &str) -> Result<(Vec<Option<u8>>, Place), Error> {
    let lines = (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty());
    let (mut lines, mut all, mut width, mut here) =
        (lines.peekable(), Vec::new(), None, Place::Line(1));
    while let Some((number, line)) = lines.next() {
        here = Place::Line(number);
        let bytes = line_of_bytes(line).map_err(|error| error.at(here))?;
        let (len, width) = (bytes.len(), *width.get_or_insert(bytes.len()));
        all.extend(bytes);
        let is_rest = lines.peek().is_none() && len < width && all.len().is_multiple_of(4);
        if len != width && !is_rest {
            let message = format!("it has {len} bytes, and the first line {width}");
            return Err(Error::damaged(message).at(here));
        }
    }
    Ok((all, here))
}

/// One dash stands between two bytes, and two stand for a byte that is not known.
fn line_of_bytes(line: &str) -> Result<Vec<Option<u8>>, Error> {
    match hex::parse(line) {
        Ok(bytes) if !line.contains("--") => Ok(all_known(&bytes)),
        _ => hex_with_gaps(&line.replace("0x", "").replace([':', ','], " ")),
    }
}
