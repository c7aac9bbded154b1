//! A subscription's behaviour over time, with both of its connections in memory and time paused.

use std::time::Duration;

use futures::{FutureExt, Stream, StreamExt};
use tagwire_sim::feig::{Builder, Mr102, Route};
use tagwire_sim::{Field, Iso15693Tag};
use tokio::io::DuplexStream;
use tokio::time::{Instant, sleep, timeout};

use super::*;
use crate::drivers::feig::Listener;
use crate::endpoint::Endpoint;
use crate::types::{EventKind, Loss, Protocol, Warning};

const HOST: &str = "127.0.0.1:1";

/// Subscribes with the reader's connections in memory.
async fn subscribe(
    reader: &Reader,
    options: Subscription,
    incoming: impl Stream<Item = (DuplexStream, IpAddr)> + Send + 'static,
) -> Notifications {
    let port = SharedPort::serve(incoming, &Tasks::default());
    let options = options.advertise(HOST.parse().unwrap()).allow([Ipv4Addr::LOCALHOST.into()]);
    Subscriber::new(reader.clone(), options, Some(port)).unwrap().subscribe().await.unwrap()
}

struct Gate {
    field: Field,
    sim: Mr102,
    reader: Reader,
    events: Notifications,
}

impl Gate {
    async fn new(route: Route, options: Subscription) -> Self {
        Self::built(|sim| sim.route(route), options).await
    }

    async fn built(build: impl FnOnce(Builder) -> Builder, options: Subscription) -> Self {
        let field = Field::new();
        let sim = build(Mr102::builder(&field)).valid_time(Duration::from_secs(3600)).build();
        let dial = sim.clone();
        let endpoint =
            Endpoint::connector(Protocol::Feig, move || std::future::ready(Ok(dial.connect())));
        let reader = Reader::open(endpoint).await.unwrap();
        let events = subscribe(&reader, options, sim.notifications()).await;
        Self { field, sim, reader, events }
    }

    async fn next(&mut self) -> EventKind {
        timeout(Duration::from_secs(600), self.events.next()).await.unwrap().unwrap().kind
    }

    async fn passes(&mut self, serial: u32) {
        let uid = self.field.insert(Iso15693Tag::slix(serial));
        assert!(matches!(self.next().await, EventKind::Read(seen) if seen.uid == Some(uid)));
        drop(self.field.remove(uid));
    }

    async fn is_quiet_for(&mut self, seconds: u64) {
        sleep(Duration::from_secs(seconds)).await;
        assert_eq!(self.events.next().now_or_never(), None);
    }
}

#[tokio::test(start_paused = true)]
async fn a_restarted_reader_is_reported_and_set_up_again() {
    let mut gate = Gate::new(Route::DialWhenAlone, Subscription::default()).await;
    assert_eq!(gate.next().await, EventKind::Online);
    for round in 1..=2 {
        gate.passes(round).await;
        gate.is_quiet_for(60).await;
        let restarted = Instant::now();
        gate.sim.restart();
        assert_eq!(gate.next().await, EventKind::Offline);
        assert!((10..=15).contains(&restarted.elapsed().as_secs()), "three keepalives of 5 s");
        assert_eq!(gate.next().await, EventKind::Lost(Loss::Restarted));
        assert_eq!(gate.next().await, EventKind::Online);
    }
    gate.passes(3).await;
    assert_eq!(gate.sim.page(1, Storage::Eeprom).unwrap()[13], 0, "the EEPROM is not touched");
}

#[tokio::test(start_paused = true)]
async fn a_long_power_cut_gives_one_event_of_each_kind() {
    let mut gate = Gate::new(Route::DialWhenAlone, Subscription::default()).await;
    assert_eq!(gate.next().await, EventKind::Online);
    gate.sim.power_off();
    assert_eq!(gate.next().await, EventKind::Offline);
    gate.is_quiet_for(300).await;
    gate.sim.restart();
    assert_eq!(gate.next().await, EventKind::Lost(Loss::Restarted));
    assert_eq!(gate.next().await, EventKind::Online);
    gate.passes(1).await;
    gate.is_quiet_for(300).await;
}

