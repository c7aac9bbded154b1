//! A session with ISO 14443 type B cards and chips (3.3).

use std::fmt;

use bytes::Bytes;
use futures::FutureExt;
use tagwire_proto::sl500::{
    Apdu, At020Check, At020Count, At020Deselect, At020Lock, At020Read, At020Write, Mode, RequestB,
    Sl500, Sr176Protect, Sr176Read, Sr176Write, Srix4kGetUid, Srix4kProtect, Srix4kRead,
    Srix4kWrite, StComplete, StSelect, WakeB,
};
use tagwire_proto::{Command, Once};

use super::Reader;
use super::model::Family;
use crate::ops::{Needs, Session};
use crate::types::{Atqb, Error, Permanently, Result, Secret, Uid, Wake};

const AT88RF020_PASSWORD: u8 = 3;
/// Below this, an SRIX4K has one-time bits and counters.
const SRIX4K_FIRST_USER_BLOCK: u8 = 7;

/// A session with type B cards, from [`Reader::type_b`].
///
/// It has the antenna to itself, so that no other task disturbs a selected card. Other commands to tags
/// and cards wait until it is dropped, *also those of the same task*. The buzzer and the LED do not.
///
/// # Errors
///
/// Besides [the reader's](Reader#errors): [`NoTag`](crate::ErrorKind::NoTag),
/// [`Authentication`](crate::ErrorKind::Authentication), and [`Tag`](crate::ErrorKind::Tag), which the
/// reader reports alike for a card that refuses and one that has left.
#[must_use]
pub struct TypeB<'a> {
    reader: &'a Reader,
    _session: Session,
}

impl Reader {
    /// Begins a session with type B cards, once the antenna is free.
    pub async fn type_b(&self) -> TypeB<'_> {
        TypeB { reader: self, _session: self.0.session().await }
    }
}

/// Processor cards.
#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl TypeB<'_> {
    /// Wakes one card and makes it the active one.
    pub async fn activate(&mut self, wake: Wake) -> Result<Atqb> {
        self.search(Mode::TypeB, RequestB { wake: WakeB(wake) }).await
    }

    /// Sends an APDU of up to 250 bytes to the active card, once, and returns the response with its status
    /// words.
    pub async fn apdu(&mut self, command: &[u8]) -> Result<Bytes> {
        self.send(Apdu { apdu: Bytes::copy_from_slice(command) }).await
    }

    async fn search<C: Command<Sl500, Output: Send>>(
        &mut self,
        mode: Mode,
        command: C,
    ) -> Result<C::Output> {
        self.reader
            .0
            .call(Needs::Reader, move |it| it.search_in(Family::TypeB, mode, command).boxed())
            .await
    }

    async fn send_in<C: Command<Sl500, Output: Send>>(
        &mut self,
        mode: Mode,
        command: C,
    ) -> Result<C::Output> {
        self.reader
            .0
            .call(Needs::Reader, move |it| it.send_in(Family::TypeB, mode, command).boxed())
            .await
    }

    async fn send<C: Command<Sl500, Output: Send>>(&mut self, command: C) -> Result<C::Output> {
        self.send_in(Mode::TypeB, command).await
    }

    fn refuse(&self, operation: &'static str, reason: &str) -> Result<()> {
        self.reader.0.check(operation, Err(Error::invalid(reason)))
    }
}

