//! A session with ISO 14443 cards, step by step (chapters 6 to 8).

use std::fmt;

use bytes::Bytes;
use tagwire_proto::dl990::{
    AnticollisionA, AnticollisionB, AttribB, Counted, FindCard, HaltA, RequestA, RequestB, ResetB,
    SelectA, TransferA, TransferB,
};

use super::{AfterFinding, Crc, FoundA, FoundB, Reader};
use crate::ops::Session;
use crate::types::{Atqa, Atqb, Pupi, Result, Uid, Wake};

/// A session with cards of type A or B, from [`Reader::iso14443`].
///
/// It has the antenna to itself, so that no other task disturbs a selected card. Other commands to tags
/// and cards wait until it is dropped, *also those of the same task*. The buzzer and the LEDs do not.
///
/// # Errors
///
/// Besides [the reader's](Reader#errors): [`NoTag`](crate::ErrorKind::NoTag) if no card answers, and
/// [`Radio`](crate::ErrorKind::Radio) if its answer is wrong.
#[must_use]
pub struct Iso14443<'a> {
    reader: &'a Reader,
    _session: Session,
}

impl Reader {
    /// Begins a session with cards, once the antenna is free.
    pub async fn iso14443(&self) -> Iso14443<'_> {
        Iso14443 { reader: self, _session: self.0.session().await }
    }
}

/// Type A.
#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Iso14443<'_> {
    /// Wakes, finds and selects one card, in one step.
    pub async fn find_a(&mut self, wake: Wake, then: AfterFinding) -> Result<FoundA> {
        self.reader.send(FindCard { wake, then }).await
    }

    /// Wakes cards. One that is still selected falls back instead, and answers the next request.
    pub async fn request_a(&mut self, wake: Wake) -> Result<Atqa> {
        self.reader.send(RequestA { wake }).await
    }

    /// Finds the UID of one woken card.
    pub async fn anticollision_a(&mut self) -> Result<FoundA> {
        self.reader.send(AnticollisionA {}).await
    }

    /// Selects a woken card.
    pub async fn select_a(&mut self, uid: Uid) -> Result<()> {
        self.reader.send(SelectA { uid }).await.map(drop)
    }

    /// Halts the selected card, so that only [`Wake::All`] finds it again.
    pub async fn halt_a(&mut self) -> Result<()> {
        self.reader.send(HaltA {}).await.map(drop)
    }

    /// Sends a raw frame of up to 78 bytes, once, and returns the card's answer.
    pub async fn transceive_a(&mut self, frame: &[u8], crc: Crc) -> Result<Bytes> {
        self.reader.send(TransferA { crc, frame: Counted(Bytes::copy_from_slice(frame)) }).await
    }
}

/// Type B.
#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Iso14443<'_> {
    /// Wakes one card and makes it the active one, in one step.
    pub async fn reset_b(&mut self) -> Result<Pupi> {
        Ok(self.reader.send(ResetB {}).await?.0)
    }

    /// Wakes a card.
    pub async fn request_b(&mut self) -> Result<Atqb> {
        Ok(self.reader.send(RequestB {}).await?.0)
    }

    /// Picks one of several cards.
    pub async fn anticollision_b(&mut self) -> Result<FoundB> {
        self.reader.send(AnticollisionB {}).await
    }

    /// Makes a woken card the active one.
    pub async fn attrib_b(&mut self, pupi: Pupi) -> Result<()> {
        self.reader.send(AttribB { pupi }).await.map(drop)
    }

    /// Sends up to 79 raw bytes to the active card, once, and returns its answer.
    pub async fn transceive_b(&mut self, frame: &[u8]) -> Result<Bytes> {
        self.reader.send(TransferB { frame: Counted(Bytes::copy_from_slice(frame)) }).await
    }
}

impl fmt::Debug for Iso14443<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cards").field(self.reader).finish()
    }
}
