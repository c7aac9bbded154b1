//! The simulated MR102, held to published bytes with no SDK in between. The frames and their sources
//! are in `tagwire-proto`'s `tests/feig/frames.tsv`.
#![cfg(test)]

use std::time::Duration;

use bytes::BytesMut;
use futures::StreamExt;
use tagwire_proto::feig::{Request, RequestEncoder};
use tagwire_proto::hex;
use tagwire_sim::feig::{Diagnostics, Mr102};
use tagwire_sim::{Afi, BlockSize, Dsfid, Field, Iso15693Tag, Line, OptionFlag};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::codec::Encoder;

const INFO: (&str, &str) = ("020008FF66008812", "0200130066000206000B4D0009011802009596");

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn tag(uid: u64) -> Iso15693Tag {
    Iso15693Tag::new(uid, 80, BlockSize::FOUR)
}

fn request(command: u8, data: &str) -> String {
    let mut wire = BytesMut::new();
    RequestEncoder.encode(&Request::new(command, hex::parse(data).unwrap()), &mut wire).unwrap();
    hex::encode(&wire)
}

async fn send(line: &mut DuplexStream, frame: &str) {
    line.write_all(&hex::parse(frame).unwrap()).await.unwrap();
}

/// What comes within a minute: nothing, if the reader is silent or hangs up.
async fn receive(line: &mut DuplexStream) -> String {
    let mut reply = Vec::with_capacity(1024);
    let _ = timeout(ms(60_000), line.read_buf(&mut reply)).await;
    hex::encode(&reply)
}

async fn ask(line: &mut DuplexStream, frame: &str) -> String {
    send(line, frame).await;
    receive(line).await
}

/// The status and data of the reply to a command.
async fn call(line: &mut DuplexStream, command: u8, data: &str) -> String {
    let reply = ask(line, &request(command, data)).await;
    reply.get(10..reply.len() - 4).unwrap().to_owned()
}

#[tokio::test(start_paused = true)]
async fn it_gives_the_captured_replies() {
    let field = Field::from_iter(
        [0xE004_0150_3309_CE74, 0xE004_0100_4670_7A28, 0xE004_0150_0B21_9724].map(tag),
    );
    field.insert(tag(0xE002_5100_0256_4AA4).with_locked(0..1));
    let sim = Mr102::new(&field);
    sim.disturb_inventories(1, 3);
    let mut line = sim.connect();
    for (request, reply) in [
        INFO,
        ("020008FF52004AC3", "020008005200B905"),
        (
            "020009FFB001001843",
            "02002700B083030300E00401503309CE740300E004010046707A280300E00401500B21972478C9",
        ),
        (
            "020034FFB02401E002510002564AA400080404030201706000050BA090800F0E0D0C131211100016151400000000000000001818",
            "02000A00B09512009429",
        ),
        ("020007FF635804", "020008006300C3AA"),
        ("020008FF64003821", "020008006400CBE7"),
    ] {
        assert_eq!(ask(&mut line, request).await, reply);
    }
    assert_eq!(line.read(&mut [0]).await.unwrap(), 0, "a system reset ends the connection");
}

#[tokio::test(start_paused = true)]
async fn it_follows_the_manuals_examples_in_standard_frames_once_they_are_allowed() {
    let (four, eight) = (0xE007_0000_0147_677E, 0x6005_0000_0211_2504);
    let field = Field::new();
    assert_eq!(ask(&mut Mr102::new(&field).connect(), "07FFB001001C56").await, "");
    let mut line = Mr102::builder(&field).standard_frames().build().connect();
    assert_eq!(ask(&mut line, "07FFB001001C56").await, "0600B0015C63");

    field.insert(tag(four).with_option_flag(OptionFlag::Set));
    field.insert(Iso15693Tag::new(eight, 32, BlockSize::EIGHT));
    ask(&mut line, "1EFFB02401E00700000147677E0003040403020114131211242322217C34").await;
    ask(
        &mut line,
        "2AFFB024016005000002112504030308080706050403020118171615141312112827262524232221E625",
    )
    .await;
    assert_eq!(
        hex::encode(&field.get(four.into()).unwrap().memory()[..12]),
        "010203041112131421222324"
    );
    assert_eq!(hex::encode(&field.get(eight.into()).unwrap().memory()[24..32]), "0102030405060708");
    assert_eq!(
        call(&mut line, 0xB0, "23 01 E00700000147677E 00 03").await,
        "000304000403020100141312110024232221"
    );
}

