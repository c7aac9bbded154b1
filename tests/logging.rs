//! What the SDK logs. A program of its own, as `tracing` remembers across threads what is enabled.
#![cfg(test)]

use std::sync::{Arc, Mutex};

use tagwire::feig::settings::Changes;
use tagwire::feig::{Reader, Storage};
use tagwire::{Endpoint, Protocol, Timing};
use tagwire_sim::Field;
use tagwire_sim::feig::Mr102;

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<u8>>>);

impl Log {
    fn start(level: tracing::Level) -> (Self, tracing::subscriber::DefaultGuard) {
        let log = Self::default();
        let writer = log.clone();
        let logs =
            tracing_subscriber::fmt().with_max_level(level).with_writer(move || writer.clone());
        (log, tracing::subscriber::set_default(logs.finish()))
    }

    fn text(&self) -> String {
        String::from_utf8(self.0.lock().unwrap().clone()).unwrap()
    }
}

impl std::io::Write for Log {
    fn write(&mut self, text: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(text)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[tokio::test(start_paused = true)]
async fn frames_are_logged_under_a_link_and_an_exchange() {
    let (log, _default) = Log::start(tracing::Level::DEBUG);
    let stream = Mr102::new(&Field::new()).connect();
    Reader::open(Endpoint::stream(Protocol::Feig, stream)).await.unwrap();
    let log = log.text();
    for frame in
        ["send frame=020008FF66008812", "receive frame=0200130066000206000B4D0009011802009596"]
    {
        let line = log.lines().find(|line| line.contains(frame)).unwrap_or_else(|| panic!("{log}"));
        assert!(
            line.contains(
                r#"link{to=feig+stream}:exchange{command="get reader info" address=255}"#
            ),
            "{line}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_password_is_in_no_log() {
    let (log, _default) = Log::start(tracing::Level::TRACE);
    let sim = Mr102::builder(&Field::new()).password([0x5E, 0xC2, 0xE7, 0x01]).build();
    let endpoint = Endpoint::stream(Protocol::Feig, sim.connect_serial()).timing(Timing::Strict);
    let reader = Reader::open(endpoint).await.unwrap();
    let wrong = reader.login("5EC2E700".parse().unwrap()).await.unwrap_err();
    reader.login("5EC2E701".parse().unwrap()).await.unwrap();
    let new =
        Changes::new().parse("reader-id", "5EC2E702").unwrap().parse("cfg-access", "all").unwrap();
    let applied = reader.configure(&new, Storage::Eeprom).await.unwrap();
    reader.system_reset().await.unwrap();
    reader.settings(Storage::Ram).await.unwrap();

    let all = format!("{} {wrong:?} {applied:?} {reader:?} {:?}", log.text(), sim.take_requests());
    assert!(
        all.contains("send frame=(11 secret bytes)") && all.contains("(22 secret bytes)"),
        "{all}"
    );
    assert!(!all.contains("5EC2E7") && !all.contains("xc2"), "{all}");
}
