//! Closing streams, readers and ports.

use std::time::Duration;

use futures::StreamExt;
use tagwire::{
    Bus, Endpoint, ErrorKind, EventKind, Outcome, Protocol, Reader, Site, Typed, Watch, feig,
};
use tagwire_sim::feig::Mr102;
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::{Card, Line};
use tokio::time::sleep;

use crate::dropping::set_address;
use crate::{endpoint, field, ms, open, soon, start};

#[tokio::test(start_paused = true)]
async fn a_closed_watch_yields_what_it_had_and_ends() {
    for protocol in Protocol::all() {
        let reader = open(protocol, &field(2)).await;
        let mut watch = reader.watch(Watch::default());
        sleep(ms(1000)).await;
        watch.close().await;
        let kinds: Vec<_> = soon(watch.map(|event| event.kind).collect()).await;
        assert!(matches!(
            kinds[..],
            [EventKind::Online, EventKind::Arrived(_), EventKind::Arrived(_)]
        ));
        sleep(ms(1000)).await;
        let sent = reader.counters().exchanges;
        sleep(ms(1000)).await;
        assert_eq!(reader.counters().exchanges, sent);
    }
}

#[tokio::test(start_paused = true)]
async fn shutdown_ends_clones_watches_and_calls_and_spares_the_line() {
    for protocol in Protocol::all() {
        let (first, second) = (field(7), field(2));
        let bus = Bus::open(endpoint(protocol, &[(1, &first), (2, &second)])).await.unwrap();
        let (reader, neighbour) = (bus.reader(1).unwrap(), bus.reader(2).unwrap());
        let (clone, tag) = (reader.clone(), reader.tag(first.uids()[0]));
        let watch = reader.watch(Watch::default().interval(Duration::from_secs(3600)));
        sleep(ms(2000)).await;
        let (mut under_way, mut waiting) =
            (Box::pin(clone.inventory()), Box::pin(tag.write(0, b"book")));
        assert!(start(2, &mut under_way).await && start(1, &mut waiting).await);

        soon(reader.shutdown()).await;
        assert_eq!(soon(watch.count()).await, 8);
        assert!(
            under_way
                .await
                .map_or_else(|error| error.kind() == ErrorKind::Closed, |it| it.len() == 7)
        );
        for error in [waiting.await.unwrap_err(), clone.identify().await.unwrap_err()] {
            assert_eq!((error.kind(), error.outcome()), (ErrorKind::Closed, Outcome::NotSent));
        }
        assert_eq!(neighbour.inventory().await.unwrap().len(), 2);
        assert_eq!(bus.reader(1).unwrap().inventory().await.unwrap().len(), 7, "{protocol}");
    }
}

#[tokio::test(start_paused = true)]
async fn shutdown_does_not_wait_for_a_session() {
    let field = field(0);
    let uid = field.insert_card(Card::processor_a(&[1, 2, 3, 4], |_| vec![0x90, 0x00]));
    let reader = open(Protocol::Dl990, &field).await;
    let mut session = reader.apdus(uid).await.unwrap();
    let mut blocked = Box::pin(reader.cards());
    assert!(start(1, &mut blocked).await);
    soon(reader.clone().shutdown()).await;
    assert_eq!(blocked.await.unwrap_err().kind(), ErrorKind::Closed);
    assert_eq!(session.exchange(&[0; 4]).await.unwrap_err().kind(), ErrorKind::Closed);
}

#[tokio::test]
async fn shutdown_ends_a_subscription() {
    let server = Mr102::new(&field(0)).serve_tcp("127.0.0.1:0").await.unwrap();
    let gate = feig::Reader::open(server.url()).await.unwrap();
    let events = gate.subscribe(feig::Subscription::default()).await.unwrap();
    let port = events.local_addr().unwrap();
    soon(Reader::from(gate).shutdown()).await;
    soon(events.count()).await;
    tokio::net::TcpListener::bind(port).await.unwrap();
}

#[tokio::test]
async fn closing_a_bus_ends_a_subscription_and_frees_the_port_that_it_listened_on() {
    let server = Mr102::new(&field(0)).serve_tcp("127.0.0.1:0").await.unwrap();
    let bus = Bus::open(server.url()).await.unwrap();
    let Typed::Feig(gate) = bus.reader(0).unwrap().typed().await.unwrap() else { panic!() };
    let events = gate.subscribe(feig::Subscription::default()).await.unwrap();
    soon(bus.close()).await;
    tokio::net::TcpListener::bind(events.local_addr().unwrap()).await.unwrap();
    soon(events.count()).await;
}

