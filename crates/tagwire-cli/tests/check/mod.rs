//! `check`. The replay of its transcripts is tested beside its code.

use std::fs;
use std::sync::{Arc, Mutex};

use serde_json::Value;
use tagwire_proto::hex;
use tagwire_sim::dl990::Dl990;
use tagwire_sim::feig::{Mr102, Storage};
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Afi, Card, Field, Iso15693Tag};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use crate::{Ended, Process, run};

/// Every command that a check may send, as `decode` names it.
const HARMLESS: &str = "\
    get reader info, get version, get model, get serial number, get buffer info, get noise level, \
    get system timer, diagnostics, read configuration, beep, set mode, set RF, RF reset, open RF, \
    close RF, inventory, inventory of one, transfer ISO 15693, inventory by AFI, stay quiet, reset to ready, get system information, \
    get security status, read blocks, transparent command, request A, request B, anticollision, \
    anticollision A, select A, halt, halt A, transfer A, select Ultralight";

struct Checked {
    ended: Ended,
    transcript: String,
    /// All that reached the reader.
    sent: Vec<u8>,
}

/// Checks a reader behind a gateway that first sends `unasked`.
fn check(protocol: &str, mut reader: DuplexStream, unasked: &'static [u8], args: &str) -> Checked {
    let socket = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    socket.set_nonblocking(true).unwrap();
    let (address, sent) = (socket.local_addr().unwrap(), Arc::new(Mutex::new(Vec::new())));
    let log = sent.clone();
    tokio::spawn(async move {
        let (mut host, _) = TcpListener::from_std(socket).unwrap().accept().await.unwrap();
        host.write_all(unasked).await.unwrap();
        let (mut request, mut reply) = ([0; 4096], [0; 4096]);
        loop {
            tokio::select! {
                len = host.read(&mut request) => {
                    let Ok(len @ 1..) = len else { break };
                    log.lock().unwrap().extend(&request[..len]);
                    reader.write_all(&request[..len]).await.unwrap();
                }
                Ok(len @ 1..) = reader.read(&mut reply) => host.write_all(&reply[..len]).await.unwrap(),
            }
        }
    });
    let folder = TempDir::new().unwrap();
    let url = format!("{protocol}+tcp://{address}?name=front-door&baud=115200");
    let args = format!("check {url} out.txt --json --listen 100ms {args}");
    let ended = Process::start_in(folder.path(), args.trim()).end();
    let transcript = fs::read_to_string(folder.path().join("out.txt")).unwrap();
    // Shown if the test fails.
    println!("{transcript}");
    for place in ["127.0.0.1", "front-door"] {
        assert!(!transcript.contains(place), "{transcript}");
    }
    let sent = sent.lock().unwrap().clone();
    Checked { ended, transcript, sent }
}

fn steps<'a>(lines: &'a [Value], result: &str) -> Vec<&'a str> {
    lines
        .iter()
        .filter(|it| it["result"] == result)
        .map(|it| it["step"].as_str().unwrap())
        .collect()
}

/// All that the tags and the cards store.
fn stored(field: &Field) -> String {
    let tags = field.uids().into_iter().map(|uid| field.get(uid).unwrap());
    // Entering a field resets what is only state.
    let fresh: Field = tags.collect();
    let tags: Vec<_> = fresh.uids().into_iter().map(|uid| fresh.get(uid)).collect();
    let memory = |uid: &str| field.get_card(uid.parse().unwrap()).unwrap().memory().to_vec();
    format!("{tags:?} {:?}", ["01020304", "04010203040506"].map(memory))
}

