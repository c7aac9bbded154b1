//! Dumps of tags and cards, and the files in which other tools keep them.

mod binary;
mod classic;
mod detect;
mod error;
mod file;
mod flipper;
mod hex_lines;
mod json;
mod keys;
mod mct;
mod meaning;
mod text;
mod ultralight;

use std::fmt;

use tagwire_proto::tag::{Afi, BlockSize, Blocks, Dsfid, Uid};

pub use error::{Error, ErrorKind, Place};
pub use file::{Existing, Format};
pub use keys::{load_keys, parse_keys};
pub use meaning::Role;

/// The sizes of a Mifare Classic in blocks: Mini, 1K, 1K EV1, 2K and 4K.
const CLASSIC_BLOCKS: [usize; 5] = [20, 64, EV1_BLOCKS, 128, 256];
/// Proxmark3 dumps a 1K EV1 or an FM11RF08S with two more sectors, which hold the maker's signature.
const EV1_BLOCKS: usize = 72;
/// The bytes of the largest chips.
const MAX_RAW: usize = 8192;
/// The pages of the largest NTAG, over all its sectors.
const MAX_PAGES: usize = 510;

/// The memory of a tag or card, and what else is known of it.
///
/// ```
/// use tagwire_data::dump::{Dump, Format, Kind};
/// use tagwire_proto::tag::{Afi, BlockSize, Blocks, Uid};
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
///
/// let memory = Blocks::new(BlockSize::FOUR, &b"tagwire!"[..])?;
/// let dump = Dump::iso15693(Uid::from(0xE004_0150_0000_0001), &memory)?.with_afi(Afi(0xC2));
/// let file = dump.encode(Format::Flipper)?;
///
/// let read = Dump::parse(&file)?;
/// assert_eq!((read.kind(), read.block(1)), (Kind::Iso15693, Some(&b"ire!"[..])));
/// assert_eq!((read.uid(), read.afi()), (dump.uid(), Some(Afi(0xC2))));
/// # Ok(()) }
/// ```
///
/// It may hold keys and passwords, so `Debug` shows none of its memory. Dumps are equal if they agree in
/// kind, UID, memory, locks and registers, whichever files they came from.
#[derive(Clone)]
#[must_use]
pub struct Dump {
    kind: Kind,
    uid: Option<Uid>,
    block_size: usize,
    /// Zero where it is not known.
    data: Vec<u8>,
    known: Vec<bool>,
    /// Only of an ISO 15693 tag. A card's locks are in its memory.
    locked: Vec<bool>,
    afi: Register,
    dsfid: Register,
    ic_reference: Option<u8>,
    format: Option<Format>,
    extras: flipper::Extras,
    /// What else the file may be, in words.
    doubt: Option<&'static str>,
}

/// What a dump is of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// An ISO 15693 tag.
    Iso15693,
    /// A Mifare Classic.
    Classic,
    /// A Mifare Ultralight or an NTAG.
    Ultralight,
    /// Memory from block 0 on, of a chip that is not known. It is counted in blocks of 4 bytes, of which
    /// the last may be short.
    Raw,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Register {
    value: Option<u8>,
    locked: bool,
}

impl Dump {
    fn new(kind: Kind, uid: Option<Uid>, block_size: usize, bytes: &[Option<u8>]) -> Self {
        Self {
            kind,
            uid,
            block_size,
            data: bytes.iter().map(|byte| byte.unwrap_or(0)).collect(),
            known: bytes.iter().map(Option::is_some).collect(),
            locked: vec![false; bytes.len().div_ceil(block_size)],
            afi: Register::default(),
            dsfid: Register::default(),
            ic_reference: None,
            format: None,
            extras: flipper::Extras::default(),
            doubt: None,
        }
    }

