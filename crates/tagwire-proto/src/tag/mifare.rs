//! Mifare Classic, Ultralight and NTAG.

use std::ops::RangeInclusive;

use des::TdesEde2;
use des::cipher::{BlockDecrypt, BlockEncrypt, KeyInit};

use super::Secret;
pub use super::pages::PageLayout;
use crate::InvalidInput;
use crate::hex::Hex;

/// One of the two keys of a Mifare Classic sector.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Key {
    /// Key A.
    A(Secret<6>),
    /// Key B. It opens nothing while the access bits let it be read, as they do in a new card.
    B(Secret<6>),
}

impl Key {
    /// Key A of a new card.
    pub const FACTORY: Self = Self::A(Secret::new([0xFF; 6]));

    /// Key A with these bytes.
    pub const fn a(bytes: [u8; 6]) -> Self {
        Self::A(Secret::new(bytes))
    }

    /// Key B with these bytes.
    pub const fn b(bytes: [u8; 6]) -> Self {
        Self::B(Secret::new(bytes))
    }

    /// The key's bytes, whichever it is.
    pub fn secret(&self) -> &Secret<6> {
        let (Self::A(secret) | Self::B(secret)) = self;
        secret
    }
}

/// A sector of a Mifare Classic: 0 to 15 on a 1K, and to 39 on a 4K, whose last eight have 16 blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Sector(u8);

impl Sector {
    /// The sector with this number.
    ///
    /// # Errors
    /// Above 39.
    pub fn new(number: u8) -> Result<Self, InvalidInput> {
        match number {
            ..40 => Ok(Self(number)),
            _ => Err(InvalidInput::new(format!(
                "sectors go up to 39, so there is no sector {number}"
            ))),
        }
    }

    /// The sector that holds a block.
    pub fn of(block: u8) -> Self {
        Self(if block < 128 { block / 4 } else { 32 + (block - 128) / 16 })
    }

    /// Its number.
    pub fn number(self) -> u8 {
        self.0
    }

    /// Its blocks, of which the last is the trailer.
    pub fn blocks(self) -> RangeInclusive<u8> {
        let (first, more) =
            if self.0 < 32 { (self.0 * 4, 3) } else { (128 + (self.0 - 32) * 16, 15) };
        first..=first + more
    }

    /// The block with its keys and access bits.
    pub fn trailer(self) -> u8 {
        *self.blocks().end()
    }

    /// Whether a block is its sector's trailer.
    pub fn is_trailer(block: u8) -> bool {
        Self::of(block).trailer() == block
    }
}

/// Who may do what in a sector. A card stores each bit twice, and if the copies disagree the sector is
/// lost for good; this type cannot hold such bits.
///
/// ```
/// use tagwire_proto::tag::mifare::AccessBits;
///
/// // Three value blocks, and a trailer that only key B can change.
/// let bits = AccessBits::new([0b110, 0b110, 0b110, 0b011])?;
/// assert_eq!(bits.to_bytes(), [0x08, 0x77, 0x8F]);
/// assert!(AccessBits::from_bytes([0xFF, 0x07, 0x81]).is_err());
/// # Ok::<(), tagwire_proto::InvalidInput>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AccessBits([u8; 4]);

impl AccessBits {
    /// Those of a new card: key A may do everything.
    pub const FACTORY: Self = Self([0b000, 0b000, 0b000, 0b001]);

    /// From the conditions of the three data blocks and the trailer, each as the data sheet's C1 C2 C3.
    /// In a sector of 16 blocks, each of the first three covers five.
    ///
    /// # Errors
    /// If one has more than three bits.
    pub fn new(conditions: [u8; 4]) -> Result<Self, InvalidInput> {
        if conditions.iter().all(|&condition| condition <= 0b111) {
            Ok(Self(conditions))
        } else {
            Err(InvalidInput::new("an access condition has three bits"))
        }
    }

