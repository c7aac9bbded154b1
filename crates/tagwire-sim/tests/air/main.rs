//! The air and the readers' variants, with no SDK in between. Requests and replies are literal bytes, in frames
//! that are built here and share nothing with the codecs.
#![cfg(test)]

mod cards;
mod dl990;
mod feig;
mod losses;
mod rr9036;
mod sl500;
mod time;

use std::time::Duration;

use tagwire_proto::hex;
use tagwire_sim::dl990::Dl990;
use tagwire_sim::feig::Mr102;
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Field, Iso15693Tag, TagState, Uid};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::timeout;

/// The UID of `slix(1)` as it travels on the air, and as a FEIG reader has it.
const ONE: &str = "01000000500104E0";
const ONE_E0_FIRST: &str = "E004015000000001";

#[derive(Clone, Copy, Debug)]
enum Kind {
    Feig,
    Rr9036,
    Sl500,
    Dl990,
}

const KINDS: [Kind; 4] = [Kind::Feig, Kind::Rr9036, Kind::Sl500, Kind::Dl990];

struct Host {
    kind: Kind,
    line: DuplexStream,
}

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn slix(serials: impl IntoIterator<Item = u32>) -> Field {
    serials.into_iter().map(Iso15693Tag::slix).collect()
}

fn uid(serial: u32) -> Uid {
    Iso15693Tag::slix(serial).uid()
}

fn state(field: &Field, uid: Uid) -> TagState {
    field.get(uid).unwrap().state()
}

fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}

fn with_crc(mut bytes: Vec<u8>) -> Vec<u8> {
    let shift = |crc: u16, _| if crc & 1 == 0 { crc >> 1 } else { crc >> 1 ^ 0x8408 };
    let crc = bytes.iter().fold(0xFFFF, |crc, &byte| (0..8).fold(crc ^ u16::from(byte), shift));
    bytes.extend(crc.to_le_bytes());
    bytes
}

impl Host {
    fn feig(reader: &Mr102) -> Self {
        Self { kind: Kind::Feig, line: reader.connect() }
    }

    /// The bytes that the reader sends at power-on are behind it.
    async fn rr9036(reader: &Rr9036) -> Self {
        let mut host = Self { kind: Kind::Rr9036, line: reader.connect() };
        host.call("00F0").await;
        host
    }

    fn sl500(reader: &Sl500) -> Self {
        Self { kind: Kind::Sl500, line: reader.connect() }
    }

    fn dl990(reader: &Dl990) -> Self {
        Self { kind: Kind::Dl990, line: reader.connect() }
    }

    /// A reader from the factory, ready for ISO 15693 tags.
    async fn of(kind: Kind, field: &Field) -> Self {
        match kind {
            Kind::Feig => Self::feig(&Mr102::new(field)),
            Kind::Rr9036 => Self::rr9036(&Rr9036::new(field)).await,
            Kind::Sl500 => Self::sl500(&Sl500::new(field)).for_tags().await,
            Kind::Dl990 => Self::dl990(&Dl990::new(field)),
        }
    }

    async fn for_tags(mut self) -> Self {
        assert_eq!(self.call("0801 31").await, "00");
        self
    }

    async fn send(&mut self, frame: &str) {
        self.line.write_all(&hex::parse(frame).unwrap()).await.unwrap();
    }

    /// What comes within a minute.
    async fn receive(&mut self) -> String {
        let mut reply = Vec::with_capacity(1024);
        let _ = timeout(ms(60_000), self.line.read_buf(&mut reply)).await;
        hex::encode(&reply)
    }

    /// Whole frames.
    async fn ask(&mut self, frame: &str) -> String {
        self.send(frame).await;
        self.receive().await
    }

    /// From a command and its data to the status and data of the reply.
    async fn call(&mut self, command: &str) -> String {
        let body = hex::parse(command).unwrap();
        let len = |more: usize| u8::try_from(body.len() + more).unwrap();
        let (frame, head, tail) = match self.kind {
            Kind::Feig => (with_crc([&[0x02, 0, len(6), 0xFF], &body[..]].concat()), 5, 2),
            Kind::Rr9036 => (with_crc([&[len(3), 0xFF], &body[..]].concat()), 2, 2),
            Kind::Sl500 => {
                ([&[0xAA, 0xBB, len(3), 0, 0, 0], &body[..], &[xor(&body)]].concat(), 8, 1)
            }
            Kind::Dl990 => {
                ([&[0x02, 0, len(0)], &body[..], &[xor(&body) ^ len(0), 0x03]].concat(), 3, 2)
            }
        };
        let reply = hex::parse(&self.ask(&hex::encode(&frame)).await).unwrap();
        hex::encode(&reply[head..reply.len() - tail])
    }

    /// Makes each call in turn, and expects its reply.
    async fn expect(&mut self, calls: &[(&str, &str)]) {
        for (n, (command, reply)) in calls.iter().enumerate() {
            let (kind, wanted) = (self.kind, reply.replace(' ', ""));
            assert_eq!(self.call(command).await, wanted, "{kind:?}, call {n}: {command}");
        }
    }
}

/// The same commands to `slix(1)` in each protocol.
impl Kind {
    fn inventory(self) -> &'static str {
        match self {
            Self::Feig => "B0 01 00",
            Self::Rr9036 => "01 00",
            Self::Sl500 => "0010",
            Self::Dl990 => "10 06 00 00",
        }
    }

    /// Block 0.
    fn read(self) -> String {
        match self {
            Self::Feig => format!("B0 23 01 {ONE_E0_FIRST} 00 01"),
            Self::Rr9036 => format!("20 00 {ONE} 00"),
            Self::Sl500 => format!("0510 02 {ONE} 00 01"),
            Self::Dl990 => format!("11 22 00 01 {ONE}"),
        }
    }

    /// Fills block 0 with `77`.
    fn write(self) -> String {
        match self {
            Self::Feig => format!("B0 24 01 {ONE_E0_FIRST} 00 01 04 77777777"),
            Self::Rr9036 => format!("21 08 {ONE} 00 77777777"),
            Self::Sl500 => format!("0610 02 {ONE} 00 77777777"),
            Self::Dl990 => format!("12 22 00 01 {ONE} 77777777"),
        }
    }

    fn stay_quiet(self) -> String {
        match self {
            Self::Feig => format!("B0 02 01 {ONE_E0_FIRST}"),
            Self::Rr9036 => format!("02 00 {ONE}"),
            Self::Sl500 => format!("0210 {ONE}"),
            Self::Dl990 => format!("14 22 {ONE}"),
        }
    }

    /// The reply to an inventory, a read and a write that no tag answers.
    fn silence(self) -> [&'static str; 3] {
        match self {
            Self::Feig => ["01"; 3],
            Self::Rr9036 => ["0E"; 3],
            Self::Sl500 => ["14", "17", "18"],
            Self::Dl990 => ["0183"; 3],
        }
    }
}
