//! Mifare Classic Tool's text: `+Sector: N`, and then a line of hex for each of its blocks.

use tagwire_proto::tag::mifare::Sector;

use super::classic::Sectors;
use super::text::{hex_with_gaps, sized, uncommented_lines};
use super::{Dump, Error, Place};

pub(super) fn is_mct(text: &str) -> bool {
    uncommented_lines(text).next().is_some_and(|(_, line)| heading(line).is_some())
}

/// What follows `+Sector:`.
fn heading(line: &str) -> Option<&str> {
    let (name, number) = line.strip_prefix('+')?.split_once(':')?;
    name.trim().eq_ignore_ascii_case("Sector").then_some(number.trim())
}

pub(super) fn parse(text: &str) -> Result<Dump, Error> {
    let (mut sectors, mut lines) = (Sectors::default(), uncommented_lines(text).peekable());
    while let Some((start, line)) = lines.next() {
        let here = |error: Error| error.at(Place::Line(start));
        let sector = sector(line, &sectors).map_err(here)?;
        let (mut bytes, wanted) = (Vec::new(), sector.blocks().len());
        // `*No keys found or dead sector` stands in place of the blocks.
        if lines.next_if(|(_, line)| line.starts_with('*')).is_none() {
            for found in 0..wanted {
                let (number, line) =
                    lines.next_if(|it| heading(it.1).is_none()).ok_or_else(|| {
                        let number = sector.number();
                        here(Error::damaged(format!(
                            "sector {number} has {found} of its {wanted} blocks"
                        )))
                    })?;
                let block = hex_with_gaps(line).and_then(|it| sized(it, 16));
                bytes.extend(block.map_err(|error| error.at(Place::Line(number)))?);
            }
        }
        sectors.add(sector, &bytes);
    }
    sectors.into_dump().map_err(|error| error.at(Place::Line(1)))
}

fn sector(line: &str, earlier: &Sectors) -> Result<Sector, Error> {
    let number = heading(line)
        .ok_or_else(|| Error::damaged("the sector before is complete, so `+Sector: N` is due"))?;
    match number.parse().ok().and_then(|number| Sector::new(number).ok()) {
        None => Err(Error::damaged("a sector's number is from 0 to 39")),
        Some(sector) if earlier.has(sector) => Err(Error::damaged(format!(
            "sector {} comes again; if these are several dumps, keep one",
            sector.number()
        ))),
        Some(sector) => Ok(sector),
    }
}
