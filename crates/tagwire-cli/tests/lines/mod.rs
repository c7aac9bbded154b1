//! `watch`, `scan`, `detect` and `ports`, on ptys whose other end the test holds.

mod address;
mod detect;
mod ports;

use std::collections::BTreeSet;

use serde_json::{Value, json};
use tagwire_sim::dl990::Dl990;
use tagwire_sim::feig::Mr102;
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Afi, Field, Iso15693Tag, Line};
use tokio::runtime::Runtime;

use crate::{PROTOCOLS, Process, run};

fn port(url: &str) -> &str {
    url.split_once("://").unwrap().1
}

/// A reader in front of each field, at the addresses from 1 on.
fn line(protocol: &str, fields: &[Field]) -> Line {
    let all = fields.iter().zip(1..);
    match protocol {
        "feig" => all.map(|(field, at)| Mr102::builder(field).address(at).build()).collect(),
        "rr9036" => all.map(|(field, at)| Rr9036::new(field).with_address(at)).collect(),
        "sl500" => all.map(|(field, at)| Sl500::new(field).with_address(at.into())).collect(),
        _ => all.map(|(field, at)| Dl990::new(field).with_address(at)).collect(),
    }
}

/// Checks that these events come next, in any order. Each is its name, the reader's address, and the
/// last digit of any UID.
#[track_caller]
fn expect(events: &mut impl Iterator<Item = Value>, wanted: &[&str]) {
    let brief = |event: Value| {
        let last = |name| event[name].as_str().and_then(|it| it.chars().last()).unwrap_or('-');
        format!("{} {} {}", event["event"].as_str().unwrap(), last("reader"), last("uid"))
    };
    let came: BTreeSet<_> = events.take(wanted.len()).map(brief).collect();
    assert_eq!(came, wanted.iter().map(ToString::to_string).collect());
}

fn three_live_readers_and_a_dead_one_are_watched(protocol: &str) {
    let runtime = Runtime::new().unwrap();
    let _entered = runtime.enter();
    let fields: [Field; 3] = Default::default();
    let [one, two] = [1, 2].map(|serial| fields[0].insert(Iso15693Tag::slix(serial)));
    let server = line(protocol, &fields).serve_pty().unwrap();
    let urls = [1, 2, 3, 4].map(|address| format!("{}?address={address}", server.url())).join(" ");
    let mut watch =
        Process::start(&format!("watch {urls} --json --interval 50ms --count 8 --seconds 60"));
    let events = &mut watch.events();
    expect(
        events,
        &["online 1 -", "online 2 -", "online 3 -", "offline 4 -", "arrived 1 1", "arrived 1 2"],
    );

    fields[1].insert(fields[0].remove(one).unwrap());
    let three = fields[2].insert(Iso15693Tag::tag_it_plus(3));
    expect(events, &["departed 1 1", "arrived 2 1", "arrived 3 3"]);

    for (field, uid) in fields.iter().zip([two, one, three]) {
        assert!(field.remove(uid).is_some());
    }
    expect(events, &["departed 1 2", "departed 2 1", "departed 3 3"]);
    assert_eq!((events.next(), watch.end().status), (None, Some(0)));
}

#[test]
fn watch_follows_a_line_of_feigs() {
    three_live_readers_and_a_dead_one_are_watched("feig");
}

#[test]
fn watch_follows_a_line_of_rr9036s() {
    three_live_readers_and_a_dead_one_are_watched("rr9036");
}

#[test]
fn watch_follows_a_line_of_sl500s() {
    three_live_readers_and_a_dead_one_are_watched("sl500");
}

#[test]
fn watch_follows_a_line_of_dl990s() {
    three_live_readers_and_a_dead_one_are_watched("dl990");
}

#[test]
fn watch_filters_by_afi_and_reads_blocks() {
    let runtime = Runtime::new().unwrap();
    let _entered = runtime.enter();
    let lent = Iso15693Tag::slix(2).with_afi(Afi(0xC2)).with_data(0, b"abcdefghijkl");
    let server = Mr102::new(&Field::from_iter([Iso15693Tag::slix(1), lent])).serve_pty().unwrap();
    let watch =
        |options| run(&format!("watch {} --json --count 1 --seconds 60 {options}", server.url()));

    let arrival = watch("--afi C2 --read 1-2").json().pop().unwrap();
    assert_eq!(
        (&arrival["uid"], &arrival["data"]),
        (&"E004015000000002".into(), &"65666768696A6B6C".into())
    );
    assert_eq!(watch("--read").json().pop().unwrap()["data"].as_str().unwrap().len(), 28 * 8);
    watch("--read 2-1").fails(2, "FIRST-LAST");
    watch("nfc://x").fails(2, "unknown scheme");
}

#[test]
fn scan_finds_the_simulators_addresses_and_each_has_its_own_tags() {
    for protocol in PROTOCOLS {
        let (_sim, url) = Process::sim_of(protocol, "--pty --address 2,3,5");
        let found = run(&format!("scan {url} --first 1 --last 5 --json")).json();
        let wanted =
            [2, 3, 5].map(|at| json!({"address": at, "url": format!("{url}?address={at}")}));
        assert_eq!(found, wanted);
        assert_eq!(run(&format!("inventory {url}?address=3")).out, "E004015000030001\n");
        run(&format!("scan {url}?address=2")).fails(2, "address");
    }
    run("sim rr9036 --pty --address 1,255").fails(2, "up to 254");
}

#[test]
fn scan_mode_decodes_an_item_only_from_the_start_of_block_0() {
    let (_sim, url) = Process::sim("--pty");
    run(&format!("config {url} valid-time=0s --json")).json();
    run(&format!("item {url} write 1000000056 --json")).json();
    let read = run(&format!("read {url} --count 9 --json")).json();
    run(&format!("write {url} --first 10 {} --json", read[0]["data"].as_str().unwrap())).json();
    for (first, item) in [(0, Some("1000000056")), (10, None)] {
        let layout = format!("tr-data-db=true d-lgt=36 db-adr={first}");
        let read = run(&format!("scan-mode {url} {layout} --count 1 --seconds 60 --json")).json();
        assert_eq!(read.last().unwrap()["library"]["item"].as_str(), item, "{read:?}");
    }
}
