//! The RR9036's own commands and timing.

use tagwire::rr9036::{Reader, Status};
use tagwire::{Afi, BlockSize, ErrorKind, Outcome, Protocol, Result, Rf, Target, Timing, Uid};
use tagwire_proto::hex;
use tagwire_proto::rr9036::{Reply, ReplyEncoder};
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::{Field, Iso15693Tag, TagState};
use tokio::task::JoinHandle;
use tokio::time::Instant;
use tokio_util::codec::Encoder;

use crate::{Wire, is_refused_unsent, kind, ms, open_rr9036, pause, serial, uids};

#[tokio::test(start_paused = true)]
async fn information_field_and_raw_commands() {
    let field = Field::from_iter([Iso15693Tag::slix(1)]);
    let reader = open_rr9036(&Rr9036::new(&field).with_reader_type(0x55)).await;
    let info = reader.info().await.unwrap();
    assert_eq!((info.reader_type, info.scan_time), (0x55, ms(3000)));

    reader.set_rf(Rf::Off).await.unwrap();
    assert_eq!(
        reader.next_tag(None).await.unwrap_err().status().map(Status::from),
        Some(Status::FieldOff)
    );
    reader.set_rf(Rf::On).await.unwrap();
    assert_eq!(reader.next_tag(None).await.unwrap().unwrap().uid, field.uids()[0]);
    assert_eq!(
        (reader.next_tag(None).await.unwrap(), field.get(field.uids()[0]).unwrap().state()),
        (None, TagState::Quiet)
    );
    reader.tag(Target::Any).reset_to_ready().await.unwrap();
    assert_eq!(reader.raw(0x01, 0x00, &[]).await.unwrap().data.len(), 9);
    assert_eq!(reader.raw(0x01, 0x06, &[]).await.unwrap().status, Status::UnknownCommand);
    is_refused_unsent(reader.raw(0x0A, 0xF0, &[0; 251]).await);
    assert_eq!(kind(reader.tag(Target::Any).read(0..1).await), ErrorKind::Unsupported);
    let wrong_size = reader.tag(field.uids()[0]).with_block_size(BlockSize::EIGHT).read(0..1).await;
    assert_eq!(kind(wrong_size), ErrorKind::Radio);
}

#[tokio::test(start_paused = true)]
async fn an_inventory_by_afi_leaves_other_families_out() {
    let field: Field = (0..6)
        .map(|serial| Iso15693Tag::slix(serial).with_afi(Afi([0x07, 0xC2][serial as usize % 2])))
        .collect();
    let reader = open_rr9036(&Rr9036::new(&field)).await;
    assert_eq!(
        uids(reader.inventory_by_afi(Afi(0xC2)).await),
        [1, 3, 5].map(|serial| field.uids()[serial])
    );
    assert_eq!(reader.next_tag(Some(Afi(0x07))).await.unwrap().unwrap().uid, field.uids()[0]);
}

#[tokio::test(start_paused = true)]
async fn the_inventorys_deadline_follows_the_scan_time_and_running_out_is_not_empty() {
    let field = Field::from_iter([Iso15693Tag::slix(1)]);
    let sim = Rr9036::new(&field);
    let setter = open_rr9036(&sim).await;
    is_refused_unsent(setter.set_scan_time(ms(200)).await);
    is_refused_unsent(setter.set_scan_time(ms(25_600)).await);
    setter.set_scan_time(ms(25_500)).await.unwrap();
    assert_eq!(sim.scan_time(), ms(25_500));
    for reader in [setter, open_rr9036(&sim).await] {
        sim.time_out_inventories(1);
        assert_eq!(kind(reader.next_tag(None).await), ErrorKind::Radio);
        sim.time_out_inventories(2);
        assert_eq!(uids(reader.inventory().await), field.uids());
        sim.time_out_inventories(3);
        assert!(!reader.inventory().await.unwrap().is_complete());
    }
}

