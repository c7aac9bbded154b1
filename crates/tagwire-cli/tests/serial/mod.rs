//! The RR9036, the SL500 and the DL990, each on a pty.

use serde_json::json;

use crate::{Process, run};

const PROTOCOLS: [&str; 3] = ["rr9036", "sl500", "dl990"];

#[test]
fn thirteen_tags_are_listed_twice() {
    let wanted: Vec<_> = (1..=13).map(|serial| format!("E0040150{serial:08X}")).collect();
    for protocol in PROTOCOLS {
        let (_sim, url) = Process::sim_of(protocol, "--pty --tags 13");
        for _ in 0..2 {
            let lines = run(&format!("inventory {url} --json")).json();
            let mut uids: Vec<_> = lines.iter().map(|it| it["uid"].as_str().unwrap()).collect();
            uids.sort_unstable();
            assert_eq!(uids, wanted, "{protocol}");
        }
    }
}

#[test]
fn a_tag_of_256_blocks_is_written_and_read_whole() {
    let data: Vec<_> = (0..1024).map(|i| u8::try_from(i % 251).unwrap()).collect();
    let data = tagwire_proto::hex::encode(&data);
    for protocol in PROTOCOLS {
        let (_sim, url) = Process::sim_of(protocol, "--pty --blocks 256");
        run(&format!("write {url} --first 0 {data} --json")).json();
        assert_eq!(run(&format!("read {url} --json")).json()[0]["data"], data, "{protocol}");
    }
}

#[test]
fn both_makers_tags_take_data_full_of_delimiters_with_no_option() {
    let data = "AABB000203AAAA00BB0302AAAABB0600020001868703AAAA";
    for protocol in PROTOCOLS {
        let (_sim, url) = Process::sim_of(protocol, "--pty --tags 2 --chip mixed");
        for uid in ["E004015000000001", "E007000000000002"] {
            run(&format!("write {url} --uid {uid} --first 1 {data} --json")).json();
            let read = run(&format!("read {url} --uid {uid} --count 8 --json")).json();
            assert_eq!(read[0]["data"], format!("00000000{data}00000000"), "{protocol} {uid}");
        }
    }
}

#[test]
fn info_has_what_each_reader_tells() {
    let wanted = [
        json!({"protocol": "rr9036", "model": "type 45", "firmware": "3.80", "scan_time": "3s"}),
        json!({"protocol": "sl500", "model": "SL500F", "firmware": "SL500F-0608"}),
        json!({"protocol": "dl990", "firmware": "RDM810", "serial": "FFFFFFFFFFFFFFFF"}),
    ];
    for (protocol, wanted) in PROTOCOLS.into_iter().zip(wanted) {
        let (_sim, url) = Process::sim_of(protocol, "--pty");
        assert_eq!(run(&format!("info {url} --json")).json(), [wanted]);
    }
}

/// The frames are captured ones, from `tagwire-proto`'s `tests/serial/*.tsv`, which has their sources.
#[test]
fn decode_explains_captured_frames() {
    for (protocol, from, frame, wanted) in [
        ("rr9036", "host", "1200210828C746D4500104E0022020123022C7", "E0040150D446C728"),
        ("rr9036", "reader", "04000E2CB3", "0E"),
        ("sl500", "host", "AABB0500FFFF040105", "get model"),
        ("sl500", "reader", "AABB0600000001021414", "no tag"),
        ("dl990", "host", "AA00041004000010BB", "inventory"),
        ("dl990", "reader", "AA00060000ED0BF06C7CBB", "ED0BF06C"),
    ] {
        let whole = run(&format!("decode {protocol} --from {from} {frame} --json")).json();
        let [line] = whole.as_slice() else { panic!("{whole:?}") };
        let explanation = format!("{} {}", line["name"], line["fields"]);
        assert!(line["valid"] == true && explanation.contains(wanted), "{line}");

        let cut =
            run(&format!("decode {protocol} --from {from} {} --json", frame.get(2..).unwrap()));
        assert_eq!((cut.status, &cut.lines()[0]["valid"]), (Some(1), &false.into()), "{frame}");
    }
}
