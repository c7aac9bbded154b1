//! The forwarder as a process. The ignored tests need `mosquitto` on the PATH:
//! `cargo test -p tagwire-mqtt -- --ignored`.
#![cfg(test)]
#![cfg(target_os = "linux")]

mod rig;

use std::time::Duration;

use rig::{Place, Subscriber, until};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag, Server};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::sleep;

const GATE: &str = "tagwire/demo/gate";

/// A reader that reads each tag only once, so that nothing makes up for a loss.
struct Gate {
    field: Field,
    reader: Mr102,
    url: String,
    _server: Server,
}

impl Gate {
    async fn start() -> Self {
        let field = Field::new();
        let hour = Duration::from_secs(3600);
        let reader = Mr102::builder(&field).buffer(10_000).valid_time(hour).build();
        let server = reader.serve_tcp("127.0.0.1:0").await.unwrap();
        Self { field, reader, url: format!("{}?name=gate", server.url()), _server: server }
    }

    /// Brings in new tags, 10 ms apart.
    async fn admit(&self, tags: usize) {
        for _ in 0..tags {
            self.field.insert(Iso15693Tag::slix(self.field.uids().len().try_into().unwrap()));
            sleep(Duration::from_millis(10)).await;
        }
    }

    /// Does something while tags keep coming.
    async fn in_mid_stream(&self, action: impl Future) {
        self.admit(20).await;
        tokio::join!(action, self.admit(50));
    }

    /// Waits until a new record gets through, and with it all that will ever come of the earlier ones.
    async fn reach(&self, subscriber: &Subscriber) {
        self.admit(1).await;
        let last = self.field.uids().last().unwrap().to_string();
        until("records get through", async || subscriber.readings(GATE).contains_key(&last)).await;
    }

    async fn assert_nothing_is_missing(&self, subscriber: &Subscriber) {
        self.reach(subscriber).await;
        until("the reader is acknowledged", async || self.reader.buffered() == 0).await;
        let readings = subscriber.readings(GATE);
        let uids: Vec<_> = self.field.uids().iter().map(ToString::to_string).collect();
        let missing: Vec<_> = uids.iter().filter(|it| !readings.contains_key(*it)).collect();
        assert!(missing.is_empty(), "missing of {} records: {missing:?}", uids.len());
        assert!(readings.values().all(|timers| timers.len() == 1), "a tag was read twice");
        let duplicates = subscriber.events(GATE, "read").len() - uids.len();
        println!("{} records, none missing, {duplicates} duplicates", uids.len());
    }
}

#[tokio::test]
#[ignore = "needs Mosquitto"]
async fn no_record_is_missing_after_kills_in_mid_stream() {
    let (place, gate) = (Place::new(), Gate::start().await);
    let mut broker = place.broker("").await;
    let subscriber = place.subscriber().await;
    let mut forwarder = place.forwarder(&[&gate.url]);
    gate.reach(&subscriber).await;

    gate.in_mid_stream(forwarder.end("KILL")).await;
    forwarder = place.forwarder(&[&gate.url]);
    gate.assert_nothing_is_missing(&subscriber).await;

    // Frozen first, the broker is sure to die with messages that it has not confirmed. And the subscriber
    // has time to read those that it has: Mosquitto confirms before it saves.
    gate.in_mid_stream(broker.signal("STOP")).await;
    gate.in_mid_stream(broker.end("KILL")).await;
    broker = place.broker("").await;
    gate.assert_nothing_is_missing(&subscriber).await;

    // Both, so that only the reader has what was in flight.
    gate.in_mid_stream(broker.signal("STOP")).await;
    gate.in_mid_stream(forwarder.end("KILL")).await;
    broker.end("KILL").await;
    forwarder = place.forwarder(&[&gate.url]);
    gate.admit(20).await;
    let _broker = place.broker("").await;
    gate.assert_nothing_is_missing(&subscriber).await;
    assert!(forwarder.end("TERM").await.success());
}