#[tokio::test(start_paused = true)]
async fn no_four_bytes_at_power_on_do_harm() {
    let field = Field::from_iter([Iso15693Tag::slix(1).with_data(0, b"book")]);
    for bytes in [
        [0x90, 0, 0, 0],
        [0xFF; 4],
        [0; 4],
        [0x55, 0xAA, 0x55, 0xAA],
        [4, 0, 0, 0x52],
        [1, 2, 0x0D, 0],
    ] {
        for timing in [Timing::Strict, Timing::Serial, Timing::Network] {
            let sim = Rr9036::new(&field).with_power_on_bytes(bytes);
            let reader =
                Reader::open(serial(Protocol::Rr9036, sim.connect()).timing(timing)).await.unwrap();
            sim.restart();
            assert_eq!(reader.tag(field.uids()[0]).read(0..1).await.unwrap().as_bytes(), b"book");
            assert_eq!(sim.exchanges(), 2, "nothing had to be repeated after {bytes:02X?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_simulator_gives_the_published_replies_and_keeps_the_manuals_timing() {
    let sim = Rr9036::new(&Field::from_iter([Iso15693Tag::new(
        0xE004_0150_47BD_6AB2,
        28,
        BlockSize::FOUR,
    )]));
    let mut wire = Wire(sim.connect());
    assert_eq!(wire.ask("05FF01005DB2").await, "900000000D000000B26ABD47500104E0CE7C");
    for (gap, reply) in [(14, "04000E2CB3"), (16, "")] {
        wire.send("050001").await;
        pause(gap).await;
        assert_eq!(wire.ask("00AE74").await, reply);
    }
    assert_eq!(wire.ask("0D00020028C746D4500104E04797").await, "040000525A");
}

const PROBE: &str = "05FF00F00A5C";

fn frame(data: &str) -> String {
    let mut wire = tokio_util::bytes::BytesMut::new();
    ReplyEncoder
        .encode(
            &Reply { address: 0, status: Status::Ok, data: hex::parse(data).unwrap().into() },
            &mut wire,
        )
        .unwrap();
    hex::encode(&wire)
}

fn info() -> String {
    frame("0350 0000 45 0008 03")
}

async fn scripted() -> (Reader, Wire) {
    let (endpoint, mut wire) = Wire::new(Protocol::Rr9036);
    let opening = tokio::spawn(Reader::open(endpoint));
    wire.answer(PROBE, &info()).await;
    (opening.await.unwrap().unwrap(), wire)
}

fn read(reader: &Reader) -> JoinHandle<Result<u8>> {
    let tag = reader.tag(Uid::from(0xE004_0150_0000_0001)).with_block_size(BlockSize::FOUR);
    tokio::spawn(async move { Ok(tag.read(0..1).await?.as_bytes()[0]) })
}

#[tokio::test(start_paused = true)]
async fn a_gap_of_14_ms_passes_and_16_discards() {
    for (gap, passes) in [(14, true), (16, false)] {
        let (reader, mut wire) = scripted().await;
        let call = read(&reader);
        wire.receive().await;
        let reply = frame("00 01020304");
        let (head, tail) = reply.split_at(10);
        wire.send(head).await;
        pause(gap).await;
        wire.send(tail).await;
        pause(1).await;
        assert_eq!(call.is_finished(), passes);
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_waits_15_ms_after_lost_synchronisation_and_only_then() {
    let (reader, mut wire) = scripted().await;
    for (noise, wait) in [("", 0), ("00", 15), ("", 0), ("9000", 30)] {
        wire.send(noise).await;
        let (start, call) = (Instant::now(), read(&reader));
        wire.receive().await;
        assert_eq!(start.elapsed(), ms(wait), "after {noise:?}");
        wire.send(&frame("00 01020304")).await;
        call.await.unwrap().unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn late_replies_that_name_no_command_are_not_taken_for_later_ones() {
    let (reader, mut wire) = scripted().await;
    let first = read(&reader);
    wire.receive().await;
    wire.answer(PROBE, "").await;
    assert_eq!(first.await.unwrap().unwrap_err().outcome(), Outcome::Unknown);

    // A late failure is no answer to the probe, and a late probe reply none to a raw command.
    let call = tokio::spawn(async move { reader.raw(0x0A, 0xF0, &[]).await });
    wire.answer(PROBE, "04000E2CB3").await;
    pause(100).await;
    wire.send(&info()).await;
    wire.answer(PROBE, &info()).await;
    assert!(wire.receive().await.starts_with("05FF0AF0"));
    wire.send(&(info() + &frame("42"))).await;
    assert_eq!(call.await.unwrap().unwrap().data, [0x42][..]);
}

#[tokio::test(start_paused = true)]
async fn a_silent_inventory_is_given_the_scan_time_and_no_more() {
    let (reader, _wire) = scripted().await;
    let start = Instant::now();
    assert_eq!(kind(reader.next_tag(None).await), ErrorKind::Timeout);
    // 300 ms as the reader said, 75 of overrun, 20 bytes at 19200 baud, and the margin of 100.
    assert_eq!(start.elapsed(), ms(486));
}

#[tokio::test(start_paused = true)]
async fn a_poll_cycles_the_field_only_where_reset_to_ready_has_not_woken_every_tag() {
    let field = Field::from_iter([Iso15693Tag::slix(1)]);
    let sim = Rr9036::new(&field);
    let reader = open_rr9036(&sim).await;
    let poll = async || {
        let before = sim.exchanges();
        assert_eq!(uids(reader.inventory().await), field.uids());
        sim.exchanges() - before
    };
    poll().await;
    assert_eq!(poll().await, 3);

    let unknown = Iso15693Tag::new(0xE0FF_0000_0000_0001, 8, tagwire::BlockSize::FOUR);
    field.insert(unknown.without_command(0x26));
    assert_eq!(poll().await, 4);
    assert!(poll().await > 4);
}
