//! A session with ISO 14443 type A cards: finding them, and processor cards (3.2).

use std::fmt;

use bytes::Bytes;
use tagwire_proto::sl500::{
    Anticollision, Apdu, Halt, Mode, RequestA, ResetDesfire, ResetProX, SelectA, SelectUltralight,
    Shc1102Authenticate, Shc1102Read, Shc1102Write, Sl500,
};
use tagwire_proto::{Command, Once};

use super::model::{Family, require};
use super::{Radio, Reader};
use crate::{Activated, Atqa, Error, ErrorKind, Permanently, Result, Sak, Secret, Uid, Wake};

/// The first byte of a part of a UID that goes on.
const CASCADE: u8 = 0x88;
const SHC1102_PASSWORD: u8 = 8;

/// A session with type A cards, from [`Reader::type_a`], which has an example.
///
/// It has the antenna to itself, so that no other task disturbs a selected card. Other commands to tags
/// and cards wait until it is dropped, *also those of the same task*. The buzzer and the LED do not.
///
/// # Errors
///
/// Besides [the reader's](Reader#errors): [`ErrorKind::NoTag`], [`ErrorKind::Authentication`], and
/// [`ErrorKind::Tag`], which the reader reports alike for a card that refuses and one that has left. After
/// any of them the card must be activated again.
#[must_use]
pub struct TypeA<'a> {
    pub(super) radio: Radio<'a>,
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
        TypeA { radio: self.radio().await, is_classic: false }
    }
}

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl TypeA<'_> {
    /// Wakes, finds and selects one card, whatever the length of its UID.
    pub async fn activate(&mut self, wake: Wake) -> Result<CardA> {
        let atqa = self.insist(wake).await?;
        self.select_woken(atqa).await
    }

    /// Asks twice, as a card that was still selected takes a request only as a reason to fall back.
    pub(crate) async fn insist(&mut self, wake: Wake) -> Result<Atqa> {
        match self.request(wake).await {
            Err(error) if error.kind() == ErrorKind::NoTag => self.request(wake).await,
            result => result,
        }
    }

    pub(crate) async fn select_woken(&mut self, atqa: Atqa) -> Result<CardA> {
        let uid = self.anticollision().await?;
        if let [CASCADE, _, _, _] = uid.as_bytes() {
            return Ok(CardA { uid: self.select_ultralight().await?, atqa, sak: None });
        }
        Ok(CardA { uid, atqa, sak: Some(self.select(uid).await?) })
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
            return self.radio.reader.check(Shc1102Write::NAME, Err(refusal));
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

    /// Makes every card idle, by taking its power.
    pub(crate) async fn reset_field(&mut self) -> Result<()> {
        self.is_classic = false;
        self.radio.drop_field(Family::Mifare, RequestA::NAME).await
    }

    /// Fails if the model has no commands for processor cards.
    pub(crate) fn require_processor(&self) -> Result<()> {
        let reader = self.radio.reader;
        reader.check(Apdu::NAME, require(&reader.0.model, Family::ProcessorA))
    }

    pub(super) async fn send<C: Command<Sl500>>(&mut self, command: C) -> Result<C::Output> {
        self.radio.send(Family::Mifare, Mode::TypeA, command).await
    }

    async fn send_to_processor<C: Command<Sl500>>(&mut self, command: C) -> Result<C::Output> {
        self.radio.send(Family::ProcessorA, Mode::TypeA, command).await
    }
}

impl fmt::Debug for TypeA<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TypeA").field(self.radio.reader).finish()
    }
}
