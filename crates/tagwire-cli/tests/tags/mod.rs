//! `afi`, `dsfid`, `lock` and `locks`, on every kind of reader.

use serde_json::json;

use crate::{PROTOCOLS, Process, run};

const SECOND: &str = "E007000000000002";

#[test]
fn the_afi_and_the_dsfid_are_shown_set_and_locked_only_with_consent() {
    for protocol in PROTOCOLS {
        let (_sim, url) = Process::sim_of(protocol, "--tcp 127.0.0.1:0 --tags 2 --chip mixed");
        for (name, value) in [("afi", "C2"), ("dsfid", "3E")] {
            let command = |rest: &str| run(&format!("{name} {url} --uid {SECOND} {rest}"));
            command("07 --lock").fails(1, "at 07 cannot be undone, so nothing was done");
            assert_eq!(command("--json").json(), [json!({"uid": SECOND, name: "00"})]);
            assert_eq!(command("07").out, "07\n");
            assert_eq!(command(&format!("{value} --lock --yes --json")).json()[0]["locked"], true);
            command("07").fails(1, &format!("write {}", name.to_uppercase()));
            assert_eq!(command("--json").json()[0][name], value, "{protocol}");
            command("7").fails(2, "two hex digits");
        }
        let family = run(&format!("inventory {url} --afi c2 --json")).json();
        assert_eq!(family, [json!({"uid": SECOND, "kind": "iso15693", "dsfid": "3E"})]);
    }
}

#[test]
fn blocks_are_locked_only_with_consent_and_shown() {
    for protocol in PROTOCOLS {
        let (_sim, url) = Process::sim_of(protocol, "--tcp 127.0.0.1:0");
        run(&format!("lock {url} --first 0 --count 9")).fails(1, "blocks 0-8 of E004015000000001");
        assert_eq!(run(&format!("locks {url} --json")).json()[0]["locked"], json!([]));
        run(&format!("lock {url} --first 2 --count 3 --yes --json")).json();
        run(&format!("lock {url} --first 7 --yes --json")).json();
        assert_eq!(
            run(&format!("locks {url}")).out,
            "E004015000000001: locked among blocks 0-27: blocks 2-4, 7\n"
        );
        let some = run(&format!("locks {url} --first 4 --count 3 --json")).json();
        assert_eq!((&some[0]["count"], &some[0]["locked"]), (&3.into(), &json!([4])));
        run(&format!("write {url} --first 7 01020304")).fails(1, "block 7");
    }
}
