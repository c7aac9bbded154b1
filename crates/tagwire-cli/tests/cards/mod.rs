//! `mifare`, and `--cards`.

use std::process::Command;

use serde_json::json;

use crate::{Process, run};

const PROTOCOLS: [&str; 2] = ["sl500", "dl990"];
const DATA: &str = "AABB000203AAAA00BB0302AAAABB0600000102030405060708090A0B0C0D0E0F";

#[test]
fn cards_are_listed_and_watched_and_one_must_be_chosen() {
    for protocol in PROTOCOLS {
        let (_sim, url) = Process::sim_of(protocol, "--tcp 127.0.0.1:0 --cards 2");
        let mut cards = run(&format!("inventory {url} --cards --json")).json();
        cards.sort_by_key(ToString::to_string);
        let card = |uid| json!({"uid": uid, "kind": "iso14443a", "dsfid": null});
        assert_eq!(cards, ["CA000001", "CA000002"].map(card));

        let events = run(&format!("watch {url} --cards --count 2 --seconds 60 --json")).json();
        let mut uids: Vec<_> = events.iter().filter_map(|it| it["uid"].as_str()).collect();
        uids.sort_unstable();
        assert_eq!(uids, ["CA000001", "CA000002"]);

        run(&format!("mifare {url} read")).fails(1, "choose one with --uid");
    }
    let (_sim, url) = Process::sim_of("rr9036", "--tcp 127.0.0.1:0");
    run(&format!("inventory {url} --cards")).fails(1, "take an SL500 or a DL990");
}

#[test]
fn blocks_and_values_are_written_and_read() {
    for protocol in PROTOCOLS {
        let (_sim, url) = Process::sim_of(protocol, "--tcp 127.0.0.1:0 --cards 1");
        let mifare = |rest: &str| run(&format!("mifare {url} {rest}"));
        mifare(&format!("write --first 4 {DATA} --json")).json();
        assert_eq!(mifare("read --first 4 --json").json()[0]["data"], format!("{DATA}{:032}", 0));
        mifare(&format!("write --first 6 {DATA}")).fails(2, "trailer");
        mifare("write --first 4 AABB").fails(2, "16 bytes");
        mifare("read --first 255 --count 2").fails(2, "after 255");

        for (change, value) in
            [(" --set -5", -5), (" --add 30", 25), (" --subtract 1", 24), ("", 24)]
        {
            let printed = mifare(&format!("value --sector 2 --json{change}")).json();
            assert_eq!(printed, [json!({"uid": "CA000001", "sector": 2, "value": value})]);
        }
        mifare("value --sector 2 --add 1 --subtract 1").fails(2, "cannot be used with");
    }
}

#[test]
fn a_trailer_needs_consent_and_sound_bits_and_no_key_is_ever_shown() {
    let (a, b) = ("C1C2C3C4C5C6", "D1D2D3D4D5D6");
    for protocol in PROTOCOLS {
        let (_sim, url) = Process::sim_of(protocol, "--tcp 127.0.0.1:0 --cards 1");
        let mifare = |rest: &str| {
            let ended = run(&format!("mifare {url} -vv {rest}"));
            let all = format!("{}{}", ended.out, ended.err).to_uppercase().replace(' ', "");
            assert!(!all.contains("C2C3C4") && !all.contains("D2D3D4"), "{all}");
            ended
        };
        let trailer = format!("trailer --sector 1 --new-key-a {a} --new-key-b {b} --access");
        mifare(&format!("{trailer} 787788")).fails(1, "add --yes");
        mifare(&format!("{trailer} 787789 --yes")).fails(2, "contradict");
        mifare("trailer --sector 1 --access 787788 --yes").fails(2, "--new-key-a");
        mifare(&format!("read --key {a}0")).fails(2, "12 hex digits");
        mifare("read --key C1 C2C3C4C5C6").fails(2, "unexpected argument");
        mifare("--key C1 C2C3C4C5C6 read").fails(2, "unexpected argument");
        mifare(&format!("read --key {a} --key-b {b}")).fails(2, "not both");
        mifare(&format!("read --first 4 --key {a}")).fails(1, "did not accept the key");
        mifare(&format!("{trailer} 787788 --yes --json")).json();

        // These bits let key A read, and only key B write.
        mifare("read --first 4").fails(1, "did not accept the key");
        mifare(&format!("write --first 4 {DATA} --key {a}")).fails(1, "stopped at block 4");
        mifare(&format!("write --first 4 {DATA} --key-b {b} --json")).json();
        let mut read = Command::new(env!("CARGO_BIN_EXE_tagwire"));
        read.args(["mifare", &url, "read", "--first", "4", "--json"]).env("TAGWIRE_KEY", a);
        assert!(String::from_utf8(read.output().unwrap().stdout).unwrap().contains(DATA));
    }
}
