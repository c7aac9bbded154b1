//! Buffered Read Mode: every record arrives at least once.

use tagwire::feig::{BufferPolling, Inputs, Notifications, Reader};
use tagwire::{Bus, Endpoint, ErrorKind, EventKind, Loss, Protocol, Timing, Uid};
use tagwire_sim::feig::{Builder, Mr102};
use tagwire_sim::{Field, Iso15693Tag, Line};

use crate::wire::{GATE, Wire, bytes, frame};
use crate::{ms, next, open, pause, ready};

/// A gate that reports each of its tags once.
fn gate(field: &Field) -> Builder {
    Mr102::builder(field).buffered_read_mode().valid_time(ms(3_600_000))
}

fn books(count: u32) -> Field {
    (1..=count).map(Iso15693Tag::slix).collect()
}

async fn start(reader: &Reader) -> Notifications {
    reader.read_buffer(BufferPolling::default()).await.unwrap()
}

async fn uids(events: &mut Notifications, count: usize) -> Vec<Uid> {
    let mut uids = Vec::new();
    while uids.len() < count {
        uids.extend(next(events).await.uid());
    }
    uids
}

#[tokio::test]
async fn records_come_in_order_over_tcp_and_are_cleared() {
    let field = books(70);
    let sim = gate(&field).blocks(0, 2).build();
    let server = sim.serve_tcp("127.0.0.1:0").await.unwrap();
    let reader = Reader::open(server.url()).await.unwrap();
    let mut events = start(&reader).await;
    let second = reader.read_buffer(BufferPolling::default()).await;
    assert_eq!(second.unwrap_err().kind(), ErrorKind::InvalidInput);
    assert_eq!(uids(&mut events, 70).await, field.uids());

    sim.set_inputs(1);
    field.insert(Iso15693Tag::slix(71).with_data(0, b"one book"));
    let record = next(&mut events).await.sighting().unwrap().record.clone().unwrap();
    assert_eq!(record.data.unwrap().as_bytes(), b"one book");
    assert_eq!((record.inputs, record.signals[0].rssi), (Some(Inputs(1)), 60));
    events.close().await;
    assert_eq!(sim.buffered(), 0);
}

#[tokio::test(start_paused = true)]
async fn gates_share_an_rs485_line() {
    let fields = [books(40), books(3)];
    let sims = [gate(&fields[0]).address(1).build(), gate(&fields[1]).address(2).build()];
    let line: Line = sims.iter().cloned().collect();
    let endpoint = Endpoint::stream(Protocol::Feig, line.connect()).timing(Timing::Serial);
    let bus = Bus::open(endpoint).await.unwrap();
    let mut streams = Vec::new();
    for address in [1, 2] {
        let tagwire::Typed::Feig(reader) = bus.reader(address).unwrap().typed().await.unwrap()
        else {
            panic!()
        };
        streams.push(start(&reader).await);
    }
    for (events, field) in streams.iter_mut().zip(&fields) {
        assert_eq!(uids(events, field.uids().len()).await, field.uids());
    }
    pause(1000).await;
    assert_eq!(sims.each_ref().map(Mr102::buffered), [0, 0]);
}

#[tokio::test(start_paused = true)]
async fn a_batch_stays_in_the_reader_until_all_of_it_is_acknowledged() {
    let field = books(2);
    let sim = gate(&field).build();
    let reader = open(&sim).await;
    let mut deliveries = start(&reader).await.manual();
    assert_eq!(next(&mut deliveries).await.ack().kind, EventKind::Online);
    let (first, second) = (next(&mut deliveries).await, next(&mut deliveries).await);
    second.ack();
    field.insert(Iso15693Tag::slix(3));
    pause(10_000).await;
    assert_eq!((sim.buffered(), ready(&mut deliveries).await.len()), (3, 0));

    drop(first);
    for uid in field.uids() {
        assert_eq!(next(&mut deliveries).await.ack().uid(), Some(uid));
    }
    let last = field.insert(Iso15693Tag::slix(4));
    let unacknowledged = next(&mut deliveries).await;
    deliveries.close().await;
    drop(unacknowledged);
    assert_eq!(uids(&mut start(&reader).await, 1).await, [last]);
}

#[tokio::test(start_paused = true)]
async fn an_overflow_is_a_loss_and_silence_is_offline() {
    let sim = gate(&books(5)).buffer(3).build();
    let mut events = start(&open(&sim).await).await;
    assert_eq!(next(&mut events).await.kind, EventKind::Online);
    assert_eq!(next(&mut events).await.kind, EventKind::Lost(Loss::BufferOverflow));
    uids(&mut events, 3).await;
    sim.power_off();
    assert_eq!(next(&mut events).await.kind, EventKind::Offline);
    sim.restart();
    assert_eq!(next(&mut events).await.kind, EventKind::Online);
}

/// A gate's captured notification stands in for the reply, which has the same layout.
#[tokio::test(start_paused = true)]
async fn a_batch_that_was_not_cleared_comes_again() {
    let (reader, mut wire) = Wire::open(|it| it).await;
    let starting = tokio::spawn(async move { start(&reader).await });
    wire.answer(0x22, &bytes(GATE)).await;
    let mut events = starting.await.unwrap();
    let book = Uid::from(0xE004_0150_0A20_3FA3);
    assert_eq!(uids(&mut events, 1).await, [book]);
    wire.answer(0x32, &frame(0x32, 0x82, "")).await;
    assert!(matches!(next(&mut events).await.kind, EventKind::Warning(_)));
    wire.answer(0x22, &bytes(GATE)).await;
    assert_eq!(uids(&mut events, 1).await, [book]);
}
