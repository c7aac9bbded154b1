//! `serve` as a process: its arguments and signals, kills, and a disk that is really full.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag, Server};
use tempfile::TempDir;
use tokio::runtime::Runtime;

use crate::{Process, first_line};

const SERVE: &str = "serve site.toml --http 127.0.0.1:0 --json";

struct Served {
    process: Process,
    address: String,
}

impl Served {
    fn start(folder: &Path, args: &str) -> Self {
        Self::of(Process::start_in(folder, args))
    }

    fn of(mut process: Process) -> Self {
        let line: Value =
            serde_json::from_str(&first_line(process.0.stdout.as_mut().unwrap())).unwrap();
        Self {
            address: line["url"].as_str().unwrap().strip_prefix("http://").unwrap().into(),
            process,
        }
    }

    fn get(&self, path: &str) -> Value {
        let (mut socket, mut reply) = (TcpStream::connect(&self.address).unwrap(), String::new());
        socket.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).unwrap();
        socket.read_to_string(&mut reply).unwrap();
        serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    /// Adds the events that are new to `known`.
    fn catch_up(&self, known: &mut Vec<Value>) {
        while let Value::Array(events) =
            self.get(&format!("/journal?after={}", known.len()))["events"].take()
            && !events.is_empty()
        {
            known.extend(events);
        }
    }
}

fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(90);
    while !holds() {
        assert!(Instant::now() < deadline, "waited in vain until {what}");
        sleep(Duration::from_millis(2));
    }
}

/// Gates that read each tag only once, so that nothing makes up for a loss; and the folder with their site file.
struct Gates {
    sims: Vec<(Field, Mr102, Server)>,
    admitted: u32,
    folder: TempDir,
    _runtime: Runtime,
}

impl Gates {
    fn start(count: usize) -> Self {
        let (runtime, folder) = (Runtime::new().unwrap(), TempDir::new().unwrap());
        let gate = |_| {
            let (_context, field) = (runtime.enter(), Field::new());
            let reader =
                Mr102::builder(&field).buffer(10_000).valid_time(Duration::from_secs(3600)).build();
            let server = runtime.block_on(reader.serve_tcp("127.0.0.1:0")).unwrap();
            (field, reader, server)
        };
        let gates: Vec<_> = (0..count).map(gate).collect();
        let sections =
            gates.iter().map(|it| format!("[[reader]]\nurl = '{}'\nmode = 'notify'\n", it.2.url()));
        let text: String = ["version = 1\n".to_owned()].into_iter().chain(sections).collect();
        std::fs::write(folder.path().join("site.toml"), text).unwrap();
        Self { sims: gates, admitted: 0, folder, _runtime: runtime }
    }

    /// Starts the service, and waits until it has set the gates up.
    fn serve(&self) -> Served {
        let served = Served::start(self.folder.path(), SERVE);
        until("the gates are online", || {
            served.get("/health").as_array().unwrap().iter().all(|it| it["state"] == "online")
        });
        served
    }

    /// A new tag comes to the next gate.
    fn admit(&mut self) {
        self.admitted += 1;
        self.sims[self.admitted as usize % self.sims.len()]
            .0
            .insert(Iso15693Tag::slix(self.admitted));
    }

    fn buffered(&self) -> usize {
        self.sims.iter().map(|it| it.1.buffered()).sum()
    }

    /// Counts in a copy of the journal, so that the next service finds the files as the kill has left them.
    fn stored_while_down(&self) -> usize {
        let copy = TempDir::new().unwrap();
        for name in ["events.db", "events.db-wal"] {
            std::fs::copy(self.folder.path().join(name), copy.path().join(name)).unwrap();
        }
        let query = "SELECT count(*) FROM events WHERE json ->> 'event' = 'read'";
        let file = rusqlite::Connection::open(copy.path().join("events.db")).unwrap();
        file.query_row(query, [], |row| row.get::<_, u32>(0)).unwrap() as usize
    }

    fn assert_each_record_is_stored_once(&self, served: &Served) -> Vec<Value> {
        let mut journal = Vec::new();
        until("every record is stored and acknowledged", || {
            served.catch_up(&mut journal);
            records(&journal).len() >= self.admitted as usize && self.buffered() == 0
        });
        served.catch_up(&mut journal);
        let wanted: Vec<_> =
            (1..=self.admitted).map(|it| Iso15693Tag::slix(it).uid().to_string()).collect();
        assert!(
            records(&journal) == wanted,
            "{} records for {} tags",
            records(&journal).len(),
            wanted.len()
        );
        assert!(
            journal
                .iter()
                .zip(1..)
                .all(|(event, id)| event["id"] == id && event["event"] != "lost")
        );
        journal
    }
}

fn records(journal: &[Value]) -> Vec<&str> {
    let mut uids: Vec<_> = journal.iter().filter_map(|it| it["uid"].as_str()).collect();
    uids.sort_unstable();
    uids
}

