//! Losing a connection, getting it back, and letting it go.

use std::io;
use std::sync::{Arc, Mutex};

use tagwire::feig::Reader;
use tagwire::{Endpoint, ErrorKind, Outcome, Permanently, Protocol};
use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::wire::{CFG1, Wire, block, read, uid};
use crate::{ms, pause};

#[derive(Clone, Copy, Default)]
enum Dialling {
    #[default]
    Works,
    Refused,
    Hangs,
}

/// The far end of a connector.
struct Network {
    state: Arc<Mutex<(Dialling, Vec<Instant>)>>,
    wires: mpsc::UnboundedReceiver<Wire>,
}

impl Network {
    async fn open() -> (Reader, Wire, Self) {
        let (sender, wires) = mpsc::unbounded_channel();
        let mut network = Self { state: Arc::default(), wires };
        let state = network.state.clone();
        let connect = move || {
            let (dialling, attempts) = &mut *state.lock().unwrap();
            attempts.push(Instant::now());
            let (dialling, sender) = (*dialling, sender.clone());
            async move {
                match dialling {
                    Dialling::Works => {}
                    Dialling::Refused => return Err(io::ErrorKind::ConnectionRefused.into()),
                    Dialling::Hangs => std::future::pending().await,
                }
                let (near, far) = tokio::io::duplex(256);
                assert!(sender.send(Wire::new(far)).is_ok());
                Ok(near)
            }
        };
        let opening = tokio::spawn(Reader::open(Endpoint::connector(Protocol::Feig, connect)));
        let mut wire = network.wires.recv().await.unwrap();
        wire.answer_probe().await;
        let reader = opening.await.unwrap().unwrap();
        wire.show_interface(&reader, CFG1).await;
        (reader, wire, network)
    }

    /// The next connection, which begins with a probe.
    async fn accept(&mut self) -> Wire {
        let mut wire = self.wires.recv().await.unwrap();
        wire.answer_probe().await;
        wire
    }

    fn set(&self, dialling: Dialling) {
        self.state.lock().unwrap().0 = dialling;
    }

    fn attempts(&self) -> Vec<Instant> {
        self.state.lock().unwrap().1.clone()
    }
}

#[tokio::test(start_paused = true)]
async fn a_read_survives_a_lost_connection_and_a_lock_is_not_repeated() {
    let (reader, mut wire, mut network) = Network::open().await;
    let call = read(&reader, 1);
    wire.expect(0xB0).await;
    drop(wire);
    let mut wire = network.accept().await;
    wire.answer(0xB0, &block(1)).await;
    assert_eq!(call.await.unwrap().unwrap(), 1);

    let call = tokio::spawn(async move { reader.tag(uid(1)).lock_afi(Permanently).await });
    wire.expect(0xB0).await;
    drop(wire);
    let error = call.await.unwrap().unwrap_err();
    assert_eq!((error.kind(), error.outcome()), (ErrorKind::Disconnected, Outcome::Unknown));
}

#[tokio::test(start_paused = true)]
async fn reopening_backs_off_to_a_cap_with_jitter() {
    let (_reader, wire, network) = Network::open().await;
    network.set(Dialling::Refused);
    drop(wire);
    pause(120_000).await;
    let gaps: Vec<_> = network.attempts().windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!(gaps[0] <= ms(100) && gaps[3] >= ms(400), "{gaps:?}");
    assert!(gaps[7..].iter().all(|gap| (ms(2500)..=ms(5001)).contains(gap)), "{gaps:?}");
    assert!(gaps[7..].iter().any(|gap| *gap != gaps[7]), "{gaps:?}");
}

#[tokio::test(start_paused = true)]
async fn calls_fail_fast_while_down_and_the_first_one_afterwards_succeeds() {
    for dialling in [Dialling::Refused, Dialling::Hangs] {
        let (reader, wire, mut network) = Network::open().await;
        network.set(dialling);
        drop(wire);
        pause(60_000).await;
        for _ in 0..30 {
            let start = Instant::now();
            let error = reader.info().await.unwrap_err();
            assert_eq!(
                (error.kind(), error.outcome()),
                (ErrorKind::Disconnected, Outcome::NotSent)
            );
            assert!(error.io_error().is_some() && start.elapsed() <= ms(300));
        }
        network.set(Dialling::Works);
        if matches!(dialling, Dialling::Hangs) {
            // The attempt that hangs must first run out of time.
            pause(10_000).await;
        }
        let call = read(&reader, 1);
        let mut wire = network.accept().await;
        wire.answer(0xB0, &block(1)).await;
        assert_eq!(call.await.unwrap().unwrap(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_mute_connection_is_replaced_and_a_damaged_reply_is_no_reason_to() {
    let (reader, mut wire, mut network) = Network::open().await;
    let mut damaged = block(1);
    damaged[8] ^= 1;
    let call = read(&reader, 1);
    wire.answer(0xB0, &damaged).await;
    wire.answer_probe().await;
    wire.answer(0xB0, &damaged).await;
    assert_eq!(call.await.unwrap().unwrap_err().kind(), ErrorKind::BadReply);
    pause(60_000).await;
    assert_eq!(network.attempts().len(), 1);

    assert_eq!(read(&reader, 1).await.unwrap().unwrap_err().kind(), ErrorKind::Timeout);
    let call = read(&reader, 2);
    let mut wire = network.accept().await;
    wire.answer_probe().await;
    wire.answer(0xB0, &block(2)).await;
    assert_eq!(call.await.unwrap().unwrap(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_never_reads_does_not_hang_the_call() {
    let (near, _far) = tokio::io::duplex(4);
    let error = Reader::open(Endpoint::stream(Protocol::Feig, near)).await.unwrap_err();
    assert!(
        error.kind() == ErrorKind::Disconnected && error.to_string().contains("does not read"),
        "{error}"
    );
}

#[tokio::test(start_paused = true)]
async fn dropping_the_last_handle_ends_the_actor_whether_up_or_down() {
    let tasks = || tokio::runtime::Handle::current().metrics().num_alive_tasks();
    let (reader, mut wire, _network) = Network::open().await;
    let tag = reader.tag(uid(1));
    drop(reader);
    pause(200).await;
    assert_eq!(tasks(), 1);
    drop(tag);
    wire.closed().await;

    let (reader, wire, network) = Network::open().await;
    network.set(Dialling::Hangs);
    drop(wire);
    pause(1000).await;
    drop(reader);
    pause(1).await;
    assert_eq!(tasks(), 0);
}

#[tokio::test(start_paused = true)]
async fn closing_finishes_the_exchange_on_the_wire_and_fails_the_rest() {
    let (reader, mut wire) = Wire::open(|it| it).await;
    let (sent, waiting) = (read(&reader, 1), read(&reader, 2));
    wire.expect(0xB0).await;
    let closing = tokio::spawn(reader.close());
    pause(10).await;
    assert!(!closing.is_finished());
    wire.send(&block(1)).await;
    closing.await.unwrap();
    wire.closed().await;
    assert_eq!(sent.await.unwrap().unwrap(), 1);
    let error = waiting.await.unwrap().unwrap_err();
    assert_eq!((error.kind(), error.outcome()), (ErrorKind::Closed, Outcome::NotSent));
}
