//! The desk's events, their JSON, and its ending.

use std::collections::BTreeSet;

use futures::StreamExt;
use serde_json::json;
use tagwire::library::{Alarm, SwitchState};
use tagwire::{
    Endpoint, ErrorKind, EventKind, Loss, Protocol, Reader, ReaderState, Site, TagEvent, Timing,
};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag};
use tokio::time::{sleep, timeout};

use crate::{Rig, book, ms, options, switches, waiting};

#[tokio::test(start_paused = true)]
async fn the_json_of_stacks_and_desk_events_has_the_documented_fields_and_reads_back() {
    let rig = Rig::new(Protocol::Feig, [Iso15693Tag::slix(1)]).await;
    let mut events = rig.desk.events();
    let uid = "E004015000000001";
    assert_eq!(json!(rig.desk.stack())["others"], json!([{"uid": uid, "kind": "blank"}]));
    assert!(rig.desk.write_set("4711", 2).await.unwrap().switch.is_done());
    rig.desk.set_alarm("gone", Alarm::Off).await.unwrap_err();

    let tags = json!([{"uid": uid, "part": 1, "afi": "on", "eas": "on"}]);
    let set = json!({"item": "4711", "owner": "DK-718500", "parts": 2, "complete": false, "missing": [2],
        "duplicate": false, "foreign": false, "held_back": false, "alarm": true, "alarm_state": "on", "tags": tags});
    assert_eq!(
        json!(rig.settled().await),
        json!({"online": true, "settled": true, "whole_field": true, "sets": [set], "patrons": [], "others": [], "pending": []})
    );
    let wanted = [
        json!({"event": "written", "uid": uid, "barcode": "4711", "part": 1, "parts": 2}),
        json!({"event": "switched", "barcode": "4711", "alarm": true, "state": "done", "tags": tags, "missing": [2]}),
        json!({"event": "switched", "barcode": "gone", "alarm": false, "state": "failed", "tags": [], "missing": [],
            "kind": "no-tag", "message": "no item on the pad has the barcode gone"}),
    ];
    let mut events = waiting(&mut events).split_off(2);
    assert_eq!(events.remove(2).sighting().unwrap().barcode().unwrap().text, "4711");
    assert_eq!(events.len(), wanted.len());
    for (event, wanted) in events.into_iter().zip(wanted) {
        let mut json = json!(event);
        assert_eq!(serde_json::from_value::<TagEvent>(json.clone()).unwrap().kind, event.kind);
        json.as_object_mut().unwrap().retain(|key, _| key != "reader" && key != "time");
        assert_eq!(json, wanted);
    }
}

#[tokio::test(start_paused = true)]
async fn a_consumer_that_falls_behind_holds_up_no_loan_and_is_brought_up_to_date() {
    let rig = Rig::new(Protocol::Feig, [book(1, "leaves"), book(2, "stays")]).await;
    let mut events = rig.desk.events();
    let mut present: BTreeSet<_> = waiting(&mut events).iter().filter_map(TagEvent::uid).collect();
    rig.field.remove(rig.field.uids()[0]);
    rig.field.insert(book(3, "comes"));
    rig.settled().await;
    for _ in 0..1100 {
        rig.desk.set_alarm("none", Alarm::Off).await.unwrap_err();
    }
    assert!(rig.desk.set_alarm("stays", Alarm::Off).await.unwrap().is_done());

    let events = waiting(&mut events);
    assert_eq!(events[0].kind, EventKind::Lost(Loss::Overrun));
    for event in &events[1..] {
        let uid = event.uid().unwrap();
        let is_arrival = matches!(event.kind, EventKind::Arrived(_));
        assert!(if is_arrival { present.insert(uid) } else { present.remove(&uid) });
    }
    assert_eq!(Vec::from_iter(present), rig.field.uids());
}

#[tokio::test(start_paused = true)]
async fn closing_the_desk_or_its_reader_fails_pending_switches_and_ends_the_streams() {
    for closes_reader in [false, true] {
        let rig = Rig::new(Protocol::Feig, [book(1, "book")]).await;
        let (mut events, mut stacks) = (rig.desk.events(), rig.desk.stacks());
        rig.field.remove(rig.field.uids()[0]);
        assert!(!rig.desk.set_alarm("book", Alarm::Off).await.unwrap().is_done());
        if closes_reader {
            rig.reader.shutdown().await;
        } else {
            rig.desk.close().await;
            assert!(rig.reader.identify().await.is_ok(), "the desk closes only its own handle");
        }
        while stacks.next().await.is_some() {}
        let states = switches(&mut events).into_iter().map(|it| it.state).collect::<Vec<_>>();
        assert_eq!(states, [SwitchState::Pending, SwitchState::Failed]);
        assert_eq!(events.next().await, None);
        assert_eq!(
            rig.desk.set_alarm("book", Alarm::On).await.unwrap_err().kind(),
            ErrorKind::Closed
        );
        assert!(!rig.desk.stack().is_online);
    }
}

#[tokio::test(start_paused = true)]
async fn a_desk_runs_until_its_last_handle_or_stream_is_dropped() {
    let Rig { desk, reader, .. } = Rig::new(Protocol::Feig, []).await;
    let is_polling = async || {
        sleep(ms(1000)).await;
        let before = reader.counters().exchanges;
        sleep(ms(1000)).await;
        reader.counters().exchanges > before
    };
    let events = desk.events();
    drop(desk);
    assert!(is_polling().await);
    drop(events);
    assert!(!is_polling().await);
}

#[tokio::test(start_paused = true)]
async fn a_site_has_its_desks_events_and_health_and_closes_the_desk_on_removal() {
    let (field, (site, mut events)) = (Field::from_iter([book(1, "book")]), Site::new());
    let sim = Mr102::new(&field);
    let reader =
        Reader::open(Endpoint::stream(Protocol::Feig, sim.connect_serial()).timing(Timing::Serial))
            .await
            .unwrap();
    site.add_desk("front", reader, options(Protocol::Feig)).unwrap();
    let desk = site.desk("front").unwrap();
    timeout(ms(20_000), desk.stacks().next()).await.unwrap();
    sim.power_off();
    let health = timeout(ms(60_000), site.wait_for(|all| all[0].state == ReaderState::Offline))
        .await
        .unwrap()
        .unwrap();
    assert!(health[0].cause.as_ref().is_some_and(|cause| !cause.is_empty()));
    assert_eq!(desk.set_alarm("book", Alarm::Off).await.unwrap().state, SwitchState::Pending);

    assert!(site.remove("front").await);
    assert_eq!(desk.set_alarm("book", Alarm::Off).await.unwrap_err().kind(), ErrorKind::Closed);
    let events = json!(waiting(&mut events));
    let told = events
        .as_array()
        .unwrap()
        .iter()
        .map(|it| (&it["reader"], it.get("state").unwrap_or(&it["event"])));
    let wanted =
        ["online", "arrived", "offline", "pending", "failed"].map(|it| json!(["front", it]));
    assert_eq!(json!(told.collect::<Vec<_>>()), json!(wanted));
}