#[test]
fn the_demo_serves_moving_books_and_leaves_no_file_behind() {
    let folder = TempDir::new().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_tagwire"));
    command
        .args(["serve", "--demo", "--http", "127.0.0.1:0", "--json"])
        .env("TMPDIR", folder.path());
    let served =
        Served::of(Process(command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()));
    let mut journal = Vec::new();
    until("a book passes the gate", || {
        served.catch_up(&mut journal);
        journal.iter().any(|it| it["reader"] == "gate" && it["barcode"] == "3000184467")
    });
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    served.process.signal("TERM");
    assert_eq!(
        (served.process.end().status, folder.path().read_dir().unwrap().count()),
        (Some(0), 0)
    );
}

#[test]
fn check_exits_with_0_or_1_and_opens_nothing() {
    let gates = Gates::start(1);
    let check =
        |args: &str| Process::start_in(gates.folder.path(), &format!("serve {args} --check")).end();
    assert_eq!(check("site.toml --json").json(), [json!({ "valid": true })]);
    assert_eq!(
        (gates.sims[0].1.take_requests().len(), gates.folder.path().read_dir().unwrap().count()),
        (0, 1)
    );

    check("site.toml --http 0.0.0.0:4039").fails(1, "needs a token-file");
    check("missing.toml").fails(1, "cannot read missing.toml");
    std::fs::write(gates.folder.path().join("bad.toml"), "version = 1\n[service]\nkeep = 30")
        .unwrap();
    check("bad.toml").fails(1, "bad.toml: line 3: keep: give a time");
}

#[test]
fn sighup_reloads_and_a_second_process_is_refused() {
    let gates = Gates::start(2);
    let (mut served, path) = (gates.serve(), gates.folder.path().join("site.toml"));
    Process::start_in(gates.folder.path(), SERVE).end().fails(1, "another service is using it");

    let text = std::fs::read_to_string(&path).unwrap();
    let first_gate = text.rsplit_once("[[reader]]").unwrap().0;
    for (text, note, readers) in [
        ("version = 2", "error: not reloaded: site.toml: line 1", 2),
        (first_gate, "reloaded: removed", 1),
    ] {
        std::fs::write(&path, text).unwrap();
        served.process.signal("HUP");
        assert!(first_line(served.process.0.stderr.as_mut().unwrap()).starts_with(note));
        assert_eq!(served.get("/health").as_array().unwrap().len(), readers);
    }
    served.process.interrupt();
    assert_eq!(served.process.end().status, Some(0));
}

/// `TAGWIRE_KILLS=100` makes it the long run that the manual gives the result of.
#[test]
fn kills_at_random_moments_leave_each_record_in_the_journal_exactly_once() {
    let kills = std::env::var("TAGWIRE_KILLS").map_or(2, |it| it.parse().unwrap());
    let (mut gates, mut random) = (Gates::start(8), fastrand::Rng::with_seed(1));
    // What a client has seen before a kill must still be there after it, under the same ids.
    let (mut seen, mut kills_with_repeats) = (Vec::new(), 0);
    drop(gates.serve());
    for _ in 0..kills {
        let served = Served::start(gates.folder.path(), SERVE);
        // One kill in five comes while the service is starting.
        if random.u8(..5) > 0 {
            (0..8).for_each(|_| gates.admit());
            until("the records so far are stored", || {
                served.catch_up(&mut seen);
                records(&seen).len() >= gates.admitted as usize
            });
        }
        for _ in 0..random.u32(..60) {
            gates.admit();
            sleep(Duration::from_micros(random.u64(..1000)));
        }
        drop(served);
        kills_with_repeats +=
            u32::from(gates.stored_while_down() + gates.buffered() > gates.admitted as usize);
    }
    let journal = gates.assert_each_record_is_stored_once(&gates.serve());
    assert!(journal.starts_with(&seen));
    println!(
        "{kills} kills, {} records; {kills_with_repeats} kills fell between a commit and its acknowledgement",
        gates.admitted
    );
    assert!(
        kills < 100 || kills_with_repeats > 0,
        "no kill has made a gate repeat a stored record"
    );
}

/// A limit on the size of the process's files makes its writes fail as on a full disk, and needs no privilege.
#[test]
#[ignore = "needs prlimit, of Linux"]
fn a_full_disk_loses_no_record() {
    let mut gates = Gates::start(2);
    let script = format!("trap '' XFSZ; exec \"$0\" {SERVE}");
    let mut command = Command::new("sh");
    command.args(["-c", &script, env!("CARGO_BIN_EXE_tagwire")]).current_dir(gates.folder.path());
    let mut start = || {
        Served::of(Process(command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap()))
    };
    let limit = |served: &Served, bytes: &str| {
        let args = [format!("--pid={}", served.process.0.id()), format!("--fsize={bytes}:")];
        assert!(Command::new("prlimit").args(args).status().unwrap().success());
    };
    drop(gates.serve());
    let mut served = start();
    for is_killed in [false, true] {
        let size = gates.folder.path().join("events.db-wal").metadata().unwrap().len();
        limit(&served, &(size + 50_000).to_string());
        until("the disk is full", || {
            gates.admit();
            sleep(Duration::from_millis(20));
            served.get("/health")[0]["journal_error"].is_string()
        });
        (0..40).for_each(|_| gates.admit());
        until("the gates keep the records", || gates.buffered() >= 40);
        if is_killed {
            drop(served);
            served = start();
        } else {
            limit(&served, "unlimited");
        }
        gates.assert_each_record_is_stored_once(&served);
    }
}
