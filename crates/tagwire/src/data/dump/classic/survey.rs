//! Reading as much of a Mifare Classic as the keys at hand allow.

use tagwire_proto::tag::mifare::{AccessBits, Key, Sector};

use crate::api::Reader;
use crate::data::dump::options::Common;
use crate::data::dump::{Dump, Phase, implausible};
use crate::types::{Result, Secret, Uid};

/// The factory's key, and those that NDEF publishes for the directory and for its own sectors.
const PUBLIC_KEYS: [[u8; 6]; 3] =
    [[0xFF; 6], [0xA0, 0xA1, 0xA2, 0xA3, 0xA4, 0xA5], [0xD3, 0xF7, 0xD3, 0xF7, 0xD3, 0xF7]];

/// The key that fitted last, and the two that a dump to be restored has for the sector.
const LIKELIEST: usize = 3;

pub(super) struct Survey<'a> {
    reader: &'a Reader,
    uid: Uid,
    common: &'a Common,
    /// The dump to be restored, whose keys the card may have.
    dump: Option<&'a Dump>,
    /// The one that fitted last comes first.
    keys: Vec<Secret<6>>,
}

impl<'a> Survey<'a> {
    pub(super) fn new(
        reader: &'a Reader,
        uid: Uid,
        common: &'a Common,
        dump: Option<&'a Dump>,
    ) -> Self {
        let keys = common.keys.iter().cloned().chain(PUBLIC_KEYS.map(Secret::new)).collect();
        Self { reader, uid, common, dump, keys }
    }

    /// The number of blocks. Not every reader passes on the SAK, and a sector that is not there fails like
    /// one with another key. So it goes by the SAK in block 0, unless a later sector opens.
    pub(super) async fn measure(&mut self) -> Result<usize> {
        let first = self.sector(Sector::of(0)).await?;
        let sak = first.get(if self.uid.as_bytes().len() == 4 { 5 } else { 7 }).copied().flatten();
        let sak = sak.map(|sak| sak & 0x7F);
        if sak == Some(0x18) || self.opens(128).await? {
            Ok(256)
        } else if self.opens(64).await? {
            // A 1K of the kind EV1 has two more sectors, with its maker's signature.
            Ok(if sak == Some(0x08) && !self.opens(72).await? { 72 } else { 256 })
        } else if sak == Some(0x09) && !self.opens(20).await? {
            Ok(20)
        } else {
            Ok(64)
        }
    }

    async fn opens(&mut self, block: u8) -> Result<bool> {
        let sector = Sector::of(block);
        Ok(self.find(sector, Key::A).await?.is_some() || self.find(sector, Key::B).await?.is_some())
    }

    /// Reads a card of so many blocks.
    pub(super) async fn read(&mut self, count: usize) -> Result<Dump> {
        let mut memory = Vec::new();
        for sector in sectors(count) {
            self.common.tell(Phase::Reading, memory.len() / 16, count);
            let is_wanted = |dump: &Dump| sector.blocks().any(|it| dump.block(it.into()).is_some());
            if self.dump.is_none_or(is_wanted) {
                memory.extend(self.sector(sector).await?);
            } else {
                memory.extend(vec![None; sector.blocks().len() * 16]);
            }
        }
        self.reader.classic(self.uid, Key::FACTORY).end_tries().await?;
        self.common.tell(Phase::Reading, count, count);
        Dump::classic(self.uid, &memory).map_err(implausible)
    }

