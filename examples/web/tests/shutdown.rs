//! The service as a process, on its simulated readers.
#![cfg(test)]
#![cfg(unix)]

use std::process::Stdio;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::process::Command;

/// Signals a service that has an event stream open, and another client that has sent `other`.
async fn stop(signal: &str, other: &[u8]) {
    let mut service = Command::new(env!("CARGO_BIN_EXE_tagwire-web"))
        .args(["--listen", "127.0.0.1:0"])
        .stdout(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .unwrap();
    let mut line = String::new();
    BufReader::new(service.stdout.as_mut().unwrap()).read_line(&mut line).await.unwrap();
    let address = line.trim().split_once("http://").unwrap().1;

    let mut stalled = TcpStream::connect(address).await.unwrap();
    stalled.write_all(other).await.unwrap();
    let mut events = BufReader::new(TcpStream::connect(address).await.unwrap());
    events.write_all(b"GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n").await.unwrap();
    let mut received = String::new();
    while !received.contains(r#""type":"item""#) {
        assert_ne!(events.read_line(&mut received).await.unwrap(), 0);
    }

    let kill = format!("kill -{signal} {}", service.id().unwrap());
    assert!(Command::new("sh").args(["-c", &kill]).status().await.unwrap().success());
    events.read_to_string(&mut received).await.unwrap();
    assert!(received.ends_with("\r\n0\r\n\r\n"), "the stream was cut off, not ended");
    assert!(service.wait().await.unwrap().success());
}

#[tokio::test]
async fn a_signal_ends_open_streams_and_the_process_even_beside_a_stalled_client() {
    let both = async { tokio::join!(stop("INT", b""), stop("TERM", b"GET /readers HT")) };
    tokio::time::timeout(Duration::from_secs(60), both).await.unwrap();
}
