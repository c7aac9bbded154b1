//! What the blocks of a dump mean to the chip.

use tagwire_proto::hex::Hex;
use tagwire_proto::tag::Chip;
use tagwire_proto::tag::mifare::{AccessBits, PageLayout, Sector};

use super::{Dump, EV1_BLOCKS, Kind, binary, xor};
use crate::{Content, Problem};

/// What a block or page is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Role {
    /// Plain memory.
    Data,
    /// The UID, and whatever else the factory has written.
    Manufacturer,
    /// A counter, which a write does not set but advances.
    Counter,
    /// A Mifare Classic sector's keys and access bits.
    Trailer,
    /// Lock bits, which cannot be cleared.
    Locks,
    /// Page 3 of an Ultralight or NTAG, whose bits cannot be cleared. NDEF has its capability container there.
    OneTime,
    /// The chip's configuration, or pages of an unknown chip that may be.
    Settings,
    /// A password or key.
    Password,
}

impl Dump {
    /// The chip's name, for people to read, if its file, UID or size tells it.
    pub fn chip(&self) -> Option<&'static str> {
        match (self.kind, self.block_count()) {
            (Kind::Iso15693, _) => self.uid.and_then(Chip::of).map(Chip::name),
            (Kind::Classic, 20) => Some("Mifare Mini"),
            (Kind::Classic, 64 | EV1_BLOCKS) => Some("Mifare Classic 1K"),
            (Kind::Classic, 128) => Some("Mifare Classic 2K"),
            (Kind::Classic, _) => Some("Mifare Classic 4K"),
            (Kind::Ultralight, _) => self.ultralight_name(),
            (Kind::Raw, _) => None,
        }
    }

    /// What a block or page is for.
    pub fn role(&self, block: usize) -> Role {
        match self.kind {
            Kind::Iso15693 => self.role_in_tag(block),
            Kind::Classic if block == 0 => Role::Manufacturer,
            Kind::Classic if block >= 64 && self.block_count() == EV1_BLOCKS => Role::Manufacturer,
            Kind::Classic if u8::try_from(block).is_ok_and(Sector::is_trailer) => Role::Trailer,
            Kind::Ultralight if self.secret_pages().contains(&block) => Role::Password,
            Kind::Ultralight => role_of_page(PageLayout::of(self.block_count()), block),
            Kind::Classic | Kind::Raw => Role::Data,
        }
    }

    fn role_in_tag(&self, block: usize) -> Role {
        let user = self.uid.and_then(Chip::of).and_then(Chip::user_blocks);
        // The ICODE 3, the SLIX2, and the DNA, which only its size tells from an NTAG 5.
        let counter = match self.uid.as_ref().map(|uid| (uid.as_bytes(), self.block_count())) {
            Some(([0xE0, 0x04, 0x01, model, ..], _)) if model & 0x78 == 0x20 => Some(75),
            Some(([0xE0, 0x04, 0x01, model, ..], _)) if model & 0x18 == 0x08 => Some(79),
            Some(([0xE0, 0x04, 0x01, model, ..], 64)) if model & 0x18 == 0x18 => Some(63),
            _ => None,
        };
        if counter == Some(block) {
            Role::Counter
        } else if user.is_some_and(|user| block < user.start) {
            Role::Manufacturer
        } else {
            Role::Data
        }
    }

    /// Whether a block is known to be locked: by an ISO 15693 tag's security status, by an Ultralight's
    /// lock bits, or by access bits that let no key write a Classic's data block.
    pub fn is_locked(&self, block: usize) -> bool {
        match self.kind {
            Kind::Iso15693 => self.locked.get(block) == Some(&true),
            Kind::Ultralight => PageLayout::of(self.block_count()).is_locked(&self.data, block),
            Kind::Classic => u8::try_from(block).is_ok_and(|block| {
                self.role(block.into()) == Role::Data
                    && matches!(self.access_condition(block), Some(0b001 | 0b010 | 0b101 | 0b111))
            }),
            Kind::Raw => false,
        }
    }

    /// The bits C1 C2 C3 for a block of a Mifare Classic, if its sector's access bits are known and valid.
    pub fn access_condition(&self, block: u8) -> Option<u8> {
        let sector = Sector::of(block);
        let bits = AccessBits::from_bytes(self.access_bytes(sector)?).ok()?;
        let index = usize::from(block - sector.blocks().start()) / (sector.blocks().len() / 3);
        bits.conditions().get(index).copied()
    }

    fn access_bytes(&self, sector: Sector) -> Option<[u8; 3]> {
        let byte = |index| self.byte(usize::from(sector.trailer()) * 16 + index);
        Some([byte(6)?, byte(7)?, byte(8)?]).filter(|_| self.kind == Kind::Classic)
    }

    /// Whether the byte at this offset in the memory is part of a key or password.
    pub fn is_secret(&self, offset: usize) -> bool {
        let block = offset / self.block_size;
        match self.kind {
            Kind::Classic => {
                u8::try_from(block).is_ok_and(Sector::is_trailer)
                    && !(6..10).contains(&(offset % 16))
            }
            _ => self.role(block) == Role::Password,
        }
    }

    /// Whether its memory holds neither an item nor a message, which would vouch for how it was read.
    pub(super) fn has_no_content(&self) -> bool {
        !matches!(
            Content::detect(&self.data),
            Content::Library(_) | Content::Ndef(_) | Content::Damaged(Problem::BadCrc { .. })
        )
    }

    /// What no real chip could hold, in words. It is a sign of a bad read, or of editing. For an
    /// [ambiguous](Self::is_ambiguous) file, it also says what else that may be.
    pub fn problems(&self) -> Vec<String> {
        let mut problems = Vec::from_iter(self.doubt.map(str::to_owned));
        let own = match (self.kind, self.uid) {
            (Kind::Iso15693, Some(uid)) => {
                let is_backwards =
                    matches!(uid.as_bytes(), [first, .., 1..=0x7F, 0xE0] if *first != 0xE0);
                if is_backwards && Chip::of(uid).is_none() {
                    problems.push("the UID has E0 last, so it may be stored backwards".to_owned());
                }
                None
            }
            (Kind::Classic, Some(uid)) => {
                let start = self.block(0).and_then(|it| it.get(..5));
                if uid.as_bytes().len() == 4
                    && start.is_some_and(|it| it.starts_with(uid.as_bytes()) && xor(it) != 0)
                {
                    problems.push("the check byte in block 0 does not fit the UID".to_owned());
                }
                self.block(0).and_then(|it| it.get(..uid.as_bytes().len())).map(Vec::from)
            }
            (Kind::Ultralight, _) if self.block(2).is_some() => {
                if !binary::has_check_bytes(&self.data) {
                    problems.push("the check bytes in pages 0 and 2 do not fit the UID".to_owned());
                }
                binary::uid_in_pages(&self.data).map(Vec::from)
            }
            _ => None,
        };
        if let Some((own, uid)) = own.zip(self.uid).filter(|it| it.0 != it.1.as_bytes()) {
            problems.push(format!("the memory begins with the UID {}, not {uid}", Hex(&own)));
        }
        let sectors = (0..).map_while(|number| Sector::new(number).ok());
        let is_broken = |&sector: &Sector| {
            self.access_bytes(sector).is_some_and(|bytes| AccessBits::from_bytes(bytes).is_err())
        };
        problems.extend(sectors.filter(is_broken).map(|sector| {
            format!("the access bits of sector {} contradict themselves", sector.number())
        }));
        problems
    }
}

fn role_of_page(layout: PageLayout, page: usize) -> Role {
    let user = layout.user_pages();
    match page {
        0 | 1 => Role::Manufacturer,
        2 => Role::Locks,
        3 => Role::OneTime,
        _ if user.contains(&page) => Role::Data,
        17.. if page == user.end && layout.name().is_some() => Role::Locks,
        _ => Role::Settings,
    }
}
