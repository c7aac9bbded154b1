//! A real broker, the real forwarder and a subscriber, all on loopback.

use std::collections::{BTreeMap, BTreeSet};
use std::process::{ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rumqttc::{AsyncClient, Event, MqttOptions, Packet, QoS};
use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};
use tokio::net::{TcpSocket, TcpStream};
use tokio::process::{Child, Command};
use tokio::time::{Instant, sleep, timeout};

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(90);

pub(crate) async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds().await {
        assert!(Instant::now() < deadline, "waited in vain until {what}");
        sleep(Duration::from_millis(10)).await;
    }
}

/// A child that does not outlive the test.
pub(crate) struct Process {
    child: Child,
    log: NamedTempFile,
}

impl Process {
    fn start(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        command.stdout(Stdio::null()).stderr(log.reopen().unwrap()).kill_on_drop(true);
        let child = command.spawn().unwrap_or_else(|it| panic!("cannot start {command:?}: {it}"));
        Self { child, log }
    }

    pub(crate) fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    pub(crate) async fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id().unwrap());
        assert!(Command::new("sh").args(["-c", &kill]).status().await.unwrap().success());
    }

    pub(crate) async fn end(&mut self, signal: &str) -> ExitStatus {
        self.signal(signal).await;
        timeout(PATIENCE, self.child.wait()).await.unwrap().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", std::fs::read_to_string(&self.log).unwrap_or_default());
        }
    }
}

/// The broker's port and folder, which outlast its restarts.
pub(crate) struct Place {
    pub(crate) port: u16,
    pub(crate) folder: TempDir,
    /// Bound but not listening: Linux lets the broker share the port, and hands it to nobody else.
    _reservation: TcpSocket,
}

impl Place {
    pub(crate) fn new() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        socket.set_reuseaddr(true).unwrap();
        let port = socket.local_addr().unwrap().port();
        Self { port, folder: TempDir::new().unwrap(), _reservation: socket }
    }

    pub(crate) async fn broker(&self, more_settings: &str) -> Process {
        let (port, folder) = (self.port, self.folder.path().display());
        // Started by root, it would change to a user who may not write here. Others ignore `user`.
        let settings = format!(
            "listener {port} 127.0.0.1\nallow_anonymous true\nuser root\n\
             persistence true\npersistence_location {folder}/\n\
             autosave_on_changes true\nautosave_interval 1\n\
             max_queued_messages 100000\nmax_inflight_messages 0\nset_tcp_nodelay true\n{more_settings}\n"
        );
        let file = self.folder.path().join("mosquitto.conf");
        std::fs::write(&file, settings).unwrap();
        let broker = Process::start(Command::new("mosquitto").arg("-c").arg(file));
        until("the broker listens", async || TcpStream::connect(("127.0.0.1", port)).await.is_ok())
            .await;
        broker
    }

    pub(crate) fn forwarder(&self, args: &[&str]) -> Process {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tagwire-mqtt"));
        Process::start(command.args(["--port", &self.port.to_string()]).args(args))
    }

    /// It reconnects by itself, and has a session in which the broker keeps what comes meanwhile.
    pub(crate) async fn subscriber(&self) -> Subscriber {
        let mut options = MqttOptions::new("subscriber", "127.0.0.1", self.port);
        options.set_clean_session(false);
        let (client, mut connection) = AsyncClient::new(options, 1);
        client.subscribe("tagwire/+/+", QoS::AtLeastOnce).await.unwrap();
        while !matches!(connection.poll().await.unwrap(), Event::Incoming(Packet::SubAck(_))) {}
        let received = Subscriber::default();
        let shared = received.0.clone();
        tokio::spawn(async move {
            loop {
                match connection.poll().await {
                    Ok(Event::Incoming(Packet::Publish(it))) => {
                        assert_eq!(it.qos, QoS::AtLeastOnce);
                        let event = serde_json::from_slice(&it.payload).unwrap();
                        shared.lock().unwrap().push((it.topic, event));
                    }
                    Ok(_) => {}
                    Err(_) => sleep(Duration::from_millis(50)).await,
                }
            }
        });
        received
    }
}

#[derive(Default)]
pub(crate) struct Subscriber(Arc<Mutex<Vec<(String, Value)>>>);

impl Subscriber {
    pub(crate) fn events(&self, topic: &str, kind: &str) -> Vec<Value> {
        let all = self.0.lock().unwrap();
        let wanted = all.iter().filter(|(on, event)| on == topic && event["event"] == kind);
        wanted.map(|(_, event)| event.clone()).collect()
    }

    /// For each UID, the reader's timer at each of its readings.
    pub(crate) fn readings(&self, topic: &str) -> BTreeMap<String, BTreeSet<String>> {
        let mut readings = BTreeMap::<_, BTreeSet<_>>::new();
        for event in self.events(topic, "read") {
            let [uid, timer] = ["uid", "timer"].map(|it| event[it].as_str().unwrap().to_owned());
            readings.entry(uid).or_default().insert(timer);
        }
        readings
    }
}
