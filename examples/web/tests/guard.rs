//! The example's own rule on who may call.
#![cfg(test)]

use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

const TAG: &str = "/readers/desk/tags/E004015000000007";

struct Example {
    address: String,
    _process: Child,
}

impl Example {
    async fn start(args: &[&str]) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tagwire-web"));
        command.args(["--listen", "127.0.0.1:0"]).args(args).stdout(Stdio::piped());
        let (mut process, mut line) = (command.kill_on_drop(true).spawn().unwrap(), String::new());
        BufReader::new(process.stdout.as_mut().unwrap()).read_line(&mut line).await.unwrap();
        Self { address: line.trim().split_once("http://").unwrap().1.into(), _process: process }
    }

    /// The reply's status and body.
    async fn call(
        &self,
        method: &str,
        path: &str,
        host: &str,
        origin: Option<&str>,
    ) -> (u16, String) {
        let origin = origin.map(|it| format!("Origin: {it}\r\n")).unwrap_or_default();
        let head =
            format!("Host: {host}\r\n{origin}Content-Type: application/json\r\nContent-Length: 14");
        let request = format!("{method} {TAG}{path} HTTP/1.0\r\n{head}\r\n\r\n{{\"alarm\":true}}");
        let (mut socket, mut reply) =
            (TcpStream::connect(&self.address).await.unwrap(), String::new());
        socket.write_all(request.as_bytes()).await.unwrap();
        socket.read_to_string(&mut reply).await.unwrap();
        (
            reply.split(' ').nth(1).unwrap().parse().unwrap(),
            reply.split_once("\r\n\r\n").unwrap().1.into(),
        )
    }
}

#[tokio::test]
async fn only_a_post_from_the_own_origin_switches_an_alarm_and_nothing_else_is_written() {
    let (example, own) = (Example::start(&[]).await, Some("http://127.0.0.1:3000"));
    for (host, origin) in [
        ("127.0.0.1:3000", None),
        ("127.0.0.1:3000", Some("null")),
        ("127.0.0.1:3000", Some("http://127.0.0.1:3001")),
        ("127.0.0.1:3000", Some("http://other.example")),
        ("other.example:3000", Some("http://other.example:3000")),
    ] {
        assert_eq!(example.call("POST", "/alarm", host, origin).await.0, 403, "{origin:?}");
    }
    assert_eq!(
        example.call("GET", "/alarm", "rfid.example", None).await,
        (200, r#"{"alarm":null}"#.into())
    );
    assert_eq!(example.call("PUT", "/blocks", "127.0.0.1:3000", own).await.0, 405);
    assert_eq!(
        example.call("POST", "/alarm", "127.0.0.1:3000", own).await,
        (200, r#"{"alarm":true}"#.into())
    );

    let named = Example::start(&["--origin", "https://rfid.example"]).await;
    assert_eq!(named.call("POST", "/alarm", "127.0.0.1:3000", own).await.0, 403);
    assert_eq!(
        named.call("POST", "/alarm", "127.0.0.1:3000", Some("https://rfid.example")).await.0,
        200
    );
}
