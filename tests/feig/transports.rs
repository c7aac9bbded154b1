//! Real sockets and ptys, in real time with wide margins.

use std::collections::BTreeSet;
use std::net::{SocketAddr, SocketAddrV4};

use tagwire::feig::{Ack, Listener, Reader};
use tagwire::{ErrorKind, Outcome};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag};

use crate::{ms, next, pattern};

async fn lists_writes_and_reads(url: &str, field: &Field) {
    // Twice, as closing must free the port.
    for _ in 0..2 {
        let reader = Reader::open(url).await.unwrap();
        assert_eq!(reader.inventory().await.unwrap().len(), 70);
        let tag = reader.tag(field.uids()[0]);
        tag.write(0, &pattern(2000)).await.unwrap();
        assert_eq!(tag.read(..).await.unwrap().as_bytes(), pattern(2000));
        reader.close().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn over_tcp_and_through_a_restart() {
    let field: Field = (1..=70).map(Iso15693Tag::mb89r118).collect();
    let sim = Mr102::builder(&field).address(3).build();
    let server = sim.serve_tcp("127.0.0.1:0").await.unwrap();
    lists_writes_and_reads(&format!("{}?address=3", server.url()), &field).await;

    let reader = Reader::open(server.url()).await.unwrap();
    sim.restart();
    assert_eq!(reader.inventory().await.unwrap().len(), 70);
    reader.close().await;
    let wrong_address = Reader::open(format!("{}?address=4&timeout=50ms", server.url())).await;
    assert_eq!(wrong_address.unwrap_err().kind(), ErrorKind::Timeout);
}

#[cfg(unix)]
#[tokio::test(flavor = "multi_thread")]
async fn over_a_pty_that_is_busy_and_then_vanishes() {
    let field: Field = (1..=70).map(Iso15693Tag::mb89r118).collect();
    let server = Mr102::new(&field).serve_pty().unwrap();
    lists_writes_and_reads(server.url(), &field).await;

    // Through a name of our own: once the pty is gone, its own name may become somebody else's.
    let name = format!("{}/pty-{}", env!("CARGO_TARGET_TMPDIR"), std::process::id());
    let plug_in = |server: &tagwire_sim::Server| {
        std::os::unix::fs::symlink(server.url().trim_start_matches("feig://"), &name).unwrap();
    };
    plug_in(&server);
    let reader = Reader::open(format!("feig://{name}")).await.unwrap();
    let busy = Reader::open(server.url()).await.unwrap_err();
    assert!(busy.to_string().contains("no other program"), "{busy}");

    std::fs::remove_file(&name).unwrap();
    drop(server);
    crate::pause(200).await;
    let gone = reader.info().await.unwrap_err();
    assert!(
        gone.kind() == ErrorKind::Disconnected && gone.to_string().contains("plugged in"),
        "{gone}"
    );

    let server = Mr102::new(&field).serve_pty().unwrap();
    plug_in(&server);
    assert_eq!(reader.inventory().await.unwrap().len(), 70);
    std::fs::remove_file(&name).unwrap();
}

#[tokio::test]
async fn a_refused_connection_says_what_to_check() {
    // Bound, so that the port is ours, but not listening.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let error = Reader::connect(&socket.local_addr().unwrap().to_string()).await.unwrap_err();
    assert_eq!((error.kind(), error.outcome()), (ErrorKind::Disconnected, Outcome::NotSent));
    assert!(error.to_string().contains("check the reader's address"), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
async fn fifty_readers_notify_one_port() {
    let mut events = Listener::default().ack(Ack::On).bind("127.0.0.1:0").await.unwrap();
    let Some(SocketAddr::V4(address)) = events.local_addr() else { panic!() };
    let gate = |host: SocketAddrV4, number: u32| {
        let field: Field = (0..10).map(|tag| Iso15693Tag::slix(number * 10 + tag)).collect();
        Mr102::builder(&field).notify(host).await_ack().valid_time(ms(600_000)).build()
    };
    let gates: Vec<_> = (0..50).map(|number| gate(address, number)).collect();
    let mut seen = BTreeSet::new();
    while seen.len() < 500 {
        seen.extend(next(&mut events).await.uid());
    }
    events.close().await;
    let emptied = async {
        while gates.iter().any(|gate| gate.buffered() > 0) {
            crate::pause(10).await;
        }
    };
    tokio::time::timeout(ms(30_000), emptied).await.expect("every reader is acknowledged");
}
