//! No client can hold up a reader or another client.

use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use tagwire_sim::feig::Mr102;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::rig::{Folder, JSON, Reply, Sim, until, with_desk};

#[tokio::test]
async fn a_body_over_64_kib_gets_413_whether_or_not_its_length_is_announced() {
    let (_desk, _folder, running) = with_desk("").await;
    let request = "POST /readers/desk/signal";
    let body = |len: usize| r#"{"signal": "accept"}"#.to_owned() + &" ".repeat(len - 20);
    running.call(request, JSON, &body(65_536)).await.json(200);
    for len in [65_537, 5_000_000] {
        assert_eq!(
            running.call(request, JSON, &body(len)).await.json(413)["error"]["kind"],
            "too-large"
        );
    }
    let mut socket = TcpStream::connect(running.address).await.unwrap();
    let chunks = format!("8000\r\n{}\r\n", body(0x8000)).repeat(3);
    let head = "HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nTransfer-Encoding: chunked";
    socket.write_all(format!("{request} {head}\r\n\r\n{chunks}").as_bytes()).await.unwrap();
    assert_eq!(Reply::read(socket).await.status, 413);
}

/// One test, as each of the two needs most of the file descriptors that a process usually has.
#[tokio::test]
async fn beyond_256_followers_or_512_connections_a_client_gets_503_until_one_leaves() {
    let (_desk, _folder, running) = with_desk("").await;
    running.stored("online", 1).await;
    let status = async |request| running.call(request, "", "").await.status;
    let mut followers = Vec::new();
    for _ in 0..256 {
        followers.push(running.follow("").await);
    }
    assert_eq!(
        (status("GET /events").await, status("GET /journal?after=1&wait=9").await),
        (503, 503)
    );
    assert_eq!(
        (status("GET /journal?wait=9").await, status("GET /readers/desk/tags").await),
        (200, 200)
    );
    followers.pop();
    until("a place is free", async || status("GET /journal?after=1&wait=0.01").await == 200).await;

    // Both ends of each connection are in this process.
    if rlimit::increase_nofile_limit(2048).unwrap() < 2048 {
        return eprintln!(
            "the limit on connections is not tested, as this process may not open 2048 files"
        );
    }
    let mut silent = Vec::new();
    for _ in followers.len()..512 {
        silent.push(TcpStream::connect(running.address).await.unwrap());
    }
    until("the connections are used up", async || {
        silent.push(TcpStream::connect(running.address).await.unwrap());
        status("GET /health").await == 503
    })
    .await;
    silent.clear();
    until("a connection is free", async || status("GET /health").await == 200).await;
}

#[tokio::test]
async fn beyond_64_requests_for_one_reader_the_next_gets_503_and_other_readers_answer() {
    let slow =
        Sim::start(|field| Mr102::builder(field).air_time(Duration::from_millis(500)).build())
            .await;
    let (_desk, _folder, running) = with_desk(&slow.section("slow", "")).await;
    let mut calls: FuturesUnordered<_> =
        (0..80).map(|_| running.call("GET /readers/slow/tags", "", "")).collect();
    let mut refusal = calls.next().await.unwrap();
    while refusal.status == 200 {
        refusal = calls.next().await.unwrap();
    }
    assert_eq!((refusal.status, refusal.header("retry-after")), (503, Some("1")));
    assert!(refusal.body.contains("64 requests are waiting for slow"));
    running.get("/readers/desk/tags").await;
}

#[tokio::test]
async fn a_client_that_does_not_read_holds_up_nobody_and_misses_nothing() {
    let desk = Sim::desk().await;
    let folder = Folder::new(&desk.section("desk", ""));
    // 12 MB, which is more than the sockets take.
    folder.fill(12_000, Duration::ZERO).await;
    let running = folder.start().await;
    let (mut stalled, mut quick) =
        (running.follow("Last-Event-ID: 0").await, running.follow("").await);
    desk.admit(1);
    let arrival = quick.wait_for("arrived").await;
    for id in 1..=arrival["id"].as_u64().unwrap() {
        assert_eq!(stalled.message().await.0, Some(id));
    }
}

#[tokio::test]
async fn a_client_that_stops_in_the_middle_of_a_request_is_dropped_after_10_s() {
    use tokio::io::AsyncReadExt;

    let (_desk, _folder, running) = with_desk("").await;
    let stall = async |text: &str| {
        let mut socket = TcpStream::connect(running.address).await.unwrap();
        socket.write_all(text.as_bytes()).await.unwrap();
        socket
    };
    let mut in_head = stall("GET /health HT").await;
    let in_body =
        stall("POST /reload HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{").await;
    running.get("/health").await;
    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(11)).await;
    tokio::time::resume();
    assert_eq!(Reply::read(in_body).await.status, 408);
    tokio::time::timeout(crate::rig::PATIENCE, in_head.read_to_end(&mut Vec::new()))
        .await
        .unwrap()
        .unwrap();
}
