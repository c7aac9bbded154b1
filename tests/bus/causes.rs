//! A reader that goes offline says why, in its event and in its health, as a direct call would.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futures::StreamExt;
use tagwire::{Bus, Endpoint, EventKind, Protocol, Site, Watch};
use tagwire_sim::{Ailment, Cable, Fault, Field, Gateway, GatewayMode};
use tokio::time::sleep;

use crate::{line, ms};

/// Watches readers 1 and 2 in a site, and makes `trouble`. Checks that reader 1's `offline` event, its health and a
/// direct call all give the cause. The last two are looked at when the reader has long been known to be dead.
async fn check(endpoint: Endpoint, trouble: impl FnOnce(), [first, lasting]: [&str; 2]) {
    let (bus, (site, mut events)) = (Bus::open(endpoint).await.unwrap(), Site::new());
    for (name, address) in [("ill", 1), ("other", 2)] {
        site.watch(name, bus.reader(address).unwrap(), Watch::default()).unwrap();
    }
    sleep(ms(2000)).await;
    trouble();
    let offline = loop {
        let event = events.next().await.unwrap();
        if event.kind == EventKind::Offline && event.reader.as_str() == "ill" {
            break serde_json::to_value(event).unwrap();
        }
    };
    assert!(offline["cause"].as_str().unwrap().contains(first), "{}: {offline}", bus.protocol());
    for _ in 0..10 {
        sleep(ms(3100)).await;
        let health = site.health().into_iter().find(|it| it.reader.as_str() == "ill").unwrap();
        let error = bus.reader(1).unwrap().inventory().await.unwrap_err();
        for cause in [health.cause.unwrap(), error.to_string()] {
            assert!(cause.contains(lasting), "{}: {cause}", bus.protocol());
        }
    }
}

fn two_readers(protocol: Protocol) -> tagwire_sim::Line {
    line(protocol, &[(1, &Field::new()), (2, &Field::new())])
}

#[tokio::test(start_paused = true)]
async fn a_dead_reader_and_a_garbled_one_each_give_their_own_cause() {
    let cases = [
        (Ailment::PowerOff, "no reply within"),
        (Ailment::Garbled, "check baud rate, parity, wiring"),
    ];
    for (protocol, (ailment, cause)) in Protocol::all().flat_map(|it| cases.map(|case| (it, case)))
    {
        let line = two_readers(protocol);
        check(Endpoint::stream(protocol, line.connect()), || line.afflict(0, ailment), [cause; 2])
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_vanished_port_gives_the_systems_error() {
    for protocol in Protocol::all() {
        let (cable, is_gone) =
            (Cable::new(two_readers(protocol), 1), Arc::new(AtomicBool::new(false)));
        let (plug, has_gone) = (cable.clone(), is_gone.clone());
        let open = move || {
            let is_gone = has_gone.load(Ordering::Relaxed);
            std::future::ready(if is_gone {
                Err(io::Error::other("no such port"))
            } else {
                plug.connect()
            })
        };
        let vanish = || {
            is_gone.store(true, Ordering::Relaxed);
            cable.inject_once(Fault::Disconnect);
        };
        // The first error says "the connection was lost" or "cannot connect", by which reader was being asked.
        check(Endpoint::connector(protocol, open), vanish, ["connect", "no such port"]).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_gateway_that_refuses_gives_its_own_text() {
    for protocol in Protocol::all() {
        let gateway = Gateway::new(two_readers(protocol));
        gateway.set_mode(GatewayMode::HangUp("Port already in use".into()));
        let endpoint =
            Endpoint::connector(protocol, move || std::future::ready(Ok(gateway.connect())));
        check(endpoint, || (), ["Port already in use"; 2]).await;
    }
}
