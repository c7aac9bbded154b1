//! The service against Mosquitto on loopback, with a login and TLS. It needs `mosquitto`, `mosquitto_passwd`,
//! `mosquitto_sub` and `openssl` on the PATH: `cargo test --workspace --test mosquitto -- --ignored`.
#![cfg(test)]
#![cfg(target_os = "linux")]

#[expect(dead_code, reason = "this needs only a part of it")]
#[path = "serve/rig.rs"]
mod rig;

use std::collections::BTreeMap;
use std::process::Stdio;

use rig::{Folder, Running, Sim, until};
use serde_json::Value;
use tokio::net::{TcpSocket, TcpStream};
use tokio::process::{Child, Command};

const MAKE_SECRETS: &str = "set -e
key='-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'
for name in ca other-ca; do openssl req -x509 $key -subj /CN=$name -keyout $name.key -out $name.pem; done
openssl req -x509 $key -subj /CN=broker -CA ca.pem -CAkey ca.key -keyout broker.key -out broker.pem \
    -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE
mosquitto_passwd -b -c passwords east 'p@ss word'
echo 'p@ss word' >password; echo wrong >wrong-password";

/// The broker's port and files, which outlast its restarts.
struct Place {
    folder: Folder,
    port: u16,
    /// Bound but not listening: Linux lets the broker share the port, and hands it to nobody else.
    _reservation: TcpSocket,
}

impl Place {
    async fn new() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        socket.set_reuseaddr(true).unwrap();
        let place = Self {
            folder: Folder::new(""),
            port: socket.local_addr().unwrap().port(),
            _reservation: socket,
        };
        assert!(place.run(MAKE_SECRETS).wait().await.unwrap().success());
        place
    }

    fn run(&self, script: &str) -> Child {
        let mut command = Command::new("sh");
        command.args(["-c", script]).current_dir(self.folder.path("")).stderr(Stdio::null());
        command.kill_on_drop(true).spawn().unwrap()
    }

    async fn broker(&self) -> Child {
        // Started by root, it would change to a user who may not read these files. Others ignore `user`.
        let settings = format!(
            "listener {} 127.0.0.1\ncertfile broker.pem\nkeyfile broker.key\npassword_file passwords\nuser root\n\
             persistence true\nmax_queued_messages 100000\n",
            self.port
        );
        self.folder.write("mosquitto.conf", settings);
        let broker = self.run("exec mosquitto -c mosquitto.conf");
        until("the broker listens", async || {
            TcpStream::connect(("127.0.0.1", self.port)).await.is_ok()
        })
        .await;
        broker
    }

    /// It has a session in which the broker keeps what comes while it reconnects.
    async fn subscriber(&self) -> Child {
        let command = format!(
            "exec mosquitto_sub -h 127.0.0.1 -p {} --cafile ca.pem -u east -P 'p@ss word' -c -i sub -q 1 -v -t 'tagwire/#'",
            self.port
        );
        assert!(self.run(&format!("{command} -E >received")).wait().await.unwrap().success());
        self.run(&format!("{command} >>received"))
    }

    /// The events at the subscriber by their ids, and how many came twice.
    fn received(&self) -> (Vec<Value>, usize) {
        let text = std::fs::read_to_string(self.folder.path("received")).unwrap();
        let lines: Vec<_> = text.split_inclusive('\n').filter(|it| it.ends_with('\n')).collect();
        let parse = |line: &&str| {
            serde_json::from_str::<Value>(line.strip_prefix("tagwire/east/gate ").unwrap()).unwrap()
        };
        let events: BTreeMap<_, _> =
            lines.iter().map(parse).map(|it| (it["id"].as_u64(), it)).collect();
        let duplicates = lines.len() - events.len();
        (events.into_values().collect(), duplicates)
    }

    fn configure(&self, gate: &Sim, password: &str, authority: &str) {
        let service = format!(
            "[service]\nmqtt = 'mqtts://east@127.0.0.1:{}/tagwire/east'\nmqtt-password-file = '{password}'\n{authority}",
            self.port
        );
        self.folder.rewrite(&(gate.section("gate", "mode = 'notify'") + &service));
    }

    async fn wait_until_all_is_received(&self, running: &Running, records: usize) {
        running.stored("read", records).await;
        let journal = running.journal().await;
        until("the subscriber has the journal", async || self.received().0 == journal).await;
    }
}

#[tokio::test]
#[ignore = "needs Mosquitto"]
async fn the_whole_journal_arrives_over_tls_through_restarts_of_broker_and_service() {
    let (place, gate) = (Place::new().await, Sim::gate().await);
    place.configure(&gate, "password", "mqtt-ca-file = 'ca.pem'");
    let mut broker = place.broker().await;
    let _subscriber = place.subscriber().await;
    let running = place.folder.start().await;
    gate.admit(150);
    place.wait_until_all_is_received(&running, 150).await;

    // The gate is acknowledged while the broker is away, and the service is restarted meanwhile.
    assert!(place.run(&format!("kill {}", broker.id().unwrap())).wait().await.unwrap().success());
    broker.wait().await.unwrap();
    gate.admit(150);
    running.stored("read", 300).await;
    until("the gate is acknowledged", async || gate.reader.buffered() == 0).await;
    running.stop().await;
    let running = place.folder.start().await;
    running.stored("online", 2).await;
    let _broker = place.broker().await;
    place.wait_until_all_is_received(&running, 300).await;
    assert!(place.received().1 <= 100, "the journal was published again from its start");
}

#[tokio::test]
#[ignore = "needs Mosquitto"]
async fn a_wrong_password_or_an_unknown_certificate_is_reported_and_a_reload_mends_it() {
    let (place, gate) = (Place::new().await, Sim::gate().await);
    let _broker = place.broker().await;
    let _subscriber = place.subscriber().await;
    place.configure(&gate, "password", "");
    let running = place.folder.start().await;
    gate.admit(3);
    for (password, authority, cause) in [
        ("password", "", "UnknownIssuer"),
        ("password", "mqtt-ca-file = 'other-ca.pem'", "UnknownIssuer"),
        ("wrong-password", "mqtt-ca-file = 'ca.pem'", "NotAuthorized"),
    ] {
        place.configure(&gate, password, authority);
        running.service.reload().await.unwrap();
        until(cause, async || {
            running.get("/status").await["mqtt"]["error"].to_string().contains(cause)
        })
        .await;
        assert!(running.call("GET /metrics", "", "").await.body.contains("tagwire_mqtt_up 0"));
    }
    assert_eq!(place.received().0.len(), 0);
    place.configure(&gate, "password", "mqtt-ca-file = 'ca.pem'");
    running.service.reload().await.unwrap();
    place.wait_until_all_is_received(&running, 3).await;
}
