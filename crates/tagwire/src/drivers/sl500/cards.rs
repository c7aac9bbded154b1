//! Cards. Each procedure begins and ends with the field switched off, which makes every card idle.

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use tagwire_proto::sl500::{
    self as proto, Anticollision, Apdu, Halt, Mode, ReadBlock, RequestA, RequestB, ResetDesfire,
    ResetProX, SelectA, SelectUltralight, WakeB, WritePage,
};
use tagwire_proto::tag::mifare::Key;
use tagwire_proto::{Command, Once};
use tokio::time::Instant;

use super::classic::Classic;
use super::model::Family;
use super::random_uid::is_random;
use super::{CardA, Sl500};
use crate::ops::cards::walk::{End, Walker, walk};
use crate::ops::cards::{
    Cards, absent, broken_off, classic, disturbed, heard, in_the_way, is_of_card, obeyed,
};
use crate::ops::inventory::Found;
use crate::types::{Atqa, Atqb, Error, ErrorKind, Outcome, Result, Seen, Uid, Wake};

/// The first byte of a part of a UID that goes on.
const CASCADE: u8 = 0x88;
/// A processor card that has answered so recently is taken to be still there.
const JUST_NOW: Duration = Duration::from_secs(1);

#[async_trait]
impl Cards for Sl500 {
    async fn find_all(&mut self, found: &mut Found) -> Result<bool> {
        self.require(Family::Mifare, RequestA::NAME)?;
        self.find_open_card_again().await;
        for uid in self.random_cards.present_uids() {
            if !self.select_by_uid(uid).await? {
                self.random_cards.forget(uid);
            }
        }
        // Type A comes last, as a change of mode takes the power from its cards.
        let all_b = match self.find_all_b().await {
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok((Vec::new(), true)),
            Err(error) if is_of_card(&error) => Ok((Vec::new(), false)),
            result => result,
        }?;
        let all_a = self.find_all_a(found).await;
        found.add(all_b.0);
        Ok(all_a? && all_b.1)
    }

    /// The reader can select a card with a long UID only when it wins the anticollision, so those that come
    /// before it are halted. A card with a random UID must keep its power, and has a short one.
    async fn select_card(&mut self, uid: Uid) -> Result<()> {
        self.find_open_card_again().await;
        if is_random(uid) && !self.is_field_off {
            let present = self.present_uid(uid)?;
            if self.select_by_uid(present).await? {
                return Ok(());
            } else if !self.random_cards.is_empty() {
                return Err(absent(uid));
            }
        }
        self.reset_cards(Family::Mifare, RequestA::NAME).await?;
        match walk(self, |other| other == uid).await? {
            End::Selected => Ok(()),
            End::Exhausted => Err(absent(uid)),
            End::GaveUp => Err(disturbed("the cards could not be told apart; remove the others")),
        }
    }

    fn classic(&mut self, uid: Uid, key: Key) -> Box<dyn classic::Classic + '_> {
        Box::new(Classic::new(self, uid, key))
    }

    async fn read_pages(&mut self, first: u8) -> Result<[u8; 16]> {
        self.send_a(ReadBlock { block: first }).await
    }

    async fn write_page(&mut self, page: u8, data: [u8; 4]) -> Result<()> {
        self.send_a(Once(WritePage { page, data })).await
    }

    /// The reader does ISO 14443-4 itself.
    async fn open_processor(&mut self, uid: Uid) -> Result<()> {
        if heard(self.open_processor_a(uid).await)?.is_some() {
            return Ok(());
        }
        self.open_processor_b(uid).await.map_err(|error| match error.kind() {
            ErrorKind::Unsupported => absent(uid).with_note("this model sees no type B cards"),
            _ => error,
        })
    }

    /// The command is the same for both types, and the reader is still in the mode of the open card.
    async fn exchange_apdu(&mut self, command: &[u8]) -> Result<Bytes> {
        let response = self.send(Apdu { apdu: Bytes::copy_from_slice(command) }).await?;
        self.processor.iter_mut().for_each(|card| card.1 = Instant::now());
        Ok(response)
    }

    async fn close_processor(&mut self) {
        self.find_open_card_again().await;
        self.release().await;
    }

    /// If this fails, the next procedure does it. A card with a random UID keeps its power, and is halted.
    async fn release(&mut self) {
        if self.random_cards.is_empty() {
            drop(self.reset_cards(Family::Mifare, RequestA::NAME).await);
        } else {
            drop(self.send_a(Halt {}).await);
        }
    }
}

#[async_trait]
impl Walker for Sl500 {
    async fn select_next(&mut self) -> Result<Option<Uid>> {
        let Some(atqa) = heard(self.request_twice(Wake::Idle).await)? else { return Ok(None) };
        Ok(Some(self.select_woken(atqa).await.map_err(broken_off)?.uid))
    }

    async fn halt_selected(&mut self, _: Uid) -> Result<()> {
        self.send_a(Halt {}).await
    }
}

impl Sl500 {
    pub(super) async fn send_a<C: Command<proto::Sl500>>(
        &mut self,
        command: C,
    ) -> Result<C::Output> {
        self.send_in(Family::Mifare, Mode::TypeA, command).await
    }

