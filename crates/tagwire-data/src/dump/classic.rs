//! A Mifare Classic in a file that has only its blocks: whether it is one, its UID and its size.

use tagwire_proto::tag::Uid;
use tagwire_proto::tag::mifare::{AccessBits, Sector};

use super::{CLASSIC_BLOCKS, Dump, EV1_BLOCKS, Error, Kind, xor};
use crate::memory::is_blank;

/// How much speaks for bare memory being a Classic's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Evidence {
    None,
    /// More than chance usually gives, but too little to go by.
    Weak,
    Strong,
}

/// The size does not tell: a SLIX2 has as many bytes as a Mini. The trailers do.
pub(super) fn evidence(memory: &[u8]) -> Evidence {
    let pairs = (1..=u8::MAX).zip(memory.as_chunks::<16>().0.windows(2));
    let trailers: Vec<_> = pairs.filter(|it| Sector::is_trailer(it.0)).map(|it| it.1).collect();
    let sound = trailers.iter().filter(|it| ends_in_trailer(it)).count();
    // Tools leave a sector blank if they cannot read it.
    let blank = trailers.iter().filter(|it| it.last().is_some_and(|it| is_blank(it))).count();
    let is_whole = CLASSIC_BLOCKS.map(|blocks| blocks * 16).contains(&memory.len());
    let is_first_sound = trailers.first().is_some_and(|it| ends_in_trailer(it));
    let has_uid = memory.first_chunk().and_then(Manufacturer::read).is_some();
    let judged = if is_whole { trailers.len() - blank } else { trailers.len() };
    if (sound >= 2 && sound * 2 > judged)
        || (has_uid && (is_first_sound || (is_whole && sound >= 2)))
    {
        Evidence::Strong
    } else if is_whole && sound >= 2 {
        Evidence::Weak
    } else {
        Evidence::None
    }
}

/// Whether the second of two blocks has access bits that are no accident.
///
/// One in 4,096 random groups of three bytes is valid as access bits, but so are `5A 5A 5A`, `xxx` and `---`.
/// So text does not count, nor does a run of one byte or a pattern that the block before has too.
fn ends_in_trailer(blocks: &[[u8; 16]]) -> bool {
    let [before, block] = blocks else { return false };
    AccessBits::from_bytes([block[6], block[7], block[8]]).is_ok()
        && block[6..10] != before[6..10]
        && block[5..10].iter().any(|&byte| byte != block[6])
        && !block.iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace())
}

/// What block 0 shows of the card.
struct Manufacturer {
    uid_len: usize,
    sak: Option<u8>,
}

impl Manufacturer {
    /// A UID of 4 bytes is followed by its check byte. Most makers put the SAK and the ATQA next, or right
    /// after a UID of 7 bytes. Those count for more, as one long UID in 256 seems to have a check byte.
    fn read(block: &[u8; 16]) -> Option<Self> {
        let is_classic = |sak: u8| sak & 0x08 != 0;
        match block[5..10] {
            [sak, 0x02 | 0x04, 0, ..] if is_classic(sak) => {
                Some(Self { uid_len: 4, sak: Some(sak) })
            }
            [.., sak, 0x42 | 0x44, 0] if is_classic(sak) => {
                Some(Self { uid_len: 7, sak: Some(sak) })
            }
            _ => (xor(&block[..5]) == 0 && block[..4] != [0; 4])
                .then_some(Self { uid_len: 4, sak: None }),
        }
    }
}

fn first_block(memory: &[Option<u8>]) -> Option<[u8; 16]> {
    memory.get(..16)?.iter().copied().collect::<Option<Vec<_>>>()?.try_into().ok()
}

/// The card with this memory. It has no UID if block 0 is not known.
pub(super) fn from_memory(memory: &[Option<u8>]) -> Result<Dump, Error> {
    check_size(memory.len())?;
    let uid = first_block(memory).and_then(|block| {
        let len = Manufacturer::read(&block).map_or(7, |it| it.uid_len);
        Uid::try_from(block.get(..len)?).ok()
    });
    Ok(Dump::new(Kind::Classic, uid, 16, memory))
}

pub(super) fn check_size(len: usize) -> Result<(), Error> {
    if CLASSIC_BLOCKS.map(|blocks| blocks * 16).contains(&len) {
        return Ok(());
    }
    Err(Error::damaged(format!(
        "a Mifare Classic has 320, 1024, 1152, 2048 or 4096 bytes, not {len}"
    )))
}

/// The sectors of a file that leaves out those it could not read, as Mifare Classic Tool's do.
#[derive(Default)]
pub(super) struct Sectors {
    memory: Vec<Option<u8>>,
    listed: Vec<Sector>,
}

impl Sectors {
    pub(super) fn has(&self, sector: Sector) -> bool {
        self.listed.contains(&sector)
    }

    /// Adds a sector that is not there yet. Without bytes, it is unknown.
    pub(super) fn add(&mut self, sector: Sector, bytes: &[Option<u8>]) {
        let end = (usize::from(sector.trailer()) + 1) * 16;
        self.memory.resize(self.memory.len().max(end), None);
        let place = self.memory.iter_mut().skip(usize::from(*sector.blocks().start()) * 16);
        place.zip(bytes).for_each(|(byte, new)| *byte = *new);
        self.listed.push(sector);
    }

    /// If the sectors are all those of some card, it is that card. Otherwise it is the smallest that has
    /// them, and no smaller than its SAK says.
    pub(super) fn into_dump(mut self) -> Result<Dump, Error> {
        if self.memory.iter().all(Option::is_none) {
            return Err(Error::damaged("it has no sector that was read"));
        }
        let blocks = self.memory.len() / 16;
        let listed: usize = self.listed.iter().map(|sector| sector.blocks().len()).sum();
        if listed != blocks || !CLASSIC_BLOCKS.contains(&blocks) {
            let sak = first_block(&self.memory).and_then(|it| Manufacturer::read(&it)?.sak);
            let least = blocks.max(match sak.map(|sak| sak & 0x1F) {
                Some(0x09) => 20,
                Some(0x18) => 256,
                _ => 64,
            });
            let size = CLASSIC_BLOCKS.into_iter().find(|&it| it >= least && it != EV1_BLOCKS);
            self.memory.resize(size.unwrap_or(blocks) * 16, None);
        }
        from_memory(&self.memory)
    }
}
