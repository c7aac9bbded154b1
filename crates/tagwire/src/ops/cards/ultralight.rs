//! Mifare Ultralight and NTAG: finding out a card's size, and reading and writing ranges of pages.

use std::ops::Range;

use tagwire_proto::tag::mifare::PageLayout;

use super::{Cards, is_of_card, obeyed, stopped};
use crate::types::{BlockSize, Blocks, Error, ErrorKind, Outcome, Result, Uid, verify};

/// How often a page must be refused for it not to be there.
const TRIES: u32 = 6;

/// One card, for the length of a procedure.
pub(crate) struct Pages<'a> {
    reader: &'a mut dyn Cards,
    uid: Uid,
    /// Any error deselects a card.
    is_selected: bool,
}

impl<'a> Pages<'a> {
    pub(crate) fn new(reader: &'a mut dyn Cards, uid: Uid) -> Self {
        Self { reader, uid, is_selected: false }
    }

    /// Not every reader can ask a chip for its version, so this looks for the first page that it refuses.
    pub(crate) async fn measure(&mut self) -> Result<PageLayout> {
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

    /// A lost answer looks like a refusal, and would make the card seem smaller than it is.
    async fn has(&mut self, page: usize) -> Result<bool> {
        let Ok(page) = u8::try_from(page) else { return Ok(false) };
        for _ in 0..TRIES {
            self.select().await?;
            if obeyed(self.read_four(page).await)?.is_some() {
                return Ok(true);
            }
        }
        self.select().await.map(|()| false)
    }

    pub(crate) async fn read(&mut self, pages: Range<usize>) -> Result<Blocks> {
        let mut data = Vec::new();
        for first in pages.clone().step_by(4) {
            data.extend(self.read_four(number(first)?).await?);
        }
        data.truncate(pages.len() * 4);
        Ok(Blocks::new(BlockSize::FOUR, data)?)
    }

    /// Writes pages in rising order, and reads them back.
    pub(crate) async fn write_verified(&mut self, pages: Range<usize>, data: &[u8]) -> Result<()> {
        for (page, content) in pages.clone().zip(data.as_chunks().0) {
            let written = self.write(number(page)?, *content).await;
            written.map_err(|error| stopped(error, pages.start..page, 1))?;
        }
        verify(pages.clone(), self.read(pages).await, data)
    }

    pub(crate) async fn write(&mut self, page: u8, data: [u8; 4]) -> Result<()> {
        self.select().await.map_err(Error::before_sending)?;
        let result = self.reader.write_page(page, data).await;
        self.note(result, "check that the page is not locked and needs no password")
    }

    async fn read_four(&mut self, first: u8) -> Result<[u8; 16]> {
        self.select().await?;
        let result = self.reader.read_pages(first).await;
        self.note(result, "check that reading the page needs no password")
    }

    /// A reader may report a card's refusal as silence or as a bad answer.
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
            self.reader.select_card(self.uid).await?;
            self.is_selected = true;
        }
        Ok(())
    }
}

fn number(page: usize) -> Result<u8> {
    u8::try_from(page).map_err(|_| Error::invalid("page numbers end at 255"))
}
