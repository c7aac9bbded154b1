//! What a service needs beside its readers: feedback, serde, codecs and fused streams.
#![cfg(test)]

use std::time::{Duration, UNIX_EPOCH};

use futures::stream::FusedStream;
use futures::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tagwire::feig::Diagnostics;
use tagwire::proto::{self, Decoded, hex};
use tagwire::*;
use tagwire_sim::dl990::{Dl990, Signal};
use tagwire_sim::feig::{Mr102, Output, OutputState};
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Field, Iso15693Tag, Line};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::{sleep, timeout};
use tokio_util::codec::{Decoder, Encoder, Framed};

const UID: u64 = 0xE004_0150_0000_0001;

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

async fn open(protocol: Protocol, stream: DuplexStream) -> Reader {
    Reader::open(Endpoint::stream(protocol, stream)).await.unwrap()
}

#[tokio::test(start_paused = true)]
async fn each_reader_gives_the_feedback_that_it_can() {
    let field = Field::new();
    let (feig, sl500, dl990) = (Mr102::new(&field), Sl500::new(&field), Dl990::new(&field));
    open(Protocol::Feig, feig.connect()).await.signal(Feedback::Reject).await.unwrap();
    let leds = [Output::GreenLed, Output::RedLed].map(|it| feig.output(it));
    assert_eq!(leds, [Some(OutputState::Off), Some(OutputState::FlashingFast)]);

    let reader = open(Protocol::Sl500, sl500.connect()).await;
    assert!(timeout(ms(200), reader.signal(Feedback::Accept)).await.is_err());
    assert_eq!((sl500.light(), sl500.beeped()), (sl500::Light::Green, ms(100)));
    sleep(ms(1000)).await;
    assert_eq!(sl500.light(), sl500::Light::Off, "although the call was dropped");

    open(Protocol::Dl990, dl990.connect()).await.signal(Feedback::Reject).await.unwrap();
    assert_eq!(dl990.last_signal(), Some((Signal::Buzzer, ms(600), 1)));

    for protocol in Protocol::all() {
        let reader = open(protocol, Line::of(protocol, [(1, &field)]).unwrap().connect()).await;
        let refusal = reader.signal(Feedback::Accept).await.err().map(|it| it.kind());
        assert_eq!(refusal, (protocol == Protocol::Rr9036).then_some(ErrorKind::Unsupported));
        assert_eq!(reader.supports(Feature::Feedback).await.unwrap(), refusal.is_none());
    }
}

#[tokio::test(start_paused = true)]
async fn a_raw_command_to_a_feig_gives_its_reply_whatever_the_status() {
    let sim = Mr102::new(&Field::new());
    let reader = feig::Reader::open(Endpoint::stream(Protocol::Feig, sim.connect())).await.unwrap();
    assert_eq!(hex::encode(&reader.raw(0x65, &[]).await.unwrap().data), "0206000B4D0009");
    assert_eq!(u8::from(reader.raw(0xEE, &[1]).await.unwrap().status), 0x80);
}

#[tokio::test(start_paused = true)]
async fn an_event_has_the_barcode_only_if_its_data_starts_at_block_0() {
    let start = b"\x11\x01\x011000000056\0\0\0";
    let field = Field::from_iter([Iso15693Tag::slix(1).with_data(0, start).with_data(4, start)]);
    let reader = open(Protocol::Feig, Mr102::new(&field).connect()).await;
    for (first, barcode, verified) in
        [(0, json!("1000000056"), json!(false)), (4, Value::Null, Value::Null)]
    {
        let event =
            json!(reader.watch(Watch::default().read(first..first + 4)).skip(1).next().await);
        assert_eq!(
            [&event["first"], &event["barcode"], &event["verified"]],
            [&json!(first), &barcode, &verified]
        );
    }
}

