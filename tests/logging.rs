//! What the SDK logs. A program of its own, as `tracing` remembers across threads what is enabled.
#![cfg(test)]

use std::sync::{Arc, Mutex};

use tagwire::feig::Reader;
use tagwire::{Endpoint, Protocol};
use tagwire_sim::Field;
use tagwire_sim::feig::Mr102;

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<u8>>>);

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
    let log = Log::default();
    let writer = log.clone();
    let logs = tracing_subscriber::fmt()
        .with_max_level(tracing::Level::DEBUG)
        .with_writer(move || writer.clone());
    let _default = tracing::subscriber::set_default(logs.finish());
    let stream = Mr102::new(&Field::new()).connect();
    Reader::open(Endpoint::stream(Protocol::Feig, stream)).await.unwrap();
    let log = String::from_utf8(log.0.lock().unwrap().clone()).unwrap();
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
