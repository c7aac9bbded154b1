//! The second process: readers that each send a record as soon as the last is acknowledged.
//!
//! It takes ports on loopback, the number of readers and the core to run on. The readers take the ports in
//! turn. For each line of input, a number of records, every reader sends that many. It then prints the
//! nanoseconds that this took, and those of the 99th-percentile latency.

use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use core_affinity::CoreId;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::task::JoinSet;

use super::bare::{ACKNOWLEDGEMENT, CRC};

const FIRST_ADDRESS: Ipv4Addr = Ipv4Addr::new(127, 1, 0, 1);
/// A notification with one record of a UID and a timer, up to the UID.
const HEAD: [u8; 14] = [0x02, 0, 28, 0, 0x22, 0, 0x21, 0, 1, 0, 17, 0x03, 0, 8];
const TIMER: [u8; 4] = [12, 30, 0, 0];

/// The address that a reader connects from.
pub(crate) fn address_of(reader: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(FIRST_ADDRESS.to_bits() + reader)
}

/// Makes `frame` a notification of this UID.
pub(crate) fn write_frame(uid: u64, frame: &mut Vec<u8>) {
    frame.clear();
    for part in [&HEAD[..], &uid.to_be_bytes(), &TIMER] {
        frame.extend_from_slice(part);
    }
    frame.extend(CRC.checksum(frame).to_le_bytes());
}

pub(crate) fn child(args: &[String]) -> Result<()> {
    let [ports, readers, core] = args else { bail!("give ports, a number of readers and a core") };
    ensure!(
        core_affinity::set_for_current(CoreId { id: core.parse()? }),
        "cannot move to that core"
    );
    let ports: Vec<u16> = ports.split(',').map(str::parse).collect::<Result<_, _>>()?;
    let count = readers.parse()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let mut readers = Vec::new();
    for (number, port) in (0..count).zip(ports.into_iter().cycle()) {
        readers.push(runtime.block_on(Reader::connect(port, number))?);
    }
    for line in std::io::stdin().lines() {
        let (time, p99) = runtime.block_on(round(&mut readers, line?.parse()?))?;
        println!("{} {}", time.as_nanos(), p99.as_nanos());
    }
    Ok(())
}

async fn round(readers: &mut Vec<Reader>, records: u32) -> Result<(Duration, Duration)> {
    let mut sending: JoinSet<_> = readers.drain(..).map(|reader| reader.send(records)).collect();
    let start = Instant::now();
    while let Some(reader) = sending.join_next().await {
        readers.push(reader??);
    }
    let time = start.elapsed();
    let mut latencies: Vec<_> = readers.iter_mut().flat_map(|it| it.latencies.drain(..)).collect();
    latencies.sort_unstable();
    Ok((time, *latencies.get(latencies.len() * 99 / 100).context("a round without records")?))
}

struct Reader {
    stream: TcpStream,
    /// The reader's number in the high half, and the count of its records in the low.
    uid: u64,
    frame: Vec<u8>,
    latencies: Vec<Duration>,
}

impl Reader {
    async fn connect(port: u16, number: u32) -> Result<Self> {
        let (socket, address) = (TcpSocket::new_v4()?, address_of(number));
        ensure!(address.is_loopback(), "too many readers");
        socket.bind((address, 0).into()).context("each reader needs its own address in 127/8")?;
        let stream = socket.connect((Ipv4Addr::LOCALHOST, port).into()).await?;
        stream.set_nodelay(true)?;
        let uid = u64::from(number) << 32;
        // With a first record, so that connections are made no faster than they are accepted.
        let mut reader =
            Self { stream, uid, frame: Vec::new(), latencies: Vec::new() }.send(1).await?;
        reader.latencies.clear();
        Ok(reader)
    }

    async fn send(mut self, records: u32) -> Result<Self> {
        // Larger than the answer: a read that fills its buffer costs Tokio another system call.
        let mut answer = [0; 16];
        for _ in 0..records {
            write_frame(self.uid, &mut self.frame);
            self.uid += 1;
            let sent = Instant::now();
            self.stream.write_all(&self.frame).await?;
            let len = self.stream.read(&mut answer).await?;
            self.latencies.push(sent.elapsed());
            ensure!(answer.get(..len) == Some(&ACKNOWLEDGEMENT), "a record was not acknowledged");
        }
        Ok(self)
    }
}
