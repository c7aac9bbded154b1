//! Turns, dead readers, scans, and URLs that name one port.

use futures::future::try_join_all;
use tagwire::feig::Storage;
use tagwire::feig::settings::{COM_ADR, Changes};
use tagwire::{Bus, Endpoint, ErrorKind, Outcome, Protocol, Reader, Timing, Typed, Watch};
use tagwire_sim::Field;
use tokio::time::{Instant, sleep};

use crate::{bus, delayed, line, ms, plugged, tag};

/// 100 tasks on 32 readers. All fields hold a tag with the same UID, so only the address tells the
/// replies apart. Each task has a block of its own, and drops some of its calls half way.
async fn crowd(bus: &Bus, fields: &[Field], rounds: u8) {
    let tasks = (0..100_u8).map(|task| {
        let address = task % 32 + 1;
        let reader = bus.reader(address.into()).unwrap();
        let (field, block) = (fields[usize::from(address) - 1].clone(), usize::from(task / 32) + 1);
        tokio::spawn(async move {
            let twin = reader.tag(tag(0).uid());
            for round in 0..rounds {
                let mine = [address, task, round, 0xAA];
                twin.write(block, &mine).await.unwrap();
                let _ = tokio::time::timeout(ms(task.into()), reader.inventory()).await;
                assert_eq!(twin.read(block..=block).await.unwrap().as_bytes(), mine);
                assert_eq!(field.get(tag(0).uid()).unwrap().memory()[block * 4..][..4], mine);
                let mut seen: Vec<_> =
                    reader.inventory().await.unwrap().iter().map(|it| it.uid).collect();
                seen.sort();
                assert_eq!(seen, field.uids());
            }
        })
    });
    try_join_all(tasks.collect::<Vec<_>>()).await.unwrap();
}

fn fields() -> Vec<Field> {
    (1..=32).map(|address| Field::from_iter([tag(0), tag(address)])).collect()
}

