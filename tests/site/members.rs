//! Adding, removing and closing, and health, in paused time.

use futures::{FutureExt, StreamExt};
use tagwire::feig::{BufferPolling, Subscription};
use tagwire::{ErrorKind, EventKind, Health, Protocol, ReaderState, Site, Watch};
use tagwire_sim::feig::Builder;
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::{Field, Iso15693Tag, Line};
use tokio::time::{Instant, sleep, timeout};

use crate::building::{Network, bus};
use crate::secs;

async fn until(site: &Site, name: &str, state: ReaderState) -> Health {
    let is_it = |it: &Health| it.reader.as_str() == name && it.state == state;
    let all = timeout(secs(60), site.wait_for(|all| all.iter().any(is_it))).await;
    all.unwrap().unwrap().into_iter().find(is_it).unwrap()
}

#[tokio::test(start_paused = true)]
async fn readers_that_are_off_at_the_start_hold_up_no_other_and_join_later() {
    let network = Network::default();
    let (site, events) = network.site();
    let (off, on) = (network.gate(1, |it| it), network.gate(2, |it| it));
    let desk = Rr9036::new(&Field::new()).with_address(1);
    off.sim.power_off();
    desk.power_off();
    let start = Instant::now();
    site.subscribe("off", off.reader().await, off.subscription()).unwrap();
    site.subscribe("on", on.reader().await, on.subscription()).unwrap();
    let line = bus(Protocol::Rr9036, &desk.clone().into()).await;
    site.watch("desk", line.reader(1).unwrap(), Watch::default()).unwrap();
    assert!(site.health().iter().all(|it| it.state == ReaderState::Starting));

    assert_eq!(until(&site, "on", ReaderState::Online).await.cause, None);
    assert!(start.elapsed() < secs(1), "it is online before its first keepalive");
    assert!(until(&site, "off", ReaderState::Offline).await.cause.is_some());
    until(&site, "desk", ReaderState::Offline).await;
    off.sim.restart();
    desk.restart();
    until(&site, "desk", ReaderState::Online).await;
    let health = until(&site, "off", ReaderState::Online).await;
    assert_eq!((health.outages, health.losses), (1, 0));
    assert!(health.link.timeouts > 0);

    let uid = off.field.insert(Iso15693Tag::slix(1));
    let read = events.filter(|it| std::future::ready(it.uid().is_some())).next().await.unwrap();
    assert_eq!((read.reader.as_str(), read.uid()), ("off", Some(uid)));
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_refuses_its_settings_is_offline_and_says_why() {
    let network = Network::default();
    let ((site, _events), gate) = (network.site(), network.gate(1, |it| it));
    site.subscribe("gate", gate.reader().await, gate.subscription().read(0..9)).unwrap();
    let cause = until(&site, "gate", ReaderState::Offline).await.cause.unwrap();
    assert!(cause.contains("CFG11"), "{cause}");
}

#[tokio::test(start_paused = true)]
async fn mistakes_are_refused_when_a_reader_is_added() {
    let network = Network::default();
    let ((site, _events), gate) = (network.site(), network.gate(1, |it| it));
    let line = bus(Protocol::Rr9036, &Line::of("rr9036", [(1, &Field::new())]).unwrap()).await;
    let (desk, watch) = (|address| line.reader(address).unwrap(), Watch::default);
    site.watch("desk", desk(1), watch()).unwrap();
    assert_eq!(site.reader("desk").unwrap().id().as_str(), "desk");
    for (result, cause) in [
        (site.watch("desk", desk(2), watch()), "of this name"),
        (site.watch("again", desk(1), watch()), "the same reader as desk"),
        (site.watch("", desk(2), watch()), "empty"),
        (site.subscribe("gate", desk(2), gate.subscription()), "only a FEIG"),
        (site.subscribe("gate", gate.reader().await, Subscription::default()), "on the network"),
        (
            site.subscribe("gate", gate.reader().await, gate.subscription().read(3..3)),
            "1 to 255 blocks",
        ),
    ] {
        assert!(result.unwrap_err().to_string().contains(cause), "{cause}");
    }
    assert_eq!((site.remove("desk").await, site.remove("desk").await), (true, false));
    site.close().await;
    assert_eq!(site.watch("desk", desk(1), watch()).unwrap_err().kind(), ErrorKind::Closed);
    assert_eq!(site.wait_for(|_| false).await, None);
}

#[tokio::test(start_paused = true)]
async fn closing_does_not_wait_for_the_consumer_and_loses_nothing() {
    let (site, events) = Site::new();
    let fields: Vec<Field> =
        (0..30).map(|at| (at * 40..at * 40 + 40).map(Iso15693Tag::slix).collect()).collect();
    let line = bus(Protocol::Feig, &Line::of("feig", (1..).zip(&fields)).unwrap()).await;
    for address in 1..=30 {
        site.watch(
            address.to_string(),
            line.reader(address).unwrap(),
            Watch::default().interval(secs(3600)),
        )
        .unwrap();
    }
    sleep(secs(60)).await;
    timeout(secs(10), site.close()).await.unwrap();
    let arrivals = events.filter(|it| std::future::ready(matches!(it.kind, EventKind::Arrived(_))));
    assert_eq!(arrivals.count().await, 1200, "no event is lost to a consumer that is behind");
}

#[tokio::test(start_paused = true)]
async fn a_record_is_kept_until_it_is_acknowledged_by_hand_also_past_a_parked_removal() {
    let network = Network::default();
    let ((site, events), gate) = (network.site(), network.gate(1, |it| it.valid_time(secs(3600))));
    let mut records = events.manual().filter(|it| std::future::ready(it.event().uid().is_some()));
    site.subscribe("old", gate.reader().await, gate.subscription()).unwrap();
    gate.field.insert(Iso15693Tag::slix(1));
    drop(records.next().await);
    let held = records.next().await.unwrap();
    assert_eq!(gate.sim.buffered(), 1);

    let mut parked = site.remove("old").boxed();
    assert!((&mut parked).now_or_never().is_none());
    drop(held);
    site.subscribe("old", gate.reader().await, gate.subscription()).unwrap();
    timeout(secs(60), records.next()).await.unwrap().unwrap().ack();
    sleep(secs(7)).await;
    assert_eq!(gate.sim.buffered(), 0);
}

#[tokio::test(start_paused = true)]
async fn the_events_of_one_name_keep_their_order_when_a_reader_is_removed_and_added_again() {
    let (site, events) = Site::new();
    let (crowd, desk) = ((0..1100).map(Iso15693Tag::slix).collect(), Field::new());
    let line = Line::of("feig", [(1, &crowd), (2, &desk)]).unwrap();
    let line = bus(Protocol::Feig, &line).await;
    // The consumer is behind: more events are waiting than one reader may have.
    site.watch("crowd", line.reader(1).unwrap(), Watch::default().interval(secs(3600))).unwrap();
    site.watch("desk", line.reader(2).unwrap(), Watch::default()).unwrap();
    sleep(secs(30)).await;
    for _ in 0..3 {
        let book = desk.insert(Iso15693Tag::slix(5000));
        sleep(secs(2)).await;
        let book = desk.remove(book).unwrap();
        sleep(secs(2)).await;
        // The removal has not ended when the name is taken again.
        assert!(site.remove("desk").now_or_never().is_none());
        desk.insert(book);
        site.watch("desk", line.reader(2).unwrap(), Watch::default()).unwrap();
    }
    sleep(secs(2)).await;
    site.close().await;
    let at_desk = events.filter(|it| std::future::ready(it.reader.as_str() == "desk"));
    let letter = |event: tagwire::TagEvent| format!("{:?}", event.kind).remove(0);
    let letters: String = at_desk.map(letter).collect().await;
    assert_eq!(letters, "OADOADOADOA", "online, arrived and departed");
}

#[test]
fn when_its_runtime_has_gone_a_sites_stream_ends_and_its_readers_are_offline() {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().start_paused(true).build();
    let runtime = runtime.unwrap();
    let (site, events, _sims) = runtime.block_on(async {
        let network = Network::default();
        let ((site, events), gate) = (network.site(), network.gate(1, |it| it));
        let buffering = network.gate(2, Builder::buffered_read_mode);
        let line = bus(Protocol::Rr9036, &Line::of("rr9036", [(1, &Field::new())]).unwrap()).await;
        site.subscribe("gate", gate.reader().await, gate.subscription()).unwrap();
        site.read_buffer("buffer", buffering.reader().await, BufferPolling::default()).unwrap();
        site.watch("desk", line.reader(1).unwrap(), Watch::default()).unwrap();
        sleep(secs(20)).await;
        assert!(site.health().iter().all(|it| it.state == ReaderState::Online));
        (site, events, (gate, buffering))
    });
    drop(runtime);
    let kinds: Vec<_> = events.map(|it| it.kind).collect().now_or_never().expect("it has ended");
    assert_eq!(kinds.iter().filter(|it| **it == EventKind::Offline).count(), 3);
    for health in site.health() {
        assert_eq!(health.state, ReaderState::Offline);
        assert!(health.cause.unwrap().contains("runtime"));
    }
    assert_eq!(site.wait_for(|_| false).now_or_never(), Some(None));
}

#[tokio::test(start_paused = true)]
async fn closing_a_bus_makes_its_readers_offline_in_a_site_and_says_why() {
    let (site, _events) = Site::new();
    let line = bus(Protocol::Sl500, &Line::of("sl500", [(1, &Field::new())]).unwrap()).await;
    site.watch("desk", line.reader(1).unwrap(), Watch::default()).unwrap();
    until(&site, "desk", ReaderState::Online).await;
    line.close().await;
    let cause = until(&site, "desk", ReaderState::Offline).await.cause.unwrap();
    assert!(cause.contains("closed"), "{cause}");
}
