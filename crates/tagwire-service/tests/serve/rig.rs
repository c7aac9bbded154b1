//! A service in a temporary folder, simulated readers, and a client that writes HTTP by hand.

use std::fmt::Write as _;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use serde_json::Value;
use tagwire::library::{self, Item};
use tagwire::ndef::{self, Record, TagType};
use tagwire_service::{Config, Error, Service};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag, Server};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, timeout};

/// Only a failing test waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);
pub(crate) const JSON: &str = "Accept: application/json\r\nContent-Type: application/json";

pub(crate) async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds().await {
        assert!(Instant::now() < deadline, "waited in vain until {what}");
        sleep(Duration::from_millis(10)).await;
    }
}

/// A simulated FEIG reader on loopback.
pub(crate) struct Sim {
    pub(crate) field: Field,
    pub(crate) reader: Mr102,
    pub(crate) server: Server,
}

impl Sim {
    pub(crate) async fn desk() -> Self {
        Self::start(Mr102::new).await
    }

    /// It reads each tag only once, so that nothing makes up for a lost record.
    pub(crate) async fn gate() -> Self {
        Self::start(|field| {
            Mr102::builder(field).gate().buffer(20_000).valid_time(PATIENCE * 60).build()
        })
        .await
    }

    pub(crate) async fn start(build: impl FnOnce(&Field) -> Mr102) -> Self {
        let field = Field::new();
        let reader = build(&field);
        Self { server: reader.serve_tcp("127.0.0.1:0").await.unwrap(), field, reader }
    }

    /// Its section of a site file.
    pub(crate) fn section(&self, name: &str, keys: &str) -> String {
        format!("[[reader]]\nname = '{name}'\nurl = '{}'\n{keys}\n", self.server.url())
    }

    /// Brings in so many new tags, and returns the UIDs of all in the field.
    pub(crate) fn admit(&self, tags: u32) -> Vec<String> {
        let known = u32::try_from(self.field.uids().len()).unwrap();
        for serial in known..known + tags {
            self.field.insert(Iso15693Tag::slix(serial + 1));
        }
        self.field.uids().iter().map(ToString::to_string).collect()
    }
}

/// The folder of a service, which outlasts its restarts.
pub(crate) struct Folder(TempDir);

impl Folder {
    /// `text` is the site file after its version.
    pub(crate) fn new(text: &str) -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.rewrite(text);
        folder
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub(crate) fn rewrite(&self, text: &str) {
        self.write("site.toml", format!("version = 1\n{text}"));
    }

    pub(crate) async fn try_start(&self) -> Result<Running, Error> {
        let config = Config::load(self.path("site.toml"))?.http(([127, 0, 0, 1], 0).into());
        let service = Service::start(config).await?;
        Ok(Running { address: service.local_addr().unwrap(), service })
    }

    pub(crate) async fn start(&self) -> Running {
        self.try_start().await.unwrap()
    }

    pub(crate) fn database(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(self.path("events.db")).unwrap()
    }

    /// Makes every commit of an event fail, or work again.
    pub(crate) fn set_disk_full(&self, is_full: bool) {
        let create = "CREATE TRIGGER full BEFORE INSERT ON events BEGIN SELECT RAISE(FAIL, 'disk is full'); END";
        self.database().execute_batch(if is_full { create } else { "DROP TRIGGER full" }).unwrap();
    }

    /// Puts events with the ids 1 to `count` into a new journal, as if they were so old.
    pub(crate) async fn fill(&self, count: u32, age: Duration) {
        self.start().await.stop().await;
        let fill = format!(
            "DELETE FROM events;
             WITH RECURSIVE ids(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM ids WHERE id < {count})
             INSERT INTO events (id, time, reader, json) SELECT id, (unixepoch() - {}) * 1000, 'old',
             json_object('id', id, 'event', 'online', 'reader', 'old', 'padding', hex(zeroblob(500))) FROM ids",
            age.as_secs()
        );
        self.database().execute_batch(&fill).unwrap();
    }
}

/// A service with one polled reader named `desk`, which is online. `more` goes at the end of its site file.
pub(crate) async fn with_desk(more: &str) -> (Sim, Folder, Running) {
    let desk = Sim::desk().await;
    let folder = Folder::new(&(desk.section("desk", "read = '0-'\ninterval = '20ms'") + more));
    folder.write("token", "s3cret\n");
    let running = folder.start().await;
    running.service.site().wait_for(|all| all[0].state == tagwire::ReaderState::Online).await;
    (desk, folder, running)
}

pub(crate) struct Running {
    pub(crate) service: Service,
    pub(crate) address: SocketAddr,
}

#[derive(Debug)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    head: String,
    pub(crate) body: String,
}

