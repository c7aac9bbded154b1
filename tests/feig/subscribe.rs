//! `subscribe`, over real loopback sockets. What takes long is tested in paused time, in the SDK.

use futures::StreamExt;
use tagwire::feig::{Ack, Notifications, Reader, Status, Storage, Subscription};
use tagwire::{ErrorKind, EventKind, Permanently, Sighting};
use tagwire_proto::feig::ReplyDecoder;
use tagwire_proto::hex;
use tagwire_sim::feig::{Mr102, Page};
use tagwire_sim::{Field, Iso15693Tag, Server};
use tokio_util::codec::FramedRead;

use crate::wire::{Wire, bytes, frame};
use crate::{ms, next, open, pause, ready};

async fn gate(field: &Field) -> (Mr102, Server, Reader) {
    let sim = Mr102::builder(field).valid_time(ms(600_000)).build();
    let server = sim.serve_tcp("127.0.0.1:0").await.unwrap();
    let reader = Reader::connect(&server.local_addr().unwrap().to_string()).await.unwrap();
    (sim, server, reader)
}

async fn next_tag(events: &mut Notifications) -> Sighting {
    loop {
        match next(events).await.kind {
            EventKind::Read(seen) => return seen,
            other => assert_eq!(other, EventKind::Online),
        }
    }
}

fn pages(sim: &Mr102, storage: Storage) -> [Page; 3] {
    [1, 11, 49].map(|page| sim.page(page, storage).unwrap())
}

#[tokio::test]
async fn it_sets_these_bytes_in_ram_streams_tags_and_hands_the_reader_back() {
    let field = Field::from_iter([Iso15693Tag::slix(1).with_data(2, b"abcdefgh")]);
    let (sim, server, reader) = gate(&field).await;
    let stored = pages(&sim, Storage::Eeprom);
    let mut events = reader.subscribe(Subscription::default().read(2..4)).await.unwrap();

    let port = events.local_addr().unwrap().port();
    let wanted = [
        bytes("00 00 08 01 00 00 01 2C 00 00 00 02 80 C0"),
        bytes("23 00 00 00 00 02 00 00 00 02 00 00 00 04"),
        bytes(&format!("80 00 00 00 01 0005 7F000001 {port:04X} 1E")),
    ];
    assert_eq!(pages(&sim, Storage::Ram).map(Vec::from), wanted);
    assert_eq!(pages(&sim, Storage::Eeprom), stored);

    assert_eq!(next(&mut events).await.reader.as_str(), server.url());
    let seen = next_tag(&mut events).await;
    assert_eq!(
        (seen.uid, seen.data.unwrap().as_bytes()),
        (Some(field.uids()[0]), &b"abcdefgh"[..])
    );
    assert_eq!(
        reader.inventory().await.unwrap_err().status().map(Status::from),
        Some(Status::Unavailable)
    );

    reader.unsubscribe(Storage::Ram).await.unwrap();
    assert_eq!(events.next().await, None);
    assert_eq!(reader.inventory().await.unwrap().len(), 1);
}

#[tokio::test]
async fn records_wait_in_the_reader_for_the_next_subscriber() {
    let field = Field::new();
    let (sim, _server, reader) = gate(&field).await;
    let events = reader.subscribe(Subscription::default()).await.unwrap();
    assert_eq!(
        reader.subscribe(Subscription::default()).await.unwrap_err().kind(),
        ErrorKind::InvalidInput
    );
    drop(events);

    let uid = field.insert(Iso15693Tag::slix(1));
    pause(10).await;
    drop(field.remove(uid));
    assert_eq!(sim.buffered(), 1);
    let mut events = reader.subscribe(Subscription::default()).await.unwrap();
    assert_eq!(next_tag(&mut events).await.uid, Some(uid));
}

