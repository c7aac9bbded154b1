//! One Mifare Ultralight or NTAG, the same on every reader.

use std::ops::{Range, RangeBounds};
use std::sync::{Arc, OnceLock};

use super::pages::Pages;
use super::{check_uid, is_of_card, stopped};
use crate::mifare::PageLayout;
use crate::range::{BlockRange, verify};
use crate::{BlockSize, Blocks, Error, ErrorKind, Permanently, Reader, Result, Uid};

/// A Mifare Ultralight or an NTAG, from [`Reader::ultralight`]: pages of 4 bytes, and no password.
///
/// Each call waits for the antenna and finds the card by its UID, so it works beside other cards, other
/// tasks and a watch. The first finds out how large the card is, so keep the handle for further calls.
///
/// ```
/// use tagwire::{Endpoint, Protocol, Reader};
/// use tagwire_sim::{Card, Field, sl500::Sl500};
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> tagwire::Result<()> {
///
/// let field = Field::new();
/// let uid = field.insert_card(Card::ntag213([4, 1, 2, 3, 4, 5, 6]));
/// let reader = Reader::open(Endpoint::stream(Protocol::Sl500, Sl500::new(&field).connect())).await?;
/// let card = reader.ultralight(uid);
/// assert_eq!(card.layout().await?.user_pages(), 4..40);
/// card.write(8, b"tagwire!").await?;
/// assert_eq!(card.read(8..10).await?.as_bytes(), b"tagwire!");
/// # Ok(()) }
/// ```
///
/// # Errors
///
/// - [`ErrorKind::NoTag`] if the card is not there, and [`ErrorKind::Tag`] if it refuses, as it does for a
///   page that is locked or needs a password.
/// - [`ErrorKind::Unsupported`] on a reader without [`Feature::Cards`](crate::Feature::Cards).
///
/// The error of a write has its [`Progress`](crate::Progress).
///
/// # Cancel safety
///
/// Dropping a call never disturbs another. Some pages may have been written by then.
#[derive(Clone, Debug)]
#[must_use]
pub struct Ultralight {
    pub(crate) reader: Reader,
    pub(crate) uid: Uid,
    layout: Arc<OnceLock<PageLayout>>,
}

impl Reader {
    /// The Mifare Ultralight or NTAG with this UID. Nothing is sent yet.
    pub fn ultralight(&self, uid: Uid) -> Ultralight {
        Ultralight { reader: self.clone(), uid, layout: Arc::default() }
    }
}

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Ultralight {
    /// Finds out how many pages can be read, and so which are the user's. A card whose later pages need a
    /// password to be read looks like a smaller one.
    pub async fn layout(&self) -> Result<PageLayout> {
        const OPERATION: &str = "measure Ultralight";
        let mut card = self.card(OPERATION).await?;
        let result = self.measure(&mut card).await;
        self.finish(card, result, OPERATION).await
    }

    /// Reads pages: `read(4..8)`, or `read(..)` for the whole card. A password reads as zeros.
    pub async fn read(&self, pages: impl RangeBounds<usize>) -> Result<Blocks> {
        const OPERATION: &str = "read Ultralight pages";
        let pages = BlockRange::new(&pages);
        let mut card = self.card(OPERATION).await?;
        let result = async {
            // A card would go on with page 0 after its last.
            let all = self.measure(&mut card).await?.pages();
            match pages.until(pages.end.unwrap_or(all))? {
                pages if pages.end <= all => read(&mut card, pages).await,
                _ => Err(Error::invalid(format!("the card has {all} pages that can be read"))),
            }
        };
        let result = result.await;
        self.finish(card, result, OPERATION).await
    }

    /// Writes whole pages in rising order from `first` on, and reads them back. Unless all are
    /// [the user's](PageLayout::user_pages), nothing is written.
    pub async fn write(&self, first: usize, data: &[u8]) -> Result<()> {
        const OPERATION: &str = "write Ultralight pages";
        let mut card = self.card(OPERATION).await?;
        let result = async {
            let layout = self.measure(&mut card).await.map_err(Error::before_sending)?;
            let pages = user_pages(layout, first, data)?;
            for (page, content) in pages.clone().zip(data.as_chunks().0) {
                let written = card.write(number(page)?, *content).await;
                written.map_err(|error| stopped(error, first..page, 1))?;
            }
            verify(pages.clone(), read(&mut card, pages).await, data)
        };
        let result = result.await;
        self.finish(card, result, OPERATION).await
    }

    /// Writes any page, once: also locks, the one-time bits or capability container in page 3, counters,
    /// settings and the password. It is not read back, as most of those do not read as they were written.
    pub async fn write_any_page(&self, page: u8, data: [u8; 4], _: Permanently) -> Result<()> {
        const OPERATION: &str = "write Ultralight page";
        let mut card = self.card(OPERATION).await?;
        let result = async {
            self.measure(&mut card).await.map_err(Error::before_sending)?;
            let written = card.write(page, data).await;
            written.map_err(|error| stopped(error, page.into()..page.into(), 1))
        };
        let result = result.await;
        self.finish(card, result, OPERATION).await
    }

    async fn measure(&self, card: &mut Pages<'_>) -> Result<PageLayout> {
        if let Some(layout) = self.layout.get() {
            return Ok(*layout);
        }
        let layout = card.measure().await?;
        Ok(*self.layout.get_or_init(|| layout))
    }

    async fn card(&self, operation: &'static str) -> Result<Pages<'_>> {
        check_uid(self.uid).map_err(|error| error.during(operation).at(self.reader.id()))?;
        Pages::new(&self.reader, self.uid, operation).await
    }

    /// Readers report a card that has left like one that refuses, and the other way round.
    async fn finish<T>(
        &self,
        mut card: Pages<'_>,
        result: Result<T>,
        operation: &'static str,
    ) -> Result<T> {
        let mut error = match result {
            Ok(output) => return Ok(output),
            Err(error) => error,
        };
        if is_of_card(&error) && error.kind() != ErrorKind::NoTag && card.has_left().await {
            error = error.with_kind(ErrorKind::NoTag).with_note("the card has left the field");
        }
        Err(error.during(operation).at(self.reader.id()))
    }
}

async fn read(card: &mut Pages<'_>, pages: Range<usize>) -> Result<Blocks> {
    let mut data = Vec::new();
    for first in pages.clone().step_by(4) {
        data.extend(card.read(number(first)?).await?);
    }
    data.truncate(pages.len() * 4);
    Ok(Blocks::new(BlockSize::FOUR, data)?)
}

fn number(page: usize) -> Result<u8> {
    u8::try_from(page).map_err(|_| Error::invalid("page numbers end at 255"))
}

fn user_pages(layout: PageLayout, first: usize, data: &[u8]) -> Result<Range<usize>> {
    let (user, pages) = (layout.user_pages(), first..first.saturating_add(data.len() / 4));
    if data.is_empty() || !data.len().is_multiple_of(4) {
        Err(Error::invalid(format!("give whole pages of 4 bytes, not {} bytes", data.len())))
    } else if pages.start < user.start || pages.end > user.end {
        Err(Error::invalid(format!(
            "the user's pages are {} to {}; only write_any_page changes locks, one-time bits and settings",
            user.start,
            user.end.saturating_sub(1)
        )))
    } else {
        Ok(pages)
    }
}