#[tokio::test(start_paused = true)]
async fn thirty_two_readers_under_a_hundred_tasks_each_give_their_own_answers() {
    for protocol in Protocol::all() {
        let fields = fields();
        let (bus, _) = bus(protocol, &(1..).zip(&fields).collect::<Vec<_>>()).await;
        crowd(&bus, &fields, 2).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn and_so_they_do_on_several_threads_behind_a_gateway() {
    for protocol in Protocol::all() {
        let fields = fields();
        let line = line(protocol, &(1..).zip(&fields).collect::<Vec<_>>());
        let gateway = line.serve_tcp("127.0.0.1:0").await.unwrap();
        crowd(&Bus::open(gateway.url()).await.unwrap(), &fields, 1).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_busy_reader_does_not_hold_up_another() {
    for protocol in Protocol::all() {
        let field = Field::from_iter([tag(1)]);
        let (bus, plug) = bus(protocol, &[(1, &field), (2, &field.clone())]).await;
        let [busy, other] = [1, 2].map(|address| bus.reader(address).unwrap().tag(tag(1).uid()));
        other.read(0..1).await.unwrap();
        for _ in 0..50 {
            let busy = busy.clone();
            tokio::spawn(async move { busy.read(..).await });
        }
        sleep(ms(80)).await;
        plug.take_requests();
        other.read(0..1).await.unwrap();
        assert!((2..=3).contains(&plug.take_requests()), "{protocol}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_dead_reader_takes_little_of_the_line_and_is_picked_up_again() {
    for protocol in Protocol::all() {
        let field = Field::from_iter([tag(1)]);
        let (bus, plug) = bus(protocol, &[(1, &Field::from_iter([tag(1)])), (2, &field)]).await;
        let [dead, live] = [1, 2].map(|address| bus.reader(address).unwrap().tag(tag(1).uid()));
        dead.read(0..1).await.unwrap();
        let reads_in_a_minute = async || {
            let (end, mut reads) = (Instant::now() + ms(60_000), 0_u32);
            while Instant::now() < end {
                live.read(0..1).await.unwrap();
                reads += 1;
                sleep(ms(40)).await;
            }
            reads
        };
        let undisturbed = reads_in_a_minute().await;

        plug.pull(true);
        assert_eq!(dead.read(0..1).await.unwrap_err().kind(), ErrorKind::Timeout);
        let insist = async {
            loop {
                let error = dead.read(0..1).await.unwrap_err();
                assert_eq!((error.kind(), error.outcome()), (ErrorKind::Timeout, Outcome::NotSent));
                sleep(ms(10)).await;
            }
        };
        let disturbed = tokio::select! { reads = reads_in_a_minute() => reads, () = insist => 0 };
        assert!(disturbed * 100 > undisturbed * 93, "{protocol}: {disturbed} of {undisturbed}");

        plug.pull(false);
        sleep(ms(6500)).await;
        assert_eq!(dead.read(0..1).await.unwrap().as_bytes(), [0, 0, 0, 1]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_is_slower_than_the_short_probe_comes_back_too() {
    for protocol in Protocol::all() {
        let slow = delayed(line(protocol, &[(1, &Field::from_iter([tag(1)]))]).connect(), ms(160));
        let (bus, plug) =
            plugged(protocol, slow, line(protocol, &[(2, &Field::new())]).connect()).await;
        let (slow, other) = (bus.reader(1).unwrap().tag(tag(1).uid()), bus.reader(2).unwrap());
        other.inventory().await.unwrap();
        plug.pull(true);
        for _ in 0..3 {
            slow.read(0..1).await.unwrap_err();
            sleep(ms(5000)).await;
        }
        plug.pull(false);
        let mut failures = 0;
        while slow.read(0..1).await.is_err() {
            failures += 1;
            assert!(failures < 4, "{protocol}");
            sleep(ms(5000)).await;
        }
        assert!(failures > 0, "{protocol}: it is not slow");
    }
}

#[tokio::test(start_paused = true)]
async fn a_scan_finds_the_addresses_in_use_and_tells_of_one_used_twice() {
    for protocol in Protocol::all() {
        let field = Field::new();
        let (sound, _) = bus(protocol, &[1, 2, 170, 254].map(|at| (at, &field))).await;
        let held = sound.reader(2).unwrap();
        held.inventory().await.unwrap();
        let start = Instant::now();
        assert_eq!(sound.scan(..).await.unwrap(), [1, 2, 170, 254]);
        assert!(start.elapsed() < ms(48_000), "{protocol}: {:?}", start.elapsed());
        assert_eq!(sound.scan(2..170).await.unwrap(), [2]);
        sound.reader(170).unwrap().inventory().await.unwrap();

        let (twins, _) = bus(protocol, &[1, 3, 3].map(|at| (at, &field))).await;
        let error = twins.scan(..).await.unwrap_err().to_string();
        assert!(error.contains("address=3") && error.contains("found before it: [1]"), "{error}");
    }
}

#[tokio::test(start_paused = true)]
async fn any_reader_and_impossible_addresses_are_refused() {
    for (protocol, any) in Protocol::all().zip([255, 255, 0, 0]) {
        let (bus, _) = bus(protocol, &[(1, &Field::new())]).await;
        let first = bus.reader(1).unwrap();
        assert!(bus.reader(any).unwrap_err().to_string().contains("any reader"));
        drop(first);
        let _any = bus.reader(any).unwrap();
        assert_eq!(bus.reader(1).unwrap_err().kind(), ErrorKind::InvalidInput);
        if protocol != Protocol::Sl500 {
            assert!(bus.reader(256).unwrap_err().to_string().contains("0 to 255"));
            assert_eq!(bus.scan(..=256).await.unwrap_err().kind(), ErrorKind::InvalidInput);
        }
        let addressed = Endpoint::stream(protocol, tokio::io::duplex(1).0).timing(Timing::Serial);
        assert_eq!(
            Bus::open(addressed.address(1)).await.unwrap_err().kind(),
            ErrorKind::InvalidInput
        );
    }
}

#[tokio::test]
async fn urls_that_name_one_port_share_it() {
    let (one, two) = (Field::from_iter([tag(1)]), Field::from_iter([tag(2)]));
    let line = line(Protocol::Rr9036, &[(1, &one), (2, &two)]);
    let servers = [
        line.serve_tcp("127.0.0.1:0").await.unwrap(),
        #[cfg(unix)]
        line.serve_pty().unwrap(),
    ];
    for server in servers {
        let open = |options: &str| Reader::open(format!("{}?{options}", server.url()));
        let (first, second) =
            tokio::try_join!(open("address=1"), open("address=2&name=desk")).unwrap();
        assert_eq!(second.id().as_str(), "desk");
        assert!(
            open("address=3&baud=9600").await.unwrap_err().to_string().contains("other settings")
        );
        assert!(open("name=any").await.unwrap_err().to_string().contains("any reader"));

        // Neither kind of close takes the line from the others.
        let Typed::Rr9036(typed) = first.typed().await.unwrap() else { panic!() };
        assert_eq!(Reader::from(typed.clone()).inventory().await.unwrap()[0].uid, tag(1).uid());
        typed.close().await;
        first.close().await;
        assert_eq!(second.inventory().await.unwrap()[0].uid, tag(2).uid());

        drop(second.watch(Watch::default()));
        second.close().await;
        open("address=1&baud=9600").await.unwrap().close().await;
    }
}

#[cfg(unix)]
#[tokio::test]
async fn a_symbolic_link_is_the_same_port() {
    let pty = line(Protocol::Dl990, &[(1, &Field::new()), (2, &Field::new())]).serve_pty().unwrap();
    let link = format!("{}/port-{}", env!("CARGO_TARGET_TMPDIR"), std::process::id());
    std::os::unix::fs::symlink(pty.url().strip_prefix("dl990://").unwrap(), &link).unwrap();
    let _first = Reader::open(format!("{}?address=1", pty.url())).await.unwrap();
    let second = Reader::open(format!("dl990://{link}?address=2")).await;
    let any = Reader::open(format!("dl990://{link}")).await;
    std::fs::remove_file(link).unwrap();
    second.unwrap().inventory().await.unwrap();
    assert!(any.unwrap_err().to_string().contains("any reader"));
}

#[tokio::test(start_paused = true)]
async fn a_reader_is_not_given_an_address_at_which_another_answers() {
    for protocol in Protocol::all() {
        let fields = [1, 2].map(|serial| Field::from_iter([tag(serial)]));
        let (bus, _) = bus(protocol, &[(1, &fields[0]), (2, &fields[1])]).await;
        let reader = bus.reader(1).unwrap();
        let move_to = async |address: u8| match reader.typed().await.unwrap() {
            Typed::Feig(it) => {
                let changes = Changes::new().set(COM_ADR, address).unwrap();
                it.configure(&changes, Storage::Eeprom).await.map(drop)
            }
            Typed::Rr9036(it) => it.set_address(address).await,
            Typed::Sl500(it) => it.set_address(address.into()).await,
            Typed::Dl990(it) => it.set_address(address).await,
            other => panic!("{other:?}"),
        };
        let error = move_to(2).await.unwrap_err();
        assert_eq!((error.kind(), error.outcome()), (ErrorKind::InvalidInput, Outcome::NotSent));
        assert!(error.to_string().contains("another reader answers at address 2"), "{error}");
        assert_eq!(bus.scan(1..=4).await.unwrap(), [1, 2]);

        move_to(3).await.unwrap();
        assert_eq!(bus.scan(1..=4).await.unwrap(), [2, 3]);
        assert_eq!(reader.inventory().await.unwrap()[0].uid, tag(1).uid());
    }
}