    /// Of an ISO 15693 tag, with nothing locked and its registers unknown.
    ///
    /// # Errors
    /// Unless the UID has 8 bytes, and there are 1 to 65,535 blocks.
    pub fn iso15693(uid: Uid, memory: &Blocks) -> Result<Self, Error> {
        check_uid(uid, &[8], "an ISO 15693 tag's UID has 8 bytes")?;
        if !(1..=0xFFFF).contains(&memory.count()) {
            return Err(Error::damaged(format!("a tag cannot have {} blocks", memory.count())));
        }
        let size = memory.block_size().get();
        Ok(Self::new(Kind::Iso15693, Some(uid), size, &all_known(memory.as_bytes())))
    }

    /// Of a Mifare Classic, with its keys in its trailers and `None` for each byte that is not known.
    ///
    /// # Errors
    /// Unless the UID has 4, 7 or 10 bytes, and the memory 20, 64, 72, 128 or 256 blocks.
    pub fn classic(uid: Uid, memory: &[Option<u8>]) -> Result<Self, Error> {
        check_card_uid(uid)?;
        classic::check_size(memory.len())?;
        Ok(Self::new(Kind::Classic, Some(uid), 16, memory))
    }

    /// Of a Mifare Ultralight or an NTAG, from page 0 on.
    ///
    /// # Errors
    /// Unless the UID has 4, 7 or 10 bytes, and the memory 1 to 510 whole pages.
    pub fn ultralight(uid: Uid, memory: &[u8]) -> Result<Self, Error> {
        check_card_uid(uid)?;
        if !memory.len().is_multiple_of(4) || !(1..=MAX_PAGES).contains(&(memory.len() / 4)) {
            return Err(Error::damaged(format!(
                "an Ultralight or NTAG has 1 to {MAX_PAGES} pages of 4 bytes, not {} bytes",
                memory.len()
            )));
        }
        Ok(Self::new(Kind::Ultralight, Some(uid), 4, &all_known(memory)))
    }

    /// These bytes as they are, whatever they look like.
    ///
    /// # Errors
    /// If there are none, or more than the 8 KiB of the largest chips.
    pub fn raw(memory: &[u8]) -> Result<Self, Error> {
        match memory.len() {
            0 => Err(Error::damaged("it is empty")),
            1..=MAX_RAW => Ok(Self::new(Kind::Raw, None, 4, &all_known(memory))),
            len => {
                let message = format!(
                    "{len} bytes are more than any tag's memory, which has up to {MAX_RAW}"
                );
                Err(Error::new(ErrorKind::TooLarge, message).at(Place::Offset(MAX_RAW)))
            }
        }
    }

    /// Marks blocks of an ISO 15693 tag as locked. Numbers that it does not have are passed over.
    pub fn with_locked(mut self, blocks: impl IntoIterator<Item = usize>) -> Self {
        for block in blocks {
            if let Some(locked) = self.locked.get_mut(block) {
                *locked = true;
            }
        }
        self
    }

    /// Marks blocks as not [known](Self::block). Numbers that it does not have are passed over.
    pub fn with_unknown(mut self, blocks: impl IntoIterator<Item = usize>) -> Self {
        for block in blocks {
            let bytes = self
                .data
                .iter_mut()
                .zip(&mut self.known)
                .skip(block.saturating_mul(self.block_size));
            bytes.take(self.block_size).for_each(|(byte, known)| (*byte, *known) = (0, false));
        }
        self
    }

    /// Gives an ISO 15693 tag's AFI.
    pub fn with_afi(mut self, afi: Afi) -> Self {
        self.afi.value = Some(afi.0);
        self
    }

    /// Gives an ISO 15693 tag's DSFID.
    pub fn with_dsfid(mut self, dsfid: Dsfid) -> Self {
        self.dsfid.value = Some(dsfid.0);
        self
    }

    /// Gives an ISO 15693 tag's IC reference.
    pub fn with_ic_reference(mut self, ic_reference: u8) -> Self {
        self.ic_reference = Some(ic_reference);
        self
    }

    /// What it is of.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The format of the file that it was read from.
    pub fn format(&self) -> Option<Format> {
        self.format
    }

