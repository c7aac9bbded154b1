//! `subscribe` and `run`.

use serde_json::Value;

use crate::Process;

fn reads(out: &str) -> Vec<Value> {
    let events = out.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    events.filter(|event| event.get("uid").is_some()).collect()
}

fn settings(url: &str) -> String {
    Process::start(&format!("config {url}")).end().out
}

#[test]
fn subscribe_prints_records_and_puts_the_settings_back() {
    let (_sim, url) = Process::sim("--tcp 127.0.0.1:0 --tags 2");
    let before = settings(&url);
    assert!(before.contains("reader-mode"), "{before}");
    let ended = Process::start(&format!(
        "subscribe {url}?name=gate --read 0-3 --count 2 --seconds 60 --json"
    ))
    .end();
    assert_eq!(ended.status, Some(0), "{}", ended.err);
    let reads = reads(&ended.out);
    assert_eq!(
        (reads.len(), &reads[0]["reader"], &reads[0]["first"]),
        (2, &"gate".into(), &0.into())
    );
    assert_eq!(settings(&url), before);

    let refused = Process::start(&format!("subscribe {url} --read 0-8 --seconds 60")).end();
    assert!(refused.status == Some(1) && refused.err.contains("CFG11"), "{}", refused.err);
    assert_eq!(settings(&url), before);
}

#[test]
fn subscribe_takes_a_password_and_another_model_if_the_user_insists() {
    for (sim, flag, complaint) in [
        ("--password 01020304", " --password 01020304", "login"),
        ("--model-number 84", " --assume-mr102", "--assume-mr102"),
    ] {
        let (_sim, url) = Process::sim(&format!("--tcp 127.0.0.1:0 {sim}"));
        let run = |flag| {
            Process::start(&format!("subscribe {url} --count 1 --seconds 60 --json{flag}")).end()
        };
        let ended = run(flag);
        assert_eq!((ended.status, reads(&ended.out).len()), (Some(0), 1), "{}", ended.err);
        let refused = run("");
        assert!(refused.status == Some(1) && refused.err.contains(complaint), "{}", refused.err);
    }
}

#[test]
fn run_names_each_event_and_leaves_its_gates_notifying() {
    let (_east, east) = Process::sim("--tcp 127.0.0.1:0 --tags 1");
    let (_west, west) = Process::sim("--tcp 127.0.0.1:0 --tags 1");
    let (_desk, desk) = Process::sim_of("rr9036", "--tcp 127.0.0.1:0 --tags 1");
    let section =
        |name, url, mode| format!("[[reader]]\nname = '{name}'\nurl = '{url}'\nmode = '{mode}'\n");
    let readers = [
        section("east", &east, "notify"),
        section("west", &west, "notify"),
        section("desk", &desk, "poll"),
    ];
    let folder = tempfile::tempdir().unwrap();
    let run = |text: String| {
        std::fs::write(folder.path().join("site.toml"), text).unwrap();
        Process::start_in(folder.path(), "run site.toml --count 3 --seconds 60 --json").end()
    };
    let ended = run(format!("version = 1\nlisten = '127.0.0.1:0'\n{}", readers.concat()));
    assert_eq!(ended.status, Some(0), "{}", ended.err);
    let mut names: Vec<_> =
        reads(&ended.out).iter().map(|it| it["reader"].as_str().unwrap().to_owned()).collect();
    names.sort();
    assert_eq!(names, ["desk", "east", "west"]);
    assert!(
        settings(&east).lines().any(|it| it.contains("reader-mode") && it.contains("notification"))
    );

    let refused = run("version = 1\n\nlisen = '127.0.0.1:0'\n".into());
    assert_eq!(refused.status, Some(2));
    assert!(refused.err.contains("site.toml: line 3: unknown key \"lisen\""), "{}", refused.err);
}
