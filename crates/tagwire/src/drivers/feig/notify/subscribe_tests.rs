//! A subscription's behaviour over time, with both of its connections in memory and time paused.

use std::time::Duration;

use futures::{FutureExt, StreamExt};
use tagwire_sim::feig::{Mr102, Route};
use tagwire_sim::{Field, Iso15693Tag};
use tokio::time::{Instant, sleep, timeout};

use super::*;
use crate::drivers::feig::CommandConnection;
use crate::endpoint::Endpoint;
use crate::link::Connection;
use crate::types::{EventKind, Loss, Protocol, Warning};

struct Gate {
    field: Field,
    sim: Mr102,
    reader: Reader,
    events: Notifications,
}

impl Gate {
    async fn new(route: Route, options: Subscription) -> Self {
        let field = Field::new();
        let sim = Mr102::builder(&field).route(route).valid_time(Duration::from_secs(3600)).build();
        let dial = sim.clone();
        let endpoint =
            Endpoint::connector(Protocol::Feig, move || std::future::ready(Ok(dial.connect())));
        let reader = Reader::open(endpoint).await.unwrap();
        let incoming =
            sim.notifications().map(|(stream, peer)| Ok((Connection::new(stream), peer)));
        let (events, hub) = reader.listener(&options).start(incoming, None);
        let events =
            reader.begin(&options, "127.0.0.1:1".parse().unwrap(), events, hub).await.unwrap();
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
