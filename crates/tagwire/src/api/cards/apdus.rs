//! A session with a processor card.

use std::fmt;
use std::sync::{Arc, Mutex};

use bytes::Bytes;

use super::{cards_of, check_uid};
use crate::api::Reader;
use crate::link::OnDrop;
use crate::ops::{Driver, Handle, Needs, Session};
use crate::types::{Error, ErrorKind, Outcome, Result, Uid, lock};

const OPEN: &str = "open a processor card";
const EXCHANGE: &str = "exchange APDU";
/// The longest command of ISO 7816-4.
const MAX_COMMAND: usize = 65_544;

/// A session with a processor card (ISO 14443-4), from [`Reader::apdus`].
///
/// It has the antenna to itself. Other commands to tags and cards wait until it is dropped, *also a watch
/// and those of the same task*.
///
/// ```
/// # use tagwire::Uid;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let field = tagwire_sim::Field::new();
/// # field.insert_card(tagwire_sim::Card::processor_a(&[1, 2, 3, 4], |_| vec![0x90, 0x00]));
/// # let line = tagwire_sim::Line::of("dl990", [(1, &field)])?;
/// # let reader = tagwire::Reader::open(tagwire::Endpoint::stream("dl990".parse()?, line.connect())).await?;
/// # let uid: Uid = reader.cards().await?.only()?.uid;
///
/// let mut card = reader.apdus(uid).await?;
/// let response = card.exchange(&[0x00, 0xA4, 0x04, 0x00, 0x00]).await?;
/// assert_eq!(response[..], [0x90, 0x00]);
/// # Ok(()) }
/// ```
#[must_use]
pub struct Apdus {
    reader: Handle,
    /// `None` once the session has ended.
    open: Arc<Mutex<Option<Open>>>,
}

struct Open {
    uid: Uid,
    /// Whether another call had the antenna between opening the card and the start of the session.
    must_reopen: bool,
    _session: Session,
}

impl Reader {
    /// Begins a session with the processor card that has this UID or PUPI, once the antenna is free.
    ///
    /// # Errors
    /// [`ErrorKind::NoTag`] if it is not there, and [`ErrorKind::Tag`] if it is no processor card.
    /// [`ErrorKind::Unsupported`] on a reader without commands for such cards, and for a type B card on a
    /// DL990.
    pub async fn apdus(&self, uid: Uid) -> Result<Apdus> {
        let antenna_uses = self.handle.antenna_uses();
        let opened = self.handle.call(Needs::Antenna, move |driver| {
            Box::pin(async move {
                let cards = cards_of(driver)?;
                check_uid(uid)?;
                cards.open_processor(uid).await.map(|()| antenna_uses())
            })
        });
        let opened = self.handle.check(OPEN, opened.await)?;
        // The session begins only now, so that a future which is not polled again keeps no antenna.
        let session = self.handle.session().await;
        let must_reopen = self.handle.antenna_uses()() != opened + 1;
        let open = Arc::new(Mutex::new(Some(Open { uid, must_reopen, _session: session })));
        Ok(Apdus { reader: self.handle.clone(), open })
    }
}

impl Apdus {
    /// Sends a command APDU, once, and returns the response with its status words. An SL500 takes up to 250
    /// bytes.
    ///
    /// # Errors
    /// After any error but [`ErrorKind::InvalidInput`] the card may have run the command, and the session
    /// has ended: further calls are [`ErrorKind::Closed`].
    ///
    /// # Cancel safety
    /// An exchange that has begun runs to its end, and the session goes on.
    pub async fn exchange(&mut self, command: &[u8]) -> Result<Bytes> {
        if !(1..=MAX_COMMAND).contains(&command.len()) {
            let error = Error::invalid(format!("an APDU has 1 to {MAX_COMMAND} bytes"));
            return self.reader.check(EXCHANGE, Err(error));
        }
        let (command, open) = (command.to_vec(), self.open.clone());
        let response = self.reader.call(Needs::Reader, |driver| {
            Box::pin(async move {
                driver.station().call().on_drop = OnDrop::Finish;
                let response = exchange(driver, &open, &command).await;
                if response.as_ref().is_err_and(|error| error.kind() != ErrorKind::InvalidInput) {
                    end(driver, &open).await;
                }
                response
            })
        });
        self.reader.check(EXCHANGE, response.await)
    }
}

async fn exchange(
    driver: &mut dyn Driver,
    open: &Mutex<Option<Open>>,
    command: &[u8],
) -> Result<Bytes> {
    let state = lock(open).as_mut().map(|it| (it.uid, std::mem::take(&mut it.must_reopen)));
    let Some((uid, must_reopen)) = state else {
        let reason = "the session with the card has ended; open another";
        return Err(Error::new(ErrorKind::Closed, Outcome::NotSent, reason));
    };
    let cards = cards_of(driver)?;
    if must_reopen {
        cards.open_processor(uid).await.map_err(Error::before_sending)?;
    }
    cards.exchange_apdu(command).await
}

/// Releases the card, and then the antenna.
async fn end(driver: &mut dyn Driver, open: &Mutex<Option<Open>>) {
    let open = lock(open).take();
    if let (Some(_), Some(cards)) = (&open, driver.cards()) {
        cards.close_processor().await;
    }
}

impl Drop for Apdus {
    fn drop(&mut self) {
        let open = self.open.clone();
        self.reader.post(|driver| Box::pin(async move { end(driver, &open).await }));
    }
}

impl fmt::Debug for Apdus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Apdus").field(&self.reader).finish()
    }
}
