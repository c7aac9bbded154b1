//! What programs rely on, and no other test would miss: auto traits, and the fields of events in JSON.
#![cfg(test)]

use std::fmt::Debug;
use std::time::Duration;

use futures::{Stream, StreamExt};
use serde_json::{Value, json};
use tagwire::feig::{Deliveries, Delivery, Listener, Notifications, Scan, Scans, Subscription};
use tagwire::*;
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Cable, Field, Iso15693Tag, Line, Server};

fn shared<T: Clone + Debug + Send + Sync + 'static>() {}
fn owned<T: Debug + Send + Sync>() {}
fn stream<T: Stream + Debug + Send + Sync + Unpin + 'static>() {}
fn error<T: std::error::Error + Clone + Send + Sync + 'static>() {}
fn sendable<T: Send>(_: T) {}

macro_rules! each {
    ($check:ident: $($type:ty),*) => { $($check::<$type>();)* };
}

/// The compiler is what checks these.
const _: fn() = || {
    each!(shared: Reader, Bus, Typed, Tag, feig::Reader, rr9036::Reader, sl500::Reader, dl990::Reader);
    each!(shared: mifare::Classic, mifare::Ultralight, dl990::Classic, mifare::Key, Secret<4>);
    each!(shared: Watch, Listener, Subscription, Scan, feig::Limits, dump::Backup, dump::Restore);
    each!(shared: TagEvent, Inventory, Seen, Uid, Blocks, ReaderId, Identity, Counters, SystemInfo);
    each!(shared: content::Content, library::Item, library::Label, ndef::Message, dump::Dump);
    each!(shared: Field, Line, Cable, Mr102, Iso15693Tag, tagwire_sim::Card);
    each!(owned: Delivery, Server, Apdus, sl500::TypeA<'_>, sl500::TypeB<'_>, dl990::Iso14443<'_>);
    each!(stream: Events, Notifications, Deliveries, Scans);
    each!(error: Error, InvalidInput, content::Problem, dump::Error);
};

/// Calls can be made from spawned tasks.
const _: fn(Endpoint, &Reader, &Bus, &feig::Reader, &dump::Dump, Uid) =
    |endpoint, reader, bus, gate, dump, uid| {
        let (tag, card) = (reader.tag(uid), reader.classic(uid, mifare::Key::FACTORY));
        sendable((Reader::open(endpoint), Reader::attach(""), Bus::open(""), bus.scan(..)));
        sendable((
            reader.identify(),
            reader.inventory(),
            reader.inventory_by_afi(Afi(7)),
            reader.cards(),
        ));
        sendable((reader.items(), reader.apdus(uid), reader.clone().close()));
        sendable((
            reader.dump(uid, dump::Backup::default()),
            reader.restore(uid, dump, dump::Restore::default()),
        ));
        sendable((
            tag.read(..),
            tag.write_verified(0, &[]),
            tag.lock(.., Permanently),
            tag.read_content(),
        ));
        sendable((
            tag.write_item(&library::Item::new(""), library::Encoding::default()),
            tag.read_ndef(),
        ));
        sendable((
            card.read(0..=1),
            card.increment(mifare::Sector::of(4), 1),
            reader.ultralight(uid).read(..),
        ));
        sendable((gate.subscribe(Subscription::default()), gate.start_scanning(Scan::default())));
        sendable((
            gate.configure(&feig::settings::Changes::new(), feig::Storage::Ram),
            Notifications::bind(""),
        ));
    };

/// The next event of a kind, with what changes from run to run checked and left out.
async fn next(events: &mut (impl Stream<Item = TagEvent> + Unpin), kind: &str) -> Value {
    loop {
        let event = tokio::time::timeout(Duration::from_secs(60), events.next()).await.unwrap();
        let Value::Object(mut fields) = serde_json::to_value(event.unwrap()).unwrap() else {
            panic!()
        };
        let time = fields.remove("time").unwrap().as_str().unwrap().replace(char::is_numeric, "0");
        assert_eq!(time, "0000-00-00T00:00:00.000Z");
        fields.entry("message").and_modify(|it| *it = it.is_string().into());
        if fields["event"] == kind {
            return fields.into();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_fields_of_a_watchs_events() {
    let field = Field::from_iter([Iso15693Tag::slix(1).with_data(0, b"book")]);
    let simulated = Mr102::new(&field);
    let endpoint =
        Endpoint::stream(Protocol::Feig, simulated.connect_serial()).timing(Timing::Serial);
    let reader = Reader::open(endpoint.name("desk")).await.unwrap();
    let (mut events, uid) = (reader.watch(Watch::default().read(0..1)), "E004015000000001");

    assert_eq!(next(&mut events, "online").await, json!({"event": "online", "reader": "desk"}));
    let arrived = json!({
        "event": "arrived", "reader": "desk", "uid": uid, "data": "626F6F6B", "block_size": 4, "first": 0,
    });
    assert_eq!(next(&mut events, "arrived").await, arrived);
    field.remove(uid.parse().unwrap());
    assert_eq!(
        next(&mut events, "departed").await,
        json!({"event": "departed", "reader": "desk", "uid": uid})
    );
    simulated.set_diagnostics(feig::Diagnostics::NOISE);
    let warning = json!({"event": "warning", "reader": "desk", "reason": "failed", "kind": "radio", "message": true});
    assert_eq!(next(&mut events, "warning").await, warning);
    simulated.power_off();
    let mut offline = next(&mut events, "offline").await;
    assert!(offline["cause"].take().as_str().unwrap().contains("no reply within"));
    assert_eq!(offline, json!({"event": "offline", "reader": "desk", "cause": null}));
}

#[tokio::test(start_paused = true)]
async fn the_fields_of_a_listeners_events() {
    let field: Field =
        (1..=3).map(|serial| Iso15693Tag::slix(serial).with_data(0, b"book")).collect();
    let gate = Mr102::builder(&field)
        .notify("127.0.0.1:1".parse().unwrap())
        .blocks(0, 1)
        .buffer(1)
        .build();
    let mut events = Listener::default().serve(gate.notifications());

    let lost = json!({"event": "lost", "reader": "127.0.0.1", "reason": "buffer-overflow", "message": true});
    assert_eq!(next(&mut events, "lost").await, lost);
    let read = json!({
        "event": "read", "reader": "127.0.0.1", "uid": "E004015000000003", "data": "626F6F6B", "block_size": 4,

    });
    assert_eq!(next(&mut events, "read").await, read);
}

#[tokio::test(start_paused = true)]
async fn the_fields_that_only_some_records_have() {
    use tagwire_proto::feig::{Framing, Reply, ReplyEncoder, Status};
    use tokio::io::AsyncWriteExt;
    use tokio_util::codec::Encoder;

    // One record with a UID, the timer, the antenna and the MAC.
    let record = "B102 0001 0018 030008 E004015000000001 0C2203E8 02 001C9B010203";
    let data = tagwire_proto::hex::parse(record).unwrap().into();
    let reply =
        Reply { framing: Framing::Advanced, address: 0, command: 0x22, status: Status::Ok, data };
    let ((near, mut far), mut frame) = (tokio::io::duplex(256), tokio_util::bytes::BytesMut::new());
    ReplyEncoder.encode(&reply, &mut frame).unwrap();
    far.write_all(&frame).await.unwrap();
    let peers =
        futures::stream::iter([(near, [127, 0, 0, 1].into())]).chain(futures::stream::pending());

    let read = json!({
        "event": "read", "reader": "127.0.0.1", "uid": "E004015000000001", "antenna": 2, "timer": "12:34:01.000",
        "mac": "001C9B010203",
    });
    assert_eq!(next(&mut Listener::default().serve(peers), "read").await, read);
}

#[test]
fn identifiers_are_strings() {
    let uid = Uid::from(0xE004_0150_0000_0001);
    assert_eq!(json!([uid, ReaderId::from("desk")]), json!(["E004015000000001", "desk"]));
    assert_eq!(serde_json::from_value::<Uid>(json!("E004015000000001")).unwrap(), uid);
    let names: Vec<_> = Protocol::all().map(|it| it.to_string()).collect();
    assert_eq!(names, ["feig", "rr9036", "sl500", "dl990"]);
    assert!(Protocol::all().all(|it| it.to_string().parse::<Protocol>().unwrap() == it));
}

#[tokio::test(start_paused = true)]
async fn every_reader_says_what_it_is() {
    let mut said = Vec::new();
    for protocol in Protocol::all() {
        let stream = Line::of(protocol, [(1, &Field::new())]).unwrap().connect();
        let reader = Reader::open(Endpoint::stream(protocol, stream)).await.unwrap();
        let Identity { model, firmware, serial, .. } = reader.identify().await.unwrap();
        said.push(format!(
            "{} {firmware} {}",
            model.unwrap_or_default(),
            serial.unwrap_or_default()
        ));
    }
    assert_eq!(
        said,
        ["ID ISC.MR102 2.06 ", "type 45 3.80 ", "SL500F SL500F-0608 ", " RDM810 FFFFFFFFFFFFFFFF"]
    );
}
