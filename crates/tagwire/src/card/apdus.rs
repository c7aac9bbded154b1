//! A session with a processor card.

use bytes::Bytes;
use tokio::sync::{mpsc, oneshot};
use tracing::Instrument;

use super::blocks::Blocks;
use super::{CardReader, check_uid, dl990, sl500};
use crate::{Error, ErrorKind, Outcome, Reader, ReaderId, Result, Uid};

const OPEN: &str = "open a processor card";
const EXCHANGE: &str = "exchange APDU";
/// The longest command of ISO 7816-4.
const MAX_COMMAND: usize = 65_544;

type Job = (Vec<u8>, oneshot::Sender<Result<Bytes>>);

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
#[derive(Debug)]
#[must_use]
pub struct Apdus {
    reader: ReaderId,
    jobs: mpsc::Sender<Job>,
}

impl Reader {
    /// Begins a session with the processor card that has this UID or PUPI, once the antenna is free.
    ///
    /// # Errors
    /// [`ErrorKind::NoTag`] if it is not there, and [`ErrorKind::Tag`] if it is no processor card.
    /// [`ErrorKind::Unsupported`] on a reader without commands for such cards, and for a type B card on a
    /// DL990.
    pub async fn apdus(&self, uid: Uid) -> Result<Apdus> {
        let reader = self.card_reader(OPEN).await?;
        let named = |error: Error| error.during(OPEN).at(self.id());
        check_uid(uid).map_err(named)?;
        let ((ready, opened), (jobs, queue)) = (oneshot::channel(), mpsc::channel(1));
        tokio::spawn(serve(reader, uid, ready, queue).in_current_span());
        opened.await.unwrap_or_else(|_| Err(ended(Outcome::NotSent))).map_err(named)?;
        Ok(Apdus { reader: self.id().clone(), jobs })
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
        let (answer, answered) = oneshot::channel();
        let result = if !(1..=MAX_COMMAND).contains(&command.len()) {
            Err(Error::invalid(format!("an APDU has 1 to {MAX_COMMAND} bytes")))
        } else if self.jobs.send((command.to_vec(), answer)).await.is_err() {
            Err(ended(Outcome::NotSent))
        } else {
            answered.await.unwrap_or_else(|_| Err(ended(Outcome::Unknown)))
        };
        result.map_err(|error| error.during(EXCHANGE).at(&self.reader))
    }
}

enum Processor<'a> {
    Sl500(sl500::Processor<'a>),
    Dl990(Blocks<'a>),
}

impl<'a> Processor<'a> {
    async fn open(reader: &'a CardReader, uid: Uid) -> Result<Self> {
        match reader {
            CardReader::Sl500(it) => sl500::Processor::open(it, uid).await.map(Self::Sl500),
            CardReader::Dl990(it) => dl990::open_processor(it, uid).await.map(Self::Dl990),
        }
    }

    async fn exchange(&mut self, command: &[u8]) -> Result<Bytes> {
        match self {
            Self::Sl500(card) => card.exchange(command).await,
            Self::Dl990(card) => card.exchange(command).await,
        }
    }
}

/// Holds the antenna for a session. As a task of its own it finishes an exchange of several blocks whose
/// caller has gone, and releases the card when the session is dropped.
async fn serve(
    reader: CardReader,
    uid: Uid,
    mut ready: oneshot::Sender<Result<()>>,
    mut jobs: mpsc::Receiver<Job>,
) {
    let opened = tokio::select! {
        opened = Processor::open(&reader, uid) => opened,
        () = ready.closed() => return,
    };
    let mut card = match opened {
        Ok(card) => card,
        Err(error) => return drop(ready.send(Err(error))),
    };
    drop(ready.send(Ok(())));
    while let Some((command, answer)) = jobs.recv().await {
        if answer.is_closed() {
            continue;
        }
        let result = if jobs.is_closed() {
            Err(ended(Outcome::NotSent))
        } else {
            card.exchange(&command).await
        };
        if result.as_ref().is_err_and(|error| error.kind() != ErrorKind::InvalidInput) {
            jobs.close();
        }
        drop(answer.send(result));
    }
    if let Processor::Dl990(card) = card {
        card.close().await;
    }
}

fn ended(outcome: Outcome) -> Error {
    Error::new(ErrorKind::Closed, outcome, "the session with the card has ended; open another")
}
