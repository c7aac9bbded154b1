//! A tag is present, and its data arrives.

use std::time::Duration;

use futures::{FutureExt, StreamExt};
use tagwire::{Afi, BlockSize, EventKind, Events, Protocol, Uid, Warning, Watch};
use tagwire_sim::{Dropout, Field, Iso15693Tag, Loss, Position};
use tokio::time::{Instant, sleep, timeout};

use crate::{books, line, ms, open};

async fn during(time: Duration, watch: &mut Events) -> Vec<EventKind> {
    sleep(time).await;
    std::iter::from_fn(|| watch.next().now_or_never().flatten()).map(|event| event.kind).collect()
}

#[tokio::test(start_paused = true)]
async fn the_data_of_a_book_that_slides_in_follows_its_arrival() {
    for (protocol, unreadable) in Protocol::all().flat_map(|it| [(it, 600), (it, 60_000)]) {
        let field = Field::new();
        let mut watch =
            open(protocol, line(protocol, &field)).await.watch(Watch::default().read(0..1));
        assert_eq!(during(ms(500), &mut watch).await, [EventKind::Online]);
        let uid = field.insert(Iso15693Tag::slix(1).with_data(0, b"book"));
        field.set_position(uid, Position::CENTRE.with_loss(Loss::Access, 1.0));
        sleep(ms(unreadable)).await;
        field.set_position(uid, Position::CENTRE);

        let events = during(ms(3000), &mut watch).await;
        let [
            EventKind::Arrived(arrival),
            EventKind::Warning(Warning::Failed { uid: about, .. }),
            EventKind::Read(read),
        ] = &events[..]
        else {
            panic!("{protocol}: {events:?}")
        };
        assert_eq!(
            (arrival.uid, &arrival.data, *about, read.uid),
            (Some(uid), &None, Some(uid), Some(uid))
        );
        assert_eq!(read.data.as_ref().unwrap().as_bytes(), b"book");
    }
}