    /// From bytes 6 to 8 of a trailer.
    ///
    /// # Errors
    /// If the two copies disagree.
    pub fn from_bytes(bytes: [u8; 3]) -> Result<Self, InvalidInput> {
        let (c1, c2, c3) = (bytes[1] >> 4, bytes[2] & 0x0F, bytes[2] >> 4);
        let bits =
            Self([0, 1, 2, 3].map(|i| (c1 >> i & 1) << 2 | (c2 >> i & 1) << 1 | c3 >> i & 1));
        if bits.to_bytes() == bytes {
            Ok(bits)
        } else {
            Err(InvalidInput::new(format!("the access bits {} contradict themselves", Hex(&bytes))))
        }
    }

    /// The four conditions, each as C1 C2 C3.
    pub fn conditions(self) -> [u8; 4] {
        self.0
    }

    /// Bytes 6 to 8 of a trailer.
    pub fn to_bytes(self) -> [u8; 3] {
        let nibble = |bit: u8| {
            self.0.iter().rev().fold(0, |nibble, condition| nibble << 1 | condition >> bit & 1)
        };
        let (c1, c2, c3) = (nibble(2), nibble(1), nibble(0));
        [!(c2 << 4 | c1), c1 << 4 | !c3 & 0x0F, c3 << 4 | c2]
    }
}

/// The content of a sector trailer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trailer {
    /// Key A.
    pub key_a: Secret<6>,
    /// Who may do what.
    pub access: AccessBits,
    /// A byte for the application's own use.
    pub user_byte: u8,
    /// Key B.
    pub key_b: Secret<6>,
}

impl Trailer {
    /// The 16 bytes of its block, keys included.
    pub fn expose(&self) -> [u8; 16] {
        let access = self.access.to_bytes();
        let mut bytes = self
            .key_a
            .expose()
            .iter()
            .chain(&access)
            .chain([&self.user_byte])
            .chain(self.key_b.expose());
        std::array::from_fn(|_| bytes.next().copied().unwrap_or_default())
    }
}

/// The host's part of a handshake with an Ultralight C: the card's challenge, decrypted with two-key
/// 3DES, rotated left by a byte, and encrypted again.
#[doc(hidden)]
pub fn answer_challenge(key: &Secret<16>, challenge: [u8; 8]) -> [u8; 8] {
    let cipher = TdesEde2::new(key.expose().into());
    let mut block = challenge.into();
    cipher.decrypt_block(&mut block);
    block.rotate_left(1);
    cipher.encrypt_block(&mut block);
    block.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn access_bits_are_laid_out_as_on_a_card() {
        assert_eq!(AccessBits::FACTORY.to_bytes(), [0xFF, 0x07, 0x80]);
        // NXP's values for the application directory, and for a read-only NDEF sector.
        assert_eq!(
            AccessBits::from_bytes([0x78, 0x77, 0x88]).unwrap().conditions(),
            [0b100, 0b100, 0b100, 0b011]
        );
        assert_eq!(
            AccessBits::from_bytes([0x07, 0x8F, 0x0F]).unwrap().conditions(),
            [0b010, 0b010, 0b010, 0b110]
        );
    }

    #[test]
    fn every_setting_round_trips_and_no_single_flipped_bit_is_accepted() {
        for n in 0..4096_u16 {
            let bits = AccessBits::new([0, 3, 6, 9].map(|shift| (n >> shift & 7) as u8)).unwrap();
            assert_eq!(AccessBits::from_bytes(bits.to_bytes()), Ok(bits));
            let mut flipped = bits.to_bytes();
            flipped[usize::from(n % 3)] ^= 1 << (n % 8);
            assert!(AccessBits::from_bytes(flipped).is_err());
        }
    }

    #[test]
    fn sectors_of_a_4k() {
        let trailers: Vec<_> = (0..=255).filter(|&block| Sector::is_trailer(block)).collect();
        assert_eq!(
            (trailers.len(), &trailers[30..34], trailers[39]),
            (40, &[123, 127, 143, 159][..], 255)
        );
        assert!(Sector::new(40).is_err());
    }
}