    /// Whether it was read as a [raw](Kind::Raw) image, but may as well be something else, such as a file of
    /// keys. [`Self::problems`] says what. Ask before you restore it; [`Self::load_raw`] leaves no doubt.
    pub fn is_ambiguous(&self) -> bool {
        self.doubt.is_some()
    }

    /// The UID. A raw image lacks it, and so does a Classic whose file has neither it nor block 0.
    pub fn uid(&self) -> Option<Uid> {
        self.uid
    }

    /// The size of a block or page.
    pub fn block_size(&self) -> BlockSize {
        let size = u8::try_from(self.block_size).ok().and_then(|size| BlockSize::new(size).ok());
        size.unwrap_or(BlockSize::MAX)
    }

    /// The number of blocks or pages.
    pub fn block_count(&self) -> usize {
        self.locked.len()
    }

    /// The whole memory, keys included, with zero for each byte that is not [known](Self::byte).
    pub fn memory(&self) -> &[u8] {
        &self.data
    }

    /// The byte at this offset in the memory, if it is known.
    pub fn byte(&self, offset: usize) -> Option<u8> {
        self.data.get(offset).copied().filter(|_| self.known.get(offset) == Some(&true))
    }

    /// A block or page, if all of it is known.
    pub fn block(&self, number: usize) -> Option<&[u8]> {
        let is_known = self.known.chunks(self.block_size).nth(number)?.iter().all(|&it| it);
        self.data.chunks(self.block_size).nth(number).filter(|_| is_known)
    }

    /// The AFI, if it is known.
    pub fn afi(&self) -> Option<Afi> {
        self.afi.value.map(Afi)
    }

    /// Whether the AFI is known to be locked. No reader can ask a tag that.
    pub fn is_afi_locked(&self) -> bool {
        self.afi.locked
    }

    /// The DSFID, if it is known.
    pub fn dsfid(&self) -> Option<Dsfid> {
        self.dsfid.value.map(Dsfid)
    }

    /// Whether the DSFID is known to be locked. No reader can ask a tag that.
    pub fn is_dsfid_locked(&self) -> bool {
        self.dsfid.locked
    }

    /// The manufacturer's code for an ISO 15693 chip, if it is known.
    pub fn ic_reference(&self) -> Option<u8> {
        self.ic_reference
    }

    /// Takes an ISO 15693 tag's locks as files have them: a byte for each block.
    fn with_lock_bytes(self, bytes: &[u8]) -> Self {
        self.with_locked(bytes.iter().enumerate().filter(|it| *it.1 != 0).map(|it| it.0))
    }
}

impl Register {
    fn new(value: u8, locked: bool) -> Self {
        Self { value: Some(value), locked }
    }
}

impl PartialEq for Dump {
    fn eq(&self, other: &Self) -> bool {
        let header =
            |it: &Self| (it.kind, it.uid, it.block_size, it.afi, it.dsfid, it.ic_reference);
        header(self) == header(other)
            && (&self.data, &self.known, &self.locked) == (&other.data, &other.known, &other.locked)
    }
}

impl Eq for Dump {}

impl fmt::Debug for Dump {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dump")
            .field("kind", &self.kind)
            .field("uid", &self.uid)
            .field("blocks", &self.block_count())
            .field("block_size", &self.block_size)
            .finish_non_exhaustive()
    }
}

fn all_known(bytes: &[u8]) -> Vec<Option<u8>> {
    bytes.iter().copied().map(Some).collect()
}

fn check_card_uid(uid: Uid) -> Result<(), Error> {
    check_uid(uid, &[4, 7, 10], "a card's UID has 4, 7 or 10 bytes")
}

fn check_uid(uid: Uid, lengths: &[usize], rule: &str) -> Result<(), Error> {
    match uid.as_bytes().len() {
        len if lengths.contains(&len) => Ok(()),
        len => Err(Error::damaged(format!("{rule}, not {len}"))),
    }
}

fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}