#[tokio::test(start_paused = true)]
async fn a_site_ends_only_its_own_handle() {
    let gate = feig::Reader::open(endpoint(Protocol::Feig, &[(1, &field(1))])).await.unwrap();
    let (site, _events) = Site::new();
    for is_removed in [true, false] {
        site.watch("gate", gate.clone().into(), Watch::default()).unwrap();
        sleep(ms(500)).await;
        if is_removed {
            assert!(site.remove("gate").await)
        } else {
            site.close().await
        }
        assert_eq!(gate.inventory().await.unwrap().len(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn an_address_is_free_for_a_replacement_however_its_last_handle_has_ended() {
    for protocol in Protocol::all() {
        for ending in ["drop", "close", "shutdown", "remove"] {
            let (old, new) = (field(1), field(3));
            let bus = Bus::open(endpoint(protocol, &[(2, &old), (9, &new)])).await.unwrap();
            let (reader, replacement) = (bus.reader(2).unwrap(), bus.reader(9).unwrap());
            let replacement = replacement.typed().await.unwrap();
            // Moving it away behind the handle's back leaves address 2 as silent as a dead reader does.
            set_address(&reader.typed().await.unwrap(), 7).await.unwrap();
            drop(reader);
            let dead = bus.reader(2).unwrap();
            let refused = set_address(&replacement, 2).await.unwrap_err();
            assert!(refused.to_string().contains("already has a handle"), "{refused}");
            match ending {
                "drop" => drop(dead),
                "close" => dead.close().await,
                "shutdown" => dead.shutdown().await,
                _ => {
                    let (site, _events) = Site::new();
                    site.watch("dead", dead, Watch::default()).unwrap();
                    sleep(ms(1000)).await;
                    assert!(site.remove("dead").await);
                }
            }
            set_address(&replacement, 2).await.unwrap();
            let listed = bus.reader(2).unwrap().inventory().await.unwrap();
            assert_eq!(listed.len(), 3, "{protocol} after {ending}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_has_answered_and_then_died_does_not_keep_its_address() {
    let (old, new) = (field(1), field(3));
    let sims = [(2, &old), (9, &new)].map(|(at, field)| Rr9036::new(field).with_address(at));
    let line = sims.iter().cloned().collect::<Line>().connect();
    let bus = Bus::open(Endpoint::stream(Protocol::Rr9036, line)).await.unwrap();
    bus.reader(2).unwrap().inventory().await.unwrap();
    sims[0].power_off();
    set_address(&bus.reader(9).unwrap().typed().await.unwrap(), 2).await.unwrap();
    assert_eq!(bus.reader(2).unwrap().inventory().await.unwrap().len(), 3);
}

async fn close(typed: Typed) {
    match typed {
        Typed::Feig(it) => it.close().await,
        Typed::Rr9036(it) => it.close().await,
        Typed::Sl500(it) => it.close().await,
        Typed::Dl990(it) => it.close().await,
        _ => unreachable!(),
    }
}

/// A port that is open cannot be opened with other settings.
#[tokio::test]
async fn the_port_is_free_after_a_shutdown_or_a_typed_close_but_not_after_a_clones_close() {
    for protocol in Protocol::all() {
        let line = Line::of(protocol, [(1, &field(1))]).unwrap();
        #[cfg(unix)]
        let server = line.serve_pty().unwrap();
        #[cfg(not(unix))]
        let server = line.serve_tcp("127.0.0.1:0").await.unwrap();
        let open = |seconds| Reader::open(format!("{}?timeout={seconds}s", server.url()));

        let first = open(1).await.unwrap();
        first.clone().close().await;
        assert_eq!(open(2).await.unwrap_err().kind(), ErrorKind::InvalidInput);
        close(first.typed().await.unwrap()).await;
        let second = open(2).await.unwrap();
        second.clone().shutdown().await;
        assert_eq!(open(3).await.unwrap().inventory().await.unwrap().len(), 1);
        for closed in [first, second] {
            assert_eq!(closed.inventory().await.unwrap_err().kind(), ErrorKind::Closed);
        }
    }
}

#[cfg(unix)]
#[tokio::test]
async fn after_a_failed_change_of_rate_an_sl500_is_looked_for_at_its_power_on_rate() {
    let sim = tagwire_sim::sl500::Sl500::new(&field(1));
    let pty = sim.serve_pty().unwrap();
    let reader =
        tagwire::sl500::Reader::open(format!("{}?timeout=300ms", pty.url())).await.unwrap();
    reader.set_baud_rate(57_600).await.unwrap();
    sim.restart();
    reader.set_baud_rate(115_200).await.unwrap_err();
    assert_eq!(reader.inventory().await.unwrap().len(), 1);
    assert_eq!(sim.baud_rate(), 19_200);
}
