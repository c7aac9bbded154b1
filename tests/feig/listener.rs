//! What a listener makes of a reader's frames, and when it acknowledges them. In paused time.

use std::net::{IpAddr, Ipv4Addr};

use futures::StreamExt;
use tagwire::feig::{Ack, Diagnostics, Limits, Listener, Notifications, Status};
use tagwire::{EventKind, Loss, TagEvent, Warning};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag};
use tokio::io::DuplexStream;
use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::wire::{GATE, KEEPALIVE, Wire, bytes, frame, uid};
use crate::{ms, next, pause, ready};

pub(crate) const ACK: &str = "020007FF325447";
const NONE: [&str; 0] = [];

/// Where peers connect to a listener in memory.
pub(crate) struct Port(mpsc::UnboundedSender<(DuplexStream, IpAddr)>);

impl Port {
    pub(crate) fn open(listener: Listener) -> (Self, Notifications) {
        let (sender, mut incoming) = mpsc::unbounded_channel();
        (Self(sender), listener.serve(futures::stream::poll_fn(move |cx| incoming.poll_recv(cx))))
    }

    /// Connects from 127.0.0.`host`.
    pub(crate) fn dial(&self, host: u8) -> Wire {
        let (near, far) = tokio::io::duplex(1024);
        self.0.send((far, Ipv4Addr::new(127, 0, 0, host).into())).unwrap();
        Wire::new(near)
    }
}

pub(crate) fn acking() -> Listener {
    Listener::default().ack(Ack::On)
}

pub(crate) fn records(status: u8, serials: &[u8]) -> Vec<u8> {
    let records: Vec<_> =
        serials.iter().map(|&serial| format!("000D 030008 {}", uid(serial))).collect();
    frame(0x22, status, &format!("01 {:04X} {}", serials.len(), records.join(" ")))
}

/// An event in a word: the tag's serial number, or its kind.
fn word(event: &TagEvent) -> String {
    event.uid().map_or_else(|| format!("{:?}", event.kind), |uid| uid.as_bytes()[7].to_string())
}

pub(crate) async fn words(events: &mut Notifications) -> Vec<String> {
    ready(events).await.iter().map(word).collect()
}

#[tokio::test(start_paused = true)]
async fn the_captured_gate_notification_becomes_this_json() {
    let (port, mut events) = Port::open(Listener::default());
    let mut wire = port.dial(7);
    wire.send(&bytes(GATE)).await;
    assert_eq!(next(&mut events).await.kind, EventKind::Online);
    let mut json = serde_json::to_value(next(&mut events).await).unwrap();
    assert!(json["time"].take().as_str().unwrap().ends_with('Z'));
    let wanted = serde_json::json!({
        "event": "read", "reader": "127.0.0.7", "time": null, "uid": "E00401500A203FA3", "block_size": 4, "antenna": 4,
        "data": "21040132303131323334363300000000000000F749444544452D35323600000000000000",
    });
    assert_eq!(json, wanted);
    assert_eq!(wire.unread().await, NONE, "no acknowledgement was asked for");
}

#[tokio::test(start_paused = true)]
async fn it_acknowledges_once_when_everything_has_been_taken() {
    let (port, mut events) = Port::open(acking());
    let mut wire = port.dial(1);
    wire.send(&[bytes(KEEPALIVE), records(0x94, &[1, 2]), records(0, &[3])].concat()).await;
    for wanted in ["Online", "1", "2", "3"] {
        assert_eq!(wire.unread().await, NONE);
        assert_eq!(word(&next(&mut events).await), wanted);
    }
    assert_eq!(wire.unread().await, [ACK]);
    // Neither a reply to the acknowledgement nor a keepalive is acknowledged.
    wire.send(&[frame(0x32, 0, ""), bytes(KEEPALIVE)].concat()).await;
    assert_eq!((words(&mut events).await, wire.unread().await), (vec![], vec![]));
}