    /// A card that was still selected takes the first request only as a reason to fall back.
    pub(super) async fn request_twice(&mut self, wake: Wake) -> Result<Atqa> {
        match self.send_a(RequestA { wake }).await {
            Err(error) if error.kind() == ErrorKind::NoTag => {}
            result => return result,
        }
        if !self.is_mode_fresh {
            self.power_up().await?;
        }
        self.send_a(RequestA { wake }).await
    }

    pub(super) async fn select_woken(&mut self, atqa: Atqa) -> Result<CardA> {
        let uid = self.send_a(Anticollision { bytes: Some(4) }).await?;
        if let [CASCADE, _, _, _] = uid.as_bytes() {
            return Ok(CardA { uid: self.send_a(SelectUltralight {}).await?, atqa, sak: None });
        }
        Ok(CardA { uid, atqa, sak: Some(self.send_a(SelectA { uid }).await?) })
    }

    async fn request_b(&mut self) -> Result<Option<Atqb>> {
        heard(
            self.search_in(Family::TypeB, Mode::TypeB, RequestB { wake: WakeB(Wake::Idle) }).await,
        )
    }

    /// The reader has no anticollision for type B. The card that it finds is active and ignores the next
    /// request, so an answer to that shows that there are several, but not how many.
    async fn find_all_b(&mut self) -> Result<(Vec<Seen>, bool)> {
        self.reset_cards(Family::TypeB, RequestB::NAME).await?;
        let Some(first) = self.request_b().await? else { return Ok((Vec::new(), true)) };
        let second = self.request_b().await?.map_or(first.pupi, |card| card.pupi);
        Ok((vec![Seen::type_b(first.pupi)?, Seen::type_b(second)?], second == first.pupi))
    }

    async fn find_all_a(&mut self, found: &mut Found) -> Result<bool> {
        self.reset_cards(Family::Mifare, RequestA::NAME).await?;
        let mut random = Vec::new();
        let note = |uid| {
            if !is_random(uid) {
                found.add([Seen::type_a(uid)]);
            } else if !random.contains(&uid) {
                random.push(uid);
            }
            false
        };
        let end = walk(self, note).await;
        found.add(self.random_cards.rename(&random).into_iter().map(Seen::type_a));
        Ok(end? == End::Exhausted)
    }

    /// A card that is open for APDUs hears no request until it has lost power. If its UID is random, it has another then.
    async fn find_open_card_again(&mut self) {
        if let Some((uid, answered)) = self.processor.take().filter(|card| is_random(card.0)) {
            if answered.elapsed() > JUST_NOW {
                self.random_cards.forget(uid);
            }
            drop(self.find_all_a(&mut Found::default()).await);
        }
    }

    /// Makes every card idle, unless the field is still off from the last procedure.
    async fn reset_cards(&mut self, family: Family, operation: &'static str) -> Result<()> {
        self.require(family, operation)?;
        if self.is_field_off { Ok(()) } else { self.drop_field(family, operation).await }
    }

    fn present_uid(&self, name: Uid) -> Result<Uid> {
        self.random_cards.present_uid(name).ok_or_else(|| {
            let message = "several cards with random UIDs are in the field; remove the others";
            Error::new(ErrorKind::SeveralTags, Outcome::Answered, message)
        })
    }

    /// Like [`Cards::select_card`]. A card that has just been tried with another key needs no reset of the field.
    pub(super) async fn select_classic(&mut self, uid: Uid) -> Result<()> {
        let is_selected = match self.last_classic.take() {
            Some(last) if last != uid || is_random(uid) => false,
            Some(_) if uid.as_bytes().len() == 4 => self.select_by_uid(uid).await?,
            Some(_) => obeyed(walk(self, |other| other == uid).await)? == Some(End::Selected),
            None => false,
        };
        if !is_selected {
            self.select_card(uid).await?;
        }
        self.last_classic = Some(uid);
        Ok(())
    }

    /// Selects a card with a short UID, halted or not, and returns whether it has answered.
    async fn select_by_uid(&mut self, uid: Uid) -> Result<bool> {
        // Each request that finds cards in another state only makes them fall back, so it can take a few.
        for _ in 0..4 {
            if obeyed(self.send_a(RequestA { wake: Wake::All }).await)?.is_some()
                && obeyed(self.send_a(SelectA { uid }).await)?.is_some()
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn open_processor_a(&mut self, name: Uid) -> Result<()> {
        self.require(Family::ProcessorA, Apdu::NAME)?;
        self.select_card(name).await?;
        let (uid, wake) =
            (self.present_uid(name)?, if is_random(name) { Wake::All } else { Wake::Idle });
        // The reset begins with a request of its own. This one makes the selected card fall back.
        obeyed(self.send_a(RequestA { wake }).await)?;
        let card = match uid.as_bytes().len() {
            4 => self.send_a(ResetProX { wake }).await?.0,
            _ => self.send_a(ResetDesfire { wake }).await?.0,
        };
        self.processor = Some((card.uid, Instant::now()));
        if card.uid == uid { Ok(()) } else { Err(in_the_way(card.uid, name)) }
    }

    async fn open_processor_b(&mut self, uid: Uid) -> Result<()> {
        self.reset_cards(Family::TypeB, RequestB::NAME).await?;
        match self.request_b().await? {
            Some(card) if card.pupi.0 == uid.as_bytes() => Ok(()),
            Some(card) => Err(absent(uid)
                .with_note(format_args!("if it is of type B, the card {} hides it", card.pupi))),
            None => Err(absent(uid)),
        }
    }
}
