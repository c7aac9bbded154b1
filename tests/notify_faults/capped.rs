//! A listener on loopback, in a child process with little memory, processor time and descriptors.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use futures::StreamExt;
use tagwire::Uid;
use tagwire::feig::{Ack, Limits, Listener};
use tagwire_proto::hex;

use crate::{ms, notification};

/// Only a failure waits this long. It is well under the idle time, which would free any listener.
const PATIENCE: Duration = Duration::from_secs(60);
const IN_CHILD: &str = "TAGWIRE_TEST_LISTENER";
/// The start of a frame of 4096 bytes, the most that a listener allows by default.
const LARGEST: [u8; 6] = [0x02, 0x10, 0x00, 0x00, 0x22, 0x00];

/// The child's work: it prints its address and the UIDs that it gets, until its input closes.
#[tokio::main(flavor = "current_thread")]
async fn listen(connections: usize) {
    let listener = Listener::default().ack(Ack::On);
    let listener = listener.limits(Limits::default().connections(connections));
    let mut events = listener.bind("127.0.0.1:0").await.unwrap();
    println!("\n> {}", events.local_addr().unwrap());
    std::thread::spawn(|| {
        let _ = std::io::stdin().read(&mut [0]);
        std::process::exit(0);
    });
    while let Some(event) = events.next().await {
        if let Some(uid) = event.uid() {
            println!("> {uid}");
        }
    }
}

struct Host {
    child: Child,
    lines: mpsc::Receiver<String>,
    address: SocketAddr,
    serial: u64,
}

impl Host {
    /// Runs the calling test again as the child, with 32 MB of data and 20 s of processor time.
    fn start(connections: usize, descriptors: usize) -> Self {
        if std::env::var_os(IN_CHILD).is_some() {
            listen(connections);
            panic!("the stream has ended");
        }
        let caps = format!("ulimit -d 32768 && ulimit -t 20 && ulimit -n {descriptors}");
        let mut child = Command::new("sh")
            .args(["-c", &format!("{caps} && exec \"$0\" --exact \"$1\" --nocapture")])
            .arg(std::env::current_exe().unwrap())
            .arg(std::thread::current().name().unwrap())
            .env(IN_CHILD, "1")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let (output, (sender, lines)) = (child.stdout.take().unwrap(), mpsc::channel());
        std::thread::spawn(move || {
            let lines = BufReader::new(output).lines().map_while(Result::ok);
            lines
                .filter_map(|line| line.strip_prefix("> ").map(str::to_owned))
                .try_for_each(|line| sender.send(line))
        });
        let address = lines.recv_timeout(PATIENCE).unwrap().parse().unwrap();
        Self { child, lines, address, serial: 0 }
    }

    fn dial(&self, bytes: &[u8]) -> TcpStream {
        let mut peer = TcpStream::connect_timeout(&self.address, PATIENCE).unwrap();
        peer.set_read_timeout(Some(PATIENCE)).unwrap();
        peer.set_write_timeout(Some(PATIENCE)).unwrap();
        peer.set_nodelay(true).unwrap();
        // It may have been refused already.
        let _ = peer.write_all(bytes);
        peer
    }

    /// Sends a new record. Returns whether it was acknowledged, and then it must have been delivered.
    fn serves(&mut self, reader: &mut TcpStream) -> bool {
        self.serial += 1;
        let uid = Uid::from(0xE004_0150_0000_0000 | self.serial);
        let mut ack = [0; 7];
        if reader.write_all(&notification(uid)).and_then(|()| reader.read_exact(&mut ack)).is_err()
        {
            return false;
        }
        assert_eq!(hex::encode(&ack), "020007FF325447");
        assert_eq!(self.lines.recv_timeout(PATIENCE).unwrap(), uid.to_string());
        true
    }

    fn reader(&mut self) -> TcpStream {
        let mut reader = self.dial(&[]);
        assert!(self.serves(&mut reader), "a new reader is not served");
        reader
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn assert_dropped(mut peer: &TcpStream) {
    let end = peer.read(&mut [0]).map_err(|cause| cause.kind());
    assert!(matches!(end, Ok(0) | Err(ErrorKind::ConnectionReset)), "{end:?}");
}

#[test]
fn peers_that_announce_the_largest_frame_and_stall_or_drip_hold_up_no_reader() {
    let mut host = Host::start(1000, 512);
    let (mut reader, mut peers) = (host.reader(), Vec::new());
    for _ in 0..4 {
        peers.extend((0..50).map(|_| host.dial(&[&LARGEST[..], &[0; 4000]].concat())));
        host.reader();
    }
    for _ in 0..50 {
        peers.iter_mut().step_by(2).for_each(|peer| peer.write_all(&[0]).unwrap());
        assert!(host.serves(&mut reader));
    }
    assert_dropped(&host.dial(&[0x02, 0xFF, 0xFF, 0x00, 0x22, 0x00]));
    host.reader();
}

#[test]
fn a_hundred_megabytes_of_garbage_are_refused_and_not_kept() {
    let mut host = Host::start(1000, 64);
    let (mut reader, mut garbage) = (host.reader(), vec![0; 1_000_000]);
    fastrand::Rng::with_seed(1).fill(&mut garbage);
    for start in [&[][..], &LARGEST] {
        let mut peer = host.dial(start);
        let end = (0..100).try_for_each(|_| peer.write_all(&garbage)).map_err(|cause| cause.kind());
        assert!(matches!(end, Err(ErrorKind::ConnectionReset | ErrorKind::BrokenPipe)), "{end:?}");
    }
    // And from a peer that comes back each time.
    for _ in 0..100 {
        assert_dropped(&host.dial(&garbage));
        assert!(host.serves(&mut reader));
    }
}

#[test]
fn beyond_the_connection_limit_peers_are_refused_and_readers_are_served() {
    let mut host = Host::start(8, 32);
    let mut readers: Vec<_> = (0..8).map(|_| host.reader()).collect();
    for _ in 0..200 {
        assert_dropped(&host.dial(&LARGEST));
    }
    assert!(readers.iter_mut().all(|reader| host.serves(reader)));
    readers.pop();
    let finds_room = (0..600).any(|_| {
        std::thread::sleep(ms(100));
        host.serves(&mut host.dial(&[]))
    });
    assert!(finds_room);
}

#[test]
fn when_descriptors_run_out_stalled_peers_make_way_for_a_reader() {
    let mut host = Host::start(1000, 32);
    let mut reader = host.reader();
    let stalled: Vec<_> = (0..40).map(|_| host.dial(&LARGEST)).collect();
    assert!(host.serves(&mut reader));
    host.reader();
    assert_dropped(&stalled[0]);
    assert!(host.serves(&mut reader));
}
