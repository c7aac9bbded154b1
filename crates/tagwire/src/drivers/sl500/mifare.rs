//! Mifare Classic and Ultralight, in a type A session (3.2).

use std::ops::Range;

use tagwire_proto::sl500::{
    Authenticate, Decrement, Increment, InitValue, KeyedBlock, ReadBlock, ReadValue, Restore,
    Transfer, UltralightAnswer, UltralightChallenge, UltralightChangeKey, WriteBlock, WritePage,
};
use tagwire_proto::tag::mifare::{Key, Sector, Trailer, answer_challenge};
use tagwire_proto::{Command, Once};

use super::TypeA;
use crate::ops::cards::mifare::data_block;
use crate::types::{Error, Permanently, Result, Secret};

/// The pages that are plain memory, or are not there, on an Ultralight and an Ultralight C.
const USER_PAGES: Range<u8> = 4..40;

/// Mifare Classic.
#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl TypeA<'_> {
    /// Opens the sector that holds `block`, in the selected card.
    pub async fn authenticate(&mut self, block: u8, key: &Key) -> Result<()> {
        self.send(Authenticate { with: KeyedBlock { block, key: key.clone() } }).await?;
        self.is_classic = true;
        Ok(())
    }

    /// Reads a block of the open sector. In a trailer, keys that may not be read are zeros.
    pub async fn read_block(&mut self, block: u8) -> Result<[u8; 16]> {
        self.send(ReadBlock { block }).await
    }

    /// Writes a block of the open sector, other than its trailer and block 0.
    pub async fn write_block(&mut self, block: u8, data: [u8; 16]) -> Result<()> {
        let block = self.writable(WriteBlock::NAME, data_block(block))?;
        self.send(WriteBlock { block, data }).await
    }

    /// Sets the keys and access bits of the open sector. With keys that nobody knows, or bits that allow no
    /// change, this cannot be undone.
    pub async fn write_trailer(
        &mut self,
        sector: Sector,
        trailer: &Trailer,
        _: Permanently,
    ) -> Result<()> {
        let block = self.writable("write trailer", Ok(sector.trailer()))?;
        self.send(Once(WriteBlock { block, data: trailer.expose() })).await
    }

    /// Makes a block a value block.
    pub async fn set_value(&mut self, block: u8, value: i32) -> Result<()> {
        let block = self.writable(InitValue::NAME, data_block(block))?;
        self.send(InitValue { block, value }).await
    }

    /// Reads a value block.
    pub async fn value(&mut self, block: u8) -> Result<i32> {
        self.send(ReadValue { block }).await
    }

    /// Raises a value and stores it. It is sent once: if the [outcome](Error::outcome) is unknown, read the
    /// value to find out.
    pub async fn increment(&mut self, block: u8, amount: u32) -> Result<()> {
        let block = self.writable(Increment::NAME, data_block(block))?;
        self.send(Increment { block, amount }).await
    }

    /// Lowers a value and stores it. It is sent once, like [`Self::increment`].
    pub async fn decrement(&mut self, block: u8, amount: u32) -> Result<()> {
        let block = self.writable(Decrement::NAME, data_block(block))?;
        self.send(Decrement { block, amount }).await
    }

    /// Loads a value block into the card's register, for [`Self::transfer`].
    pub async fn restore(&mut self, block: u8) -> Result<()> {
        self.send(Restore { block }).await
    }

    /// Stores the card's register in a block of the open sector.
    pub async fn transfer(&mut self, block: u8) -> Result<()> {
        let block = self.writable(Transfer::NAME, data_block(block))?;
        self.send(Transfer { block }).await
    }

    /// An Ultralight obeys a Classic's write as well, and its second "block" is its lock bits.
    fn writable(&self, operation: &'static str, block: Result<u8>) -> Result<u8> {
        let unopened = || Err(Error::invalid("no sector has been opened; authenticate first"));
        self.reader.0.check(
            operation,
            block.and_then(|block| if self.is_classic { Ok(block) } else { unopened() }),
        )
    }
}

/// Mifare Ultralight and Ultralight C.
#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl TypeA<'_> {
    /// Reads four pages of the selected card. After its last page it goes on with page 0.
    pub async fn read_pages(&mut self, first: u8) -> Result<[u8; 16]> {
        self.send(ReadBlock { block: first }).await
    }

    /// Writes a page from 4 to 39.
    pub async fn write_page(&mut self, page: u8, data: [u8; 4]) -> Result<()> {
        if !USER_PAGES.contains(&page) {
            let reason =
                format!("page {page} may hold locks, one-time bits or a key; use write_any_page");
            return self.reader.0.check(WritePage::NAME, Err(Error::invalid(reason)));
        }
        self.send(WritePage { page, data }).await
    }

    /// Writes any page, once: also locks, one-time bits, counters and the settings for authentication.
    pub async fn write_any_page(&mut self, page: u8, data: [u8; 4], _: Permanently) -> Result<()> {
        self.send(Once(WritePage { page, data })).await
    }

    /// Proves to an Ultralight C that we have its key. The reader does not let the card prove the same, so
    /// this says nothing about whether it is genuine.
    pub async fn authenticate_ultralight_c(&mut self, key: &Secret<16>) -> Result<()> {
        let challenge = self.send(UltralightChallenge {}).await?;
        self.send(UltralightAnswer { answer: answer_challenge(key, challenge) }).await
    }

    /// Gives an Ultralight C another key, which applies once it is activated again and cannot be read back.
    pub async fn change_ultralight_c_key(
        &mut self,
        key: &Secret<16>,
        _: Permanently,
    ) -> Result<()> {
        self.send(UltralightChangeKey { key: key.clone() }).await
    }
}