#[tokio::test(start_paused = true)]
async fn it_has_the_real_units_system_information_pages_and_buffers() {
    let field =
        Field::from_iter([tag(0xE004_0108_09B9_CB12).with_afi(Afi(1)).with_dsfid(Dsfid(0x3E))]);
    let mut line = Mr102::new(&field).connect();
    assert_eq!(call(&mut line, 0xB0, "2B 00").await, "003EE004010809B9CB1201034F01");
    assert_eq!(call(&mut line, 0x80, "81").await, "00000008010000012C000000028000");
    assert_eq!(call(&mut line, 0x80, "31").await, "000000000000000200000000000005");
    assert_eq!(call(&mut line, 0x80, "89").await, "15");
    assert_eq!(call(&mut line, 0xB1, "02 B3").await, "80");

    field.insert(Iso15693Tag::m24lr64(1));
    let write = |count: usize| {
        format!("24 01 E0022C0000000001 00 {count:02X} 04 {}", "00".repeat(count * 4))
    };
    assert_eq!(call(&mut line, 0xB0, &write(65)).await, "00");
    assert_eq!(call(&mut line, 0xB0, &write(66)).await, "81");
    assert!(call(&mut line, 0xB0, "23 01 E0022C0000000001 00 64").await.starts_with("006404"));
    assert_eq!(call(&mut line, 0xB0, "23 01 E0022C0000000001 00 65").await, "11");
}

#[tokio::test(start_paused = true)]
async fn its_serial_line_keeps_the_manuals_timing() {
    let mut line = Mr102::new(&Field::new()).connect_serial();
    for (delay, gap, reply) in
        [(5, 11, INFO.1), (5, 13, ""), (5, 0, INFO.1), (4, 0, ""), (5, 0, INFO.1)]
    {
        sleep(ms(delay)).await;
        send(&mut line, "020008FF").await;
        sleep(ms(gap)).await;
        assert_eq!(ask(&mut line, "66008812").await, reply, "{delay} ms before, {gap} ms within");
    }
}

#[tokio::test(start_paused = true)]
async fn it_notifies_like_the_captured_gate_and_resends_until_acknowledged() {
    let memory =
        hex::parse("21040132303131323334363300000000000000F749444544452D35323600000000000000")
            .unwrap();
    let field = Field::new();
    let builder = Mr102::builder(&field).notify("127.0.0.1:1".parse().unwrap()).await_ack();
    let sim = builder.blocks(0, 9).valid_time(ms(600_000)).build();
    let mut connections = sim.notifications();
    call(&mut sim.connect(), 0x81, "0B 13 00 00 00 00 00 00 00 00 09 00 00 00 04").await;
    field.insert(tag(0xE004_0150_0A20_3FA3).with_data(0, &memory));

    // The capture goes on with that gate's antenna, 04, and its CRC.
    let captured = "0200400022001300010035030008E00401500A203FA300090432010421323131303336343300000000F70000004445444932352D450000003600000000";
    let (mut line, _) = connections.next().await.unwrap();
    let start = Instant::now();
    for seconds in [0, 5, 10] {
        assert_eq!(receive(&mut line).await.strip_prefix(captured).map(str::len), Some(6));
        assert_eq!(start.elapsed(), ms(seconds * 1000));
    }
    ask(&mut line, "020007FF325447").await;
    assert_eq!(sim.buffered(), 0);
    assert_eq!(
        (receive(&mut line).await, start.elapsed()),
        (String::new(), ms(15_000)),
        "the hold time"
    );
}

