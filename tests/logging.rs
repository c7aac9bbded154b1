//! What the SDK logs. A program of its own, as `tracing` remembers across threads what is enabled.
#![cfg(test)]

use std::sync::{Arc, Mutex};

use tagwire::feig::settings::Changes;
use tagwire::feig::{Reader, Storage};
use tagwire::mifare::{AccessBits, Key, Sector, Trailer};
use tagwire::{Endpoint, Permanently, Protocol, Timing, Watch};
use tagwire_sim::dl990::Dl990;
use tagwire_sim::feig::Mr102;
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Card, Field, Gateway, GatewayMode, Line};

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

#[tokio::test(start_paused = true)]
async fn mifare_keys_are_in_no_log() {
    let key = |last| [0x5E, 0xC2, 0xE7, 0x5E, 0xC2, last];
    for protocol in [Protocol::Sl500, Protocol::Dl990] {
        let (log, _default) = Log::start(tracing::Level::TRACE);
        let field = Field::new();
        let uid = field.insert_card(Card::classic_1k(&[1, 2, 3, 4]));
        let stream = match protocol {
            Protocol::Sl500 => Sl500::new(&field).connect(),
            _ => Dl990::new(&field).connect(),
        };
        let endpoint = Endpoint::stream(protocol, stream).timing(Timing::Strict);
        let reader = tagwire::Reader::open(endpoint).await.unwrap();
        let (sector, access) = (Sector::of(4), AccessBits::FACTORY);
        let trailer = Trailer { key_a: key(1).into(), access, user_byte: 0, key_b: key(2).into() };
        let new = reader.classic(uid, Key::FACTORY);
        new.write_trailer(sector, &trailer, Permanently).await.unwrap();

        let card = reader.classic(uid, Key::a(key(1)));
        assert_eq!(card.read(4..=7).await.unwrap()[3][10..], key(2));
        card.write(4, &[[0; 16]]).await.unwrap();
        card.set_value(sector, 1).await.unwrap();
        card.increment(sector, 1).await.unwrap();
        card.decrement(sector, 1).await.unwrap();
        let errors = [
            reader.classic(uid, Key::b(key(3))).value(sector).await.unwrap_err(),
            card.write_trailer(Sector::of(8), &trailer, Permanently).await.unwrap_err(),
            card.write(7, &[trailer.expose()]).await.unwrap_err(),
        ];

        let messages = errors.each_ref().map(ToString::to_string);
        let all = format!("{} {errors:?} {messages:?} {card:?} {trailer:?}", log.text());
        assert!(all.contains("TRACE") && all.contains("secret bytes"), "{all}");
        for spelling in ["5EC2", "5E C2", "5ec2", "xc2", "94, 194"] {
            assert!(!all.contains(spelling), "{spelling} in {all}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_call_that_waits_long_behind_a_card_session_says_so() {
    use std::time::Duration;

    let (log, _default) = Log::start(tracing::Level::WARN);
    let endpoint = Endpoint::stream(Protocol::Sl500, Sl500::new(&Field::new()).connect());
    let reader = tagwire::sl500::Reader::open(endpoint.name("desk")).await.unwrap();
    let session = reader.type_a().await;
    let mut waiting = Box::pin(reader.inventory());
    for (seconds, warnings) in [(4, 0), (2, 1), (60, 1)] {
        tokio::time::timeout(Duration::from_secs(seconds), &mut waiting).await.unwrap_err();
        reader.beep(Duration::from_millis(10)).await.unwrap();
        assert_eq!(log.text().matches("card session").count(), warnings);
    }
    assert!(log.text().contains("reader=desk"));
    drop(session);
    assert!(waiting.await.unwrap().is_complete());
}

#[tokio::test(start_paused = true)]
async fn a_gateway_that_keeps_hanging_up_is_warned_of_once() {
    let (log, _default) = Log::start(tracing::Level::WARN);
    for (before, protocol) in Protocol::all().enumerate() {
        let gateway = Gateway::new(Line::of(protocol, [(1, &Field::new())]).unwrap());
        gateway.set_mode(GatewayMode::HangUp("Port already in use".into()));
        let endpoint =
            Endpoint::connector(protocol, move || std::future::ready(Ok(gateway.connect())));
        let _watch = tagwire::Reader::attach(endpoint).await.unwrap().watch(Watch::default());
        tokio::time::sleep(std::time::Duration::from_secs(60)).await;
        assert_eq!(log.text().lines().count(), before + 1, "{}", log.text());
    }
    assert!(log.text().lines().all(|line| line.contains("Port already in use")), "{}", log.text());
}
