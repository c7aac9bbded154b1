//! One Mifare Ultralight or NTAG, the same on every reader.

use std::ops::{Range, RangeBounds};
use std::sync::{Arc, OnceLock};

use futures::FutureExt;
use futures::future::{BoxFuture, ready};
use tagwire_proto::tag::mifare::PageLayout;

use crate::api::Reader;
use crate::ops::Handle;
use crate::ops::cards::stopped;
use crate::ops::cards::ultralight::Pages;
use crate::types::{BlockRange, Blocks, Error, Permanently, Result, Uid};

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
/// - [`ErrorKind::NoTag`](crate::ErrorKind::NoTag) if the card is not there, and [`ErrorKind::Tag`](crate::ErrorKind::Tag) if it refuses, as it does for a
///   page that is locked or needs a password.
/// - [`ErrorKind::Unsupported`](crate::ErrorKind::Unsupported) on a reader without [`Feature::Cards`](crate::Feature::Cards).
///
/// The error of a write has its [`Progress`](crate::Progress).
///
/// # Cancel safety
///
/// Dropping a call never disturbs another. Some pages may have been written by then.
#[derive(Clone, Debug)]
#[must_use]
pub struct Ultralight {
    pub(crate) reader: Handle,
    pub(crate) uid: Uid,
    layout: Arc<OnceLock<PageLayout>>,
}

impl Reader {
    /// The Mifare Ultralight or NTAG with this UID. Nothing is sent yet.
    pub fn ultralight(&self, uid: Uid) -> Ultralight {
        Ultralight { reader: self.handle.clone(), uid, layout: Arc::default() }
    }
}

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Ultralight {
    /// Finds out how many pages can be read, and so which are the user's. A card whose later pages need a
    /// password to be read looks like a smaller one.
    pub async fn layout(&self) -> Result<PageLayout> {
        self.call("measure Ultralight", |it| it, |_, layout| ready(Ok(layout)).boxed()).await
    }

    /// Reads pages: `read(4..8)`, or `read(..)` for the whole card. A password reads as zeros.
    pub async fn read(&self, pages: impl RangeBounds<usize>) -> Result<Blocks> {
        let pages = BlockRange::new(&pages);
        let read = self.call(
            "read Ultralight pages",
            |it| it,
            move |card, layout| {
                Box::pin(async move {
                    // A card would go on with page 0 after its last.
                    let all = layout.pages();
                    match pages.until(pages.end.unwrap_or(all))? {
                        pages if pages.end <= all => card.read(pages).await,
                        _ => Err(Error::invalid(format!(
                            "the card has {all} pages that can be read"
                        ))),
                    }
                })
            },
        );
        read.await
    }

    /// Writes whole pages in rising order from `first` on, and reads them back. Unless all are
    /// [the user's](PageLayout::user_pages), nothing is written.
    pub async fn write(&self, first: usize, data: &[u8]) -> Result<()> {
        let data = data.to_vec();
        let written =
            self.call("write Ultralight pages", Error::before_sending, move |card, layout| {
                Box::pin(async move {
                    card.write_verified(user_pages(layout, first, &data)?, &data).await
                })
            });
        written.await
    }

    /// Writes any page, once: also locks, the one-time bits or capability container in page 3, counters,
    /// settings and the password. It is not read back, as most of those do not read as they were written.
    pub async fn write_any_page(&self, page: u8, data: [u8; 4], _: Permanently) -> Result<()> {
        let written = self.call("write Ultralight page", Error::before_sending, move |card, _| {
            Box::pin(async move {
                card.write(page, data)
                    .await
                    .map_err(|error| stopped(error, page.into()..page.into(), 1))
            })
        });
        written.await
    }

    /// Runs a procedure, once the card's layout is known. If it cannot be found, the error goes through `unmeasured`.
    async fn call<T: Send + 'static>(
        &self,
        operation: &'static str,
        unmeasured: fn(Error) -> Error,
        procedure: impl for<'a> FnOnce(&'a mut Pages<'_>, PageLayout) -> BoxFuture<'a, Result<T>>
        + Send
        + 'static,
    ) -> Result<T> {
        let (uid, known) = (self.uid, self.layout.clone());
        let result = super::call(&self.reader, uid, operation, move |cards| {
            Box::pin(async move {
                let mut card = Pages::new(cards, uid);
                let layout = match known.get() {
                    Some(layout) => *layout,
                    None => card.measure().await.map_err(unmeasured)?,
                };
                procedure(&mut card, *known.get_or_init(|| layout)).await
            })
        });
        result.await
    }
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
