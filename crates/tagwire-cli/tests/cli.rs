//! The command, run as a user runs it: against its own simulator, on loopback and on ptys.
#![cfg(test)]

mod cards;
mod check;
mod content;
mod control;
mod dumps;
mod errors;
mod events;
mod feig;
mod json;
#[cfg(unix)]
mod lines;
#[cfg(unix)]
mod serial;
#[cfg(all(unix, feature = "serve"))]
mod serve;
#[cfg(unix)]
mod signals;
mod sim;
mod site;
mod tags;

use std::io::{BufRead, BufReader, Read, read_to_string};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use serde_json::Value;

/// A gate reader's notification (captured; janosch12345/gatealert), and its blocks in the tag's order.
const GATE: &str = "0200400022001300010035030008E00401500A203FA300090432010421323131303336343300000000F70000004445444932352D45000000360000000004FE47";
const GATE_DATA: &str = "21040132303131323334363300000000000000F749444544452D35323600000000000000";

/// A running `tagwire`, which is killed if the test ends first.
struct Process(Child);

struct Ended {
    status: Option<i32>,
    out: String,
    err: String,
}

impl Process {
    fn start(args: &str) -> Self {
        Self::start_in(Path::new("."), args)
    }

    fn start_in(folder: &Path, args: &str) -> Self {
        Self::start_with(folder, args, Stdio::null())
    }

