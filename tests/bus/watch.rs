//! Arrivals and departures.

use futures::stream::select_all;
use futures::{Stream, StreamExt};
use tagwire::mifare::Key;
use tagwire::{
    Afi, Endpoint, ErrorKind, EventKind, Loss, Protocol, Reader, TagEvent, Warning, Watch,
};
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Card, Field};
use tokio::time::sleep;

use crate::{bus, line, ms, plugged, tag};

/// The events of the next 10 s, as `address event serial data`.
async fn events(stream: &mut (impl Stream<Item = TagEvent> + Unpin)) -> Vec<String> {
    let shorten = |event: TagEvent| {
        let text = event.to_string().replace("E00401500000000", "").replace("data ", "");
        text.rsplit_once("+stream").unwrap().1.trim_start_matches("?address=").trim().to_owned()
    };
    stream.take_until(sleep(ms(10_000))).map(shorten).collect().await
}

#[tokio::test(start_paused = true)]
async fn three_live_readers_and_a_dead_one_report_their_own_tags() {
    for protocol in Protocol::all() {
        let fields = [Field::from_iter([tag(1)]), Field::new(), Field::new()];
        let (bus, _) = bus(protocol, &(1..).zip(&fields).collect::<Vec<_>>()).await;
        let watch = |address| bus.reader(address).unwrap().watch(Watch::default().read(0..1));
        let mut all = select_all([1, 2, 3, 4].map(watch));
        let mut first = events(&mut all).await;
        first.sort();
        assert_eq!(
            first,
            ["1 arrived 1 00000001", "1 online", "2 online", "3 online", "4 offline"]
        );

        fields[2].insert(tag(3));
        assert_eq!(events(&mut all).await, ["3 arrived 3 00000003"]);
        fields[1].insert(fields[0].remove(tag(1).uid()).unwrap());
        let mut moved = events(&mut all).await;
        moved.sort();
        assert_eq!(moved, ["1 departed 1", "2 arrived 1 00000001"]);

        bus.close().await;
        assert!(all.next().await.is_none());
    }
}

#[tokio::test(start_paused = true)]
async fn going_offline_is_no_departure() {
    for protocol in Protocol::all() {
        let field = Field::from_iter([tag(1), tag(2)]);
        let (bus, plug) = bus(protocol, &[(1, &field), (2, &Field::new())]).await;
        let _neighbour = bus.reader(2).unwrap().watch(Watch::default());
        plug.pull(true);
        let mut watch = bus.reader(1).unwrap().watch(Watch::default());
        assert_eq!(events(&mut watch).await, ["1 offline"]);
        plug.pull(false);
        assert_eq!(events(&mut watch).await, ["1 online", "1 arrived 1", "1 arrived 2"]);

        plug.pull(true);
        assert_eq!(events(&mut watch).await, ["1 offline"]);
        drop(field.remove(tag(2).uid()));
        assert!(events(&mut watch).await.is_empty());
        plug.pull(false);
        assert_eq!(events(&mut watch).await, ["1 online", "1 departed 2"]);
    }
}

