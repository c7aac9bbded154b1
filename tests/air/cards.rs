//! Cards: random UIDs, values, and the state in which they are left.

use futures::{FutureExt, StreamExt};
use tagwire::mifare::{Key, Sector};
use tagwire::{ErrorKind, EventKind, Events, Outcome, Protocol, Uid, Watch};
use tagwire_sim::sl500::{Quirk, Sl500};
use tagwire_sim::{Card, Field};
use tokio::time::sleep;

use crate::{Host, all_of, line, ms, open};

const WITH_CARDS: [Protocol; 2] = [Protocol::Sl500, Protocol::Dl990];

fn phone(serial: u8) -> Card {
    Card::processor_a(&[8, 0, 0, serial], move |_| vec![serial, 0x90, 0x00]).with_random_uid()
}

/// The arrivals, and the number of departures.
async fn changes(watch: &mut Events) -> (Vec<Uid>, usize) {
    sleep(ms(3000)).await;
    let (mut arrived, mut departed) = (Vec::new(), 0);
    while let Some(Some(event)) = watch.next().now_or_never() {
        match event.kind {
            EventKind::Arrived(seen) => arrived.extend(seen.uid),
            EventKind::Departed(_) => departed += 1,
            other => assert_eq!(other, EventKind::Online),
        }
    }
    (arrived, departed)
}

#[tokio::test(start_paused = true)]
async fn a_phone_arrives_once_and_can_be_used() {
    for (protocol, has_neighbour) in WITH_CARDS.into_iter().flat_map(|it| [(it, false), (it, true)])
    {
        let field = Field::new();
        let reader = open(protocol, line(protocol, &field)).await;
        let mut watch = reader.watch(Watch::default().cards());
        if has_neighbour {
            field.insert_card(Card::classic_1k(&[1, 2, 3, 4]));
            assert_eq!(changes(&mut watch).await.0.len(), 1);
        }
        for serial in 1..=2 {
            let key = field.insert_card(phone(serial));
            let (arrived, departed) = changes(&mut watch).await;
            assert_eq!((arrived.len(), departed), (1, 0), "{protocol}");
            for _ in 0..2 {
                let response = reader.apdus(arrived[0]).await.unwrap().exchange(&[0; 4]).await;
                assert_eq!(response.unwrap()[..], [serial, 0x90, 0x00]);
                assert_eq!(changes(&mut watch).await, (vec![], 0), "{protocol}");
            }
            field.remove_card(key);
            assert_eq!(changes(&mut watch).await, (vec![], 1), "{protocol}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn another_phone_is_not_taken_for_the_first() {
    for protocol in WITH_CARDS {
        let field = Field::new();
        let reader = open(protocol, line(protocol, &field)).await;
        let key = field.insert_card(phone(1));
        let first = all_of(reader.cards().await)[0];
        field.remove_card(key);
        field.insert_card(phone(2));
        assert_eq!(reader.apdus(first).await.unwrap_err().kind(), ErrorKind::NoTag);
        assert_ne!(all_of(reader.cards().await), [first], "{protocol}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_increment_overwrites_only_the_values_copy() {
    for protocol in WITH_CARDS {
        let field = Field::new();
        let uid = field.insert_card(Card::classic_1k(&[1, 2, 3, 4]));
        let (card, purse) = (
            open(protocol, line(protocol, &field)).await.classic(uid, Key::FACTORY),
            Sector::of(4),
        );
        card.set_value(purse, 5).await.unwrap();
        let another_value = card.read(5..=5).await.unwrap()[0];
        card.set_value(purse, 100).await.unwrap();
        assert_eq!(card.increment(purse, 1).await.unwrap(), 101);
        for other in [*b"someone's record", another_value] {
            card.write(6, &[other]).await.unwrap();
            for error in [
                card.increment(purse, 1).await.unwrap_err(),
                card.decrement(purse, 1).await.unwrap_err(),
            ] {
                assert_eq!(error.outcome(), Outcome::NotSent);
                assert!(error.to_string().contains("block 6 is no copy"), "{error}");
            }
            assert_eq!(
                (card.value(purse).await.unwrap(), card.read(6..=6).await.unwrap()[0]),
                (101, other)
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_card_is_left_idle() {
    for protocol in WITH_CARDS {
        let field = Field::new();
        let uid = field.insert_card(Card::classic_1k(&[1, 2, 3, 4]));
        let reader = open(protocol, line(protocol, &field)).await;
        let is_idle = || field.get_card(uid).is_some_and(|it| !it.is_active() && !it.is_halted());
        assert_eq!(all_of(reader.cards().await), [uid]);
        assert!(is_idle(), "{protocol}");
        reader.classic(uid, Key::FACTORY).read(4..=4).await.unwrap();
        assert!(is_idle(), "{protocol}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_next_program_finds_all_cards_or_says_why_not() {
    for protocol in WITH_CARDS {
        let field = Field::new();
        (1..=3).for_each(|serial| _ = field.insert_card(Card::classic_1k(&[1, 2, 3, serial])));
        let sim = line(protocol, &field);
        let first = Host::start(protocol, &sim).await;
        assert_eq!(all_of(first.reader.cards().await).len(), 3);
        first.kill().await;

        let cards = open(protocol, sim).await.cards().await.unwrap();
        let message = cards.only().unwrap_err().to_string();
        if protocol == Protocol::Sl500 {
            assert!(cards.is_complete() && message.contains("3 tags"), "{message}");
        } else {
            assert!(cards.why_incomplete().unwrap().contains("has halted the cards"));
            assert!(
                message.contains("at least 2") && message.contains("presented again"),
                "{message}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_yhy632_selects_an_ultralight() {
    let field = Field::new();
    let uid = field.insert_card(Card::ultralight([4, 0xAA, 2, 3, 4, 5, 0xAA]));
    let reader =
        open(Protocol::Sl500, Sl500::new(&field).with_quirk(Quirk::ShortUltralightLength)).await;
    assert_eq!(all_of(reader.cards().await), [uid]);
    assert_eq!(reader.counters().bad_frames, 0);
}
