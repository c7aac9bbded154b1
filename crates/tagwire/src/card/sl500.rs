//! Cards on an SL500. Each procedure begins by switching the field off, which makes every card idle.

use bytes::Bytes;

use super::classic::Change;
use super::walk::{End, Walker, walk};
use super::{absent, broken_off, disturbed, heard, in_the_way, is_of_card, obeyed};
use crate::inventory::Found;
use crate::mifare::{Key, Sector, Trailer, value_block};
use crate::sl500::{Reader, TypeA, TypeB};
use crate::{Error, ErrorKind, Outcome, Permanently, Progress, Result, Seen, Uid, Wake};

impl Walker for TypeA<'_> {
    async fn select_next(&mut self) -> Result<Option<Uid>> {
        let Some(atqa) = heard(self.insist(Wake::Idle).await)? else { return Ok(None) };
        Ok(Some(self.select_woken(atqa).await.map_err(broken_off)?.uid))
    }

    async fn halt_selected(&mut self, _: Uid) -> Result<()> {
        self.halt().await
    }
}

/// Returns whether it came to the end.
pub(super) async fn list(reader: &Reader, found: &mut Found) -> Result<bool> {
    let all_a = list_a(reader.type_a().await, found).await?;
    match list_b(reader.type_b().await, found).await {
        Err(error) if error.kind() == ErrorKind::Unsupported => Ok(all_a),
        Err(error) if is_of_card(&error) => Ok(false),
        all_b => Ok(all_b? && all_a),
    }
}

async fn list_a(mut cards: TypeA<'_>, found: &mut Found) -> Result<bool> {
    cards.reset_field().await?;
    let note = |uid| {
        found.add([Seen::type_a(uid)]);
        false
    };
    Ok(walk(&mut cards, note).await? == End::Exhausted)
}

/// The reader has no anticollision for type B. The card that it finds is active and ignores the next
/// request, so an answer to that shows that there are several, but not how many.
async fn list_b(mut cards: TypeB<'_>, found: &mut Found) -> Result<bool> {
    cards.reset_field().await?;
    let Some(first) = heard(cards.activate(Wake::Idle).await)? else { return Ok(true) };
    found.add([Seen::type_b(first.pupi)?]);
    let Some(second) = heard(cards.activate(Wake::Idle).await)? else { return Ok(true) };
    found.add([Seen::type_b(second.pupi)?]);
    Ok(second.pupi == first.pupi)
}

/// Selects a card. The reader can select one with a long UID only when it wins the anticollision, so
/// those that come before it are halted.
pub(super) async fn select(cards: &mut TypeA<'_>, uid: Uid) -> Result<()> {
    cards.reset_field().await?;
    match walk(cards, |other| other == uid).await? {
        End::Selected => Ok(()),
        End::Exhausted => Err(absent(uid)),
        End::GaveUp => Err(disturbed("the cards could not be told apart; remove the others")),
    }
}

/// One Mifare Classic, for the length of a call.
pub(super) struct Classic<'a> {
    cards: TypeA<'a>,
    uid: Uid,
    key: &'a Key,
    open: Option<Sector>,
}

impl<'a> Classic<'a> {
    pub(super) async fn new(reader: &'a Reader, uid: Uid, key: &'a Key) -> Self {
        Self { cards: reader.type_a().await, uid, key, open: None }
    }

    pub(super) async fn select(&mut self) -> Result<()> {
        self.open = None;
        select(&mut self.cards, self.uid).await
    }

    async fn open(&mut self, block: u8) -> Result<()> {
        if self.open.is_none() {
            self.select().await.map_err(Error::before_sending)?;
        }
        if self.open != Some(Sector::of(block)) {
            self.cards.authenticate(block, self.key).await.map_err(Error::before_sending)?;
            self.open = Some(Sector::of(block));
        }
        Ok(())
    }

    pub(super) async fn read(&mut self, block: u8) -> Result<[u8; 16]> {
        self.open(block).await?;
        self.cards.read_block(block).await
    }

    pub(super) async fn write(&mut self, block: u8, data: [u8; 16]) -> Result<()> {
        self.open(block).await?;
        self.cards.write_block(block, data).await
    }

    pub(super) async fn write_trailer(&mut self, sector: Sector, trailer: &Trailer) -> Result<()> {
        self.open(sector.trailer()).await?;
        self.cards.write_trailer(sector, trailer, Permanently).await
    }

    pub(super) async fn set_value(&mut self, sector: Sector, value: i32) -> Result<()> {
        let block = value_block(sector);
        self.open(block).await?;
        self.cards.set_value(block, value).await?;
        self.cards.set_value(block + 1, value).await.map_err(|error| not_copied(error, block))
    }

    pub(super) async fn change_value(&mut self, sector: Sector, change: Change) -> Result<()> {
        let block = value_block(sector);
        self.open(block).await?;
        match change {
            Change::Up(amount) => self.cards.increment(block, amount).await,
            Change::Down(amount) => self.cards.decrement(block, amount).await,
        }?;
        self.cards.restore(block).await.map_err(|error| not_copied(error, block))?;
        self.cards.transfer(block + 1).await.map_err(|error| not_copied(error, block))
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

/// A processor card that is ready for APDUs. The reader does ISO 14443-4 itself.
pub(super) enum Processor<'a> {
    A(TypeA<'a>),
    B(TypeB<'a>),
}

impl<'a> Processor<'a> {
    pub(super) async fn open(reader: &'a Reader, uid: Uid) -> Result<Self> {
        if let Some(cards) = heard(open_a(reader.type_a().await, uid).await)? {
            return Ok(Self::A(cards));
        }
        match open_b(reader.type_b().await, uid).await {
            Err(error) if error.kind() == ErrorKind::Unsupported => {
                Err(absent(uid).with_note("this model sees no type B cards"))
            }
            result => result.map(Self::B),
        }
    }

    pub(super) async fn exchange(&mut self, command: &[u8]) -> Result<Bytes> {
        match self {
            Self::A(cards) => cards.apdu(command).await,
            Self::B(cards) => cards.apdu(command).await,
        }
    }
}

async fn open_a(mut cards: TypeA<'_>, uid: Uid) -> Result<TypeA<'_>> {
    cards.require_processor()?;
    select(&mut cards, uid).await?;
    // The reset begins with a request of its own. This one makes the selected card idle again.
    obeyed(cards.request(Wake::Idle).await)?;
    let card = match uid.as_bytes().len() {
        4 => cards.reset_prox(Wake::Idle).await,
        _ => cards.reset_desfire(Wake::Idle).await,
    }?;
    if card.uid == uid { Ok(cards) } else { Err(in_the_way(card.uid, uid)) }
}

async fn open_b(mut cards: TypeB<'_>, uid: Uid) -> Result<TypeB<'_>> {
    cards.reset_field().await?;
    match heard(cards.activate(Wake::Idle).await)? {
        Some(card) if card.pupi.0 == uid.as_bytes() => Ok(cards),
        Some(card) => Err(absent(uid)
            .with_note(format_args!("if it is of type B, the card {} hides it", card.pupi))),
        None => Err(absent(uid)),
    }
}