#[tokio::test(start_paused = true)]
async fn it_sends_the_captured_keepalive_but_not_while_a_host_is_connected() {
    let builder = Mr102::builder(&Field::new()).notify("127.0.0.1:1".parse().unwrap());
    let sim = builder.keepalive(ms(2000)).build();
    let (mut connections, host) = (sim.notifications(), sim.connect());
    assert!(timeout(ms(60_000), connections.next()).await.is_err());
    drop(host);
    let (mut line, _) = connections.next().await.unwrap();
    assert_eq!(receive(&mut line).await, "02000A006E0000004B69");
    sim.set_diagnostics(Diagnostics::NOISE | Diagnostics::DC_POWER);
    assert!(receive(&mut line).await.starts_with("02000A006E000204"));
}

#[tokio::test(start_paused = true)]
async fn it_guards_its_pages_with_statuses_11_and_13_to_16() {
    let mut line = Mr102::builder(&Field::new()).password([1, 2, 3, 4]).build().connect();
    let zeros = "00".repeat(14);
    for (command, data, reply) in [
        (0x80, "01", "13"),
        (0x83, "40", "13"),
        (0xA0, "01020305", "14"),
        (0xA0, "01020304", "00"),
        (0x80, "80", &format!("00{zeros}")),
        (0x81, &format!("80 {zeros}"), "13"),
        (0x80, "07", "15"),
        (0x81, &format!("87 {zeros}"), "16"),
        (0x83, "07", "16"),
        (0x81, &format!("01 {zeros}"), "11"),
        (0xA0, "01020304", "00"),
        (0x81, &format!("80 {zeros}"), "00"),
        (0xA0, "00000000", "14"),
        (0x80, "01", "13"),
    ] {
        assert_eq!(call(&mut line, command, data).await, reply, "{command:02X} {data}");
    }
}

#[tokio::test(start_paused = true)]
async fn it_scans_as_in_the_manuals_fourth_example() {
    let field = Field::new();
    let sim = Mr102::builder(&field).address(3).scanning().build();
    let mut network = sim.connect();
    call(&mut network, 0x81, "0B 03 00 01 00 00 00 00 00 00 01 00 00 00 04").await;
    let mut serial = sim.connect_serial();
    field.insert(tag(0xE004_0150_0A20_3FA3).with_data(0, &[1, 2, 3, 4]));
    field.insert(tag(0xE007_0000_0147_677E));
    let cycle = b"03,E00401500A203FA3,04030201\r\nE00700000147677E,00000000\r\n";
    assert_eq!(receive(&mut serial).await, hex::encode(cycle));
    assert_eq!(call(&mut network, 0xB0, "01 00").await, "82");
    assert_eq!(call(&mut network, 0xBF, "01 0038 0000 022000").await, "82");
}

#[tokio::test(start_paused = true)]
async fn on_a_line_each_answers_for_its_address_and_all_at_once_are_garbled() {
    let readers = [0, 1, 2].map(|address| Mr102::builder(&Field::new()).address(address).build());
    let mut line = readers.iter().cloned().collect::<Line>().connect();
    let info_of = |address| {
        let mut request = Request::new(0x66, vec![0]);
        request.address = address;
        let mut wire = BytesMut::new();
        RequestEncoder.encode(&request, &mut wire).unwrap();
        hex::encode(&wire)
    };
    assert_eq!(ask(&mut line, &info_of(0)).await, INFO.1);
    assert!(ask(&mut line, &info_of(2)).await.starts_with("02001302660002"));
    assert_eq!(ask(&mut line, &info_of(3)).await, "");
    assert_eq!(readers.each_ref().map(|reader| reader.take_requests().len()), [1, 0, 1]);

    let garbled = ask(&mut line, INFO.0).await;
    assert!(garbled.len() == INFO.1.len() && !garbled.starts_with("020013"), "{garbled}");
    readers[1].power_off();
    readers[2].power_off();
    assert_eq!(ask(&mut line, INFO.0).await, INFO.1);
}