    async fn sector(&mut self, sector: Sector) -> Result<Vec<Option<u8>>> {
        let a = self.find(sector, Key::A).await?;
        let shown_b = a.as_ref().and_then(|(_, trailer)| shown_key_b(trailer));
        let b = if shown_b.is_none() { self.find(sector, Key::B).await? } else { None };
        let keys: Vec<_> = a.iter().chain(&b).map(|(key, _)| key).collect();

        let (first, last) = (*sector.blocks().start(), sector.trailer() - 1);
        let mut memory = Vec::new();
        if let Some(all) = self.read_with(&keys, first, last).await? {
            memory.extend(all.into_iter().map(Some));
        } else {
            for block in first..=last {
                memory.extend(or_unknown::<16>(
                    self.read_with(&keys, block, block).await?.as_deref(),
                ));
            }
        }
        let secret =
            |found: &'_ Option<(Key, [u8; 16])>| found.as_ref().map(|it| *it.0.secret().expose());
        memory.extend(or_unknown::<6>(secret(&a).as_ref().map(|it| &it[..])));
        memory.extend(or_unknown::<4>(a.as_ref().or(b.as_ref()).map(|it| &it.1[6..10])));
        memory.extend(or_unknown::<6>(shown_b.or(secret(&b)).as_ref().map(|it| &it[..])));
        Ok(memory)
    }

    /// The key of this kind that opens a sector, and the trailer as it reads with that.
    async fn find(
        &mut self,
        sector: Sector,
        kind: fn(Secret<6>) -> Key,
    ) -> Result<Option<(Key, [u8; 16])>> {
        let of_dump =
            self.dump.into_iter().flat_map(|dump| [key_a(dump, sector), key_b(dump, sector)]);
        let of_dump = of_dump.flatten().map(|key| key.secret().clone());
        let (mut untried, mut tried) = (self.keys.clone(), Vec::new());
        untried.splice(1..1, of_dump);
        // A lost answer looks like a wrong key. So the likeliest keys get a second try before a sector is given up.
        let likeliest: Vec<_> = untried.iter().take(LIKELIEST).cloned().collect();
        let first_tries = untried.len();
        for (number, secret) in untried.into_iter().chain(likeliest).enumerate() {
            if number < first_tries && tried.contains(&secret) {
                continue;
            }
            let key = kind(secret.clone());
            let trailer = self.read_with(&[&key], sector.trailer(), sector.trailer()).await?;
            if let Some(trailer) = trailer.and_then(|it| it.try_into().ok()) {
                self.keys.retain(|other| *other != secret);
                self.keys.insert(0, secret);
                return Ok(Some((key, trailer)));
            }
            tried.push(secret);
        }
        Ok(None)
    }

    /// `None` if the card refuses each of the keys.
    async fn read_with(&self, keys: &[&Key], first: u8, last: u8) -> Result<Option<Vec<u8>>> {
        for &key in keys {
            if let Some(read) =
                self.reader.classic(self.uid, key.clone()).try_read(first..=last).await?
            {
                return Ok(Some(read.concat()));
            }
        }
        Ok(None)
    }
}

/// Key B, if the access bits let key A read it.
fn shown_key_b(trailer: &[u8; 16]) -> Option<[u8; 6]> {
    let [.., condition] =
        AccessBits::from_bytes([trailer[6], trailer[7], trailer[8]]).ok()?.conditions();
    trailer.last_chunk().copied().filter(|_| condition <= 0b010)
}

fn or_unknown<const N: usize>(bytes: Option<&[u8]>) -> [Option<u8>; N] {
    std::array::from_fn(|index| bytes?.get(index).copied())
}

/// Those of a card with so many blocks.
pub(super) fn sectors(count: usize) -> impl Iterator<Item = Sector> {
    (0..=u8::MAX).take(count).filter(|&block| Sector::is_trailer(block)).map(Sector::of)
}

pub(super) fn key_a(dump: &Dump, sector: Sector) -> Option<Key> {
    secret_at(dump, sector, 0).map(Key::A)
}

pub(super) fn key_b(dump: &Dump, sector: Sector) -> Option<Key> {
    secret_at(dump, sector, 10).map(Key::B)
}

fn secret_at(dump: &Dump, sector: Sector, index: usize) -> Option<Secret<6>> {
    let offsets = (usize::from(sector.trailer()) * 16 + index..).take(6);
    let bytes: Option<Vec<_>> = offsets.map(|offset| dump.byte(offset)).collect();
    bytes?.try_into().ok().map(Secret::new)
}