/// Atmel's AT88RF020: 32 pages of 8 bytes. Pages 0 to 2 can be read without the password, which is page 3.
#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl TypeB<'_> {
    /// Wakes one chip and makes it the active one.
    pub async fn activate_at88rf020(&mut self, wake: Wake) -> Result<Atqb> {
        self.search(Mode::At88rf020, RequestB { wake: WakeB(wake) }).await
    }

    /// Presents the password.
    pub async fn authenticate_at88rf020(&mut self, password: &Secret<8>) -> Result<()> {
        self.send_to_at88rf020(At020Check { password: password.clone() }).await
    }

    /// Reads a page.
    pub async fn read_at88rf020(&mut self, page: u8) -> Result<[u8; 8]> {
        self.send_to_at88rf020(At020Read { page }).await
    }

    /// Writes a page, other than the password.
    pub async fn write_at88rf020(&mut self, page: u8, data: [u8; 8]) -> Result<()> {
        if page == AT88RF020_PASSWORD {
            return self.refuse(
                At020Write::NAME,
                "page 3 is the password, which only change_at88rf020_password changes",
            );
        }
        self.send_to_at88rf020(At020Write { page, data }).await
    }

    /// Gives the chip another password. Without it, the chip cannot be read or changed again.
    pub async fn change_at88rf020_password(
        &mut self,
        password: &Secret<8>,
        _: Permanently,
    ) -> Result<()> {
        self.send_to_at88rf020(Once(At020Write {
            page: AT88RF020_PASSWORD,
            data: *password.expose(),
        }))
        .await
    }

    /// Sets lock bits, which cannot be cleared. `pages` is sent low byte first, and bit n is meant for page
    /// n; that order has not been confirmed on a chip.
    pub async fn lock_at88rf020(&mut self, pages: u32, _: Permanently) -> Result<()> {
        self.send_to_at88rf020(At020Lock { pages }).await
    }

    /// Raises the counter in page 2, which never goes back, and stores a signature beside it.
    pub async fn count_at88rf020(&mut self, signature: [u8; 6], _: Permanently) -> Result<()> {
        self.send_to_at88rf020(At020Count { signature }).await
    }

    /// Halts the chip, so that only [`Wake::All`] finds it again.
    pub async fn deselect_at88rf020(&mut self) -> Result<()> {
        self.send_to_at88rf020(At020Deselect {}).await
    }

    async fn send_to_at88rf020<C: Command<Sl500, Output: Send>>(
        &mut self,
        command: C,
    ) -> Result<C::Output> {
        self.send_in(Mode::At88rf020, command).await
    }
}

/// ST's SR176, with 16 blocks of 2 bytes, and SRIX4K, with 128 of 4.
#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl TypeB<'_> {
    /// Finds and selects one chip of either kind, and returns its chip ID.
    pub async fn select_st(&mut self) -> Result<u8> {
        self.search(Mode::TypeB, StSelect {}).await
    }

    /// Deactivates the selected chip until it loses power.
    pub async fn deactivate_st(&mut self) -> Result<()> {
        self.send(StComplete {}).await
    }

    /// Reads a block of an SR176. Blocks 0 to 3 are its UID.
    pub async fn read_sr176(&mut self, block: u8) -> Result<[u8; 2]> {
        self.send(Sr176Read { block }).await
    }

    /// Writes a block of an SR176, from 4 to 14.
    pub async fn write_sr176(&mut self, block: u8, data: [u8; 2]) -> Result<()> {
        self.send(Sr176Write { block, data }).await
    }

    /// Sets bits of an SR176's lock register, which cannot be cleared. Bit n locks blocks 2n and 2n + 1.
    pub async fn protect_sr176(&mut self, register: u8, _: Permanently) -> Result<()> {
        self.send(Sr176Protect { register }).await
    }

    /// Asks an SRIX4K for its UID.
    pub async fn srix4k_uid(&mut self) -> Result<Uid> {
        Ok(self.send(Srix4kGetUid {}).await?.0)
    }

    /// Reads a block of an SRIX4K: from 0 to 127, or 255, which holds its lock register.
    pub async fn read_srix4k(&mut self, block: u8) -> Result<[u8; 4]> {
        self.send(Srix4kRead { block }).await
    }

    /// Writes a block of an SRIX4K, from 7 to 127.
    pub async fn write_srix4k(&mut self, block: u8, data: [u8; 4]) -> Result<()> {
        if block < SRIX4K_FIRST_USER_BLOCK {
            return self.refuse(
                Srix4kWrite::NAME,
                "blocks 0 to 6 are one-time bits and counters; use write_any_srix4k",
            );
        }
        self.send(Srix4kWrite { block, data }).await
    }

    /// Writes any block of an SRIX4K, once: also the one-time bits of 0 to 4, and the counters 5 and 6,
    /// which only go down.
    pub async fn write_any_srix4k(
        &mut self,
        block: u8,
        data: [u8; 4],
        _: Permanently,
    ) -> Result<()> {
        self.send(Once(Srix4kWrite { block, data })).await
    }

    /// Clears bits of an SRIX4K's lock register, which cannot be set again. A *clear* bit 0 locks blocks 7
    /// and 8, and a clear bit n block 8 + n, so `0xFF` locks nothing.
    pub async fn protect_srix4k(&mut self, register: u8, _: Permanently) -> Result<()> {
        self.send(Srix4kProtect { register }).await
    }
}

impl fmt::Debug for TypeB<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TypeB").field(self.reader).finish()
    }
}