#[test]
fn it_passes_on_every_reader_and_changes_nothing() {
    let runtime = Runtime::new().unwrap();
    let _entered = runtime.enter();
    let book = |serial| Iso15693Tag::slix(serial).with_data(0, b"book").with_afi(Afi(7));
    let field: Field = (1..=6).map(book).chain([Iso15693Tag::tag_it_plus(7)]).collect();
    field.insert_card(Card::classic_1k(&[1, 2, 3, 4]));
    field.insert_card(Card::ntag213([4, 1, 2, 3, 4, 5, 6]));
    let (feig, rr9036) = (Mr102::new(&field), Rr9036::new(&field).with_power_on_bytes([0; 4]));
    let (sl500, dl990) = (Sl500::new(&field), Dl990::new(&field));
    let state = || {
        let pages =
            (0..64).flat_map(|page| [Storage::Ram, Storage::Eeprom].map(|it| feig.page(page, it)));
        let addresses = (rr9036.address(), sl500.address(), dl990.address());
        let others = (rr9036.scan_time(), sl500.baud_rate(), dl990.baud_rate());
        (stored(&field), pages.collect::<Vec<_>>(), addresses, others)
    };
    let before = state();
    // The DL990 comes first, as it does not find tags that another reader has left quiet. The FEIG comes last, as
    // its persistence reset would wake the tags in the middle of the next reader's list.
    for (protocol, reader, skipped) in [
        ("dl990", dl990.connect(), &[][..]),
        ("rr9036", rr9036.connect(), &[]),
        ("sl500", sl500.connect(), &[]),
        ("feig", feig.connect(), &["login", "logout"]),
    ] {
        let Checked { ended, transcript, sent } = check(protocol, reader, b"", "--tags 7");
        assert_eq!(steps(&ended.json(), "skipped"), skipped, "{protocol}");
        assert!(state() == before, "{protocol}");

        let requests = run(&format!("decode {protocol} --from host --json {}", hex::encode(&sent)));
        let mut recorded = transcript
            .lines()
            .filter(|it| !it.starts_with('#'))
            .filter_map(|it| it.split_once(" > ")?.1.split(' ').next());
        for request in requests.json() {
            let (name, frame) =
                (request["name"].as_str().unwrap(), request["hex"].as_str().unwrap());
            // The RR9036's inventory with its relatives' State has no name.
            let is_raw = frame.starts_with("05FF0106");
            assert!(is_raw || HARMLESS.split(", ").any(|it| it == name), "{protocol}: {name}");
            assert_eq!(recorded.next(), Some(frame));
        }
        assert_eq!(recorded.next(), None);
    }
}

#[test]
fn the_password_and_the_networks_pages_stay_out_of_the_transcript() {
    let runtime = Runtime::new().unwrap();
    let _entered = runtime.enter();
    let feig = Mr102::builder(&Field::new()).password([0xC0, 0xFF, 0xEE, 0x42]).build();
    let Checked { ended, transcript, sent } =
        check("feig", feig.connect(), b"", "--password C0FFEE42 -vv");
    assert_eq!(steps(&ended.json(), "passed").last(), Some(&"logout"));
    assert!(hex::encode(&sent).contains("C0FFEE42"));
    assert!(transcript.contains("> secret  # "), "{transcript}");
    assert!(![transcript, ended.out, ended.err].concat().contains("C0FFEE42"));
    let reads = feig.take_requests().into_iter().filter(|it| it.command == 0x80);
    let mut pages: Vec<_> = reads.map(|it| it.data[0]).collect();
    pages.dedup();
    assert_eq!(pages, [1, 3, 4, 5, 11, 12, 13]);

    let without = check("feig", feig.connect(), b"", "").ended.json();
    let settings = without.iter().find(|it| it["step"] == "settings").unwrap();
    assert_eq!(settings["facts"]["host_mode"]["status"], "13", "it has logged out");
}

#[test]
fn it_goes_on_after_a_failed_step_and_records_unasked_bytes() {
    let runtime = Runtime::new().unwrap();
    let _entered = runtime.enter();
    let reader = Sl500::new(&Field::from_iter([Iso15693Tag::slix(1)])).connect();
    let Checked { ended, transcript, .. } = check("sl500", reader, b"hello", "--tags 2");
    let lines = ended.lines();
    assert_eq!((ended.status, steps(&lines, "failed")), (Some(1), vec!["inventory"]));
    assert_eq!(steps(&lines, "passed").last(), Some(&"lost-answers"));
    assert!(ended.err.contains("1 of 18 steps failed"), "{}", ended.err);
    for wanted in
        [" < 68656C6C6F\n", "\nreader sl500+tcp baud=115200\n", "\n# it found 1 of 2 tags\n"]
    {
        assert!(
            transcript.starts_with("tagwire-transcript 1\n") && transcript.contains(wanted),
            "{transcript}"
        );
    }
}

