//! The neutral API for ISO 14443 cards, on the SL500 and the DL990.

mod apdus;
mod classic;
mod list;

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use tagwire::mifare::{AccessBits, Key, Sector, Trailer};
use tagwire::{Error, ErrorKind, Outcome, Permanently, Protocol, Reader, TagKind, Uid};
use tagwire_sim::dl990::{self, Dl990};
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::sl500::{self, Sl500};
use tagwire_sim::{Card, Field};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::timeout;

use crate::{is_refused_unsent, kind, ms, pause, serial, uids};

const LONG: [u8; 7] = [0x04, 0xAA, 0xBB, 0x00, 0x02, 0x03, 0x80];
/// It has the same first part as `LONG`.
const TWIN: [u8; 7] = [0x04, 0xAA, 0xBB, 0x01, 0x02, 0x03, 0x81];

/// What becomes of a request on its way.
enum Fate {
    Answered,
    ReplyLost,
    /// The card gets it, and a DL990 misses the card's answer.
    AnswerMissed,
    /// The card misses it, and a DL990 reports silence.
    FrameMissed,
}

type Hook = Box<dyn FnMut(&[u8]) -> Fate + Send>;

/// A reader, its field, and a way to interfere between the host and it.
struct Desk {
    protocol: Protocol,
    reader: Reader,
    field: Field,
    hook: Arc<Mutex<Hook>>,
}

impl Desk {
    async fn new(protocol: Protocol, field: Field, sim: DuplexStream) -> Self {
        let hook: Arc<Mutex<Hook>> = Arc::new(Mutex::new(Box::new(|_| Fate::Answered)));
        let (near, far) = tokio::io::duplex(4096);
        tokio::spawn(relay(far, sim, hook.clone()));
        Self { protocol, reader: Reader::open(serial(protocol, near)).await.unwrap(), field, hook }
    }

    async fn dl990(field: Field) -> Self {
        let sim = Dl990::new(&field).connect();
        Self::new(Protocol::Dl990, field, sim).await
    }

    /// Both readers, each with both kinds of firmware.
    async fn all() -> [Self; 4] {
        let [a, b, c] = [(); 3].map(|()| Field::new());
        let stronglink = Sl500::new(&b).with_quirk(sl500::Quirk::LongUids).connect();
        let daily = Dl990::new(&c).with_quirk(dl990::Quirk::LongUids).connect();
        [
            Self::new(Protocol::Sl500, a.clone(), Sl500::new(&a).connect()).await,
            Self::new(Protocol::Sl500, b, stronglink).await,
            Self::dl990(Field::new()).await,
            Self::new(Protocol::Dl990, c, daily).await,
        ]
    }

    fn insert<const N: usize>(&self, cards: [Card; N]) -> [Uid; N] {
        cards.map(|card| self.field.insert_card(card))
    }

    fn block(&self, uid: Uid, block: usize) -> [u8; 16] {
        self.field.get_card(uid).unwrap().block(block).try_into().unwrap()
    }

    fn interfere(&self, hook: impl FnMut(&[u8]) -> Fate + Send + 'static) {
        *self.hook.lock().unwrap() = Box::new(hook);
    }

    /// Interferes with the `nth` request, from 0, that has this code on an SL500 or that on a DL990.
    fn at(&self, codes: (u16, u8), nth: u32, mut act: impl FnMut() -> Fate + Send + 'static) {
        let (protocol, mut count) = (self.protocol, 0);
        self.interfere(move |request| {
            let is_meant = match protocol {
                Protocol::Sl500 => request[6..8] == codes.0.to_be_bytes(),
                _ => request[3] == codes.1,
            };
            count += u32::from(is_meant);
            if is_meant && count == nth + 1 { act() } else { Fate::Answered }
        });
    }
}

const HALT: (u16, u8) = (0x0402, 0x06);
const WRITE: (u16, u8) = (0x0902, 0x21);
const DECREMENT: (u16, u8) = (0x0C02, 0x23);

async fn relay(mut host: DuplexStream, mut sim: DuplexStream, hook: Arc<Mutex<Hook>>) {
    const SILENCE: [u8; 7] = [0x02, 0x00, 0x02, 0x01, 0x83, 0x80, 0x03];
    let mut buffer = [0; 1024];
    while let Ok(mut len @ 1..) = host.read(&mut buffer).await {
        let fate = hook.lock().unwrap()(&buffer[..len]);
        if !matches!(fate, Fate::FrameMissed) {
            sim.write_all(&buffer[..len]).await.unwrap();
            len = sim.read(&mut buffer).await.unwrap();
        }
        pause(2).await;
        let reply = match fate {
            Fate::Answered => &buffer[..len],
            Fate::ReplyLost => &[],
            Fate::AnswerMissed | Fate::FrameMissed => &SILENCE,
        };
        drop(host.write_all(reply).await);
    }
}

fn sorted(uids: &[Uid]) -> Vec<Uid> {
    let mut uids = uids.to_vec();
    uids.sort();
    uids
}

fn crowd() -> [Card; 5] {
    [
        Card::classic_1k(&[1, 2, 3, 4]),
        Card::classic_4k(&LONG),
        Card::classic_1k(&[0xAA, 0xBB, 2, 3]),
        Card::classic_1k(&[4, 5, 6, 7, 8, 9, 10]),
        Card::classic_1k(&[9, 9, 9, 9]),
    ]
}

fn mirror(apdu: &[u8]) -> Vec<u8> {
    apdu.iter().rev().chain(&[0x90, 0x00]).copied().collect()
}

/// A processor card, and the number of APDUs that it has run.
fn counting(uid: &[u8]) -> (Card, Arc<AtomicU32>) {
    let runs = Arc::new(AtomicU32::new(0));
    let counter = runs.clone();
    let respond = move |apdu: &[u8]| {
        counter.fetch_add(1, Relaxed);
        mirror(apdu)
    };
    (Card::processor_a(uid, respond), runs)
}

fn progress(error: &Error) -> [std::ops::Range<usize>; 2] {
    let progress = error.progress().unwrap();
    [progress.done.clone(), progress.uncertain.clone()]
}

#[tokio::test(start_paused = true)]
async fn readers_and_models_say_what_they_lack() {
    let field = Field::new();
    let uid = field.insert_card(Card::classic_1k(&[1; 4]));
    let model = |name| (Protocol::Sl500, Sl500::new(&field).with_model(name).connect());
    let feig = (Protocol::Feig, tagwire_sim::feig::Mr102::new(&field).connect());
    let rr9036 = (Protocol::Rr9036, Rr9036::new(&field).connect());
    let is_lacking = |error: Error, reader: &Reader, operation| {
        assert_eq!((error.kind(), error.reader()), (ErrorKind::Unsupported, Some(reader.id())));
        assert!(error.to_string().contains(operation), "{error}");
    };
    for (protocol, sim) in [feig, rr9036, model("SL500D-0608")] {
        let reader = Reader::open(tagwire::Endpoint::stream(protocol, sim)).await.unwrap();
        is_lacking(reader.cards().await.unwrap_err(), &reader, "list cards");
        let read = reader.classic(uid, Key::FACTORY).read(4..=4).await;
        is_lacking(read.unwrap_err(), &reader, "read Mifare blocks");
        is_lacking(reader.apdus(uid).await.unwrap_err(), &reader, "processor card");
    }
    let reader = Reader::open(serial(Protocol::Sl500, model("SL500L-0608").1)).await.unwrap();
    assert_eq!(uids(reader.cards().await), [uid]);
    is_lacking(reader.apdus(uid).await.unwrap_err(), &reader, "processor card");
}
