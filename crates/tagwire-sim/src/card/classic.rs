//! Mifare Classic: keys, access bits and value blocks.

use tagwire_data::dump::Dump;
use tagwire_proto::tag::mifare::{AccessBits, Key, Sector};

use super::{Card, CardError, Chip, require};

const FACTORY_TRAILER: [u8; 16] = [
    0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0x07, 0x80, 0x69, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF,
];

/// The keys that may do something.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Who {
    Nobody,
    A,
    B,
    Both,
}

use Who::{A, B, Both, Nobody};

/// For a data block's condition C1 C2 C3: read; write; increment; decrement, restore and transfer.
fn data_rights(condition: u8) -> [Who; 4] {
    match condition {
        0b000 => [Both, Both, Both, Both],
        0b001 => [Both, Nobody, Nobody, Both],
        0b010 => [Both, Nobody, Nobody, Nobody],
        0b011 => [B, B, Nobody, Nobody],
        0b100 => [Both, B, Nobody, Nobody],
        0b101 => [B, Nobody, Nobody, Nobody],
        0b110 => [Both, B, B, Both],
        _ => [Nobody; 4],
    }
}

/// For a trailer's: write the keys; write the access bits; read key B.
fn trailer_rights(condition: u8) -> [Who; 3] {
    match condition {
        0b000 => [A, Nobody, A],
        0b001 => [A, A, A],
        0b010 => [Nobody, Nobody, A],
        0b011 => [B, B, Nobody],
        0b100 => [B, Nobody, Nobody],
        0b101 => [Nobody, B, Nobody],
        _ => [Nobody; 3],
    }
}

/// What the key that opened a sector may do with one of its blocks.
struct Rights {
    data: [bool; 4],
    trailer: [bool; 3],
}

#[derive(Clone, Copy)]
pub(crate) enum ValueOperation {
    Increment(u32),
    Decrement(u32),
    Restore,
}

impl Card {
    /// A new Mifare Classic 1K, with a UID of 4 or 7 bytes.
    pub fn classic_1k(uid: &[u8]) -> Self {
        Self::classic(uid, 63)
    }

    /// A new Mifare Classic 4K, with a UID of 4 or 7 bytes.
    pub fn classic_4k(uid: &[u8]) -> Self {
        Self::classic(uid, 255)
    }

    pub(crate) fn classic_of(dump: &Dump) -> Option<Self> {
        let uid = dump.uid().filter(|uid| matches!(uid.as_bytes().len(), 4 | 7))?;
        let last_block = u8::try_from(dump.block_count() - 1).ok()?;
        Some(Self::classic(uid.as_bytes(), last_block).with_dump(dump))
    }

    fn classic(uid: &[u8], last_block: u8) -> Self {
        let card = Self::new(uid, &[4, 7], Chip::Classic, (usize::from(last_block) + 1) * 16);
        let check = (uid.len() == 4).then(|| uid.iter().fold(0, |sum, byte| sum ^ byte));
        let card = card.with_data(0, &[uid, check.as_slice()].concat());
        let trailers = (0..=last_block).filter(|&block| Sector::is_trailer(block));
        trailers.fold(card, |card, block| card.with_data(block.into(), &FACTORY_TRAILER))
    }

    pub(crate) fn authenticate(&mut self, block: u8, key: &Key) -> Result<(), CardError> {
        let (sector, is_b) = (Sector::of(block), matches!(key, Key::B(_)));
        let trailer: [u8; 16] = self.load(sector.trailer()).map_err(|_| CardError::WrongKey)?;
        if (if is_b { &trailer[10..] } else { &trailer[..6] }) != key.secret().expose() {
            return Err(CardError::WrongKey);
        }
        self.session.sector = Some((sector.number(), is_b));
        Ok(())
    }