#[test]
fn every_event_comes_back_from_its_json() {
    let mut seen = Sighting::new(UID.into());
    (seen.data, seen.first_block) = (Blocks::new(BlockSize::EIGHT, &b"12345678"[..]).ok(), Some(3));
    let mut record = feig::Record::default();
    (record.uid, record.antenna, record.mac) = (seen.uid, Some(2), Some([1, 2, 3, 4, 5, 6]));
    record.timer = feig::TimeOfDay::new(ms(45_296_789)).ok();
    (record.inputs, record.direction) = (Some(feig::Inputs(5)), Some(1));
    record.signals = [feig::SignalStrength::highest(60)].into();
    let losses = [
        Loss::BufferOverflow,
        Loss::Restarted,
        Loss::Unreadable(3),
        Loss::Damaged(Damage::Checksum),
        Loss::TooManyConnections,
        Loss::Missed(7),
        Loss::Overrun,
        Loss::Closed,
        Loss::UnknownFrame(0x2B),
        Loss::Untrusted,
        Loss::Dropped,
    ];
    let warnings = [
        Warning::Diagnostics(Diagnostics::NOISE),
        Warning::Status(feig::Status::RfWarning),
        Warning::NotArriving,
        Warning::Unacknowledged,
        Warning::Incomplete,
        Warning::failed(&Error::new(ErrorKind::BadReply, Outcome::Answered, "noise")),
    ];
    let kinds = [
        EventKind::Arrived(seen),
        EventKind::Departed(Sighting::new(UID.into())),
        EventKind::Read(record.into()),
        EventKind::Online,
        EventKind::Offline,
    ];
    let warnings =
        warnings.into_iter().chain(losses.map(Warning::Undelivered)).map(EventKind::Warning);
    for kind in kinds.into_iter().chain(warnings).chain(losses.map(EventKind::Lost)) {
        let mut event = TagEvent::new("gate", kind);
        event.time = UNIX_EPOCH + ms(1_700_000_000_123);
        assert_eq!(serde_json::from_value::<TagEvent>(json!(event)).unwrap(), event);
    }
}

#[test]
fn an_event_of_the_first_release_is_read_and_a_broken_one_refused() {
    let read = |rest: &str| {
        serde_json::from_str::<TagEvent>(&format!(
            r#"{{"reader":"a","time":"2026-12-21T07:35:20.924Z",{rest}}}"#
        ))
    };
    let old = read(
        r#""event":"lost","reason":"unreadable","message":"records that cannot be understood: 2","new":1"#,
    );
    assert_eq!(old.unwrap().kind, EventKind::Lost(Loss::Unreadable(2)));
    for broken in [
        r#""event":"seen""#,
        r#""event":"lost""#,
        r#""event":"read","data":"0102","block_size":4"#,
        r#""event":"read","timer":"é""#,
    ] {
        assert!(read(broken).is_err(), "{broken}");
    }
}

#[test]
fn results_have_these_fields() {
    let inventory =
        Inventory::new("desk", [Seen::new(UID.into(), TagKind::Iso14443A)]).incomplete();
    let tag = json!({ "uid": "E004015000000001", "kind": "iso14443a", "dsfid": null });
    assert_eq!(json!(inventory), json!({ "reader": "desk", "tags": [tag], "complete": false }));
    assert_eq!(
        json!(Identity::new("2.06")),
        json!({ "model": null, "firmware": "2.06", "serial": null })
    );
    let mut info = SystemInfo::new(UID.into());
    (info.afi, info.memory) =
        (Some(Afi(0xC2)), Some(MemorySize { blocks: 28, block_size: BlockSize::FOUR }));
    assert_eq!(
        (&json!(info)["afi"], &json!(info)["memory"]),
        (&json!("C2"), &json!({ "blocks": 28, "block_size": 4 }))
    );
    assert_eq!(json!(Error::new(ErrorKind::NoTag, Outcome::NotSent, "gone"))["kind"], "no-tag");
    let mut health = Health::new("desk");
    health.since = UNIX_EPOCH;
    assert_eq!(
        (&json!(health)["state"], &json!(health)["since"]),
        (&json!("starting"), &json!("1970-01-01T00:00:00.000Z"))
    );
}

