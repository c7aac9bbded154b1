//! Switching sets, and books that are taken away too soon.

use tagwire::library::{Alarm, AlarmState, DeskOptions, Item, Switch, SwitchState};
use tagwire::{Eas, ErrorKind, Permanently, Protocol};
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Field, Iso15693Tag};
use tokio::time::{Instant, sleep, timeout};

use crate::{OWNER, Rig, afi_of, book, holding, ms, options, part, switches};

fn states(switches: &[Switch]) -> Vec<SwitchState> {
    switches.iter().map(|switch| switch.state).collect()
}

#[tokio::test(start_paused = true)]
async fn a_set_of_mixed_chips_is_switched_whole_and_no_other_book() {
    for protocol in Protocol::all() {
        let second = Item::new("set").with_owner(OWNER).with_part(2, 2);
        let tags =
            [part(1, "set", 1, 2), holding(Iso15693Tag::tag_it_plus(2), &second), book(3, "other")];
        let (uids, rig) = (tags.clone().map(|it| it.uid()), Rig::new(protocol, tags).await);
        for (alarm, eas) in [(Alarm::Off, Eas::Off), (Alarm::On, Eas::On)] {
            let switch = rig.desk.set_alarm("set", alarm).await.unwrap();
            assert!(switch.is_done(), "{protocol}: {switch}");
            assert_eq!(uids.map(|uid| rig.afi(uid).unwrap()), [alarm, alarm, Alarm::On]);
            if protocol != Protocol::Rr9036 {
                assert_eq!(rig.field.get(uids[0]).unwrap().eas(), Some(eas));
                assert_eq!(
                    switch.tags.iter().map(|it| it.eas).collect::<Vec<_>>(),
                    [Some(alarm.into()), None]
                );
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_book_snatched_at_any_moment_is_reported_truly_and_finished_on_its_return() {
    for protocol in Protocol::all() {
        let rig = Rig::new(protocol, [book(1, "book")]).await;
        let (uid, mut events, mut pending) = (rig.field.uids()[0], rig.desk.events(), 0);
        for (moment, alarm) in (0..280).step_by(7).zip([Alarm::Off, Alarm::On].into_iter().cycle())
        {
            let snatch = async {
                sleep(ms(moment)).await;
                rig.field.remove(uid).unwrap()
            };
            let (switch, tag) = tokio::join!(rig.desk.set_alarm("book", alarm), snatch);
            let switch = switch.unwrap();
            let (said, eas) = (switch.tags[0], tag.eas().map(|it| it == Eas::On));
            assert!(said.afi.alarm().is_none_or(|it| Some(it) == afi_of(&tag)), "{switch:?}");
            assert!(
                said.eas.and_then(AlarmState::alarm).is_none_or(|it| Some(it == Alarm::On) == eas)
            );
            assert_eq!(switch.is_done(), said.state() == alarm.into(), "{protocol}: {switch:?}");
            pending += u32::from(!switch.is_done());

            sleep(ms(moment * 5)).await;
            rig.field.insert(tag);
            assert_eq!(rig.settled().await.sets[0].alarm(), alarm.into(), "{protocol} at {moment}");
            assert_eq!(rig.afi(uid), Some(alarm));
            assert_eq!(states(&switches(&mut events)).last(), Some(&SwitchState::Done));
        }
        assert!((3..40).contains(&pending), "{protocol}: {pending}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_reader_beeps_for_a_pending_switch_and_again_when_it_is_finished() {
    let field = Field::from_iter([part(1, "set", 1, 2), part(2, "set", 2, 2)]);
    let sim = Sl500::new(&field);
    let rig = Rig::on(Protocol::Sl500, sim.connect(), field, options(Protocol::Sl500)).await;
    assert!(rig.desk.set_alarm("set", Alarm::On).await.unwrap().is_done());
    assert_eq!(sim.beeped(), ms(0));

    let disc = rig.field.remove(rig.field.uids()[1]).unwrap();
    rig.settled().await;
    let switch = rig.desk.set_alarm("set", Alarm::Off).await.unwrap();
    let alarms = switch.tags.iter().map(|it| (it.part, it.state())).collect::<Vec<_>>();
    assert_eq!(alarms, [(1, AlarmState::Off), (2, AlarmState::Unknown)]);
    assert_eq!((switch.state, sim.beeped()), (SwitchState::Pending, ms(600)));
    assert_eq!(rig.desk.stack().pending, [switch]);

    let uid = rig.field.insert(disc);
    assert_eq!(rig.settled().await.pending, []);
    assert_eq!((rig.afi(uid), sim.beeped()), (Some(Alarm::Off), ms(700)));
}

#[tokio::test(start_paused = true)]
async fn a_pending_switch_ends_when_its_time_is_up_or_a_newer_order_comes() {
    use SwitchState::{Done, Failed, Overruled, Pending};

    let rig = Rig::new(Protocol::Feig, [book(1, "book")]).await;
    let (uid, mut events) = (rig.field.uids()[0], rig.desk.events());
    let tag = rig.field.remove(uid).unwrap();
    assert_eq!(rig.desk.set_alarm("book", Alarm::Off).await.unwrap().state, Pending);
    sleep(ms(30_100)).await;
    rig.field.insert(tag);
    rig.settled().await;
    assert_eq!(
        (states(&switches(&mut events)), rig.afi(uid)),
        (vec![Pending, Failed], Some(Alarm::On))
    );

    let tag = rig.field.remove(uid).unwrap();
    for alarm in [Alarm::Off, Alarm::On] {
        assert_eq!(rig.desk.set_alarm("book", alarm).await.unwrap().state, Pending);
    }
    rig.field.insert(tag);
    rig.settled().await;
    assert_eq!(states(&switches(&mut events)), [Pending, Overruled, Pending, Done]);
    assert_eq!(rig.afi(uid), Some(Alarm::On));
}

#[tokio::test(start_paused = true)]
async fn a_pending_switch_disarms_neither_another_copy_nor_a_tag_with_a_new_barcode() {
    let rig = Rig::new(Protocol::Feig, [book(1, "book")]).await;
    let mut events = rig.desk.events();
    rig.field.remove(rig.field.uids()[0]);
    rig.settled().await;
    assert_eq!(rig.desk.set_alarm("book", Alarm::Off).await.unwrap().state, SwitchState::Pending);
    let uids = [book(2, "book"), book(1, "rewritten")].map(|tag| rig.field.insert(tag));
    rig.settled().await;
    assert_eq!(uids.map(|uid| rig.afi(uid)), [Some(Alarm::On); 2]);
    assert_eq!(states(&switches(&mut events)), [SwitchState::Pending, SwitchState::Failed]);
}

#[tokio::test(start_paused = true)]
async fn duplicates_patron_cards_and_unknown_barcodes_are_refused_with_an_event() {
    let card = Item::new("card").with_usage(tagwire::library::Usage::PATRON_CARD);
    let tags = [book(1, "twin"), book(2, "twin"), holding(Iso15693Tag::slix(3), &card)];
    let rig = Rig::new(Protocol::Feig, tags).await;
    let mut events = rig.desk.events();
    for (barcode, kind) in
        [("twin", ErrorKind::SeveralTags), ("card", ErrorKind::NoTag), ("", ErrorKind::NoTag)]
    {
        assert_eq!(rig.desk.set_alarm(barcode, Alarm::Off).await.unwrap_err().kind(), kind);
        assert_eq!(states(&switches(&mut events)), [SwitchState::Failed]);
    }
    assert!(rig.field.uids().into_iter().all(|uid| rig.afi(uid) == Some(Alarm::On)));
}

#[tokio::test(start_paused = true)]
async fn a_locked_afi_fails_the_switch_unless_it_has_the_wanted_value() {
    let rig = Rig::new(Protocol::Feig, [book(1, "book")]).await;
    rig.reader.tag(rig.field.uids()[0]).lock_afi(Permanently).await.unwrap();
    let switch = rig.desk.set_alarm("book", Alarm::Off).await.unwrap();
    assert_eq!((switch.state, switch.cause.unwrap().0), (SwitchState::Failed, ErrorKind::Tag));
    assert_eq!((switch.tags[0].afi, switch.tags[0].eas), (AlarmState::On, Some(AlarmState::Off)));
    assert!(rig.desk.set_alarm("book", Alarm::On).await.unwrap().is_done());
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_cannot_switch_eas_does_not_call_the_alarm_off() {
    let rig = Rig::with(Protocol::Rr9036, DeskOptions::default().eas(), [book(1, "book")]).await;
    let switch = rig.desk.set_alarm("book", Alarm::Off).await.unwrap();
    assert_eq!(
        (switch.state, switch.cause.unwrap().0),
        (SwitchState::Failed, ErrorKind::Unsupported)
    );
    assert_eq!(
        (switch.tags[0].afi, switch.tags[0].eas),
        (AlarmState::Off, Some(AlarmState::Unknown))
    );
}

#[tokio::test(start_paused = true)]
async fn a_switch_whose_caller_gives_up_is_completed() {
    let rig = Rig::new(Protocol::Dl990, (1..=3).map(|it| part(it.into(), "set", it, 3))).await;
    timeout(ms(30), rig.desk.set_alarm("set", Alarm::Off)).await.unwrap_err();
    assert_eq!(rig.settled().await.sets[0].alarm(), AlarmState::Off);
}

#[tokio::test(start_paused = true)]
async fn a_switch_waits_for_one_exchange_of_a_long_poll_at_most() {
    let options = DeskOptions::default;
    for protocol in Protocol::all() {
        let mut times = Vec::new();
        for options in [options().interval(ms(600_000)).settle(ms(0)), options()] {
            let field = (1..=12).map(|it| book(it, &it.to_string())).collect::<Field>().with_air(1);
            let line = tagwire_sim::Line::of(protocol, [(1, &field)]).unwrap().paced(38_400);
            let endpoint =
                tagwire::Endpoint::stream(protocol, line.connect()).timing(tagwire::Timing::Serial);
            let reader = tagwire::Reader::open(endpoint.baud(38_400)).await.unwrap();
            let desk = tagwire::library::Desk::new(reader.clone(), options).unwrap();
            let mut most = 0;
            for moment in 0..10 {
                sleep(ms(3000 + 37 * moment)).await;
                let (before, start) = (reader.counters().exchanges, Instant::now());
                assert!(desk.set_alarm("1", Alarm::Off).await.unwrap().is_done());
                assert!(start.elapsed() < ms(500));
                most = most.max(reader.counters().exchanges - before);
            }
            times.push(most);
        }
        // An SL500's poll switches the field off for a moment. A switch that comes just then sets the mode and the antenna.
        let restoring = if protocol == Protocol::Sl500 { 2 } else { 0 };
        assert!(times[1] <= times[0] + 1 + restoring, "{protocol}: idle and polling {times:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_desk_that_is_given_orders_without_pause_still_sees_arrivals() {
    let rig = Rig::new(Protocol::Feig, [book(1, "busy")]).await;
    let orders = |desk: tagwire::library::Desk| async move {
        while desk.set_alarm("busy", Alarm::On).await.is_ok() {}
    };
    let _callers = [(); 2].map(|()| tokio::spawn(orders(rig.desk.clone())));
    sleep(ms(500)).await;
    rig.field.insert(book(2, "new"));
    sleep(ms(3000)).await;
    assert_eq!(rig.desk.stack().sets.len(), 2);
}
