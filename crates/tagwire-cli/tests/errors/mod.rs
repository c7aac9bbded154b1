//! With `--json`, a failure is also the last line of standard error, as JSON.

use serde_json::{Value, json};

use crate::{Process, run};

#[test]
fn a_failure_has_its_kind_and_outcome_after_the_text() {
    let ((_one, one), (_two, two)) =
        (Process::sim("--tcp 127.0.0.1:0"), Process::sim("--tcp 127.0.0.1:0 --tags 2"));
    run(&format!("item {one} write 42 --json")).json();
    for (args, status, kind, outcome) in [
        (format!("read {one} --uid E004015000000099"), 1, "no-tag", "answered"),
        (format!("read {two}"), 1, "several-tags", "answered"),
        (format!("ndef {one} write --text hello"), 1, "content", "not-sent"),
        ("info fieg://x".into(), 2, "invalid-input", "not-sent"),
        ("run no-such-file.toml".into(), 1, "invalid-input", "not-sent"),
        ("read".into(), 2, "invalid-input", "not-sent"),
        ("sim sl500 --pty --gate".into(), 2, "invalid-input", "not-sent"),
        ("show no-such-file.nfc".into(), 1, "other", "unknown"),
    ] {
        let (plain, ended) = (run(&args), run(&format!("{args} --json")));
        ended.fails(status, "error: ");
        let error =
            serde_json::from_str::<Value>(ended.err.lines().last().unwrap()).unwrap()["error"]
                .take();
        assert_eq!(
            (&error["kind"], &error["outcome"]),
            (&json!(kind), &json!(outcome)),
            "{args}: {error}"
        );
        let text = plain.err.split_whitespace().collect::<Vec<_>>().join(" ");
        assert!(
            text.contains(error["message"].as_str().unwrap()) && !text.contains("{\"error\""),
            "{args}: {error}"
        );
    }
}

#[test]
fn a_write_that_fails_halfway_tells_its_progress() {
    let (_sim, url) = Process::sim("--tcp 127.0.0.1:0");
    let ended = run(&format!("write {url} --first 27 0102030405060708 --json"));
    let failure: Value = serde_json::from_str(ended.err.lines().last().unwrap()).unwrap();
    assert_eq!(failure["error"]["progress"]["done"], json!({ "start": 27, "end": 28 }));
}
