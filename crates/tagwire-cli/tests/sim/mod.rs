//! The options of `sim`, seen in the bytes that it sends.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use tagwire_proto::hex;

use crate::{PROTOCOLS, Process, run};

const DL990_INVENTORY: &str = "02 00 04 10 06 00 00 12 03";
const DL990_NO_TAG: &str = "02000201838003";

/// Starts a simulator on TCP, and expects each request's reply to start with these bytes.
#[track_caller]
fn expect(protocol: &str, options: &str, exchanges: &[(&str, &str)]) {
    let (_sim, url) = Process::sim_of(protocol, &format!("--tcp 127.0.0.1:0 {options}"));
    let mut line = connect(&url);
    for (request, start) in exchanges {
        let start = start.replace(' ', "");
        assert_eq!(ask(&mut line, request, start.len() / 2), start, "{options}");
    }
}

fn connect(url: &str) -> TcpStream {
    let line = TcpStream::connect(url.split_once("://").unwrap().1).unwrap();
    line.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    line
}

fn ask(line: &mut TcpStream, request: &str, reply_len: usize) -> String {
    line.write_all(&hex::parse(request).unwrap()).unwrap();
    let mut reply = vec![0; reply_len];
    line.read_exact(&mut reply).unwrap();
    hex::encode(&reply)
}

#[test]
fn it_chooses_dialects_models_and_quirks() {
    let version = ("AA 00 01 86 87 BB", "AA 00 03 00 5631 64 BB");
    expect("dl990", "--delimiters aa --model V1", &[version]);
    let options = "--tags 8 --tags-per-inventory 2 --quirk whole-inventory,ignores-masks";
    let masked = ("02 00 05 10 06 00 04 08 1F 03", "02 00 16 00 02 0000 01000000500104E0 0000 02");
    expect("dl990", options, &[masked]);
    let tag_it = (DL990_INVENTORY, "02 00 15 00 02 0000 0100000000C007E0 0000 02000000500104");
    expect("dl990", "--tags 2 --chip tag-it-hf-i-standard,nxp", &[tag_it]);

    let options = "--model SL500L-0608 --cards 1 --card ultralight --quirk short-ultralight-length";
    let exchanges = [
        ("AABB05000000040105", "AABB11001112040100534C3530304C2D3036303843"),
        ("AABB0600000001025251", "AABB0800111201020044 0044"),
        ("AABB05000000120210", "AABB0A001112120200 04CA0100000001"),
    ];
    expect("sl500", options, &exchanges);
    let phone = ("02 00 03 25 26 00 00 03", "02 00 06 00 00 08");
    expect("dl990", "--cards 1 --card processor-a --random-uids", &[phone]);

    expect("rr9036", "--power-on-bytes 01020304 --paced 19200", &[("05FF01005DB2", "01020304 0D")]);
    let info = ("020008FF66008812", "020013FF66 00 0206000B4D0009 0040 0080");
    expect("feig", "--frame-sizes 64,128 --quirk answers-from-broadcast-address", &[info]);
    let (_sim, url) = Process::sim("--tcp 127.0.0.1:0 --tags 0 --icode1 2");
    assert_eq!(run(&format!("inventory {url}")).out.lines().count(), 2);
}

#[test]
fn every_quirk_in_the_help_can_be_chosen() {
    let help = run("sim --help").out;
    for protocol in PROTOCOLS {
        let section = help.lines().map(str::trim).skip_while(|line| *line != protocol).skip(1);
        let names: Vec<_> = section.map_while(|line| Some(line.split_once(": ")?.0)).collect();
        assert!(names.len() >= 3, "{protocol} in {help}");
        let options = format!("--tcp 127.0.0.1:0 --quirk {}", names.join(","));
        assert!(Process::sim_of(protocol, &options).1.starts_with(protocol));
    }
}

#[test]
fn it_has_air() {
    let by_slot = (DL990_INVENTORY, "02 00 0B 00 01 0000 10");
    expect("dl990", "--air --tags 16 --tags-per-inventory 1", &[by_slot]);
    expect("dl990", "--lose answer=1", &[(DL990_INVENTORY, DL990_NO_TAG)]);

    // The status of 40 reads of block 0: the replies have 11 bytes, or 7 if the tag was not heard.
    let course = |options: &str| {
        let (_sim, url) = Process::sim_of("dl990", &format!("--tcp 127.0.0.1:0 {options}"));
        let mut line = connect(&url);
        let read = |_| {
            let is_lost = ask(&mut line, "02 00 04 11 02 00 01 16 03", 7) == DL990_NO_TAG;
            line.read_exact(&mut [0; 4][..if is_lost { 0 } else { 4 }]).unwrap();
            is_lost
        };
        (0..40).map(read).collect::<Vec<_>>()
    };
    let edge = course("--edge 1 --seed 5");
    assert!(edge.contains(&true) && edge.contains(&false));
    assert_eq!(edge, course("--edge 1 --seed 5"));
    assert_ne!(edge, course("--edge 1 --seed 6"));
}

#[test]
fn mistakes_are_named() {
    for (options, error) in [
        (
            "sl500 --quirk ignores-masks",
            "no quirk \"ignores-masks\"; it has whole-failure-checksum",
        ),
        ("dl990 --lose answer=2", "a chance from 0 to 1"),
        ("dl990 --lose answer=NaN", "a chance from 0 to 1"),
        ("dl990 --tags-per-inventory 6-2", "from 1 to 25"),
        ("dl990 --chip slix", "icode-slix"),
        ("dl990 --chip icode-slix --blocks 8", "--blocks is only for the chips nxp"),
        ("dl990 --random-uids", "--cards"),
        ("dl990 --buffer 5", "--buffer is only for a FEIG reader"),
        ("rr9036 --model X", "--model is only for an SL500 or a DL990"),
        ("feig --baud 1200", "38400"),
        ("feig --password 123", "8 hex digits"),
        ("feig --paced 9600 --route command-connection", "a single reader"),
    ] {
        run(&format!("sim {options} --tcp 127.0.0.1:0")).fails(2, error);
    }
}

/// What a simulator logs while the command runs against it.
fn log_of(protocol: &str, options: &str, command: &str) -> String {
    let (mut sim, url) = Process::sim_of(protocol, &format!("--tcp 127.0.0.1:0 -vv {options}"));
    run(&command.replace("URL", &url));
    sim.0.kill().unwrap();
    sim.end().err
}

#[test]
fn it_logs_frames() {
    for (protocol, request) in [
        ("feig", "020009FFB001001843"),
        ("rr9036", "05FF01005DB2"),
        ("sl500", "AABB05000000001010"),
        ("dl990", "0200041006000012"),
    ] {
        let log = log_of(protocol, "--tags 1", "inventory URL");
        let has = |verb, bytes| log.lines().any(|it| it.contains(verb) && it.contains(bytes));
        let uid = if protocol == "feig" { "E004015000000001" } else { "01000000500104" };
        assert!(has("hears", request) && has("answers", uid), "{log}");
    }
}

#[test]
fn its_log_has_no_keys() {
    for (protocol, options, command) in [
        ("feig", "--password 5EC2E701", "config URL --password 5EC2E701"),
        ("sl500", "--cards 1", "mifare URL --key FFFFFFFFFFFF read --first 4"),
        ("dl990", "--cards 1", "mifare URL --key FFFFFFFFFFFF read --first 4"),
    ] {
        let log = log_of(protocol, options, command);
        assert!(log.contains("secret bytes"), "{protocol}: {log}");
        assert!(!log.contains("5EC2") && !log.contains("FFFFFFFFFFFF"), "{log}");
    }
}
