//! Cards. Each procedure begins by switching the field off, which makes every card idle.

use std::ops::RangeInclusive;

use async_trait::async_trait;
use bytes::Bytes;
use tagwire_proto::sl500::{
    self as proto, Anticollision, Apdu, Authenticate, Decrement, Halt, Increment, InitValue,
    KeyedBlock, Mode, ReadBlock, RequestA, RequestB, ResetDesfire, ResetProX, Restore, SelectA,
    SelectUltralight, Transfer, WakeB, WriteBlock, WritePage,
};
use tagwire_proto::tag::mifare::{Key, Sector, Trailer};
use tagwire_proto::{Command, Once};

use super::model::Family;
use super::{CardA, Sl500};
use crate::ops::cards::classic::{self, Change};
use crate::ops::cards::mifare::value_block;
use crate::ops::cards::walk::{End, Walker, walk};
use crate::ops::cards::{
    Cards, absent, broken_off, disturbed, heard, in_the_way, is_of_card, obeyed,
};
use crate::ops::inventory::Found;
use crate::types::{Atqa, Atqb, Error, ErrorKind, Outcome, Progress, Result, Seen, Uid, Wake};

/// The first byte of a part of a UID that goes on.
const CASCADE: u8 = 0x88;

#[async_trait]
impl Cards for Sl500 {
    async fn find_all(&mut self, found: &mut Found) -> Result<bool> {
        self.drop_field(Family::Mifare, RequestA::NAME).await?;
        let note = |uid| {
            found.add([Seen::type_a(uid)]);
            false
        };
        let all_a = walk(self, note).await? == End::Exhausted;
        match self.find_all_b(found).await {
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(all_a),
            Err(error) if is_of_card(&error) => Ok(false),
            all_b => Ok(all_b? && all_a),
        }
    }

    /// The reader can select a card with a long UID only when it wins the anticollision, so those that come
    /// before it are halted.
    async fn select_card(&mut self, uid: Uid) -> Result<()> {
        self.drop_field(Family::Mifare, RequestA::NAME).await?;
        match walk(self, |other| other == uid).await? {
            End::Selected => Ok(()),
            End::Exhausted => Err(absent(uid)),
            End::GaveUp => Err(disturbed("the cards could not be told apart; remove the others")),
        }
    }

    fn classic(&mut self, uid: Uid, key: Key) -> Box<dyn classic::Classic + '_> {
        Box::new(Classic { reader: self, uid, key, open: None })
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
        self.send(Apdu { apdu: Bytes::copy_from_slice(command) }).await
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
            Err(error) if error.kind() == ErrorKind::NoTag => self.send_a(RequestA { wake }).await,
            result => result,
        }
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
    async fn find_all_b(&mut self, found: &mut Found) -> Result<bool> {
        self.drop_field(Family::TypeB, RequestB::NAME).await?;
        let Some(first) = self.request_b().await? else { return Ok(true) };
        found.add([Seen::type_b(first.pupi)?]);
        let Some(second) = self.request_b().await? else { return Ok(true) };
        found.add([Seen::type_b(second.pupi)?]);
        Ok(second.pupi == first.pupi)
    }

    async fn open_processor_a(&mut self, uid: Uid) -> Result<()> {
        self.require(Family::ProcessorA, Apdu::NAME)?;
        self.select_card(uid).await?;
        // The reset begins with a request of its own. This one makes the selected card idle again.
        let wake = Wake::Idle;
        obeyed(self.send_a(RequestA { wake }).await)?;
        let card = match uid.as_bytes().len() {
            4 => self.send_a(ResetProX { wake }).await?.0,
            _ => self.send_a(ResetDesfire { wake }).await?.0,
        };
        if card.uid == uid { Ok(()) } else { Err(in_the_way(card.uid, uid)) }
    }

    async fn open_processor_b(&mut self, uid: Uid) -> Result<()> {
        self.drop_field(Family::TypeB, RequestB::NAME).await?;
        match self.request_b().await? {
            Some(card) if card.pupi.0 == uid.as_bytes() => Ok(()),
            Some(card) => Err(absent(uid)
                .with_note(format_args!("if it is of type B, the card {} hides it", card.pupi))),
            None => Err(absent(uid)),
        }
    }
}

struct Classic<'a> {
    reader: &'a mut Sl500,
    uid: Uid,
    key: Key,
    open: Option<Sector>,
}

impl Classic<'_> {
    /// Opens the sector that holds `block`.
    async fn open(&mut self, block: u8) -> Result<&mut Sl500> {
        if self.open.is_none() {
            self.reader.select_card(self.uid).await.map_err(Error::before_sending)?;
        }
        if self.open != Some(Sector::of(block)) {
            let with = KeyedBlock { block, key: self.key.clone() };
            self.reader.send_a(Authenticate { with }).await.map_err(Error::before_sending)?;
            self.open = Some(Sector::of(block));
        }
        Ok(self.reader)
    }
}

#[async_trait]
impl classic::Classic for Classic<'_> {
    async fn read_some(&mut self, blocks: RangeInclusive<u8>) -> Result<Vec<[u8; 16]>> {
        let block = *blocks.start();
        Ok(vec![self.open(block).await?.send_a(ReadBlock { block }).await?])
    }

    async fn write_block(&mut self, block: u8, data: [u8; 16]) -> Result<()> {
        self.open(block).await?.send_a(WriteBlock { block, data }).await
    }

    async fn write_trailer(&mut self, sector: Sector, trailer: &Trailer) -> Result<()> {
        let (block, data) = (sector.trailer(), trailer.expose());
        self.open(block).await?.send_a(Once(WriteBlock { block, data })).await
    }

    async fn set_value(&mut self, sector: Sector, value: i32) -> Result<()> {
        let block = value_block(sector);
        let reader = self.open(block).await?;
        reader.station.finish_once_sent();
        reader.send_a(InitValue { block, value }).await?;
        let copied = reader.send_a(InitValue { block: block + 1, value }).await;
        copied.map_err(|error| not_copied(error, block))
    }

    async fn change_value(&mut self, sector: Sector, change: Change) -> Result<Option<i32>> {
        let block = value_block(sector);
        let reader = self.open(block).await?;
        reader.station.finish_once_sent();
        match change {
            Change::Up(amount) => reader.send_a(Increment { block, amount }).await,
            Change::Down(amount) => reader.send_a(Decrement { block, amount }).await,
        }?;
        reader.send_a(Restore { block }).await.map_err(|error| not_copied(error, block))?;
        let copied = reader.send_a(Transfer { block: block + 1 }).await;
        copied.map(|()| None).map_err(|error| not_copied(error, block))
    }
}

/// The value in `block` has changed, so the caller must not take this error for one without effect.
fn not_copied(error: Error, block: u8) -> Error {
    let error = match error.outcome() {
        Outcome::NotSent => Error::new(error.kind(), Outcome::Answered, "the reader was lost"),
        _ => error,
    };
    let copy = usize::from(block) + 1;
    error
        .with_note("the value has changed, but perhaps not its copy")
        .with_progress(Progress { done: block.into()..copy, uncertain: copy..copy + 1 })
}
