//! A client of the service, in as little HTTP as that takes.

use std::net::Ipv4Addr;

use anyhow::{Context, Result, ensure};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

pub(super) struct Client {
    socket: BufReader<TcpStream>,
    line: String,
    /// The id of the last event in its stream.
    position: Option<u32>,
}

impl Client {
    pub(super) async fn connect(port: u16) -> Result<Self> {
        let socket = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await?;
        socket.set_nodelay(true)?;
        Ok(Self { socket: BufReader::new(socket), line: String::new(), position: None })
    }

    /// A client of `/events` that has had its snapshot. In HTTP/1.0, the stream has no chunks.
    pub(super) async fn follow(port: u16) -> Result<Self> {
        let mut client = Self::connect(port).await?;
        client.socket.write_all(b"GET /events HTTP/1.0\r\n\r\n").await?;
        client.read_through(0).await.map(|()| client)
    }

    /// Reads the stream up to the event with this id, and fails if one is left out.
    pub(super) async fn read_through(&mut self, last: u32) -> Result<()> {
        while self.position < Some(last) {
            if let Some(id) = self.next_line().await?.strip_prefix("id: ") {
                let id = id.parse()?;
                ensure!(
                    self.position.replace(id).is_none_or(|it| it + 1 == id),
                    "an event before {id} is missing"
                );
            }
        }
        Ok(())
    }

    pub(super) async fn send(&mut self, path: &str) -> Result<()> {
        Ok(self
            .socket
            .write_all(format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n").as_bytes())
            .await?)
    }

    pub(super) async fn reply(&mut self) -> Result<String> {
        let mut body = Vec::new();
        while !self.next_line().await?.is_empty() {
            if let Some(len) = self.line.strip_prefix("content-length: ") {
                body.resize(len.trim().parse()?, 0);
            }
        }
        self.socket.read_exact(&mut body).await?;
        Ok(String::from_utf8(body)?)
    }

    pub(super) async fn get(&mut self, path: &str) -> Result<String> {
        self.send(path).await?;
        self.reply().await
    }

    pub(super) async fn metric(&mut self, name: &str) -> Result<u32> {
        let (metrics, start) = (self.get("/metrics").await?, format!("tagwire_{name} "));
        Ok(metrics
            .lines()
            .find_map(|it| it.strip_prefix(&start))
            .context("a metric is missing")?
            .parse()?)
    }

    async fn next_line(&mut self) -> Result<&str> {
        self.line.clear();
        ensure!(
            self.socket.read_line(&mut self.line).await? > 0,
            "the service has closed the connection"
        );
        Ok(self.line.trim_end())
    }
}