#[tokio::test(start_paused = true)]
async fn half_a_frame_holds_the_acknowledgement_back() {
    let (port, mut events) = Port::open(acking());
    let mut wire = port.dial(1);
    let second = records(0, &[2]);
    wire.send(&[&records(0, &[1])[..], &second[..9]].concat()).await;
    assert_eq!(words(&mut events).await, ["Online", "1"]);
    assert_eq!(wire.unread().await, NONE);
    wire.send(&second[9..]).await;
    assert_eq!(words(&mut events).await, ["2"]);
    assert_eq!(wire.unread().await, [ACK]);
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_has_stopped_sending_still_gets_its_acknowledgement() {
    let (port, mut events) = Port::open(acking());
    let mut wire = port.dial(1);
    wire.send(&records(0, &[1])).await;
    wire.stop_sending().await;
    pause(1000).await;
    assert_eq!(words(&mut events).await, ["Online", "1"]);
    assert_eq!(wire.unread().await, [ACK]);
    wire.closed().await;
}

#[tokio::test(start_paused = true)]
async fn the_manual_form_waits_for_every_delivery_in_any_order() {
    let (port, events) = Port::open(acking());
    let (mut deliveries, mut wire) = (events.manual(), port.dial(1));
    wire.send(&records(0, &[1, 2])).await;
    let [online, one, two] = ready(&mut deliveries).await.try_into().unwrap();
    drop(online);
    two.ack();
    pause(3_600_000).await;
    assert_eq!(wire.unread().await, NONE);
    one.ack();
    deliveries.close().await;
    assert_eq!(wire.unread().await, [ACK]);
}

#[tokio::test(start_paused = true)]
async fn a_dropped_delivery_is_never_acknowledged_and_comes_again() {
    let field = Field::new();
    let sim = Mr102::builder(&field)
        .notify("127.0.0.1:1".parse().unwrap())
        .await_ack()
        .valid_time(ms(600_000))
        .build();
    let mut deliveries = acking().serve(sim.notifications()).manual();
    let uid = field.insert(Iso15693Tag::slix(1));
    assert_eq!(next(&mut deliveries).await.ack().kind, EventKind::Online);
    let first = Instant::now();
    assert_eq!(next(&mut deliveries).await.event().uid(), Some(uid));
    assert_eq!(next(&mut deliveries).await.ack().uid(), Some(uid));
    assert_eq!((first.elapsed().as_secs(), sim.buffered()), (5, 1));
    pause(1).await;
    assert_eq!(sim.buffered(), 0);
}

#[tokio::test(start_paused = true)]
async fn repeats_are_recognised_and_equal_readings_are_not_taken_for_them() {
    let (port, mut events) = Port::open(acking());
    let mut wire = port.dial(1);
    wire.send(&[records(0, &[1]), records(0, &[1])].concat()).await;
    for _ in 0..10 {
        pause(5000).await;
        wire.send(&records(0, &[1, 2])).await;
    }
    assert_eq!(words(&mut events).await, ["Online", "1", "1", "2"]);
    assert_eq!(wire.unread().await, [ACK]);
    pause(5000).await;
    wire.send(&records(0, &[1])).await;
    assert_eq!(words(&mut events).await, ["1"]);
}

#[tokio::test(start_paused = true)]
async fn a_consumer_slower_than_the_resending_gets_each_record_and_finishes() {
    let field: Field = (1..=80).map(Iso15693Tag::slix).collect();
    let sim = Mr102::builder(&field)
        .notify("127.0.0.1:1".parse().unwrap())
        .await_ack()
        .valid_time(ms(6_000_000))
        .build();
    let mut events = acking().limits(Limits::default().queue(2)).serve(sim.notifications());
    let mut seen = Vec::new();
    while sim.buffered() > 0 || seen.is_empty() {
        assert!(seen.len() < 400, "it does not catch up");
        let event = tokio::time::timeout(ms(100), events.next()).await.ok().flatten();
        seen.extend(event.and_then(|event| event.uid()));
        pause(1000).await;
    }
    assert_eq!(seen, field.uids());
}

#[tokio::test(start_paused = true)]
async fn an_overflow_is_reported_before_the_records_that_are_left() {
    let field: Field = (1..=5).map(Iso15693Tag::slix).collect();
    let sim = Mr102::builder(&field)
        .notify("127.0.0.1:1".parse().unwrap())
        .await_ack()
        .buffer(3)
        .valid_time(ms(600_000))
        .build();
    let mut events = acking().serve(sim.notifications());
    pause(60_000).await;
    assert_eq!(words(&mut events).await, ["Online", "Lost(BufferOverflow)", "3", "4", "5"]);
    pause(1).await;
    field.insert(Iso15693Tag::slix(6));
    assert_eq!(words(&mut events).await, ["6"]);
}

#[tokio::test(start_paused = true)]
async fn an_unreadable_record_is_reported_lost_and_does_not_block_the_reader() {
    let (port, mut events) = Port::open(acking());
    let mut wire = port.dial(1);
    wire.send(&frame(0x22, 0, &format!("01 0002 0005 030008 000D 030008 {}", uid(9)))).await;
    assert_eq!(words(&mut events).await, ["Online", "Lost(Unreadable(1))", "9"]);
    assert_eq!(wire.unread().await, [ACK]);
}

#[tokio::test(start_paused = true)]
async fn warnings_come_when_flags_or_status_change() {
    let (port, mut events) = Port::open(Listener::default());
    let mut wire = port.dial(1);
    for flags in ["0000", "0200", "0200", "0000", "0200"] {
        wire.send(&frame(0x6E, 0, flags)).await;
    }
    wire.send(&[records(0x84, &[1]), records(0x84, &[2])].concat()).await;
    let kinds: Vec<_> = ready(&mut events).await.into_iter().map(|event| event.kind).collect();
    let noise = EventKind::Warning(Warning::Diagnostics(Diagnostics::NOISE));
    let status = EventKind::Warning(Warning::Status(Status::RfWarning));
    assert_eq!(kinds[..4], [EventKind::Online, noise.clone(), noise, status]);
    assert!(matches!(kinds[4..], [EventKind::Read(_), EventKind::Read(_)]));
}

#[tokio::test(start_paused = true)]
async fn hanging_up_is_not_offline_but_missed_keepalives_are() {
    for listener in [Listener::default(), Listener::default().keepalive(ms(10_000))] {
        let (port, mut events) = Port::open(listener);
        for round in 0..2 {
            for _ in 0..5 {
                port.dial(1).send(&bytes(KEEPALIVE)).await;
                pause(10_000).await;
            }
            pause(19_990).await;
            assert_eq!(words(&mut events).await, ["Online"], "round {round}");
            pause(110).await;
            assert_eq!(words(&mut events).await, ["Offline"]);
            pause(600_000).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_consumer_pushes_back_loses_nothing_and_makes_no_reader_offline() {
    let (port, mut events) =
        Port::open(Listener::default().keepalive(ms(1000)).limits(Limits::default().queue(4)));
    let mut wire = port.dial(1);
    let sending = tokio::spawn(async move {
        for serial in 0..=255 {
            wire.send(&records(0, &[serial])).await;
        }
    });
    pause(3_600_000).await;
    assert!(!sending.is_finished());
    assert_eq!(next(&mut events).await.kind, EventKind::Online);
    for serial in 0..=255 {
        assert_eq!(next(&mut events).await.uid(), Some(uid(serial)));
    }
}

#[tokio::test(start_paused = true)]
async fn closing_yields_what_was_queued_and_reports_what_it_cut_off() {
    let (port, mut events) = Port::open(Listener::default().limits(Limits::default().queue(2)));
    let mut wire = port.dial(1);
    wire.send(&records(0, &[1, 2, 3])).await;
    pause(1).await;
    events.close().await;
    let rest: Vec<_> = events.map(|event| event.kind).collect().await;
    assert!(
        matches!(rest[..], [EventKind::Online, EventKind::Read(_), EventKind::Lost(Loss::Closed)]),
        "{rest:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn dropping_the_stream_acknowledges_nothing_untaken_and_ends_every_task() {
    let (port, events) = Port::open(acking());
    let mut wire = port.dial(1);
    wire.send(&records(0, &[1])).await;
    pause(1).await;
    drop(events);
    wire.closed().await;
    pause(1).await;
    assert_eq!(tokio::runtime::Handle::current().metrics().num_alive_tasks(), 0);
}