/// Sends a request, and answers it with half a reply, a gap, and the whole reply.
async fn exchange<D, E, R, F>(codec: proto::HostCodec<D, E>, request: R, sent: &str, reply: &str)
where
    proto::HostCodec<D, E>:
        Encoder<R, Error = std::io::Error> + Decoder<Item = Decoded<F>, Error = std::io::Error>,
{
    let ((near, mut far), reply) = (tokio::io::duplex(256), hex::parse(reply).unwrap());
    let (mut framed, mut wire) = (Framed::new(near, codec), vec![0; sent.len() / 2]);
    framed.send(request).await.unwrap();
    far.read_exact(&mut wire).await.unwrap();
    assert_eq!(hex::encode(&wire), sent);

    far.write_all(&reply[..4]).await.unwrap();
    assert!(timeout(ms(15), framed.next()).await.is_err());
    framed.codec_mut().gap();
    far.write_all(&reply).await.unwrap();
    let Some(Ok(Decoded::Corrupt(cut))) = framed.next().await else { panic!("{sent}") };
    assert_eq!(cut.bytes, reply[..4]);
    assert!(matches!(timeout(ms(15), framed.next()).await, Ok(Some(Ok(Decoded::Frame(_))))));
}

#[tokio::test(start_paused = true)]
async fn each_codec_works_with_framed_and_gives_up_a_frame_at_a_gap() {
    use proto::{dl990, feig, rr9036, sl500};

    exchange(
        feig::Codec::default(),
        feig::Request::new(0x66, vec![0]),
        "020008FF66008812",
        "0200130066000206000B4D0009011802009596",
    )
    .await;
    exchange(
        rr9036::Codec::default(),
        rr9036::Request::new(0, 0xF0, vec![]),
        "05FF00F00A5C",
        "040000525A",
    )
    .await;
    exchange(
        sl500::Codec::default(),
        sl500::Request::new(0x0102, vec![0x52]),
        "AABB0600000001025251",
        "AABB0600000001021414",
    )
    .await;
    exchange(
        dl990::Codec::default(),
        dl990::Request::new(0x86, vec![]),
        "020001868703",
        "02000200808203",
    )
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_stream_that_has_ended_says_so_and_stays_ended() {
    async fn check(mut events: impl FusedStream + Unpin) {
        assert!(!events.is_terminated());
        while events.next().await.is_some() {}
        assert!(events.is_terminated() && events.next().await.is_none());
    }
    let mut watch =
        open(Protocol::Feig, Mr102::new(&Field::new()).connect()).await.watch(Watch::default());
    watch.close().await;
    check(watch).await;
    let (site, events) = Site::new();
    site.close().await;
    check(events).await;
}

#[tokio::test(start_paused = true)]
async fn items_alarms_and_messages_have_the_fields_that_the_command_prints() {
    let field = Field::from_iter([Iso15693Tag::slix(1), Iso15693Tag::slix(2)]);
    let sim = Mr102::new(&field);
    let connect = move || std::future::ready(Ok(sim.connect()));
    let reader = Reader::open(Endpoint::connector(Protocol::Feig, connect)).await.unwrap();
    let (book, mut item) = (reader.tag(Uid::from(UID)), library::Item::new("3000451"));
    (item.owner, item.parts) = (Some("DK-718500".into()), 2);
    book.write_item(&item, library::Encoding::default()).await.unwrap();

    assert_eq!(
        json!(book.read_item().await.unwrap()),
        json!({"item": "3000451", "owner": "DK-718500", "part": 1, "parts": 2, "usage": "circulating"})
    );
    let items = json!(reader.items().await.unwrap());
    assert_eq!(
        items["sets"],
        json!([{
            "item": "3000451", "owner": "DK-718500", "parts": 2, "complete": false, "missing": [2],
            "tags": [{"uid": "E004015000000001", "part": 1}],
        }])
    );
    assert_eq!(items["others"][0][0], "E004015000000002");
    assert_eq!(items["is_whole_field"], true);
    assert_eq!(json!((library::Alarm::On, Eas::Off)), json!(["on", "off"]));
    let message = ndef::Message::from_bytes(b"\xD1\x01\x0AU\x04a.example").unwrap();
    assert_eq!(json!(message), json!([{"uri": "https://a.example"}]));
}