#[tokio::test(start_paused = true)]
async fn the_range_is_cut_to_the_tag() {
    let unknown =
        |blocks| Iso15693Tag::new(Uid::from(0xE01D_0000_0000_0001), blocks, BlockSize::FOUR);
    for protocol in Protocol::all() {
        let mut tags = vec![Iso15693Tag::tag_it_standard(1), unknown(8)];
        // An SL500 does not say why a read has failed, so there the chip must tell its size.
        tags.extend((protocol != Protocol::Sl500).then(|| unknown(8).without_command(0x2B)));
        for tag in tags {
            let field = Field::from_iter([tag.clone()]);
            let mut watch =
                open(protocol, line(protocol, &field)).await.watch(Watch::default().read(0..=20));
            let events = during(ms(5000), &mut watch).await;
            let [EventKind::Online, EventKind::Arrived(seen)] = &events[..] else {
                panic!("{protocol}: {events:?}")
            };
            assert_eq!(seen.data.as_ref().unwrap().count(), 8, "{protocol}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_still_tag_that_inventories_miss_is_asked_for_by_its_uid() {
    for (protocol, afi) in Protocol::all().flat_map(|it| [(it, Afi(0)), (it, Afi(7))]) {
        let field = Field::from_iter([Iso15693Tag::slix(1).with_afi(Afi(7))]);
        let reader = open(protocol, line(protocol, &field)).await;
        let mut watch = reader.watch(Watch::default().afi(afi));
        assert_eq!(during(ms(1000), &mut watch).await.len(), 2);
        field.inject_dropout(Dropout::new(Loss::Answer, 12).of_command(0x01));
        assert_eq!(during(ms(5000), &mut watch).await, [], "{protocol}");
        assert_eq!(field.losses(field.uids()[0]), 12);
    }
}

#[tokio::test(start_paused = true)]
async fn a_debounce_in_time_bridges_a_short_absence() {
    for protocol in Protocol::all() {
        let field = books(1);
        let reader = open(protocol, line(protocol, &field)).await;
        let mut watch = reader.watch(Watch::default().debounce_time(ms(2000)));
        during(ms(1000), &mut watch).await;
        let tag = field.remove(field.uids()[0]).unwrap();
        sleep(ms(1500)).await;
        let uid = field.insert(tag);
        assert_eq!(during(ms(3000), &mut watch).await, [], "{protocol}");
        field.remove(uid);
        assert_eq!(during(ms(1800), &mut watch).await, []);
        assert!(
            matches!(during(ms(500), &mut watch).await[..], [EventKind::Departed(_)]),
            "{protocol}"
        );
    }
}

async fn an_hour_with_one_answer_in_ten_lost(protocol: Protocol) {
    let minutes = std::env::var("TAGWIRE_MINUTES").map_or(5, |it| it.parse().unwrap());
    let field = books(10).with_air(1);
    let reader = open(protocol, line(protocol, &field)).await;
    field.inject(Loss::Answer, 0.1);
    let mut watch = reader.watch(Watch::default());
    let events = during(Duration::from_secs(60 * minutes), &mut watch).await;
    assert_eq!(events.len(), 11, "{protocol}: {events:?}");
    assert!(events[1..].iter().all(|it| matches!(it, EventKind::Arrived(_))));
    let lost: u64 = field.uids().into_iter().map(|uid| field.losses(uid)).sum();
    drop(watch);

    // Polls are far apart here, so that each has ended before the next is due and they can be counted.
    let interval = ms(5000);
    let mut watch = reader.watch(Watch::default().interval(interval));
    assert_eq!(during(ms(49_999), &mut watch).await.len(), 11);
    let (uid, removed) = (field.uids()[0], Instant::now());
    field.remove(uid);
    let event = timeout(interval * 10, watch.next()).await.unwrap().unwrap();
    assert!(matches!(event.kind, EventKind::Departed(seen) if seen.uid == Some(uid)));
    let polls = removed.elapsed().div_duration_f64(interval).ceil();
    println!("{protocol}: {lost} answers lost in {minutes} minutes; departed in poll {polls}");
    assert!(lost > 100 && polls <= 3.0);
}

#[tokio::test(start_paused = true)]
async fn still_tags_stay_and_a_removed_one_departs_in_time() {
    for protocol in Protocol::all() {
        an_hour_with_one_answer_in_ten_lost(protocol).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_new_tag_does_not_wait_for_a_hundred_departures() {
    for (protocol, delay) in Protocol::all().flat_map(|it| [(it, 0), (it, 1500)]) {
        let field = books(100).with_air(1);
        let mut watch = open(protocol, line(protocol, &field)).await.watch(Watch::default());
        assert_eq!(during(ms(10_000), &mut watch).await.len(), 101, "{protocol}");
        for uid in field.uids() {
            field.remove(uid);
        }
        // The poll that is under way ends first.
        let mut events = during(ms(delay), &mut watch).await;
        let uid = field.insert(Iso15693Tag::slix(1000));
        events.extend(during(ms(if delay == 0 { 3000 } else { 1200 }), &mut watch).await);
        assert!(
            events.iter().any(|it| matches!(it, EventKind::Arrived(seen) if seen.uid == Some(uid))),
            "{protocol} {delay}"
        );
        events.extend(during(ms(30_000), &mut watch).await);
        let departures = events.iter().filter(|it| matches!(it, EventKind::Departed(_))).count();
        assert_eq!((departures, events.len()), (100, 101), "{protocol}");
    }
}

#[tokio::test(start_paused = true)]
async fn tags_depart_although_a_weak_tag_disturbs_each_inventory() {
    let field = books(3);
    let sim = tagwire_sim::feig::Mr102::new(&field);
    let mut watch = open(Protocol::Feig, sim.clone()).await.watch(Watch::default());
    assert_eq!(during(ms(1000), &mut watch).await.len(), 4);
    sim.disturb_inventories(u32::MAX, 0);
    assert_eq!(during(ms(5000), &mut watch).await, [EventKind::Warning(Warning::Incomplete)]);
    let uid = field.uids()[1];
    field.remove(uid);
    let events = during(ms(2000), &mut watch).await;
    assert!(
        matches!(&events[..], [EventKind::Departed(seen)] if seen.uid == Some(uid)),
        "{events:?}"
    );
}
