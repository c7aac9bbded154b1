//! `sim --control`.

use std::io::Write;
use std::path::Path;
use std::process::Stdio;

use crate::{PROTOCOLS, Process, first_line, run};

struct Controlled {
    process: Process,
    url: String,
}

impl Controlled {
    fn start(args: &str) -> Self {
        let args = format!("sim {args} --tcp 127.0.0.1:0 --control");
        let mut process = Process::start_with(Path::new("."), &args, Stdio::piped());
        Self { url: first_line(process.0.stdout.as_mut().unwrap()), process }
    }

    fn line(&mut self) -> String {
        first_line(self.process.0.stdout.as_mut().unwrap())
    }

    fn ask(&mut self, command: &str) -> String {
        writeln!(self.process.0.stdin.as_mut().unwrap(), "{command}").unwrap();
        self.line()
    }

    fn uids(&self, query: &str) -> Vec<String> {
        let listed = run(&format!("inventory {}{query} --json", self.url)).json();
        let mut uids: Vec<_> =
            listed.iter().map(|it| it["uid"].as_str().unwrap().to_owned()).collect();
        uids.sort();
        uids
    }
}

#[test]
fn a_book_comes_goes_and_returns_with_what_was_written_on_every_reader() {
    for protocol in PROTOCOLS {
        let mut sim = Controlled::start(protocol);
        let book = sim.ask("book 3000184467");
        assert_eq!(sim.uids(""), ["E004015000000001", &book]);
        let tag = format!("{} --uid {book} --json", sim.url);
        assert_eq!(run(&format!("item {tag}")).json()[0]["library"]["item"], "3000184467");
        run(&format!("write {tag} --first 20 CAFEF00D")).json();

        assert_eq!(sim.ask(&format!("remove {book}")), "ok");
        let new = sim.ask("insert");
        assert_eq!(
            (sim.uids(""), &*new),
            (vec!["E004015000000001".into(), new.clone()], "E004015000000003")
        );
        assert_eq!(sim.ask(&format!("insert {}\r", book.to_lowercase())), book);
        assert_eq!(run(&format!("read {tag} --first 20 --count 1")).json()[0]["data"], "CAFEF00D");
    }
}

#[test]
fn an_address_names_one_reader_of_a_line() {
    let mut sim = Controlled::start("sl500 --address 1,2 --tags 0");
    assert!(sim.line().ends_with("=1") && sim.line().ends_with("=2"));
    let uid = sim.ask("@2 insert");
    assert_eq!((sim.uids("?address=1"), sim.uids("?address=2")), (vec![], vec![uid.clone()]));
    assert!(sim.ask(&format!("@1 remove {uid}")).starts_with("error: "));
    assert_eq!(
        [sim.ask(&format!("remove {uid}")), sim.ask(&format!("@1 insert {uid}"))],
        ["ok", &uid]
    );

    assert_eq!(sim.ask("@1 power off"), "ok");
    run(&format!("info {}?address=1&timeout=100ms", sim.url)).fails(1, "");
    assert_eq!(sim.uids("?address=2").len(), 0);
    assert_eq!(sim.ask("power on"), "ok");
    assert_eq!(sim.uids("?address=1"), [uid]);
}

#[test]
fn a_bad_line_gets_one_line_and_the_reader_outlasts_its_input() {
    let mut sim = Controlled::start("feig --tags 0");
    let long = "insert ".repeat(2000);
    for bad in [
        "",
        "dance",
        "book",
        "power",
        "@9 insert",
        "remove E0",
        "insert E004015000000009",
        "insert /",
        &long,
    ] {
        assert!(sim.ask(bad).starts_with("error: "), "{bad}");
    }
    let uid = sim.ask("insert tests/dumps/cases/item-version-0.nfc");
    drop(sim.process.0.stdin.take());
    assert_eq!(sim.uids(""), [uid]);
}
