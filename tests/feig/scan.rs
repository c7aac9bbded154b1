//! Scan mode, from the reader's settings to events.

use futures::StreamExt;
use tagwire::feig::settings::{READER_MODE, ReaderMode};
use tagwire::feig::{Reader, Scan, ScanLayout, Scans, Storage};
use tagwire::{Endpoint, ErrorKind, EventKind, Loss, Protocol, TagEvent};
use tagwire_sim::feig::{ICode1Tag, Mr102};
use tagwire_sim::{Field, Iso15693Tag};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};

use crate::wire::{CFG1, Wire, bytes, frame};
use crate::{changes, ms, next, open, pattern, pause, ready};

fn words(events: &[TagEvent]) -> Vec<String> {
    events.iter().map(|it| it.to_string().split_once(' ').unwrap().1.to_owned()).collect()
}

async fn scan(reader: &Reader, layout: &str) -> Scans {
    let mut events = reader.start_scanning(Scan::default().layout(changes(layout))).await.unwrap();
    assert_eq!(next(&mut events).await.kind, EventKind::Online);
    events
}

async fn overhear(layout: &str) -> (Scans, DuplexStream) {
    let (near, far) = tokio::io::duplex(4096);
    let layout = ScanLayout::new(&changes(layout)).unwrap();
    (Scans::listen(Endpoint::stream(Protocol::Feig, near), layout).await.unwrap(), far)
}