    fn start_with(folder: &Path, args: &str, input: Stdio) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tagwire"));
        Self(
            command
                .args(args.split(' '))
                .current_dir(folder)
                .env_remove("TAGWIRE_PASSWORD")
                .env_remove("TAGWIRE_TAG_PASSWORD")
                .env_remove("TAGWIRE_KEY")
                .env_remove("TAGWIRE_KEY_B")
                .stdin(input)
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()
                .unwrap(),
        )
    }

    /// A simulated FEIG reader, and its URL.
    fn sim(options: &str) -> (Self, String) {
        Self::sim_of("feig", options)
    }

    fn sim_of(protocol: &str, options: &str) -> (Self, String) {
        let mut sim = Self::start(&format!("sim {protocol} {options}"));
        let url = first_line(sim.0.stdout.as_mut().unwrap());
        (sim, url)
    }

    /// A listener, and its address.
    fn listen(options: &str) -> (Self, String) {
        let mut listener = Self::start(&format!("listen 127.0.0.1:0 {options}"));
        let note = first_line(listener.0.stderr.as_mut().unwrap());
        (listener, note.strip_prefix("listening on ").unwrap().to_owned())
    }

    /// Its output, as it comes.
    fn events(&mut self) -> impl Iterator<Item = Value> + use<> {
        let lines = BufReader::new(self.0.stdout.take().unwrap()).lines();
        lines.map(|line| serde_json::from_str(&line.unwrap()).unwrap())
    }

    #[cfg(unix)]
    fn interrupt(&self) {
        self.signal("INT");
    }

    #[cfg(unix)]
    fn signal(&self, name: &str) {
        let signal = format!("kill -{name} {}", self.0.id());
        assert!(Command::new("sh").args(["-c", &signal]).status().unwrap().success());
    }

    fn end(mut self) -> Ended {
        // Both at once, or the process could be stuck behind the full one.
        let errors = self.0.stderr.take().unwrap();
        let err = std::thread::spawn(|| read_to_string(errors).unwrap());
        let out = self.0.stdout.take().map(|it| read_to_string(it).unwrap()).unwrap_or_default();
        let err = err.join().unwrap();
        Ended { status: self.0.wait().unwrap().code(), out, err }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Ended {
    fn lines(&self) -> Vec<Value> {
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    #[track_caller]
    fn json(&self) -> Vec<Value> {
        assert_eq!(self.status, Some(0), "{}", self.err);
        self.lines()
    }

    #[track_caller]
    fn fails(&self, status: i32, with: &str) {
        assert_eq!((self.status, self.out.as_str()), (Some(status), ""), "{}", self.err);
        assert!(self.err.contains(with), "{}", self.err);
    }
}

fn first_line(pipe: impl Read) -> String {
    // A byte at a time, so that the rest stays in the pipe.
    BufReader::with_capacity(1, pipe).lines().next().unwrap().unwrap()
}

fn run(args: &str) -> Ended {
    Process::start(args).end()
}

const PROTOCOLS: [&str; 4] = ["feig", "rr9036", "sl500", "dl990"];

fn ports() -> impl Iterator<Item = &'static str> {
    ["--tcp 127.0.0.1:0"].into_iter().chain(cfg!(unix).then_some("--pty"))
}

#[test]
fn the_demo_carries_a_tag_past_every_kind_of_reader_on_loopback() {
    let mut demo = Process::start("demo --json --seconds 60");
    let mut events = demo.events();
    let mut due = vec![
        ("read", "feig", ""),
        ("arrived", "sl500", ""),
        ("departed", "sl500", ""),
        ("arrived", "dl990", ""),
        ("arrived", "rr9036", "?address=1"),
        ("arrived", "rr9036", "?address=3"),
    ];
    while !due.is_empty() {
        let event = events.next().unwrap();
        let reader = event["reader"].as_str().unwrap();
        due.retain(|(name, protocol, address)| {
            let is_there = reader.starts_with(&format!("{protocol}+tcp://127.0.0.1:"));
            !(event["event"] == *name && is_there && reader.ends_with(address))
        });
        if event["uid"] == "E004015000000001" && event["event"] != "departed" {
            assert_eq!(event["library"]["item"], "3000000001");
        }
        assert!(humantime::parse_rfc3339(event["time"].as_str().unwrap()).is_ok());
    }

    drop(events);
    let ended = demo.end();
    assert_eq!(
        (ended.status, ended.err.lines().count()),
        (Some(0), 1),
        "a closed pipe ends it quietly"
    );
    assert_eq!(run("demo --seconds 0.1").status, Some(0));
}

#[test]
fn the_demo_tells_people_which_book_is_where() {
    let mut demo = Process::start("demo --seconds 60");
    let mut lines = BufReader::new(demo.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    for (place, verb) in [("desk", "arrived"), ("desk", "left"), ("gate", "passed")] {
        let start = format!("{place}     book 300000000");
        assert!(lines.any(|it| it.starts_with(&start) && it.ends_with(verb)), "{place} {verb}");
    }
}

#[test]
fn seventy_tags_are_listed_twice_and_one_must_be_chosen() {
    for port in ports() {
        let (_sim, url) = Process::sim(&format!("{port} --tags 70"));
        let info = &run(&format!("--json info {url}")).json()[0];
        assert_eq!((&info["protocol"], &info["firmware"]), (&"feig".into(), &"2.06".into()));
        let wanted: Vec<_> = (1..=70).map(|serial| format!("E0040150{serial:08X}")).collect();
        assert_eq!(run(&format!("inventory {url}")).out.lines().collect::<Vec<_>>(), wanted);
        assert_eq!(run(&format!("inventory --json {url}")).json()[69]["uid"], wanted[69]);
        run(&format!("read {url}")).fails(1, "E004015000000046; choose one with --uid");
        let backwards = run(&format!("read {url} --uid 46:00:00:00:50:01:04:e0 --count 1 --json"));
        assert_eq!(backwards.json()[0]["uid"], wanted[69]);
    }
}

#[test]
fn large_tags_are_written_and_read_whole() {
    for (port, (blocks, size)) in ports().flat_map(|port| [(port, (256, 4)), (port, (250, 8))]) {
        let (_sim, url) = Process::sim(&format!("{port} --blocks {blocks} --block-size {size}"));
        let data: Vec<_> = (0..70 * size).map(|i| format!("{:02X}", i % 251)).collect();
        run(&format!("write {url} --first 2 --json {}", data.join(" ").to_lowercase())).json();
        let read = &run(&format!("read {url} --json")).json()[0];
        assert_eq!((&read["first"], &read["block_size"]), (&0.into(), &size.into()));
        assert_eq!(
            read["data"],
            ["00".repeat(2 * size), data.concat(), "00".repeat((blocks - 72) * size)].concat()
        );
    }
}

#[test]
fn mistakes_exit_with_2_and_failures_with_1() {
    let (_sim, url) = Process::sim("--tcp 127.0.0.1:0");
    run("info nfc://x").fails(2, "feig, feig+tcp");
    run(&format!("info {url}?speed=1")).fails(2, "address, baud");
    run(&format!("write {url} --first 0 AABBCC")).fails(2, "blocks of 4 bytes");
    run(&format!("write {url} --first 0 AABBCCDG")).fails(2, "'G' is not a hex digit");
    run(&format!("read {url} --uid E004")).fails(2, "8 bytes");
    run(&format!("read {url} --uid E004015000000099")).fails(1, "no tag answered");
    run(&format!("write {url} --first 27 0102030405060708"))
        .fails(1, "stopped at block 28; block 27 done");
    run(&format!("listen {}", url.trim_start_matches("feig+tcp://"))).fails(1, "another program");
    run("sim feig").fails(2, "--pty");

    assert!(run(&format!("write {url} --first 0 1B5B3241")).out.contains("verified"));
    assert_eq!(
        run(&format!("read {url} --count 1")).out,
        "E004015000000001\n    0  1B5B3241  .[2A\n"
    );

    let (_sim, empty) = Process::sim("--tcp 127.0.0.1:0 --tags 0");
    assert!(run(&format!("inventory {empty} --json")).json().is_empty());
    run(&format!("read {empty}")).fails(1, "no tag in the field");
}

#[test]
fn decode_explains_each_frame_and_marks_the_rest() {
    let request =
        run("decode feig --from host 1EFFB02401E00700000147677E0003040403020114131211242322217C34");
    for wanted in ["write blocks", "standard", "E00700000147677E", "010203041112131421222324"] {
        assert!(request.status == Some(0) && request.out.contains(wanted), "{}", request.out);
    }
    let replies = run(&format!(
        "decode feig --json --from reader {GATE} 02000A006E0096044B69 06:00:b0:01:5c:63"
    ));
    let lines = replies.lines();
    assert_eq!(
        lines.iter().map(|line| line["valid"].as_bool().unwrap()).collect::<Vec<_>>(),
        [true, false, true]
    );
    assert!(lines[0]["fields"].as_array().unwrap().iter().any(|field| field["data"] == GATE_DATA));
    assert_eq!((replies.status, &lines[1]["offset"]), (Some(1), &64.into()));
}

#[test]
fn each_shell_gets_completions() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = run(&format!("completions {shell}")).out;
        assert!(script.contains("scan-mode") && script.contains("debounce"), "{shell}");
    }
    run("completions dos").fails(2, "bash");
}