    fn rights(&self, block: u8) -> Result<Rights, CardError> {
        let sector = Sector::of(block);
        let (_, is_b) = self
            .session
            .sector
            .filter(|open| open.0 == sector.number())
            .ok_or(CardError::Refused)?;
        let trailer: [u8; 16] = self.load(sector.trailer())?;
        // Bits that contradict themselves block the sector for good.
        let bits = AccessBits::from_bytes([trailer[6], trailer[7], trailer[8]])
            .map_err(|_| CardError::Refused)?;
        let [data @ .., trailer] = bits.conditions();
        // A key B that can be read is only data.
        require(!is_b || trailer_rights(trailer)[2] == Nobody)?;
        let index = usize::from(block - sector.blocks().start()) / (sector.blocks().len() / 3);
        let may = |who| who == Both || who == if is_b { B } else { A };
        let data = data.get(index).map_or([false; 4], |&condition| data_rights(condition).map(may));
        Ok(Rights { data, trailer: trailer_rights(trailer).map(may) })
    }

    /// Reads a block of a Classic, or four pages of an Ultralight.
    pub(crate) fn read_16(&mut self, block: u8) -> Result<[u8; 16], CardError> {
        if !matches!(self.chip, Chip::Classic) {
            return self.read_pages(block);
        }
        let (rights, mut content) = (self.rights(block)?, self.load::<16>(block)?);
        if Sector::is_trailer(block) {
            content[..6].fill(0);
            if !rights.trailer[2] {
                content[10..].fill(0);
            }
        } else {
            require(rights.data[0])?;
        }
        Ok(content)
    }

    /// Writes a block of a Classic. An Ultralight takes the first four bytes.
    pub(crate) fn write_16(&mut self, block: u8, mut data: [u8; 16]) -> Result<(), CardError> {
        if !matches!(self.chip, Chip::Classic) {
            return self.write_page(block, [data[0], data[1], data[2], data[3]]);
        }
        let (rights, old) = (self.rights(block)?, self.load::<16>(block)?);
        if Sector::is_trailer(block) {
            let [keys, bits, _] = rights.trailer;
            require(keys || bits)?;
            for (i, (new, old)) in data.iter_mut().zip(old).enumerate() {
                if !(if (6..10).contains(&i) { bits } else { keys }) {
                    *new = old;
                }
            }
        } else {
            require(block != 0 && rights.data[1])?;
        }
        self.store(block, data)
    }

    pub(crate) fn write_value(&mut self, block: u8, value: i32) -> Result<(), CardError> {
        require(matches!(self.chip, Chip::Classic))?;
        self.write_16(block, value_block(value, block))
    }

    pub(crate) fn read_value(&mut self, block: u8) -> Result<i32, CardError> {
        value_of(self.read_16(block)?)
    }

    /// Changes a value in the register, and returns it. Only a transfer stores it.
    pub(crate) fn operate(
        &mut self,
        block: u8,
        operation: ValueOperation,
    ) -> Result<i32, CardError> {
        let (rights, content) = (self.rights(block)?, self.load::<16>(block)?);
        let value = value_of(content)?;
        let (allowed, value) = match operation {
            ValueOperation::Increment(amount) => {
                (rights.data[2], value.checked_add_unsigned(amount))
            }
            ValueOperation::Decrement(amount) => {
                (rights.data[3], value.checked_sub_unsigned(amount))
            }
            ValueOperation::Restore => (rights.data[3], Some(value)),
        };
        let value = value.filter(|_| allowed).ok_or(CardError::Refused)?;
        self.session.register = Some(value_block(value, content[12]));
        Ok(value)
    }

    pub(crate) fn transfer(&mut self, block: u8) -> Result<(), CardError> {
        require(block != 0 && self.rights(block)?.data[3])?;
        self.store(block, self.session.register.ok_or(CardError::Refused)?)
    }
}

/// The value, its complement, the value again, and an address byte four times, alternately inverted.
fn value_block(value: i32, address: u8) -> [u8; 16] {
    let parts = [
        value.to_le_bytes(),
        (!value).to_le_bytes(),
        value.to_le_bytes(),
        [address, !address, address, !address],
    ];
    std::array::from_fn(|i| parts.as_flattened().get(i).copied().unwrap_or_default())
}

fn value_of(content: [u8; 16]) -> Result<i32, CardError> {
    let value = i32::from_le_bytes([content[0], content[1], content[2], content[3]]);
    require(value_block(value, content[12]) == content).map(|()| value)
}