#[test]
fn a_file_is_replaced_only_when_that_is_asked_for() {
    let folder = TempDir::new().unwrap();
    let (_sim, url) = Process::sim_of("dl990", "--tcp 127.0.0.1:0");
    let check = |args| Process::start_in(folder.path(), &format!("check {url}{args}"));
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    fs::write(folder.path().join("old.txt"), "old").unwrap();
    check(" old.txt").end().fails(1, "old.txt exists; add --overwrite");
    check(" nowhere/new.txt").end().fails(1, "cannot write");
    check(" --password 00000000").end().fails(2, "only a FEIG");
    assert_eq!(read("old.txt"), "old");

    // Nobody reads its output, and the reader is silent.
    let mut unheard = check("?address=9&timeout=20ms old.txt --overwrite --listen 0");
    drop(unheard.0.stdout.take());
    assert_eq!(unheard.end().status, Some(1));
    assert!(read("old.txt").contains("= failed {\"error\":\"Timeout\"}"), "{}", read("old.txt"));

    assert_eq!(check(" --listen 0").end().status, Some(0));
    let mut names: Vec<_> =
        fs::read_dir(&folder).unwrap().map(|it| it.unwrap().file_name()).collect();
    names.sort();
    assert!(names.len() == 2 && names[0].to_string_lossy().starts_with("dl990-20"), "{names:?}");
}

#[cfg(unix)]
#[test]
fn ctrl_c_leaves_the_transcript_so_far() {
    let folder = TempDir::new().unwrap();
    let (_sim, url) = Process::sim_of("dl990", "--pty");
    let args = format!("check {url}?address=9&timeout=2s out.txt --listen 0 --json");
    let mut check = Process::start_in(folder.path(), &args);
    assert_eq!(check.events().next().unwrap()["step"], "listen");
    check.interrupt();
    assert_eq!(check.end().status, Some(130));
    let transcript = fs::read_to_string(folder.path().join("out.txt")).unwrap();
    assert!(transcript.ends_with("! the check was interrupted\n"), "{transcript}");
}

#[test]
fn a_gate_gives_its_pages_as_bytes_and_is_not_asked_for_tags_while_it_buffers() {
    let (_sim, url) = Process::sim("--tcp 127.0.0.1:0 --buffered");
    let folder = TempDir::new().unwrap();
    let args = format!("check {url} out.txt --json --listen 10ms");
    let ended = Process::start_in(folder.path(), &args).end();
    assert_eq!(ended.status, Some(0), "{}", ended.out);
    let step = |name| ended.out.lines().find(|line| line.contains(name)).unwrap();
    assert!(step("\"settings\"").contains("\"cfg11\""), "{}", ended.out);
    assert!(step("\"inventory\"").contains("not in host mode"), "{}", ended.out);
}

#[test]
fn it_finds_out_whether_the_firmware_resolves_collisions() {
    use tagwire_sim::{dl990, sl500};

    let runtime = Runtime::new().unwrap();
    let _entered = runtime.enter();
    let field = || [0x01, 0x11, 0x02].into_iter().map(Iso15693Tag::slix).collect::<Field>();
    let one_pass_sl500 = || Sl500::new(&field()).with_quirk(sl500::Quirk::OnePass);
    for (protocol, reader, firmware) in [
        ("sl500", Sl500::new(&field()).connect(), "resolves collisions"),
        ("sl500", one_pass_sl500().connect(), "one pass"),
        ("sl500", one_pass_sl500().with_quirk(sl500::Quirk::NoTransceive).connect(), "one pass"),
        ("dl990", Dl990::new(&field()).connect(), "resolves collisions"),
        ("dl990", Dl990::new(&field()).with_quirk(dl990::Quirk::OnePass).connect(), "one pass"),
    ] {
        let lines = check(protocol, reader, b"", "").ended.lines();
        let step = lines.iter().find(|it| it["step"] == "collisions").unwrap();
        assert_eq!(
            (&step["result"], &step["facts"]["firmware"]),
            (&"passed".into(), &firmware.into()),
            "{protocol}"
        );
    }
}
