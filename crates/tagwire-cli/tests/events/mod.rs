//! `listen` and `watch`, on loopback.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use tagwire_sim::dl990::Dl990;
use tagwire_sim::{Field, Iso15693Tag};
use tokio::runtime::Runtime;

use crate::{GATE, GATE_DATA, Process, run};

#[test]
fn the_captured_notification_a_byte_at_a_time_is_printed_and_acknowledged_once() {
    let (listener, address) = Process::listen("--ack --json --count 1 --seconds 60");
    let mut gate = TcpStream::connect(address).unwrap();
    gate.set_nodelay(true).unwrap();
    for byte in tagwire_proto::hex::parse(GATE).unwrap() {
        gate.write_all(&[byte]).unwrap();
        std::thread::sleep(Duration::from_millis(2));
    }
    let mut received = Vec::new();
    gate.read_to_end(&mut received).unwrap();
    assert_eq!(received, [0x02, 0x00, 0x07, 0xFF, 0x32, 0x54, 0x47]);

    let [online, read] = listener.end().json().try_into().unwrap();
    assert_eq!((&online["event"], &read["event"]), (&"online".into(), &"read".into()));
    assert_eq!((&read["uid"], &read["data"]), (&"E00401500A203FA3".into(), &GATE_DATA.into()));
}

#[test]
fn the_simulator_notifies_the_listener() {
    let (listener, address) =
        Process::listen("--ack --json --count 3 --seconds 60 --allow 127.0.0.1");
    let _sim = Process::sim(&format!("--tcp 127.0.0.1:0 --tags 3 --ack --notify {address}"));
    assert_eq!(listener.end().json()[3]["uid"], "E004015000000003");
}

#[test]
fn an_item_is_decoded_only_in_records_that_start_at_block_0() {
    let folder = tempfile::tempdir().unwrap();
    let (_sim, url) = Process::sim("--tcp 127.0.0.1:0");
    run(&format!("item {url} write 1000000056 --json")).json();
    Process::start_in(folder.path(), &format!("dump {url} book.nfc --json")).end().json();
    for (first, item) in [(0, Some("1000000056")), (1, None)] {
        let (listener, address) =
            Process::listen(&format!("--json --count 1 --seconds 60 --first {first}"));
        let sim =
            format!("sim feig --tcp 127.0.0.1:0 --load book.nfc --notify {address} --read 0-8");
        let _sim = Process::start_in(folder.path(), &sim);
        let read = listener.end().json().pop().unwrap();
        assert_eq!(read["data"].as_str().unwrap().len(), 9 * 8);
        assert_eq!(read["library"]["item"].as_str(), item);
    }
    run("sim feig --tcp 127.0.0.1:0 --notify 127.0.0.1:1 --read 4-").fails(2, "up to 32");
}

#[test]
fn watch_fails_if_no_reader_can_do_what_is_asked() {
    let (_feig, feig) = Process::sim("--tcp 127.0.0.1:0");
    let (_dl990, dl990) = Process::sim_of("dl990", "--tcp 127.0.0.1:0 --cards 1");
    let ended = run(&format!("watch {feig} --cards --seconds 60"));
    assert_eq!(
        (ended.status, ended.err.as_str()),
        (Some(1), "error: no reader can do what is asked\n")
    );
    assert!(ended.out.contains("warning"), "{}", ended.out);

    let events = run(&format!("watch {feig} {dl990} --cards --count 1 --seconds 60 --json")).json();
    assert_eq!(events.last().unwrap()["uid"], "CA000001");
}

#[test]
fn a_tag_departs_after_as_many_polls_as_debounce_says() {
    let runtime = Runtime::new().unwrap();
    let _entered = runtime.enter();
    let field = Field::new();
    let uid = field.insert(Iso15693Tag::slix(1));
    let reader = Dl990::new(&field);
    let server = runtime.block_on(reader.serve_tcp("127.0.0.1:0")).unwrap();
    let options = "--json --count 2 --seconds 60 --interval 5ms --debounce 40";
    let mut watch = Process::start(&format!("watch {} {options}", server.url()));
    let mut events = watch.events().filter(|it| it["uid"].is_string());
    assert_eq!(events.next().unwrap()["event"], "arrived");
    let before = reader.exchanges();
    assert!(field.remove(uid).is_some());
    assert_eq!(events.next().unwrap()["event"], "departed");
    assert!(reader.exchanges() - before >= 39, "{}", reader.exchanges() - before);
    run(&format!("watch {} --debounce 0", server.url())).fails(2, "--debounce");
}