#[tokio::test]
#[ignore = "needs Mosquitto"]
async fn records_that_the_broker_refuses_stay_in_the_reader() {
    let (place, gate) = (Place::new(), Gate::start().await);
    let rules = place.folder.path().join("acl");
    std::fs::write(&rules, "topic readwrite #\n").unwrap();
    let broker = place.broker(&format!("acl_file {}", rules.display())).await;
    let subscriber = place.subscriber().await;
    let mut forwarder = place.forwarder(&[&gate.url]);
    gate.reach(&subscriber).await;

    std::fs::write(&rules, "topic read #\n").unwrap();
    broker.signal("HUP").await;
    until("it complains", async || {
        gate.admit(1).await;
        forwarder.log().contains("NotAuthorized")
    })
    .await;
    gate.admit(50).await;
    assert!(!forwarder.end("TERM").await.success());
    assert!(forwarder.log().contains("has not confirmed"));

    std::fs::write(&rules, "topic readwrite #\n").unwrap();
    broker.signal("HUP").await;
    let _forwarder = place.forwarder(&[&gate.url]);
    gate.assert_nothing_is_missing(&subscriber).await;
}

#[tokio::test]
#[ignore = "needs Mosquitto"]
async fn simulated_readers_are_forwarded_whether_polled_or_notifying() {
    let place = Place::new();
    let _broker = place.broker("").await;
    let subscriber = place.subscriber().await;
    let mut forwarder = place.forwarder(&["--site", "east/#1"]);
    for (reader, kind) in [("desk", "arrived"), ("desk", "departed"), ("gate", "read")] {
        let events = || subscriber.events(&format!("tagwire/east%2F%231/{reader}"), kind);
        until(kind, async || !events().is_empty()).await;
        assert_eq!(events()[0]["reader"], reader);
        assert!(events()[0]["uid"].as_str().unwrap().starts_with("E004"));
    }
    assert!(forwarder.end("INT").await.success());
}

#[tokio::test]
async fn without_a_broker_it_says_what_to_start_and_acknowledges_nothing() {
    let (place, gate) = (Place::new(), Gate::start().await);
    let mut forwarder = place.forwarder(&[&gate.url]);
    let advice = format!("Start one with `mosquitto -p {}`", place.port);
    until("it says what to start", async || forwarder.log().contains(&advice)).await;
    gate.admit(1).await;
    until("the reader notifies", async || gate.reader.buffered() > 0).await;
    gate.admit(49).await;
    forwarder.end("KILL").await;
    until("the reader has every record", async || gate.reader.buffered() == 50).await;
}

#[tokio::test]
async fn a_broker_without_keep_alive_that_never_confirms_is_not_flooded_and_is_given_up() {
    let (place, gate) = (Place::new(), Gate::start().await);
    let broker = tokio::net::TcpListener::bind(("127.0.0.1", place.port)).await.unwrap();
    let file = place.folder.path().join("site.toml");
    std::fs::write(
        &file,
        format!("version = 1\n[[reader]]\nurl = '{}'\nmode = 'notify'", gate.url),
    )
    .unwrap();
    let forwarder = place.forwarder(&["--site-file", file.to_str().unwrap()]);
    gate.admit(1).await;

    let (mut connection, mut pings, mut published) = (broker.accept().await.unwrap().0, 0, 0);
    while let Ok(kind) = connection.read_u8().await {
        let mut len = usize::from(connection.read_u8().await.unwrap());
        if len >= 0x80 {
            len = len - 0x80 + 0x80 * usize::from(connection.read_u8().await.unwrap());
        }
        connection.read_exact(&mut vec![0; len]).await.unwrap();
        match kind >> 4 {
            // CONNACK, with a Server Keep Alive of 0.
            1 => connection.write_all(&[0x20, 6, 0, 0, 3, 0x13, 0, 0]).await.unwrap(),
            3 => published += 1,
            _ => {
                pings += 1;
                assert!(pings < 10);
                drop(connection.write_all(&[0xD0, 0]).await);
            }
        }
    }
    until("it gives up", async || forwarder.log().contains("not confirmed within 10s")).await;
    assert!(published > 0 && gate.reader.buffered() == 1);
}
