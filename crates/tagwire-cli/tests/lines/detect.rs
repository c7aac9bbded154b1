//! `detect`.

use std::collections::BTreeSet;
use std::time::Duration;

use serde_json::Value;
use tagwire_proto::{dl990, hex};
use tagwire_sim::dl990::Dl990;
use tagwire_sim::feig::Mr102;
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Field, Server};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::runtime::Runtime;
use tokio_serial::{SerialPort, SerialStream};

use super::port;
use crate::{PROTOCOLS, Process, run};

fn detect(server: &Server) -> Value {
    run(&format!("detect {} --json", port(server.url()))).json().remove(0)
}

#[test]
fn each_protocol_is_found_and_the_url_works() {
    for protocol in PROTOCOLS {
        let (_sim, url) = Process::sim_of(protocol, "--pty");
        let found = run(&format!("detect {}", port(&url))).out;
        assert!(found.starts_with(&format!("{url}?baud=")), "{protocol}: {found}");
        assert_eq!(run(&format!("inventory {}", found.trim())).out, "E004015000000001\n");
    }
    run("detect feig:///dev/null").fails(2, "not a URL");
    run(&format!("detect {}/no-port", env!("CARGO_TARGET_TMPDIR"))).fails(1, "no-port");
}

#[test]
fn another_rate_and_dialect_are_found() {
    let runtime = Runtime::new().unwrap();
    let _entered = runtime.enter();
    let found = detect(&Mr102::builder(&Field::new()).baud(115_200).build().serve_pty().unwrap());
    assert_eq!((&found["baud"], &found["firmware"]), (&115_200.into(), &"2.06".into()));

    let rdm880 = Dl990::new(&Field::new()).with_delimiters(dl990::Delimiters::AaBb);
    let found = detect(&rdm880.serve_pty().unwrap());
    assert!(found["url"].as_str().unwrap().ends_with("&delimiters=aabb"), "{found}");
}

#[test]
fn an_sl500_and_a_dl990_are_found_at_a_changed_rate() {
    let runtime = Runtime::new().unwrap();
    let _entered = runtime.enter();
    let sl500 = Sl500::new(&Field::new()).serve_pty().unwrap();
    let dl990 = Dl990::new(&Field::new()).serve_pty().unwrap();
    runtime.block_on(async {
        let reader = tagwire::sl500::Reader::open(sl500.url()).await.unwrap();
        reader.set_baud_rate(115_200).await.unwrap();
        reader.close().await;
        let reader = tagwire::dl990::Reader::open(dl990.url()).await.unwrap();
        reader.set_baud_rate(19_200).await.unwrap();
        reader.close().await;
    });
    for (server, protocol, baud) in [(sl500, "sl500", 115_200), (dl990, "dl990", 19_200)] {
        let found = detect(&server);
        assert_eq!((&found["protocol"], &found["baud"]), (&protocol.into(), &baud.into()));
    }
}

#[test]
fn a_shared_line_needs_an_address() {
    let (_sim, url) = Process::sim_of("rr9036", "--pty --address 1,2");
    run(&format!("detect {} --timeout 40ms", port(&url))).fails(1, "give --address");
    let found = run(&format!("detect {} --address 2", port(&url))).out;
    assert_eq!(found, format!("{url}?baud=19200&parity=none&address=2\n"));
}

#[test]
fn an_adapter_that_echoes_is_found_out() {
    let runtime = Runtime::new().unwrap();
    let _entered = runtime.enter();
    let (mut pty, slave) = SerialStream::pair().unwrap();
    let mut reader = Mr102::new(&Field::new()).connect();
    runtime.spawn(async move {
        let (mut sent, mut answered) = ([0; 512], [0; 512]);
        loop {
            tokio::select! {
                Ok(len) = pty.read(&mut sent) => {
                    pty.write_all(&sent[..len]).await.unwrap();
                    reader.write_all(&sent[..len]).await.unwrap();
                }
                Ok(len) = reader.read(&mut answered) => pty.write_all(&answered[..len]).await.unwrap(),
            }
        }
    });
    let port = slave.name().unwrap();
    let found = run(&format!("detect {port}"));
    assert_eq!(
        found.out,
        format!("feig://{port}?baud=38400&parity=even&echo=true\n"),
        "{}",
        found.err
    );
}

#[test]
fn all_that_it_sends_means_nothing_but_identify_in_any_protocol() {
    let runtime = Runtime::new().unwrap();
    let _entered = runtime.enter();
    let (mut pty, slave) = SerialStream::pair().unwrap();
    run(&format!("detect {} --timeout 20ms", slave.name().unwrap())).fails(1, "power and cable");
    let mut sent = Vec::new();
    runtime
        .block_on(tokio::time::timeout(Duration::from_millis(200), pty.read_to_end(&mut sent)))
        .unwrap_err();

    let names = ["get reader info", "get reader info", "get model", "get version"];
    for (protocol, name) in PROTOCOLS.into_iter().zip(names) {
        let items =
            run(&format!("decode {protocol} --from host --json {}", hex::encode(&sent))).lines();
        let understood: BTreeSet<_> = items.iter().filter_map(|it| it["name"].as_str()).collect();
        assert_eq!(understood, [name].into(), "{protocol}");
    }
}
