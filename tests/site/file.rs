//! The site file. `VERSION_1` is a stored format, so it must open unchanged in every release.

use tagwire::{ErrorKind, SiteFile};

const VERSION_1: &str = r#"version = 1
listen = "0.0.0.0:10005" # for all gates

[[reader]]
name = "Tür"
url = "feig+tcp://gate-1.example"
mode = "notify"
read = "0-8"
keepalive = 2
listen = "0.0.0.0:10006"
advertise = "192.0.2.1:10006"
allow = ["192.0.2.7"]
mode-byte = "C0"
ack = false
eeprom = true
keep-connection = true
resume = true

[[reader]]
url = "rr9036:///dev/ttyUSB0?address=1"
read = "4-"
afi = "C2"
interval = "250ms"
debounce = 3
debounce-time = 1.5
"#;

fn read(bytes: impl AsRef<[u8]>) -> String {
    format!("{:?}", SiteFile::parse(bytes).unwrap())
}

#[test]
fn every_key_takes_effect() {
    let file = read(VERSION_1);
    for value in [
        "0.0.0.0:10005",
        "Tür",
        "start: 0, end: Some(9)",
        "keepalive: 2s",
        "0.0.0.0:10006",
        "192.0.2.1:10006",
        "192.0.2.7",
        "ack: Off",
        "Eeprom",
        "Keep",
        "Resumed",
        "start: 4, end: None",
        "Afi(194)",
        "interval: 250ms",
        "polls: 3",
        "1.5s",
    ] {
        assert!(file.contains(value), "{value} is not in {file}");
    }
}

#[test]
fn it_reads_the_same_however_it_was_saved() {
    let windows = format!("\u{FEFF}{}", VERSION_1.replace('\n', "\r\n"));
    for bytes in [
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        VERSION_1.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into_bytes(),
        VERSION_1.replace('\n', "\r").into_bytes(),
        VERSION_1.replace(" = ", "\u{A0}=\t").trim_end().into(),
    ] {
        assert_eq!(read(bytes), read(VERSION_1));
    }
}

#[test]
fn an_error_names_its_line_and_cause() {
    for (old, new, message) in [
        ("version = 1", "", "line 1: a site file begins with"),
        ("version = 1", "version = 2\nnew = 1", "line 1: this program reads version 1"),
        ("0.0.0.0:10005", "10005", "line 2: listen: give an IP address and a port"),
        ("[[reader]]\nname", "[[readers]]\nname", "line 4: unknown key \"readers\""),
        ("\"Tür\"", "“Tür”", "line 5: this is not TOML"),
        ("Tür", "T\u{FFFD}r", "line 5: name: this has characters that cannot be read"),
        ("feig+tcp", "fieg+tcp", "line 6: url: "),
        ("url = \"feig+tcp://gate-1.example\"", "", "line 4: this reader has no url"),
        ("\"notify\"", "\"push\"", "line 7: mode: give"),
        (
            "\"notify\"",
            "\"poll\"",
            "line 9: unknown key \"keepalive\"; for a reader with mode = \"poll\"",
        ),
        ("\"0-8\"", "8", "line 8: read: give the first and the last block"),
        ("\"0-8\"", "\"0-\"", "line 8: read: a reader notifies 1 to 255 blocks"),
        ("keepalive = 2", "keepalive = 0.5", "line 9: keepalive: give whole seconds"),
        ("debounce = 3", "debounce = 3\ncards = true", "line 25: cards: this does not go with"),
        ("debounce = 3", "name = 'Tür'", "line 19: the reader in line 4 is named Tür too"),
    ] {
        let error = SiteFile::parse(VERSION_1.replace(old, new)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
        assert!(error.to_string().starts_with(message), "{error}");
    }
}

#[tokio::test]
async fn a_reader_that_cannot_do_its_mode_is_refused_with_its_line() {
    let server = tagwire_sim::rr9036::Rr9036::new(&tagwire_sim::Field::new())
        .serve_tcp("127.0.0.1:0")
        .await
        .unwrap();
    let file = SiteFile::parse(format!(
        "version = 1\n[[reader]]\nurl = '{}'\nmode = 'notify'",
        server.url()
    ));
    let error = file.unwrap().start().await.unwrap_err().to_string();
    assert!(error.starts_with("line 2: ") && error.contains("only a FEIG"), "{error}");
}

#[tokio::test]
async fn a_gate_in_buffered_read_mode_joins_when_it_is_switched_on() {
    use futures::StreamExt;
    use tagwire_sim::{Field, Iso15693Tag, feig::Mr102};

    let field =
        Field::from_iter([Iso15693Tag::slix(1).with_data(0, b"\x11\x01\x011000000056\0\0\0")]);
    let sim = Mr102::builder(&field).buffered_read_mode().blocks(0, 4).build();
    let server = sim.serve_tcp("127.0.0.1:0").await.unwrap();
    sim.power_off();
    let file = format!(
        "version = 1\n[[reader]]\nname = 'gate'\nurl = '{}'\nmode = 'buffer'\nfirst = 0",
        server.url()
    );
    let (_site, events) = SiteFile::parse(file).unwrap().start().await.unwrap();
    let mut events = std::pin::pin!(events.take_until(tokio::time::sleep(crate::secs(60))));
    assert_eq!(events.next().await.unwrap().to_string(), "gate offline");
    sim.restart();
    let barcodes = events
        .filter_map(|it| std::future::ready(it.sighting().and_then(tagwire::Sighting::barcode)));
    assert_eq!(std::pin::pin!(barcodes).next().await.unwrap().text, "1000000056");
}

#[test]
fn a_password_is_given_once_and_no_error_quotes_it() {
    let folder = std::env::temp_dir().join(format!("tagwire-password-{}", std::process::id()));
    std::fs::create_dir_all(&folder).unwrap();
    std::fs::write(folder.join("good"), "\u{FEFF}1A2B3C4D\r\n").unwrap();
    std::fs::write(folder.join("bad"), "1A2B3C4").unwrap();
    let load = |url: &str, keys: &str| {
        let text = format!("version = 1\n[[reader]]\nurl = '{url}://127.0.0.1:1'\n{keys}");
        std::fs::write(folder.join("site.toml"), text).unwrap();
        SiteFile::load(folder.join("site.toml"))
            .map(|it| format!("{it:?}"))
            .map_err(|it| it.to_string())
    };
    for keys in ["password = '1A2B3C4D'", "password-file = 'good'\nassume-mr102 = true"] {
        assert!(!load("feig+tcp", keys).unwrap().to_uppercase().contains("1A2B"), "{keys}");
    }
    for (url, keys, cause) in [
        ("feig+tcp", "password = '1A2B3C4'", "8 hex digits"),
        ("feig+tcp", "password = 1A2B3C4D", "quotes"),
        ("feig+tcp", "password-file = 'bad'", "8 hex digits"),
        ("feig+tcp", "password-file = 'missing'", "cannot read"),
        ("feig+tcp", "password = '1A2B3C4D'\npassword-file = 'good'", "not both"),
        ("rr9036+tcp", "password = '1A2B3C4D'", "password"),
    ] {
        let error = load(url, keys).unwrap_err();
        assert!(
            error.contains(cause) && error.contains("line 4") && !error.contains("1A2B"),
            "{error}"
        );
    }
    std::fs::remove_dir_all(folder).unwrap();
}
