//! A session with ISO 14443 type A cards: finding them, and processor cards (3.2).

use std::fmt;

use bytes::Bytes;
use futures::FutureExt;
use tagwire_proto::sl500::{
    Anticollision, Apdu, Halt, Mode, RequestA, ResetDesfire, ResetProX, SelectA, SelectUltralight,
    Shc1102Authenticate, Shc1102Read, Shc1102Write, Sl500,
};
use tagwire_proto::{Command, Once};

use super::Reader;
use super::model::Family;
use crate::ops::{Needs, Session};
use crate::types::{Activated, Atqa, Error, Permanently, Result, Sak, Secret, Uid, Wake};

const SHC1102_PASSWORD: u8 = 8;

/// A session with type A cards, from [`Reader::type_a`], which has an example.
///
/// It has the antenna to itself, so that no other task disturbs a selected card. Other commands to tags
/// and cards wait until it is dropped, *also those of the same task*. The buzzer and the LED do not.
///
/// # Errors
///
/// Besides [the reader's](Reader#errors): [`NoTag`](crate::ErrorKind::NoTag), [`Authentication`](crate::ErrorKind::Authentication), and
/// [`Tag`](crate::ErrorKind::Tag), which the reader reports alike for a card that refuses and one that has left. After
/// any of them the card must be activated again.
#[must_use]
pub struct TypeA<'a> {
    pub(super) reader: &'a Reader,
    _session: Session,
    /// Whether a Mifare Classic has accepted a key in this session.
    pub(super) is_classic: bool,
}

/// A type A card that is selected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CardA {
    /// Its UID.
    pub uid: Uid,
    /// Its answer to the request. That of several cards is a mixture.
    pub atqa: Atqa,
    /// Its family, which the reader does not pass on for a card that it selects as an Ultralight.
    pub sak: Option<Sak>,
}

impl Reader {
    /// Begins a session with type A cards, once the antenna is free. The type's page has an example.
    pub async fn type_a(&self) -> TypeA<'_> {
        TypeA { reader: self, _session: self.0.session().await, is_classic: false }
    }
}

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl TypeA<'_> {
    /// Wakes, finds and selects one card, whatever the length of its UID.
    pub async fn activate(&mut self, wake: Wake) -> Result<CardA> {
        self.is_classic = false;
        let card = self.reader.0.call(Needs::Reader, move |reader| {
            Box::pin(async move {
                let atqa = reader.request_twice(wake).await?;
                reader.select_woken(atqa).await
            })
        });
        card.await
    }

    /// Wakes cards: the first step of [`Self::activate`].
    pub async fn request(&mut self, wake: Wake) -> Result<Atqa> {
        self.is_classic = false;
        self.send(RequestA { wake }).await
    }

    /// Finds the UID of one woken card. Four bytes that start with `88` are the first part of a longer
    /// one, which needs [`Self::select_ultralight`].
    pub async fn anticollision(&mut self) -> Result<Uid> {
        self.send(Anticollision { bytes: Some(4) }).await
    }

    /// Selects a woken card.
    pub async fn select(&mut self, uid: Uid) -> Result<Sak> {
        self.send(SelectA { uid }).await
    }

    /// Finds and selects a woken card whose UID has 7 bytes.
    pub async fn select_ultralight(&mut self) -> Result<Uid> {
        self.send(SelectUltralight {}).await
    }

    /// Halts the selected card, so that only [`Wake::All`] finds it again.
    pub async fn halt(&mut self) -> Result<()> {
        self.send(Halt {}).await
    }

    /// Wakes and resets a processor card whose UID has 4 bytes, such as a Mifare ProX.
    pub async fn reset_prox(&mut self, wake: Wake) -> Result<Activated> {
        Ok(self.send_to_processor(ResetProX { wake }).await?.0)
    }

    /// Wakes and resets a processor card whose UID has 7 bytes, such as a DESFire.
    pub async fn reset_desfire(&mut self, wake: Wake) -> Result<Activated> {
        Ok(self.send_to_processor(ResetDesfire { wake }).await?.0)
    }

    /// Sends an APDU of up to 250 bytes to the card that was reset, once, and returns the response with its
    /// status words.
    pub async fn apdu(&mut self, command: &[u8]) -> Result<Bytes> {
        self.send_to_processor(Apdu { apdu: Bytes::copy_from_slice(command) }).await
    }

    /// Presents the password of a woken SHC1102.
    pub async fn authenticate_shc1102(&mut self, password: &Secret<4>) -> Result<()> {
        self.send_to_processor(Shc1102Authenticate { password: password.clone() }).await
    }

    /// Reads one of the 16 blocks of an SHC1102.
    pub async fn read_shc1102(&mut self, block: u8) -> Result<[u8; 4]> {
        self.send_to_processor(Shc1102Read { block }).await
    }

    /// Writes a block of an SHC1102, other than block 8, its password.
    pub async fn write_shc1102(&mut self, block: u8, data: [u8; 4]) -> Result<()> {
        if block == SHC1102_PASSWORD {
            let refusal = Error::invalid(
                "block 8 is the password, which only change_shc1102_password changes",
            );
            return self.reader.0.check(Shc1102Write::NAME, Err(refusal));
        }
        self.send_to_processor(Shc1102Write { block, data }).await
    }

    /// Gives an SHC1102 another password. Without it, the card cannot be changed again.
    pub async fn change_shc1102_password(
        &mut self,
        password: &Secret<4>,
        _: Permanently,
    ) -> Result<()> {
        self.send_to_processor(Once(Shc1102Write {
            block: SHC1102_PASSWORD,
            data: *password.expose(),
        }))
        .await
    }

    pub(super) async fn send<C: Command<Sl500, Output: Send>>(
        &mut self,
        command: C,
    ) -> Result<C::Output> {
        self.reader.0.call(Needs::Reader, |reader| reader.send_a(command).boxed()).await
    }

    async fn send_to_processor<C: Command<Sl500, Output: Send>>(
        &mut self,
        command: C,
    ) -> Result<C::Output> {
        let (family, mode) = (Family::ProcessorA, Mode::TypeA);
        self.reader.0.call(Needs::Reader, move |it| it.send_in(family, mode, command).boxed()).await
    }
}

impl fmt::Debug for TypeA<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TypeA").field(self.reader).finish()
    }
}