#[tokio::test(start_paused = true)]
async fn one_missed_poll_is_no_departure_unless_asked_for() {
    for protocol in Protocol::all() {
        for (debounce, wanted) in [(2, &[][..]), (1, &["1 departed 1", "1 arrived 1"])] {
            let field = Field::from_iter([tag(1)]);
            let (bus, _) = bus(protocol, &[(1, &field)]).await;
            let options = Watch::default().interval(ms(1000)).debounce(debounce);
            let mut watch = bus.reader(1).unwrap().watch(options);
            assert_eq!(events(&mut watch).await.len(), 2);
            sleep(ms(500)).await;
            let away = field.remove(tag(1).uid()).unwrap();
            sleep(ms(1000)).await;
            field.insert(away);
            assert_eq!(events(&mut watch).await, wanted, "{protocol}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn incomplete_polls_are_no_departure_and_are_warned_of() {
    let field = Field::from_iter([tag(1)]);
    let sim = Rr9036::new(&field);
    let reader = Reader::open(Endpoint::stream(Protocol::Rr9036, sim.connect())).await.unwrap();
    let mut watch = reader.watch(Watch::default().debounce(1));
    assert_eq!(events(&mut watch).await, ["online", "arrived 1"]);
    sim.time_out_inventories(3 * 7);
    let warning = watch.next().await.unwrap();
    assert_eq!(warning.kind, EventKind::Warning(Warning::Incomplete));
    assert_eq!(serde_json::to_value(warning).unwrap()["reason"], "incomplete");
    sleep(ms(120_000)).await;
    drop(field.remove(tag(1).uid()));
    assert_eq!(events(&mut watch).await, ["departed 1"]);
}

#[tokio::test(start_paused = true)]
async fn the_application_uses_tags_while_the_watch_runs_and_dropping_it_stops_the_polls() {
    for protocol in Protocol::all() {
        let field: Field = (1..=6).map(|serial| tag(serial).with_afi(Afi(0xC2))).collect();
        field.insert(tag(7).with_afi(Afi(0x07)));
        let (bus, plug) = bus(protocol, &[(1, &field)]).await;
        let reader = bus.reader(1).unwrap();
        let mut watch = reader.watch(Watch::default().afi(Afi(0xC0)).interval(ms(1)));
        let (mut arrived, mut departed) = (0, 0);
        while departed < 6 {
            let event = watch.next().await.unwrap();
            match event.kind {
                EventKind::Arrived(seen) => {
                    arrived += 1;
                    let tag = reader.tag(seen.uid.unwrap());
                    tag.write_verified(1, b"back").await.unwrap();
                    tag.write_afi(Afi(0x07)).await.unwrap();
                }
                EventKind::Departed(_) => departed += 1,
                other => assert_eq!(other, EventKind::Online),
            }
        }
        assert_eq!((arrived, events(&mut watch).await.len()), (6, 0), "{protocol}");
        assert_eq!(&field.get(tag(6).uid()).unwrap().memory()[4..8], b"back");

        drop(watch);
        sleep(ms(100)).await;
        assert!(plug.take_requests() > 0);
        sleep(ms(10_000)).await;
        assert_eq!(plug.take_requests(), 0);
        assert_eq!(reader.inventory().await.unwrap().len(), 7, "whatever state it left them in");
    }
}

#[tokio::test(start_paused = true)]
async fn a_watch_that_is_dropped_at_any_moment_hides_nothing_from_the_next_program() {
    for (protocol, moment) in Protocol::all().flat_map(|it| (0..40).map(move |at| (it, at * 3))) {
        let field: Field = (1..=7).map(tag).collect();
        let (sim, nobody) = (line(protocol, &[(1, &field)]), line(protocol, &[]));
        let (bus, _) = plugged(protocol, sim.connect(), nobody.connect()).await;
        let reader = bus.reader(1).unwrap();
        let watch = reader.watch(Watch::default());
        sleep(ms(moment)).await;
        drop(watch);
        if moment % 2 == 0 {
            reader.close().await
        } else {
            bus.close().await
        }

        sleep(ms(100)).await;
        let next = Reader::open(Endpoint::stream(protocol, sim.connect())).await.unwrap();
        next.tag(tag(1).uid()).read(0..1).await.unwrap();
        assert_eq!(next.inventory().await.unwrap().len(), 7, "{protocol} at {moment} ms");
    }
}

#[tokio::test(start_paused = true)]
async fn cards_arrive_are_written_meanwhile_and_depart() {
    for protocol in [Protocol::Sl500, Protocol::Dl990] {
        let field = Field::from_iter([tag(1)]);
        let first = field.insert_card(Card::classic_1k(&[1, 2, 3, 4]));
        let (bus, _) = bus(protocol, &[(1, &field)]).await;
        let reader = bus.reader(1).unwrap();
        let mut watch = reader.watch(Watch::default().cards().read(..));
        assert_eq!(events(&mut watch).await, ["1 online", "1 arrived 01020304"]);
        let second = field.insert_card(Card::classic_1k(&[5, 6, 7, 8]));
        assert_eq!(events(&mut watch).await, ["1 arrived 05060708"]);

        reader.classic(second, Key::FACTORY).write(4, &[[7; 16]]).await.unwrap();
        assert_eq!(field.get_card(second).unwrap().memory()[64..80], [7; 16]);
        assert_eq!(field.remove_card(first).unwrap().memory()[64..80], [0; 16]);
        assert_eq!(events(&mut watch).await, ["1 departed 01020304"], "{protocol}");
    }
}

#[tokio::test(start_paused = true)]
async fn what_cannot_be_read_or_polled_is_warned_of_once() {
    let (bus, _) = bus(Protocol::Feig, &[(1, &Field::from_iter([tag(1)]))]).await;
    let mut watch = bus.reader(1).unwrap().watch(Watch::default().read(100..101));
    let [_, arrival, warning] =
        watch.by_ref().take(3).collect::<Vec<_>>().await.try_into().unwrap();
    assert_eq!((arrival.uid(), &arrival.sighting().unwrap().data), (Some(tag(1).uid()), &None));
    assert_eq!(serde_json::to_value(arrival).unwrap()["event"], "arrived");
    assert!(matches!(
        warning.kind,
        EventKind::Warning(Warning::Failed { kind: ErrorKind::Tag, .. })
    ));
    assert!(events(&mut watch).await.is_empty());

    let cards_only = Sl500::new(&Field::new()).with_model("SL500L-0608");
    let reader =
        Reader::open(Endpoint::stream(Protocol::Sl500, cards_only.connect())).await.unwrap();
    let [online, warning] = events(&mut reader.watch(Watch::default())).await.try_into().unwrap();
    assert!(online == "online" && warning.contains("no commands for ISO 15693"), "{warning}");
}

#[tokio::test(start_paused = true)]
async fn a_consumer_that_stalls_the_polls_is_told_and_loses_no_event() {
    let field: Field = (1..=1100).map(tag).collect();
    let (bus, plug) = bus(Protocol::Feig, &[(1, &field)]).await;
    let mut watch = bus.reader(1).unwrap().watch(Watch::default().interval(ms(5000)));
    sleep(ms(30_000)).await;
    plug.take_requests();
    sleep(ms(30_000)).await;
    assert_eq!(plug.take_requests(), 0);

    let all: Vec<_> = watch.by_ref().take(1102).collect().await;
    assert_eq!(all.iter().filter_map(TagEvent::uid).collect::<Vec<_>>(), field.uids());
    assert_eq!(all[1101].kind, EventKind::Lost(Loss::Overrun));
}

#[tokio::test(start_paused = true)]
async fn a_watch_may_start_before_its_port_is_there() {
    for protocol in Protocol::all() {
        let line = crate::line(protocol, &[(1, &Field::from_iter([tag(1)]))]);
        let plugged_in = tokio::time::Instant::now() + ms(60_000);
        let endpoint = tagwire::Endpoint::connector(protocol, move || {
            let is_there = tokio::time::Instant::now() >= plugged_in;
            std::future::ready(
                is_there
                    .then(|| line.connect())
                    .ok_or_else(|| std::io::Error::other("no such port")),
            )
        });
        let reader = tagwire::Reader::attach(endpoint).await.unwrap();
        let mut watch = reader.watch(Watch::default()).map(|event| event.kind);
        assert_eq!(watch.next().await, Some(EventKind::Offline));
        let warning = watch.next().await;
        assert!(
            matches!(&warning, Some(EventKind::Warning(it)) if it.to_string().contains("no such port")),
            "{warning:?}"
        );
        assert_eq!(watch.next().await, Some(EventKind::Online));
        // The RR9036's bytes at power-on look like the start of a long reply.
        assert!(plugged_in.elapsed() < ms(500), "{protocol}");
        assert!(matches!(watch.next().await, Some(EventKind::Arrived(_))));
        assert_eq!(reader.counters().reconnects, 0);
    }
}
