//! Gateways as they are: they hang up, speak telnet, send heartbeats, and serve a second host.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futures::StreamExt;
use tagwire::feig::BufferPolling;
use tagwire::{
    BlockSize, Bus, Endpoint, ErrorKind, EventKind, Protocol, Reader, Timing, Traffic, Typed, Watch,
};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Ailment, Field, Gateway, GatewayMode, Iso15693Tag, Line};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep};

use crate::{line, ms, tag};

fn behind(protocol: Protocol, gateway: &Gateway) -> Endpoint {
    let gateway = gateway.clone();
    Endpoint::connector(protocol, move || std::future::ready(Ok(gateway.connect())))
}

fn gateway(protocol: Protocol, field: &Field, mode: GatewayMode) -> Gateway {
    let gateway = Gateway::new(line(protocol, &[(1, field)]).paced(19_200));
    gateway.set_mode(mode);
    gateway
}

#[tokio::test(start_paused = true)]
async fn a_dead_reader_beside_a_gate_costs_no_connection_and_no_duplicate() {
    for (is_off_from_the_start, consumer) in [(true, 900), (false, 900), (false, 0)] {
        let field: Field = (1..=100).map(tag).collect();
        let gate = Mr102::builder(&field).address(1).buffered_read_mode().valid_time(ms(3_600_000));
        let readers = [gate.build(), Mr102::builder(&Field::new()).address(2).build()];
        let line = Line::from_iter(readers).paced(38_400);
        let gateway = Gateway::new(line.clone());
        let bus = Bus::open(behind(Protocol::Feig, &gateway)).await.unwrap();
        let Ok(Typed::Feig(gate)) = bus.reader(1).unwrap().typed().await else { panic!() };
        if is_off_from_the_start {
            line.afflict(1, Ailment::PowerOff);
        }
        let _watch = bus.reader(2).unwrap().watch(Watch::default());
        sleep(ms(1000)).await;
        let events = gate.read_buffer(BufferPolling::default()).await.unwrap();
        line.afflict(1, Ailment::PowerOff);

        // While the consumer works on a batch, the gate is asked nothing.
        let slowly = |event: tagwire::TagEvent| async move {
            sleep(ms(consumer)).await;
            event.uid()
        };
        let uids: Vec<_> = events.take_until(sleep(ms(120_000))).filter_map(slowly).collect().await;
        assert_eq!((uids, gateway.connections()), (field.uids(), 1));
    }
}

#[tokio::test(start_paused = true)]
async fn polls_do_not_defeat_the_backoff_from_a_gateway_that_hangs_up() {
    for protocol in Protocol::all() {
        let gateway =
            gateway(protocol, &Field::new(), GatewayMode::HangUp("Port already in use".into()));
        let bus = Bus::open(behind(protocol, &gateway)).await.unwrap();
        let mut watches = [1, 2, 3].map(|at| bus.reader(at).unwrap().watch(Watch::default()));
        sleep(ms(60_000)).await;
        // The pauses double from 100 ms, and are then from 2.5 to 5 s.
        assert!(
            (12..=32).contains(&gateway.connections()),
            "{protocol}: {}",
            gateway.connections()
        );
        let error = bus.reader(1).unwrap().inventory().await.unwrap_err();
        assert!(error.to_string().contains("after sending \"Port already in use\""), "{error}");

        gateway.set_mode(GatewayMode::Raw);
        let start = Instant::now();
        while watches[0].next().await.unwrap().kind != EventKind::Online {}
        assert!(start.elapsed() < ms(8000), "{protocol}: {:?}", start.elapsed());
    }
}