#[tokio::test]
async fn stored_settings_outlast_a_restart_and_are_written_once() {
    let field = Field::new();
    let (sim, _server, reader) = gate(&field).await;
    let stored = Subscription::default().storage(Storage::Eeprom).ack(Ack::Off);
    assert_eq!(reader.subscribe(stored.clone()).await.unwrap_err().kind(), ErrorKind::InvalidInput);

    let free = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    drop(reader.subscribe(stored.clone().listen(free)).await.unwrap());
    assert!(sim.take_requests().iter().any(|request| request.command == 0x63));
    let mut events = reader.subscribe(stored.listen(free)).await.unwrap();
    assert!(
        sim.take_requests().iter().all(|request| matches!(request.command, 0x66 | 0x80 | 0x86))
    );

    sim.restart();
    let uid = field.insert(Iso15693Tag::slix(1));
    // A reader that had been up for only a moment does not show its restart, so there may be a loss or none.
    while next(&mut events).await.uid() != Some(uid) {}
    reader.unsubscribe(Storage::Eeprom).await.unwrap();
    assert_eq!(sim.page(1, Storage::Eeprom).unwrap()[13], 0);
}

#[tokio::test]
async fn a_subscription_that_fails_changes_nothing() {
    let (sim, server, reader) = gate(&Field::new()).await;
    let before = pages(&sim, Storage::Ram);
    let default = Subscription::default;
    for (options, kind) in [
        (default().read(0..5), ErrorKind::Reader),
        (default().read(3..3), ErrorKind::InvalidInput),
        (default().keepalive(ms(500)), ErrorKind::InvalidInput),
        (default().listen(server.local_addr().unwrap()), ErrorKind::Listen),
    ] {
        assert_eq!(reader.subscribe(options).await.unwrap_err().kind(), kind);
        assert_eq!(pages(&sim, Storage::Ram), before);
    }
    let on_a_serial_line = open(&sim).await.subscribe(default()).await.unwrap_err();
    assert!(on_a_serial_line.to_string().contains("only a reader on the network"));
}

#[tokio::test]
async fn a_mode_that_the_reader_does_not_keep_is_an_error_and_the_rest_is_undone() {
    let (reader, mut wire) = Wire::open(|it| it).await;
    let options = Subscription::default().listen("127.0.0.1:0".parse().unwrap()).mode_byte(0x80);
    let subscribing = tokio::spawn(async move { reader.subscribe(options).await });
    let page = |content: &[u8]| frame(0x80, 0, &hex::encode(content));
    let written = frame(0x81, 0, "");
    wire.answer(0x80, &page(&[0; 14])).await;
    for _ in 0..2 {
        // The same reply to another request may be a duplicate, so it is asked for again.
        wire.answer(0x80, &page(&[0; 14])).await;
        wire.answer_probe().await;
        wire.answer(0x80, &page(&[0; 14])).await;
    }
    for _ in 0..2 {
        let write = wire.answer(0x81, &written).await;
        wire.answer(0x80, &page(&write.data[1..])).await;
    }
    assert_eq!(wire.answer(0x81, &written).await.data[14], 0x80);
    wire.answer(0x80, &page(&[0; 14])).await;
    for number in [1, 49, 11] {
        assert_eq!(wire.answer(0x81, &written).await.data, [&[number][..], &[0; 14]].concat());
    }
    assert_eq!(subscribing.await.unwrap().unwrap_err().kind(), ErrorKind::Mismatch);
}

#[tokio::test(start_paused = true)]
async fn the_buffer_commands_show_resend_and_clear_records() {
    let field: Field = (1..=3).map(Iso15693Tag::slix).collect();
    let builder = Mr102::builder(&field).notify("127.0.0.1:1".parse().unwrap()).await_ack();
    let sim = builder.buffer(2).valid_time(ms(600_000)).build();
    let (mut connections, reader) = (sim.notifications(), open(&sim).await);
    let (connection, _) = next(&mut connections).await;
    let mut frames = FramedRead::new(connection, ReplyDecoder::new());
    let info = reader.buffer_info().await.unwrap();
    assert_eq!((info.capacity, info.records, info.overflowed), (2, 2, true));

    assert_eq!(ready(&mut frames).await.len(), 1);
    assert_eq!(reader.force_notify().await.unwrap().records, []);
    assert_eq!(ready(&mut frames).await.len(), 1);
    reader.clear_buffer().await.unwrap();
    let info = reader.buffer_info().await.unwrap();
    assert_eq!((info.records, info.overflowed), (0, false));

    drop((frames, connections));
    field.insert(Iso15693Tag::slix(4));
    reader.clear_buffer().await.unwrap();
    assert_eq!(sim.buffered(), 1, "it was never sent");
    reader.initialize_buffer(Permanently).await.unwrap();
    assert_eq!(sim.buffered(), 0);
}