#[tokio::test(start_paused = true)]
async fn it_scans_refuses_host_commands_and_comes_back_with_tags_in_the_field() {
    let field: Field = (1..=2).map(Iso15693Tag::slix).collect();
    let sim = Mr102::builder(&field).valid_time(ms(0)).build();
    sim.insert(ICode1Tag::new(0x1234));
    let reader = open(&sim).await;
    let mut events = scan(&reader, "").await;
    let first = [next(&mut events).await, next(&mut events).await, next(&mut events).await];
    assert_eq!(
        words(&first),
        ["read E004015000000001", "read E004015000000002", "read 0000000000001234"]
    );

    assert_eq!(reader.inventory().await.unwrap_err().status(), Some(0x82));
    assert!(reader.start_scanning(Scan::default()).await.is_err());
    let error = reader.configure(&changes("sep-char=tab"), Storage::Ram).await.unwrap_err();
    assert!(error.to_string().contains("close its stream"), "{error}");
    for _ in 0..20 {
        reader.version().await.unwrap();
        pause(7).await;
    }
    reader.stop_scanning(Storage::Ram).await.unwrap();
    let rest: Vec<_> = events.collect().await;
    assert!(rest.len() > 20 && rest.iter().all(|it| it.uid().is_some()), "{:?}", words(&rest));
    assert_eq!(reader.inventory().await.unwrap().len(), 3);
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_scans_from_power_on_can_be_opened_and_stopped_for_good() {
    let field: Field = (1..=5).map(Iso15693Tag::slix).collect();
    let sim = Mr102::builder(&field).scanning().valid_time(ms(0)).build();
    let reader = open(&sim).await;
    reader.stop_scanning(Storage::Eeprom).await.unwrap();
    assert_eq!(reader.setting(READER_MODE, Storage::Eeprom).await.unwrap(), ReaderMode::Host);
    assert_eq!(reader.inventory().await.unwrap().len(), 5);
}

#[tokio::test(start_paused = true)]
async fn layouts_round_trip_through_the_simulator() {
    let marks = ["crlf", "lf", "cr", "tab", "semicolon", "comma", "space", "user"];
    let tags = [Iso15693Tag::slix(0x0D0A_2C3B), Iso15693Tag::mb89r118(2)];
    let field = Field::from_iter(tags.map(|it| it.with_data(0, &pattern(32))));
    for case in 0..128_usize {
        let (separator, end) = (marks[case % 8], marks[case / 8 % 8]);
        let format = if case < 64 { "ascii" } else { "binary" };
        let (prefix, timer) = (case % 3 != 0, case % 7 < 3);
        let layout = format!(
            "db-format={format} sep-char={separator} sep-user=7C end-char={end} end-usr=035D3E end-len={} \
             header-usr=023C5B23 header-len={} com-prefix={prefix} tr-data-timer={timer} \
             tr-data-db=true d-start=3 d-lgt=9",
            case % 4,
            case % 5
        );
        let sim = Mr102::builder(&field).address(12);
        let sim = if case % 3 == 1 { sim.prefix_each_record() } else { sim }.build();
        let mut events = scan(&open(&sim).await, &layout).await;
        for (index, uid) in field.uids().into_iter().enumerate() {
            let event = next(&mut events).await;
            let record = event.sighting().expect(&layout).record.clone().unwrap();
            assert_eq!((record.uid, record.timer.is_some()), (Some(uid), timer), "{layout}");
            assert_eq!(record.data.unwrap().as_bytes(), &pattern(12)[3..], "{layout}");
            assert_eq!(record.address, (prefix && (index == 0 || case % 3 == 1)).then_some(12));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_layout_is_read_from_a_reader_that_scans_already_and_left_alone() {
    let field = Field::new();
    let sim = Mr102::new(&field);
    let reader = open(&sim).await;
    let own =
        "reader-mode=scan scan-interface=rs485 db-format=binary tr-data-db=true db-adr=1 d-lgt=8";
    reader.configure(&changes(own), Storage::Ram).await.unwrap();
    sim.take_requests();
    let mut events = scan(&reader, "").await;
    assert!(sim.take_requests().iter().all(|it| matches!(it.command, 0x66 | 0x80)));
    field.insert(Iso15693Tag::slix(1).with_data(1, b"tagwire!"));
    assert_eq!(words(&ready(&mut events).await), ["read E004015000000001 data 7461677769726521"]);
}

#[tokio::test(start_paused = true)]
async fn the_valid_time_changes_only_with_a_system_reset() {
    let sim = Mr102::new(&Field::from_iter([Iso15693Tag::slix(1)]));
    let reader = open(&sim).await;
    let reads_in_3_s = async || {
        let mut events = scan(&reader, "").await;
        pause(2900).await;
        ready(&mut events).await.len()
    };
    reader.configure(&changes("valid-time=1s"), Storage::Eeprom).await.unwrap();
    reader.software_reset().await.unwrap();
    assert_eq!(reads_in_3_s().await, 1);
    reader.system_reset().await.unwrap();
    assert_eq!(reads_in_3_s().await, 3);
}

#[tokio::test(start_paused = true)]
async fn what_cannot_work_is_refused_and_changes_nothing() {
    let sim = Mr102::new(&Field::new());
    let reader = open(&sim).await;
    for (layout, reason) in
        [("end-char=none", "where one ends"), ("baud=9600", "no part of a layout")]
    {
        let error =
            reader.start_scanning(Scan::default().layout(changes(layout))).await.unwrap_err();
        assert!(
            error.kind() == ErrorKind::InvalidInput && error.to_string().contains(reason),
            "{error}"
        );
    }
    assert!(reader.start_scanning(Scan::default().check_after(ms(0))).await.is_err());
    assert!(sim.take_requests().iter().all(|it| it.command != 0x81));
}

#[tokio::test]
async fn the_lan_model_has_no_scan_mode() {
    let server = Mr102::new(&Field::new()).serve_tcp("127.0.0.1:0").await.unwrap();
    let error = Reader::open(server.url())
        .await
        .unwrap()
        .start_scanning(Scan::default())
        .await
        .unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unsupported);
}

#[tokio::test(start_paused = true)]
async fn a_restart_is_noticed_reported_and_mended() {
    let field = Field::new();
    let sim = Mr102::new(&field);
    let mut events = scan(&open(&sim).await, "db-format=binary").await;
    sim.power_off();
    assert_eq!(next(&mut events).await.kind, EventKind::Offline);
    sim.restart();
    let uid = field.insert(Iso15693Tag::slix(1));
    assert_eq!(next(&mut events).await.kind, EventKind::Online);
    assert_eq!(next(&mut events).await.kind, EventKind::Lost(Loss::Restarted));
    assert_eq!(next(&mut events).await.uid(), Some(uid));
}

#[tokio::test(start_paused = true)]
async fn records_before_and_behind_a_reply_are_not_lost() {
    let (reader, mut wire) = Wire::open(|it| it.timing(tagwire::Timing::Serial)).await;
    let starting = tokio::spawn(async move { (scan(&reader, "").await, reader) });
    let scanning = CFG1.replace("02 80 00", "00 80 01");
    let read_mode = "01 00 00 00 00 00 00 00 00 01 00 00 00 04";
    let format = "02 20 2C 01 00 00 00 00 00 00 00 00 00 00";
    // In RAM, in the EEPROM, and to see what has to change.
    let pages = [&scanning, read_mode, format];
    for page in [pages, pages, [read_mode, format, &scanning]].concat() {
        wire.answer(0x80, &frame(0x80, 0, page)).await;
    }
    let (mut events, reader) = starting.await.unwrap();

    let call = tokio::spawn(async move { reader.timer().await });
    // To a decoder of frames, "E04" begins a standard one of 69 bytes.
    let (before, behind) = (b"E040015000000001\r\n", b"E004015000000002\r\n");
    wire.answer(0x86, &[before, &frame(0x86, 0, "01020003")[..], behind].concat()).await;
    assert_eq!(call.await.unwrap().unwrap().to_string(), "01:02:00.003");
    assert_eq!(
        words(&ready(&mut events).await),
        ["read E040015000000001", "read E004015000000002"]
    );
}

#[tokio::test(start_paused = true)]
async fn listening_sends_nothing_and_reports_damage_and_the_end_of_the_line() {
    let (mut events, mut line) = overhear("db-format=binary").await;
    let record = bytes("E00401500A203FA3 0D0A");
    // In the batches of a USB adapter; then cut short; then grown.
    for (part, gap) in [
        (&record[..4], 16),
        (&record[4..], 300),
        (&record[..9], 300),
        (b"\0", 0),
        (&record, 50),
        (&record, 1),
    ] {
        line.write_all(part).await.unwrap();
        pause(gap).await;
    }
    line.shutdown().await.unwrap();
    let read = "read E00401500A203FA3";
    let (short, noise) = (
        "lost: the reader sent a frame cut short",
        "lost: the reader sent bytes that are no frame",
    );
    assert_eq!(words(&ready(&mut events).await), ["online", read, short, noise, read, "offline"]);
    events.close().await;
    assert_eq!((events.next().await, line.read(&mut [0]).await.unwrap()), (None, 0));
}

#[tokio::test(start_paused = true)]
async fn a_slow_consumer_is_told_where_records_are_missing() {
    let (mut events, mut line) = overhear("").await;
    let mut send = async |serials: std::ops::Range<u64>| {
        for serial in serials {
            line.write_all(format!("{serial:016X}\r\n").as_bytes()).await.unwrap();
            pause(50).await;
        }
    };
    send(0..3000).await;
    let mut all = Vec::new();
    while all.last().is_none_or(|it: &TagEvent| it.kind != EventKind::Lost(Loss::Overrun)) {
        all.push(next(&mut events).await);
    }
    let uids: Vec<_> = all.iter().filter_map(TagEvent::uid).collect();
    assert!((2000..3000).contains(&uids.len()), "{}", uids.len());
    assert!(uids.iter().zip(0_u64..).all(|(&uid, serial)| uid == serial.into()));

    pause(50).await;
    send(5000..7000).await;
    events.close().await;
    let rest: Vec<_> = events.collect().await;
    assert_eq!(rest[0].uid(), Some(5000.into()));
    assert_eq!(rest.last().unwrap().kind, EventKind::Lost(Loss::Closed));
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_refuses_its_check_gives_one_warning_and_is_not_offline() {
    let sim = Mr102::builder(&Field::new()).password([1, 2, 3, 4]).build();
    let reader = open(&sim).await;
    reader.login([1, 2, 3, 4].into()).await.unwrap();
    let mut events = scan(&reader, "").await;
    reader.logout().await.unwrap();
    pause(60_000).await;
    let kinds: Vec<_> = ready(&mut events).await.into_iter().map(|it| it.kind).collect();
    assert!(
        matches!(kinds[..], [EventKind::Warning(tagwire::Warning::Failed { .. })]),
        "{kinds:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_field_that_was_left_off_is_switched_on_when_no_record_comes() {
    let field = Field::from_iter([Iso15693Tag::slix(1)]);
    let reader = open(&Mr102::new(&field)).await;
    reader.set_rf(tagwire::Rf::Off).await.unwrap();
    let mut events = scan(&reader, "").await;
    pause(6000).await;
    assert_eq!(words(&ready(&mut events).await), ["read E004015000000001"]);
}