impl Reply {
    pub(crate) async fn read(mut socket: impl AsyncReadExt + Unpin) -> Self {
        let mut text = String::new();
        timeout(PATIENCE, socket.read_to_string(&mut text)).await.unwrap().unwrap();
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        Self {
            status: head.split(' ').nth(1).unwrap().parse().unwrap(),
            head: head.into(),
            body: body.into(),
        }
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    #[track_caller]
    pub(crate) fn json(&self, status: u16) -> Value {
        assert_eq!(
            (self.status, self.header("content-type")),
            (status, Some("application/json")),
            "{}",
            self.body
        );
        serde_json::from_str(&self.body).unwrap()
    }
}

impl Running {
    pub(crate) async fn stop(self) {
        self.service.stop().await.unwrap();
    }

    /// Sends a request such as `GET /health`, in HTTP/1.0 so that the reply has no chunks.
    pub(crate) async fn send(&self, request: &str, headers: &str, body: &str) -> TcpStream {
        let mut text = format!("{request} HTTP/1.0\r\nContent-Length: {}\r\n", body.len());
        if !headers.contains("Host: ") {
            write!(text, "Host: {}\r\n", self.address).unwrap();
        }
        text.extend(headers.lines().flat_map(|line| [line, "\r\n"]).chain(["\r\n", body]));
        let mut socket = TcpStream::connect(self.address).await.unwrap();
        socket.write_all(text.as_bytes()).await.unwrap();
        socket
    }

    pub(crate) async fn call(&self, request: &str, headers: &str, body: &str) -> Reply {
        Reply::read(self.send(request, headers, body).await).await
    }

    pub(crate) async fn get(&self, path: &str) -> Value {
        self.call(&format!("GET {path}"), JSON, "").await.json(200)
    }

    /// Every event in the journal.
    pub(crate) async fn journal(&self) -> Vec<Value> {
        let mut all = Vec::<Value>::new();
        loop {
            let after = all.last().map(|it| format!("?after={}", it["id"])).unwrap_or_default();
            match self.get(&format!("/journal{after}")).await["events"].take() {
                Value::Array(events) if !events.is_empty() => all.extend(events),
                _ => return all,
            }
        }
    }

    /// Waits until the journal has at least so many events of a kind, and returns all of that kind.
    pub(crate) async fn stored(&self, kind: &str, count: usize) -> Vec<Value> {
        let mut events = Vec::new();
        until(&format!("{count} events {kind} are stored"), async || {
            events = self.journal().await;
            events.retain(|it| it["event"] == kind);
            events.len() >= count
        })
        .await;
        events
    }

    pub(crate) async fn follow(&self, headers: &str) -> Follower {
        let mut follower = Follower(BufReader::new(self.send("GET /events", headers, "").await));
        assert_eq!(follower.line().await.unwrap(), "HTTP/1.0 200 OK");
        while !follower.line().await.unwrap().is_empty() {}
        follower
    }
}

/// A client of `/events`.
pub(crate) struct Follower(BufReader<TcpStream>);

impl Follower {
    /// `None` at the end of the stream.
    pub(crate) async fn line(&mut self) -> Option<String> {
        timeout(PATIENCE, (&mut self.0).lines().next_line()).await.unwrap().unwrap()
    }

    /// The next message's `id` and `data`.
    pub(crate) async fn message(&mut self) -> (Option<u64>, Value) {
        let (mut id, mut data) = (None, None);
        loop {
            match (self.line().await.unwrap().split_once(": "), &data) {
                (Some(("id", text)), _) => id = text.parse().ok(),
                (Some(("data", text)), None) => data = Some(serde_json::from_str(text).unwrap()),
                (None, None) => {}
                (None, Some(_)) => return (id, data.unwrap()),
                (Some(line), _) => panic!("an unexpected line: {line:?}"),
            }
        }
    }

    pub(crate) async fn wait_for(&mut self, kind: &str) -> Value {
        loop {
            let (_, event) = self.message().await;
            if event["event"] == kind {
                return event;
            }
        }
    }
}

pub(crate) fn ids(events: &[Value]) -> Vec<u64> {
    events.iter().map(|it| it["id"].as_u64().unwrap()).collect()
}

pub(crate) fn uids(events: &[Value]) -> Vec<String> {
    let mut uids: Vec<_> = events.iter().map(|it| it["uid"].as_str().unwrap().to_owned()).collect();
    uids.sort();
    uids
}

pub(crate) fn with_item(serial: u32, item: &Item) -> Iso15693Tag {
    let mut memory = [0; 112];
    library::Encoding::default().plan(item, &memory).unwrap().apply(&mut memory);
    Iso15693Tag::slix(serial).with_data(0, &memory)
}

pub(crate) fn with_record(serial: u32, record: Record) -> Iso15693Tag {
    let mut memory = [0; 112];
    ndef::Encoding::default()
        .plan(&record.into(), TagType::Type5, &memory)
        .unwrap()
        .apply(&mut memory);
    Iso15693Tag::slix(serial).with_data(0, &memory)
}
