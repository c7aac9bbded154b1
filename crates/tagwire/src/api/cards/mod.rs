//! ISO 14443 cards, on any reader that has commands for them.

mod apdus;
mod classic;
mod ultralight;

use futures::future::BoxFuture;

pub use apdus::Apdus;
pub use classic::Classic;
pub use ultralight::Ultralight;

use super::Reader;
use crate::ops::cards::Cards;
use crate::ops::{Driver, Handle, Needs};
use crate::types::{Error, Inventory, Result, Uid};

impl Reader {
    /// Lists every ISO 14443 card in the field, each once. The UID of a type B card is its PUPI.
    ///
    /// After a fault of the link it starts again, once. Check [`Inventory::is_complete`] before you take a
    /// missing card for gone: neither reader can tell several type B cards apart, and a DL990 finds only
    /// two of the type A cards that another program has halted.
    ///
    /// A card that draws a new UID whenever it gets power, such as a phone, keeps the first while it stays.
    ///
    /// # Errors
    /// [`Unsupported`](crate::ErrorKind::Unsupported) on a reader without commands for cards. One
    /// [of the link](crate::ErrorKind::is_link), if no card had been found by then.
    ///
    /// # Cancel safety
    /// The next call of this handle or a clone finds the cards that a dropped one has halted.
    pub async fn cards(&self) -> Result<Inventory> {
        let id = self.id().clone();
        let listed = self.handle.call(Needs::Antenna, |driver| {
            Box::pin(async move { cards_of(driver)?.list(id).await })
        });
        self.handle.check("list cards", listed.await)
    }
}

fn cards_of(driver: &mut dyn Driver) -> Result<&mut dyn Cards> {
    driver.cards().ok_or_else(|| Error::unsupported("ISO 14443 cards take an SL500 or a DL990"))
}

/// Runs a procedure for one card, and names it in its error.
async fn call<T: Send + 'static>(
    reader: &Handle,
    uid: Uid,
    operation: &'static str,
    procedure: impl for<'a> FnOnce(&'a mut dyn Cards) -> BoxFuture<'a, Result<T>> + Send + 'static,
) -> Result<T> {
    let result = reader.call(Needs::Antenna, move |driver| {
        Box::pin(async move {
            let cards = cards_of(driver)?;
            check_uid(uid)?;
            let result = procedure(cards).await;
            end(cards, uid, result).await
        })
    });
    reader.check(operation, result.await)
}

/// Finds out whether a card that has failed is still there, and lets it go.
async fn end<T>(cards: &mut dyn Cards, uid: Uid, result: Result<T>) -> Result<T> {
    let result = match result {
        Ok(output) => Ok(output),
        Err(error) if error.kind().is_link() => return Err(error),
        Err(error) => Err(cards.explain(uid, error).await),
    };
    cards.release().await;
    result
}

fn check_uid(uid: Uid) -> Result<()> {
    match uid.as_bytes().len() {
        4 | 7 | 10 => Ok(()),
        len => {
            Err(Error::invalid(format!("a card's UID has 4, 7 or 10 bytes, and {uid} has {len}")))
        }
    }
}