#[tokio::test(start_paused = true)]
async fn opening_quotes_the_text_with_which_a_gateway_hangs_up() {
    for protocol in Protocol::all() {
        let gateway =
            gateway(protocol, &Field::new(), GatewayMode::HangUp("Device open failure".into()));
        for endpoint in [behind(protocol, &gateway), Endpoint::stream(protocol, gateway.connect())]
        {
            let error = Reader::open(endpoint).await.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Disconnected);
            assert!(error.to_string().contains("\"Device open failure\""), "{error}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_gateway_in_telnet_mode_is_refused_with_advice() {
    // Through telnet, an SL500's reply with this block passes its checksum, and reads as FFFF0102.
    let field = Field::from_iter([Iso15693Tag::slix(1).with_data(2, &[0xFF, 0x01, 0x02, 0x15])]);
    for protocol in Protocol::all() {
        let gateway = gateway(protocol, &field, GatewayMode::Telnet);
        for endpoint in [
            behind(protocol, &gateway),
            behind(protocol, &gateway).address(1).timing(Timing::Serial),
            Endpoint::stream(protocol, gateway.connect()).address(1),
        ] {
            let reader = Reader::attach(endpoint).await.unwrap();
            for _ in 0..5 {
                let error = reader.tag(field.uids()[0]).read(2..3).await.unwrap_err().to_string();
                assert!(error.contains("telnet") && error.contains("raw mode"), "{error}");
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_stray_byte_or_a_heartbeat_before_each_reply_costs_no_deadline() {
    let texts =
        ["www.usr.cn", "heartbeat\r\n", "device-0042 online\n"].map(|it| it.as_bytes().to_vec());
    let field =
        Field::from_iter([Iso15693Tag::slix(1).with_data(0, &(0..112).collect::<Vec<_>>())]);
    for (protocol, address) in Protocol::all().flat_map(|it| [(it, 0), (it, 1)]) {
        for noise in (0..=255).map(|byte| vec![byte]).chain(texts.clone()) {
            let gateway = Gateway::new(line(protocol, &[(address, &field)]));
            gateway.set_mode(GatewayMode::Heartbeat(noise.clone()));
            let start = Instant::now();
            let reader = Reader::open(behind(protocol, &gateway)).await.unwrap();
            let blocks = reader.tag(field.uids()[0]).read(0..28).await.unwrap();
            assert_eq!(blocks.as_bytes(), (0..112).collect::<Vec<_>>());
            assert_eq!(reader.inventory().await.unwrap().len(), 1);
            assert!(
                start.elapsed() < ms(1000),
                "{protocol} at {address}, {noise:02X?}: {:?}",
                start.elapsed()
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_frame_inside_tag_data_is_not_taken_for_the_reply_while_the_rest_is_delayed() {
    // An RR9036's "no tag", from address 0.
    let forged = tagwire_proto::hex::parse("04000E2CB3").unwrap();
    let field =
        Field::from_iter([
            Iso15693Tag::new(0xE0FF_0000_0000_0001_u64, 8, BlockSize::EIGHT).with_data(0, &forged)
        ]);
    let (near, mut host) = tokio::io::duplex(256);
    let mut reader = line(Protocol::Rr9036, &[(0, &field)]).connect();
    tokio::spawn(async move {
        let mut chunk = [0; 256];
        while let Ok(len @ 1..) = host.read(&mut chunk).await {
            reader.write_all(&chunk[..len]).await.unwrap();
            sleep(ms(1)).await;
            let len = reader.read(&mut chunk).await.unwrap();
            host.write_all(&[b"x", &chunk[..len - 1]].concat()).await.unwrap();
            sleep(ms(500)).await;
            host.write_all(&chunk[len - 1..len]).await.unwrap();
        }
    });
    let reader = Reader::open(Endpoint::stream(Protocol::Rr9036, near)).await.unwrap();
    assert_eq!(reader.tag(field.uids()[0]).read(0..1).await.unwrap().as_bytes()[..5], forged);
    assert_eq!(reader.counters().retries, 0);
}

/// How the calls of [`two_hosts`] have ended.
#[derive(Debug, Default)]
struct Reads {
    right: Cell<u32>,
    refused: Cell<u32>,
    /// The other host's data, on a connection that had brought no sign of that host. `docs/reference/limits.md` has this case.
    unforeseeable: Cell<u32>,
}

/// Each host reads its own book over and over: on one connection, or like a command, on a new one each time.
async fn two_hosts(protocol: Protocol, seed: u64, reconnects: bool, reads: &Reads) {
    fastrand::seed(seed);
    let field = Field::from_iter([tag(1), tag(2)]).with_air(seed);
    let gateway = gateway(protocol, &field, GatewayMode::Raw);
    let open = async || {
        let has_sign = Arc::new(AtomicBool::new(false));
        let sign = has_sign.clone();
        let tap = move |it: Traffic<'_>| {
            _ = sign.fetch_or(matches!(it, Traffic::Stray), Ordering::Relaxed)
        };
        (Reader::attach(behind(protocol, &gateway).tap(tap)).await.unwrap(), has_sign)
    };
    let host = async |serial: u32| {
        let mut rng = fastrand::Rng::with_seed(seed * 2 + u64::from(serial));
        let (mut reader, mut has_sign) = open().await;
        for _ in 0..10 {
            let read =
                reader.tag(tag(serial).uid()).with_block_size(BlockSize::FOUR).read(0..1).await;
            let count = match (read, has_sign.load(Ordering::Relaxed)) {
                (Ok(blocks), _) if blocks.as_bytes() == serial.to_be_bytes() => &reads.right,
                (Ok(_), false) => &reads.unforeseeable,
                (Err(error), _) if error.to_string().contains("second host") => &reads.refused,
                (other, _) => panic!("{protocol}, seed {seed}: {other:?}"),
            };
            count.update(|it| it + 1);
            sleep(ms(rng.u64(..=seed % 4 * 1000))).await;
            if reconnects {
                reader.close().await;
                (reader, has_sign) = open().await;
            }
        }
    };
    tokio::join!(host(1), host(2));
}

#[tokio::test(start_paused = true)]
async fn a_host_that_has_heard_another_hosts_reply_never_takes_that_hosts_data() {
    for (protocol, reconnects) in Protocol::all().flat_map(|it| [(it, false), (it, true)]) {
        let reads = Reads::default();
        for seed in (0..crate::setting("TAGWIRE_RUNS").unwrap_or(12)).chain([57]) {
            two_hosts(protocol, seed, reconnects, &reads).await;
        }
        println!("{protocol}, new connections {reconnects}: {reads:?}");
        let (right, unforeseeable) = (reads.right.get(), reads.unforeseeable.get());
        assert!(
            right > reads.refused.get() / 4 && unforeseeable <= u32::from(reconnects) * right / 20,
            "{reads:?}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn replies_are_checked_until_a_second_host_has_been_silent_for_a_minute() {
    for protocol in Protocol::all() {
        let field = Field::from_iter([tag(1), tag(2)]);
        let gateway = gateway(protocol, &field, GatewayMode::Raw);
        let reader = Reader::open(behind(protocol, &gateway)).await.unwrap();
        let exchanges_of_a_read = async || {
            let before = reader.counters().exchanges;
            reader.tag(tag(1).uid()).read(0..1).await.unwrap();
            reader.counters().exchanges - before
        };
        exchanges_of_a_read().await;
        sleep(ms(1000)).await;
        Reader::open(behind(protocol, &gateway)).await.unwrap().close().await;
        sleep(ms(59_000)).await;
        assert_eq!(
            exchanges_of_a_read().await,
            3,
            "{protocol}: the read, a probe, and the read again"
        );
        sleep(ms(1000)).await;
        assert_eq!(exchanges_of_a_read().await, 1, "{protocol}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_network_does_not_make_a_dead_readers_neighbours_seem_dead() {
    for protocol in Protocol::all() {
        let field = Field::new();
        let line = line(protocol, &[1, 2, 3, 4].map(|at| (at, &field)));
        let far = line.clone();
        let connect = move || std::future::ready(Ok(crate::delayed(far.connect(), ms(400))));
        let bus = Bus::open(Endpoint::connector(protocol, connect)).await.unwrap();
        let watch = |at| bus.reader(at).unwrap().watch(Watch::default());
        let mut events = futures::stream::select_all([1, 2, 3, 4].map(watch));
        assert_eq!(
            events
                .by_ref()
                .take(4)
                .filter(|it| std::future::ready(it.kind == EventKind::Online))
                .count()
                .await,
            4
        );
        line.afflict(0, Ailment::PowerOff);
        let seen = |it: tagwire::TagEvent| (crate::rig::address_of(&it), it.kind);
        let later: Vec<_> = events.take_until(sleep(ms(60_000))).map(seen).collect().await;
        assert_eq!(later, [(1, EventKind::Offline)], "{protocol}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_connector_may_take_5_s_to_look_up_a_name() {
    let gateway = gateway(Protocol::Dl990, &Field::new(), GatewayMode::Raw);
    let connect = move || {
        let gateway = gateway.clone();
        async move {
            sleep(ms(5050)).await;
            Ok(gateway.connect())
        }
    };
    let reader = Reader::open(Endpoint::connector(Protocol::Dl990, connect)).await.unwrap();
    assert!(reader.inventory().await.unwrap().is_empty());
}
