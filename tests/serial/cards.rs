//! The neutral API for ISO 14443 cards, on the SL500 and the DL990.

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
async fn every_card_is_listed_once_and_again_as_cards_come_and_go() {
    for desk in Desk::all().await {
        assert_eq!(uids(desk.reader.cards().await), []);
        let mut all = desk.insert(crowd()).to_vec();
        all.extend(desk.insert([Card::processor_b([7; 4], mirror)]));
        for _ in 0..3 {
            assert_eq!(uids(desk.reader.cards().await), sorted(&all));
        }
        for seen in desk.reader.cards().await.unwrap() {
            let kind = if seen.uid == all[5] { TagKind::Iso14443B } else { TagKind::Iso14443A };
            assert_eq!(seen.kind, kind);
        }
        all.extend(desk.insert([Card::ultralight([4, 1, 1, 1, 1, 1, 1])]));
        while !all.is_empty() {
            drop(desk.field.remove_card(all.remove(0)));
            assert_eq!(uids(desk.reader.cards().await), sorted(&all));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_list_is_whole_wherever_the_call_before_it_was_dropped() {
    for desk in Desk::all().await {
        for patience in 0.. {
            let all = desk.insert(crowd());
            let finished = timeout(ms(patience), desk.reader.cards()).await.is_ok();
            assert_eq!(uids(desk.reader.cards().await), sorted(&all), "after {patience} ms");
            if finished {
                break;
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_list_survives_one_lost_reply_and_keeps_its_cards_if_the_reader_dies() {
    for desk in Desk::all().await {
        let all = desk.insert(crowd());
        desk.at(HALT, 2, || Fate::ReplyLost);
        assert_eq!(uids(desk.reader.cards().await), sorted(&all));

        let (field, all) = (desk.field.clone(), desk.insert(crowd()));
        desk.interfere(move |_| {
            if field.get_card(all[1]).unwrap().is_halted() {
                Fate::ReplyLost
            } else {
                Fate::Answered
            }
        });
        let partial = desk.reader.cards().await.unwrap();
        assert!(!partial.is_complete());
        assert_eq!(partial.iter().map(|seen| seen.uid).collect::<Vec<_>>(), all[..2]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_card_that_leaves_during_a_list_hides_no_other() {
    for desk in Desk::all().await {
        let (field, all) = (desk.field.clone(), desk.insert(crowd()));
        desk.at(HALT, 0, move || {
            drop(field.remove_card(all[0]));
            Fate::Answered
        });
        assert_eq!(uids(desk.reader.cards().await), sorted(&all));
    }
}

#[tokio::test(start_paused = true)]
async fn endless_cards_end_a_list_as_incomplete() {
    for desk in Desk::all().await {
        let (field, mut serial) = (desk.field.clone(), 0x1000_u32);
        desk.interfere(move |_| {
            serial += 1;
            field.insert_card(Card::processor_a(&serial.to_be_bytes(), mirror));
            Fate::Answered
        });
        let cards = desk.reader.cards().await.unwrap();
        assert_eq!((cards.len(), cards.is_complete()), (64, false));
    }
}

#[tokio::test(start_paused = true)]
async fn long_uids_that_begin_alike_defeat_only_the_list_of_a_dl990_with_short_uids() {
    for (desk, listed) in Desk::all().await.into_iter().zip([2, 2, 0, 2]) {
        let [other, uid] = desk.insert([Card::classic_1k(&LONG), Card::classic_1k(&TWIN)]);
        let cards = desk.reader.cards().await.unwrap();
        assert_eq!((cards.len(), cards.is_complete()), (listed, listed == 2));
        desk.reader.classic(uid, Key::FACTORY).write(4, &[[1; 16]]).await.unwrap();
        assert_eq!([desk.block(other, 4), desk.block(uid, 4)], [[0; 16], [1; 16]]);
    }
}

#[tokio::test(start_paused = true)]
async fn several_type_b_cards_make_a_list_incomplete() {
    for desk in Desk::all().await {
        let all = desk.insert([1, 2, 3].map(|n| Card::processor_b([n; 4], mirror)));
        let cards = desk.reader.cards().await.unwrap();
        assert_eq!((cards[0].uid, cards.is_complete()), (all[0], false));
    }
}

#[tokio::test(start_paused = true)]
async fn a_dl990_says_that_cards_halted_by_another_program_may_hide_others() {
    let earlier = Desk::dl990(Field::new()).await;
    let all = earlier.insert(crowd());
    earlier.reader.cards().await.unwrap();

    let desk = Desk::dl990(earlier.field).await;
    for _ in 0..2 {
        let cards = desk.reader.cards().await.unwrap();
        assert_eq!((cards.len(), cards.is_complete()), (2, false));
    }
    desk.reader.classic(all[4], Key::FACTORY).write(4, &[[7; 16]]).await.unwrap();
    assert_eq!(desk.block(all[4], 4), [7; 16]);
    for uid in &all[..4] {
        drop(desk.field.remove_card(*uid));
    }
    assert_eq!(uids(desk.reader.cards().await), all[4..]);
}

#[tokio::test(start_paused = true)]
async fn each_card_of_a_crowd_gets_its_own_blocks_while_others_poll() {
    for desk in Desk::all().await {
        let (all, reader) = (desk.insert(crowd()), desk.reader.clone());
        let polls = tokio::spawn(async move {
            loop {
                assert_eq!(uids(reader.cards().await), sorted(&all));
            }
        });
        let tasks = all.into_iter().zip(1..).map(|(uid, n)| {
            let card = desk.reader.classic(uid, Key::FACTORY);
            tokio::spawn(async move {
                card.write(5, &[[n; 16], [n + 100; 16]]).await.unwrap();
                card.read(5..=6).await.unwrap()
            })
        });
        for (read, n) in futures::future::join_all(tasks).await.into_iter().zip(1..) {
            let (uid, blocks) = (all[usize::from(n) - 1], [[n; 16], [n + 100; 16]]);
            assert_eq!(read.unwrap(), blocks);
            assert_eq!([desk.block(uid, 5), desk.block(uid, 6)], blocks);
        }
        polls.abort();
        assert!(polls.await.unwrap_err().is_cancelled());
    }
}

#[tokio::test(start_paused = true)]
async fn a_read_spans_sectors_of_both_sizes() {
    for desk in Desk::all().await {
        let numbered = (1..=255).filter(|&block| !Sector::is_trailer(block));
        let [uid] = desk
            .insert([numbered
                .fold(Card::classic_4k(&LONG), |card, n| card.with_data(n.into(), &[n; 16]))]);
        for blocks in [0..=255, 6..=9, 126..=145, 254..=254] {
            let read = desk.reader.classic(uid, Key::FACTORY).read(blocks.clone()).await.unwrap();
            let expected = blocks.map(|block| {
                let mut content = desk.block(uid, block.into());
                if Sector::is_trailer(block) {
                    content[..6].fill(0);
                }
                content
            });
            assert_eq!(read, expected.collect::<Vec<_>>());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn only_write_trailer_changes_keys_and_access_bits() {
    for desk in Desk::all().await {
        let [uid] = desk.insert([Card::classic_4k(&[1, 2, 3, 4])]);
        let (card, new) =
            (desk.reader.classic(uid, Key::FACTORY), desk.field.get_card(uid).unwrap());
        for (first, count) in [(0, 1), (3, 1), (5, 4), (254, 3), (4, 0)] {
            is_refused_unsent(card.write(first, &vec![[1; 16]; count]).await);
        }
        is_refused_unsent(desk.reader.classic(Uid::from(1), Key::FACTORY).read(4..=4).await);
        assert_eq!(desk.field.get_card(uid).unwrap().memory(), new.memory());

        let access = AccessBits::new([0b000, 0b000, 0b010, 0b011]).unwrap();
        let trailer = Trailer { key_a: [1; 6].into(), access, user_byte: 0, key_b: [2; 6].into() };
        card.write_trailer(Sector::of(4), &trailer, Permanently).await.unwrap();
        assert_eq!(desk.block(uid, 7), trailer.expose());

        let error = card.write(4, &[[1; 16]]).await.unwrap_err();
        assert_eq!((error.kind(), error.outcome()), (ErrorKind::Authentication, Outcome::NotSent));
        assert_eq!(progress(&error), [4..4, 4..4]);
        let error = desk.reader.classic(uid, Key::b([2; 6])).write(4, &[[1; 16]; 3]).await;
        let error = error.unwrap_err();
        assert_eq!((error.kind(), progress(&error)), (ErrorKind::Tag, [4..6, 6..7]));
        assert_eq!([desk.block(uid, 5), desk.block(uid, 6)], [[1; 16], [0; 16]]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_card_that_leaves_is_no_tag_and_the_one_that_stays_is_untouched() {
    for desk in Desk::all().await {
        let ([uid], field) = (desk.insert([Card::classic_4k(&LONG)]), desk.field.clone());
        let card = desk.reader.classic(uid, Key::FACTORY);
        desk.at(WRITE, 5, move || {
            drop(field.remove_card(uid));
            Fate::Answered
        });
        let error = card.write(128, &[[1; 16]; 15]).await.unwrap_err();
        assert_eq!((error.kind(), progress(&error)), (ErrorKind::NoTag, [128..133, 133..134]));

        let [twin] = desk.insert([Card::classic_1k(&TWIN)]);
        let error = card.write(4, &[[1; 16]]).await.unwrap_err();
        assert_eq!((error.kind(), error.outcome()), (ErrorKind::NoTag, Outcome::NotSent));
        assert_eq!(desk.block(twin, 4), [0; 16]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_card_that_slips_in_is_spared_or_named() {
    for desk in Desk::all().await {
        let ([uid], field) = (desk.insert([Card::classic_1k(&[1; 4])]), desk.field.clone());
        desk.at(WRITE, 1, move || {
            drop(field.remove_card(uid));
            field.insert_card(Card::classic_1k(&[2; 4]));
            Fate::Answered
        });
        let error = desk.reader.classic(uid, Key::FACTORY).write(4, &[[1; 16]; 3]).await;
        let (error, other) = (error.unwrap_err(), "02020202".parse().unwrap());
        if desk.protocol == Protocol::Sl500 {
            assert_eq!((error.kind(), desk.block(other, 5)), (ErrorKind::NoTag, [0; 16]));
        } else {
            assert_eq!(
                (error.kind(), desk.block(other, 5)),
                (ErrorKind::WrongCard(other), [1; 16])
            );
            assert_eq!(progress(&error), [4..5, 5..5]);
            assert!(error.to_string().contains("02020202"), "{error}");
        }
        assert_eq!(desk.block(other, 6), [0; 16]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_dl990_that_would_take_another_card_is_sent_no_change() {
    let desk = Desk::dl990(Field::new()).await;
    let [other, uid] = desk.insert([1, 2].map(|n| Card::classic_1k(&[n; 4])));
    let field = desk.field.clone();
    // Both lose power, so both answer every request.
    desk.interfere(move |request| {
        if matches!(request[3], 0x21 | 0x25) {
            for uid in [other, uid] {
                field.insert_card(field.get_card(uid).unwrap());
            }
        }
        Fate::Answered
    });
    let error = desk.reader.classic(uid, Key::FACTORY).write(4, &[[1; 16]]).await.unwrap_err();
    assert_eq!((error.kind(), error.outcome()), (ErrorKind::SeveralTags, Outcome::NotSent));
    assert_eq!(desk.block(other, 4), [0; 16]);
}

#[tokio::test(start_paused = true)]
async fn values_have_one_layout() {
    for desk in Desk::all().await {
        let [_, uid] = desk.insert([Card::classic_1k(&[1; 4]), Card::classic_1k(&LONG)]);
        let (card, sector) = (desk.reader.classic(uid, Key::FACTORY), Sector::of(8));
        assert_eq!(kind(card.value(sector).await), ErrorKind::Tag);
        assert_eq!(kind(card.increment(sector, 1).await), ErrorKind::Tag);
        card.set_value(sector, 100).await.unwrap();
        assert_eq!([desk.block(uid, 9)[0], desk.block(uid, 10)[0]], [100, 100]);
        assert_eq!(card.increment(sector, 5).await.unwrap(), 105);
        assert_eq!(card.decrement(sector, 107).await.unwrap(), -2);
        is_refused_unsent(card.decrement(sector, i32::MAX.unsigned_abs()).await);
        assert_eq!(card.value(sector).await.unwrap(), -2);
        let value = [0xFE, 0xFF, 0xFF, 0xFF, 1, 0, 0, 0, 0xFE, 0xFF, 0xFF, 0xFF, 9, 0xF6, 9, 0xF6];
        assert_eq!([8, 9, 10].map(|block| desk.block(uid, block)), [[0; 16], value, value]);
    }
}

#[tokio::test(start_paused = true)]
async fn whichever_reply_is_lost_a_value_changes_once_at_most_and_the_error_is_true() {
    for desk in Desk::all().await {
        let [uid] = desk.insert([Card::classic_1k(&[1; 4])]);
        let (card, sector) = (desk.reader.classic(uid, Key::FACTORY), Sector::of(4));
        card.set_value(sector, 100).await.unwrap();
        desk.at(DECREMENT, 0, || Fate::ReplyLost);
        let error = card.decrement(sector, 1).await.unwrap_err();
        assert_eq!((error.outcome(), progress(&error)), (Outcome::Unknown, [5..5, 5..7]));
        assert_eq!(card.value(sector).await.unwrap(), 99);

        for lost in 1..20 {
            let (old, mut count) = (desk.block(uid, 5)[0], 0);
            desk.interfere(move |_| {
                count += 1;
                if count == lost { Fate::ReplyLost } else { Fate::Answered }
            });
            let unsent = card
                .decrement(sector, 1)
                .await
                .is_err_and(|error| error.outcome() == Outcome::NotSent);
            assert_eq!(desk.block(uid, 5)[0], if unsent { old } else { old - 1 }, "reply {lost}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn apdus_reach_their_card_and_it_is_listed_afterwards() {
    for desk in Desk::all().await {
        let all = desk.insert([
            Card::classic_1k(&[1; 4]),
            Card::processor_a(&[2; 4], |_| vec![0x6A, 0x82]),
            Card::processor_a(&LONG, mirror).with_waits(2),
            Card::processor_a(&[3; 4], mirror),
        ]);
        for uid in [all[2], all[3], all[2]] {
            let mut card = desk.reader.apdus(uid).await.unwrap();
            is_refused_unsent(card.exchange(&[]).await);
            for len in [4, 59, 60, 61, 62, 122, 240] {
                let apdu: Vec<u8> = (0..len).collect();
                assert_eq!(card.exchange(&apdu).await.unwrap(), mirror(&apdu));
            }
        }
        assert_eq!(uids(desk.reader.cards().await), sorted(&all));
        assert_eq!(kind(desk.reader.apdus(all[0]).await), ErrorKind::Tag);
        assert_eq!(kind(desk.reader.apdus("05050505".parse().unwrap()).await), ErrorKind::NoTag);
    }
}

#[tokio::test(start_paused = true)]
async fn a_session_outlives_a_dropped_call_and_a_poll_but_not_a_lost_reply() {
    for desk in Desk::all().await {
        let (card, runs) = counting(&LONG);
        let ([uid], reader) = (desk.insert([card]), desk.reader.clone());
        let mut card = desk.reader.apdus(uid).await.unwrap();
        let poll = tokio::spawn(async move { reader.cards().await });
        timeout(ms(1), card.exchange(&[1; 200])).await.unwrap_err();
        assert_eq!(card.exchange(&[1, 2]).await.unwrap(), mirror(&[1, 2]));

        desk.at((0x1102, 0x28), 0, || Fate::ReplyLost);
        assert_eq!(card.exchange(&[3]).await.unwrap_err().outcome(), Outcome::Unknown);
        assert_eq!(kind(card.exchange(&[4]).await), ErrorKind::Closed);
        assert_eq!((runs.load(Relaxed), uids(poll.await.unwrap())), (3, vec![uid]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_dl990_recovers_any_block_lost_in_the_air_and_the_apdu_runs_once() {
    let (desk, (card, runs)) = (Desk::dl990(Field::new()).await, counting(&[1; 4]));
    let [uid] = desk.insert([card.with_waits(1)]);
    let (mut card, apdu) = (desk.reader.apdus(uid).await.unwrap(), (0..150).collect::<Vec<_>>());
    // Three blocks out, one wait, and two more blocks back.
    for block in 0..6 {
        for fate in [|| Fate::AnswerMissed, || Fate::FrameMissed] {
            desk.at((0, 0x28), block, fate);
            assert_eq!(card.exchange(&apdu).await.unwrap(), mirror(&apdu), "block {block}");
            assert_eq!(runs.swap(0, Relaxed), 1);
        }
    }
    drop(desk.field.remove_card(uid));
    assert_eq!(kind(card.exchange(&apdu).await), ErrorKind::NoTag);
}

#[tokio::test(start_paused = true)]
async fn a_dl990_gives_up_on_a_card_that_never_finishes() {
    let desk = Desk::dl990(Field::new()).await;
    let slow = Card::processor_a(&[1; 4], mirror).with_waits(u32::MAX);
    for uid in desk.insert([slow, Card::processor_a(&[2; 4], |_| vec![0; 70_000])]) {
        let mut card = desk.reader.apdus(uid).await.unwrap();
        assert_eq!(kind(card.exchange(&[0]).await), ErrorKind::Radio);
    }
}

#[tokio::test(start_paused = true)]
async fn type_b_apdus_take_an_sl500() {
    for desk in Desk::all().await {
        let [_, uid] = desk.insert([Card::classic_1k(&[1; 4]), Card::processor_b([2; 4], mirror)]);
        desk.reader.cards().await.unwrap();
        match (desk.protocol, desk.reader.apdus(uid).await) {
            (Protocol::Sl500, card) => {
                assert_eq!(card.unwrap().exchange(&[0, 0x84]).await.unwrap(), mirror(&[0, 0x84]))
            }
            (_, card) => assert_eq!(kind(card), ErrorKind::Unsupported),
        }
    }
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