#[tokio::test(start_paused = true)]
async fn a_kept_connection_notices_a_restart_before_any_keepalive_is_missed() {
    let options = Subscription::default().command_connection(CommandConnection::Keep);
    let mut gate = Gate::new(Route::Dial, options).await;
    assert_eq!(gate.next().await, EventKind::Online);
    let restarted = Instant::now();
    gate.sim.restart();
    assert_eq!(gate.next().await, EventKind::Lost(Loss::Restarted));
    assert!(restarted.elapsed() < Duration::from_secs(1));
    gate.passes(1).await;
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_answers_but_cannot_notify_gets_a_warning() {
    let options = Subscription::default().command_connection(CommandConnection::Keep);
    let mut gate = Gate::new(Route::DialWhenAlone, options).await;
    assert_eq!(gate.next().await, EventKind::Online);
    assert_eq!(gate.next().await, EventKind::Offline);
    assert_eq!(gate.next().await, EventKind::Warning(Warning::NotArriving));
    gate.is_quiet_for(300).await;
}

#[tokio::test(start_paused = true)]
async fn records_on_the_command_connection_are_delivered_and_acknowledged_there() {
    let options = Subscription::default().command_connection(CommandConnection::Keep);
    let mut gate = Gate::new(Route::CommandConnection, options).await;
    assert_eq!(gate.next().await, EventKind::Online);
    let uid = gate.field.insert(Iso15693Tag::slix(1));
    sleep(Duration::from_secs(60)).await;
    assert_eq!(
        gate.reader.buffer_info().await.unwrap().records,
        1,
        "not taken, so not acknowledged"
    );
    assert!(matches!(gate.next().await, EventKind::Read(seen) if seen.uid == Some(uid)));
    gate.is_quiet_for(1).await;
    assert_eq!(gate.sim.buffered(), 0);
    gate.is_quiet_for(60).await;
}

#[tokio::test(start_paused = true)]
async fn a_call_during_a_subscription_borrows_the_connection() {
    let mut gate = Gate::new(Route::DialWhenAlone, Subscription::default()).await;
    assert_eq!(gate.next().await, EventKind::Online);
    assert_eq!(gate.reader.buffer_info().await.unwrap().records, 0);
    let called = Instant::now();
    gate.passes(1).await;
    assert!(called.elapsed() < Duration::from_millis(200));
}

#[tokio::test(start_paused = true)]
async fn blocks_that_were_read_with_the_stored_settings_are_not_delivered() {
    let book = |serial| Iso15693Tag::slix(serial).with_data(0, b"good").with_data(8, b"evil");
    for (route, connection) in [
        (Route::DialWhenAlone, CommandConnection::Close),
        (Route::Dial, CommandConnection::Keep),
        (Route::CommandConnection, CommandConnection::Keep),
    ] {
        let stored = |sim: Builder| {
            sim.route(route)
                .notify(HOST.parse().unwrap())
                .await_ack()
                .blocks(8, 4)
                .keepalive(Duration::from_secs(5))
        };
        let options = Subscription::default().read(0..4).command_connection(connection);
        let mut gate = Gate::built(stored, options).await;
        assert_eq!(gate.next().await, EventKind::Lost(Loss::Untrusted));
        assert_eq!(gate.next().await, EventKind::Online);
        gate.is_quiet_for(60).await;

        gate.sim.restart();
        gate.field.insert(book(1));
        assert_eq!(gate.next().await, EventKind::Lost(Loss::Restarted));
        gate.field.insert(book(2));
        let EventKind::Read(seen) = gate.next().await else { panic!("{route:?}") };
        assert!(seen.data.unwrap().as_bytes().starts_with(b"good"), "{route:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_restart_with_the_same_stored_settings_shows_in_the_timer() {
    let mut gate = Gate::new(Route::Dial, Subscription::default().storage(Storage::Eeprom)).await;
    assert_eq!(gate.next().await, EventKind::Online);
    gate.is_quiet_for(60).await;
    gate.sim.restart();
    assert_eq!(gate.next().await, EventKind::Lost(Loss::Restarted));
    gate.passes(1).await;
    gate.is_quiet_for(60).await;
}

#[tokio::test(start_paused = true)]
async fn a_model_that_hangs_up_for_each_check_is_acknowledged_in_the_end() {
    let field = Field::new();
    let sim = Mr102::builder(&field).valid_time(Duration::from_secs(3600)).build();
    let (dial, called) = (sim.clone(), std::sync::Arc::new(tokio::sync::Notify::new()));
    let calls = called.clone();
    let endpoint = Endpoint::connector(Protocol::Feig, move || {
        calls.notify_waiters();
        sleep(Duration::from_millis(10)).map({
            let connection = dial.connect();
            |()| Ok(connection)
        })
    });
    let incoming = sim.notifications().map(move |(mut stream, peer)| {
        let ((mut near, far), called) = (tokio::io::duplex(4096), called.clone());
        tokio::spawn(async move {
            tokio::select! { () = called.notified() => {}, _ = tokio::io::copy_bidirectional(&mut stream, &mut near) => {} }
        });
        (far, peer)
    });
    let reader = Reader::open(endpoint).await.unwrap();
    let options = Subscription::default().read(0..4);
    let events = subscribe(&reader, options, incoming).await;
    tokio::spawn(events.count());
    field.insert(Iso15693Tag::slix(1));
    sleep(Duration::from_secs(2)).await;
    assert_eq!(sim.buffered(), 1);
    sleep(Duration::from_secs(20)).await;
    assert_eq!(sim.buffered(), 0);
}

#[tokio::test(start_paused = true)]
async fn the_settings_that_were_found_are_put_back() {
    let elsewhere = |sim: Builder| sim.notify("127.0.0.9:9".parse().unwrap()).blocks(8, 9);
    for storage in [Storage::Ram, Storage::Eeprom] {
        for build in [elsewhere, |sim| sim] {
            let pages = |sim: &Mr102| {
                [Storage::Ram, Storage::Eeprom].map(|it| [1, 11, 49].map(|page| sim.page(page, it)))
            };
            let found = pages(&build(Mr102::builder(&Field::new())).build());
            let gate =
                Gate::built(build, Subscription::default().read(0..2).storage(storage)).await;
            assert_ne!(pages(&gate.sim), found);
            gate.reader.unsubscribe_and_restore().await.unwrap();
            assert_eq!(pages(&gate.sim), found);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn opening_a_reader_that_notifies_does_not_silence_it() {
    let field = Field::new();
    let sim = Mr102::builder(&field).notify(HOST.parse().unwrap()).build();
    let (dial, mut events) = (sim.clone(), Listener::default().serve(sim.notifications()));
    let endpoint =
        Endpoint::connector(Protocol::Feig, move || std::future::ready(Ok(dial.connect())));
    let reader = Reader::open(endpoint).await.unwrap();
    let uid = field.insert(Iso15693Tag::slix(1));
    let read = timeout(Duration::from_secs(1), events.by_ref().skip(1).next()).await;
    assert_eq!(read.unwrap().unwrap().uid(), Some(uid));
    reader.info().await.unwrap();
}
