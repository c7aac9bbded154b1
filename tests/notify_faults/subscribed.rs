//! The same guarantee through `subscribe`, on both routes that records can take.

use std::sync::{Arc, Mutex};

use fastrand::Rng;
use futures::FutureExt;
use tagwire::feig::{CommandConnection, Limits, Notifications, Reader, Subscription};
use tagwire::{Endpoint, Protocol};
use tagwire_sim::Field;
use tagwire_sim::feig::{Mr102, Route};
use tokio::time::sleep;

use crate::delivery::{BUFFER, Consumer, Tally, rounds};
use crate::ms;
use crate::network::Network;

/// Calls until it works, as the connection may break at any byte.
async fn persist<T>(call: impl AsyncFn() -> tagwire::Result<T>) -> T {
    let mut last = None;
    for _ in 0..1000 {
        match call().await {
            Ok(value) => return value,
            Err(error) => last = Some(error),
        }
        sleep(ms(300)).await;
    }
    panic!("{last:?}")
}

/// The first subscription is made at once, as the reader reads no tags without one.
async fn subscriptions(
    reader: Reader,
    connection: CommandConnection,
) -> impl AsyncFnMut(Limits) -> Notifications {
    let options = Subscription::default().listen("127.0.0.1:0".parse().unwrap());
    let options = options.command_connection(connection);
    let mut parked = Vec::new();
    let mut subscribe = async move |limits| {
        let events = persist(async || reader.subscribe(options.clone().limits(limits)).await).await;
        // A call that is polled once and then kept must hold up no acknowledgement.
        let reader = reader.clone();
        let mut call = async move { reader.buffer_info().await }.boxed();
        assert!((&mut call).now_or_never().is_none());
        parked.push(call);
        events
    };
    let mut first = Some(subscribe(Limits::default()).await);
    async move |limits| match first.take() {
        Some(events) => events,
        None => subscribe(limits).await,
    }
}

#[test]
fn every_buffered_record_on_the_command_connection_reaches_a_subscriber() {
    rounds(3000, &async |mut rng: Rng, tally: &mut Tally| {
        let field = Field::new();
        let sim = Mr102::builder(&field).route(Route::CommandConnection).buffer(BUFFER).build();
        let network = Network::default();
        let (wire, far, seeds) = (network.clone(), sim.clone(), Arc::new(Mutex::new(rng.fork())));
        let reader = persist(async || {
            let (wire, far, seeds) = (wire.clone(), far.clone(), seeds.clone());
            let dial =
                move || std::future::ready(Ok(wire.connect(&far, seeds.lock().unwrap().fork())));
            Reader::open(Endpoint::connector(Protocol::Feig, dial)).await
        })
        .await;
        let subscribe = subscriptions(reader, CommandConnection::Keep).await;
        Consumer::new(rng.fork(), tally).check(&field, &sim, rng, subscribe).await;
        tally.cuts += network.cuts();
    });
}

/// A subscription listens on a real port. Linux passes bytes over loopback within the call that writes
/// them, so that paused time cannot run ahead of them.
#[cfg(target_os = "linux")]
#[test]
fn every_buffered_record_that_the_reader_dials_in_reaches_a_subscriber() {
    rounds(1500, &async |mut rng: Rng, tally: &mut Tally| {
        // The clock jumps to the next timer even if a socket is ready, so each jump has to be short.
        tokio::spawn(async {
            loop {
                sleep(ms(40)).await;
            }
        });
        let field = Field::new();
        let sim = Mr102::builder(&field).route(Route::DialWhenAlone).buffer(BUFFER).build();
        let (network, far) = (Network::new(&sim, rng.fork()), sim.clone());
        let dial = move || std::future::ready(Ok(far.connect()));
        let reader = Reader::open(Endpoint::connector(Protocol::Feig, dial)).await.unwrap();
        let mut subscribe = subscriptions(reader, CommandConnection::Close).await;
        let subscribe = async |limits| {
            let events = subscribe(limits).await;
            network.lead_to(events.local_addr().unwrap());
            events
        };
        Consumer::new(rng.fork(), tally).check(&field, &sim, rng, subscribe).await;
        tally.cuts += network.cuts();
    });
}
