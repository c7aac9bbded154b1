//! The reader's end of a link, played by the test.

use futures::StreamExt;
use tagwire::feig::{Reader, Storage};
use tagwire::{Endpoint, Protocol, Uid};
use tagwire_proto::feig::{Framing, Reply, ReplyEncoder, Request, RequestDecoder, RequestEncoder};
use tagwire_proto::{Decoded, hex};
use tokio::io::{AsyncWriteExt, DuplexStream};
use tokio::task::JoinHandle;
use tokio_util::bytes::BytesMut;
use tokio_util::codec::{Encoder, FramedRead};

use crate::{next, ready};

/// A real MR102's reply to `66` (captured; digibib/go-feig).
pub(crate) const INFO: &str = "0200130066000206000B4D0009011802009596";
/// A real MR102's interface page.
pub(crate) const CFG1: &str = "00 00 08 01 00 00 01 2C 00 00 00 02 80 00";
/// A gate reader's notification and keepalive (captured; janosch12345/gatealert).
pub(crate) const GATE: &str = "0200400022001300010035030008E00401500A203FA300090432010421323131303336343300000000F70000004445444932352D45000000360000000004FE47";
pub(crate) const KEEPALIVE: &str = "02000A006E0000004B69";

pub(crate) fn bytes(text: &str) -> Vec<u8> {
    hex::parse(text).unwrap()
}

pub(crate) fn frame_from(address: u8, command: u8, status: u8, data: &str) -> Vec<u8> {
    let (status, data) = (status.into(), bytes(data).into());
    let mut wire = BytesMut::new();
    ReplyEncoder
        .encode(&Reply { framing: Framing::Advanced, address, command, status, data }, &mut wire)
        .unwrap();
    wire.to_vec()
}

pub(crate) fn frame(command: u8, status: u8, data: &str) -> Vec<u8> {
    frame_from(0, command, status, data)
}

pub(crate) fn encoded(request: &Request) -> Vec<u8> {
    let mut wire = BytesMut::new();
    RequestEncoder.encode(request, &mut wire).unwrap();
    wire.to_vec()
}

/// The reply to a read of one block whose bytes are all `value`.
pub(crate) fn block(value: u8) -> Vec<u8> {
    frame(0xB0, 0, &format!("01 04 00 {}", hex::encode(&[value; 4])))
}

pub(crate) fn uid(serial: u8) -> Uid {
    (0xE004_0150_0000_0000 | u64::from(serial)).into()
}

/// Starts a read of one block. It gives that block's first byte.
pub(crate) fn read(reader: &Reader, block: usize) -> JoinHandle<tagwire::Result<u8>> {
    let tag = reader.tag(uid(1));
    tokio::spawn(async move { Ok(tag.read(block..=block).await?.as_bytes()[0]) })
}

pub(crate) struct Wire(FramedRead<DuplexStream, RequestDecoder>);

impl Wire {
    pub(crate) fn new(far: DuplexStream) -> Self {
        Self(FramedRead::new(far, RequestDecoder::new()))
    }

    /// A reader that is being opened, and its wire.
    pub(crate) fn opening(
        set_up: fn(Endpoint) -> Endpoint,
    ) -> (JoinHandle<tagwire::Result<Reader>>, Self) {
        let (near, far) = tokio::io::duplex(4096);
        (tokio::spawn(Reader::open(set_up(Endpoint::stream(Protocol::Feig, near)))), Self::new(far))
    }

    /// An open reader, and its wire.
    pub(crate) async fn open(set_up: fn(Endpoint) -> Endpoint) -> (Reader, Self) {
        let (opening, mut wire) = Self::opening(set_up);
        wire.answer_probe().await;
        let reader = opening.await.unwrap().unwrap();
        wire.show_interface(&reader, CFG1).await;
        (reader, wire)
    }

    /// The next request, which must be this command.
    pub(crate) async fn expect(&mut self, command: u8) -> Request {
        let Decoded::Frame(request) = next(&mut self.0).await.unwrap() else { panic!("garbage") };
        assert_eq!(request.command, command, "{request:?}");
        request
    }

    pub(crate) async fn send(&mut self, bytes: &[u8]) {
        self.0.get_mut().write_all(bytes).await.unwrap();
    }

    pub(crate) async fn answer(&mut self, command: u8, reply: &[u8]) -> Request {
        let request = self.expect(command).await;
        self.send(reply).await;
        request
    }

    pub(crate) async fn answer_probe(&mut self) {
        self.answer(0x66, &bytes(INFO)).await;
    }

    /// Has the reader's interface page read, so that no later call asks for it.
    pub(crate) async fn show_interface(&mut self, reader: &Reader, page: &str) {
        let reply = frame(0x80, 0, page);
        let (read, _) = tokio::join!(reader.page(1, Storage::Ram), self.answer(0x80, &reply));
        read.unwrap();
    }

    /// The requests that have come and were not yet looked at, as hex.
    pub(crate) async fn unread(&mut self) -> Vec<String> {
        let text = |item| match item {
            Ok(Decoded::Frame(request)) => hex::encode(&encoded(&request)),
            other => panic!("{other:?}"),
        };
        ready(&mut self.0).await.into_iter().map(text).collect()
    }

    /// Waits for the other end to close, with nothing more sent.
    pub(crate) async fn closed(&mut self) {
        let end = tokio::time::timeout(crate::ms(3_600_000), self.0.next()).await.expect("the end");
        assert!(end.is_none(), "{end:?}");
    }

    pub(crate) async fn stop_sending(&mut self) {
        self.0.get_mut().shutdown().await.unwrap();
    }
}
