//! The two commands that every Ultralight and NTAG has, on each reader.

use super::{disturbed, dl990, is_of_card, obeyed, sl500};
use crate::dl990::{Crc, Iso14443};
use crate::mifare::PageLayout;
use crate::sl500::TypeA;
use crate::{Error, ErrorKind, Outcome, Permanently, Reader, Result, Typed, Uid};

const READ: u8 = 0x30;
const WRITE: u8 = 0xA2;
/// An answer of four bits. Any other is a refusal.
const ACK: u8 = 0x0A;

/// One card, for the length of a call.
pub(super) struct Pages<'a> {
    session: Session<'a>,
    uid: Uid,
    /// Any error deselects a card.
    is_selected: bool,
}

enum Session<'a> {
    Sl500(TypeA<'a>),
    Dl990(Iso14443<'a>),
}

impl<'a> Pages<'a> {
    /// Waits for the antenna.
    pub(super) async fn new(reader: &'a Reader, uid: Uid, operation: &'static str) -> Result<Self> {
        let session = match reader.greeted().await? {
            Typed::Sl500(reader) => Session::Sl500(reader.type_a().await),
            Typed::Dl990(reader) => Session::Dl990(reader.iso14443().await),
            _ => return Err(reader.without_cards(operation)),
        };
        Ok(Self { session, uid, is_selected: false })
    }

    pub(super) async fn has_left(&mut self) -> bool {
        self.is_selected = false;
        self.select().await.is_err_and(|error| error.kind() == ErrorKind::NoTag)
    }

    /// An SL500 cannot ask a chip for its version, so this looks for the first page that it refuses.
    pub(super) async fn measure(&mut self) -> Result<PageLayout> {
        if !self.has(0).await? {
            let message = "the card gives no pages; check that it is an Ultralight or an NTAG, and that reading it needs no password";
            return Err(Error::new(ErrorKind::Tag, Outcome::Answered, message));
        }
        let (mut least, mut most) = (1, 256);
        // Refusals are slow. Going up through the known sizes, a known chip gives only one.
        let mut likely = PageLayout::known().flat_map(|it| [it.pages() - 1, it.pages()]);
        while least < most {
            let page = likely.find(|page| (least..most).contains(page));
            let page = page.unwrap_or(usize::midpoint(least, most));
            if self.has(page).await? {
                least = page + 1;
            } else {
                most = page;
            }
        }
        Ok(PageLayout::of(least))
    }

    /// It asks twice, as a disturbed exchange looks like a refusal.
    async fn has(&mut self, page: usize) -> Result<bool> {
        let Ok(page) = u8::try_from(page) else { return Ok(false) };
        for _ in 0..2 {
            self.select().await?;
            if obeyed(self.read(page).await)?.is_some() {
                return Ok(true);
            }
        }
        self.select().await.map(|()| false)
    }

    /// Reads four pages.
    pub(super) async fn read(&mut self, first: u8) -> Result<[u8; 16]> {
        self.select().await?;
        let result = match &mut self.session {
            Session::Sl500(cards) => cards.read_pages(first).await,
            Session::Dl990(cards) => {
                cards.transceive_a(&[READ, first], Crc::Append).await.and_then(|answer| {
                    let wrong = || disturbed("the card's answer is not four pages");
                    answer.as_ref().try_into().map_err(|_| wrong())
                })
            }
        };
        self.note(result, "check that reading the page needs no password")
    }

    pub(super) async fn write(&mut self, page: u8, data: [u8; 4]) -> Result<()> {
        self.select().await.map_err(Error::before_sending)?;
        let result = match &mut self.session {
            Session::Sl500(cards) => cards.write_any_page(page, data, Permanently).await,
            Session::Dl990(cards) => {
                let frame = [&[WRITE, page][..], &data].concat();
                cards.transceive_a(&frame, Crc::Append).await.and_then(|answer| match *answer {
                    [code] if code & 0x0F == ACK => Ok(()),
                    _ => Err(disturbed("the card did not acknowledge the write")),
                })
            }
        };
        self.note(result, "check that the page is not locked and needs no password")
    }

    /// A DL990 reports a card's refusal as silence or as a bad answer.
    fn note<T>(&mut self, result: Result<T>, advice: &str) -> Result<T> {
        self.is_selected = result.is_ok();
        result.map_err(|error| {
            if is_of_card(&error) {
                error.with_kind(ErrorKind::Tag).with_note(advice)
            } else {
                error
            }
        })
    }

    async fn select(&mut self) -> Result<()> {
        if !self.is_selected {
            match &mut self.session {
                Session::Sl500(cards) => sl500::select(cards, self.uid).await,
                Session::Dl990(cards) => dl990::select(cards, self.uid).await,
            }?;
            self.is_selected = true;
        }
        Ok(())
    }
}
