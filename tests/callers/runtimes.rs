//! Calls from other threads and other runtimes.

use std::sync::{Mutex, mpsc};
use std::time::Duration;

use futures::{FutureExt, StreamExt};
use tagwire::{Endpoint, ErrorKind, Protocol, Reader, Timing, Watch, feig};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Card, Line, Server};
use tokio::runtime::{Builder, Runtime};
use tracing_subscriber::layer::SubscriberExt;

use crate::{field, open, soon};

fn threads() -> Runtime {
    Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap()
}

fn one_thread() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

/// Two readers behind a gateway, in a runtime of their own.
fn gateway() -> (Server, Runtime) {
    let (runtime, fields) = (threads(), [field(1), field(2)]);
    let serve = async {
        Line::of(Protocol::Rr9036, (1..).zip(&fields)).unwrap().serve_tcp("127.0.0.1:0").await
    };
    (runtime.block_on(serve).unwrap(), runtime)
}

fn open_in(runtime: &Runtime, gateway: &Server, address: u8) -> tagwire::Result<Reader> {
    runtime.block_on(async {
        soon(Reader::open(format!("{}?address={address}", gateway.url()))).await
    })
}

fn count_in(runtime: &Runtime, reader: &Reader) -> tagwire::Result<usize> {
    runtime.block_on(async { soon(reader.inventory()).await.map(|it| it.len()) })
}

#[test]
fn a_thread_without_a_runtime_can_call() {
    let runtime = threads();
    for protocol in Protocol::all() {
        let reader = runtime.block_on(async { open(protocol, &field(5)).await });
        let (sender, result) = mpsc::channel();
        std::thread::spawn(move || {
            let listed = futures::executor::block_on(reader.inventory());
            futures::executor::block_on(reader.close());
            sender.send(listed).unwrap();
        });
        assert_eq!(result.recv_timeout(Duration::from_secs(20)).unwrap().unwrap().len(), 5);
    }
}

#[test]
fn the_runtime_that_joined_a_port_may_end_in_the_middle_of_a_call() {
    let ((gateway, _serving), first, second) = (gateway(), threads(), one_thread());
    let reader = open_in(&first, &gateway, 1).unwrap();
    let guest = open_in(&second, &gateway, 1).unwrap();
    let mut watch = second.block_on(async { guest.watch(Watch::default()) });
    second.block_on(watch.next()).unwrap();
    second.spawn(async move { guest.inventory().await });
    second.block_on(tokio::task::yield_now());
    assert_eq!(count_in(&first, &reader).unwrap(), 1, "while the other is idle");
    drop(second);
    assert_eq!(count_in(&first, &reader).unwrap(), 1);
}

#[test]
fn if_the_runtime_that_opened_a_port_ends_calls_say_so_and_it_can_be_opened_again() {
    let ((gateway, _serving), first, second) = (gateway(), threads(), threads());
    let _reader = open_in(&first, &gateway, 1).unwrap();
    let guest = open_in(&second, &gateway, 2).unwrap();
    let watch = second.block_on(async { guest.watch(Watch::default().interval(Duration::ZERO)) });
    drop(first);

    let error = count_in(&second, &guest).unwrap_err();
    assert!(error.kind() == ErrorKind::Closed && error.to_string().contains("runtime"), "{error}");
    second.block_on(async { soon(watch.count()).await });
    assert_eq!(count_in(&second, &open_in(&second, &gateway, 2).unwrap()).unwrap(), 2);
    second.block_on(async { soon(guest.shutdown()).await });
}

#[test]
fn if_the_runtime_that_opened_a_port_stops_running_other_runtimes_calls_say_so() {
    let ((gateway, _serving), first, second) = (gateway(), one_thread(), one_thread());
    let reader = open_in(&first, &gateway, 1).unwrap();
    let error = open_in(&second, &gateway, 2).unwrap_err();
    assert!(error.kind().is_link() && error.to_string().contains("not running"), "{error}");
    assert_eq!(count_in(&first, &reader).unwrap(), 1);
}

#[test]
fn a_thread_without_a_runtime_can_start_take_and_close_every_kind_of_stream() {
    let runtime = threads();
    let sim = || Mr102::builder(&field(1));
    let (polled, notifying, buffering, scanning, _server) = runtime.block_on(async {
        let server = sim().build().serve_tcp("127.0.0.1:0").await.unwrap();
        let buffering =
            Endpoint::stream(Protocol::Feig, sim().buffered_read_mode().build().connect());
        let scanning = Endpoint::stream(Protocol::Feig, sim().build().connect_serial());
        (
            open(Protocol::Rr9036, &field(1)).await,
            feig::Reader::open(server.url()).await.unwrap(),
            feig::Reader::open(buffering).await.unwrap(),
            feig::Reader::open(scanning.timing(Timing::Serial)).await.unwrap(),
            server,
        )
    });
    let (sender, result) = mpsc::channel();
    std::thread::spawn(move || {
        futures::executor::block_on(async {
            let streams = [
                polled.watch(Watch::default()).boxed(),
                notifying.subscribe(feig::Subscription::default()).await.unwrap().boxed(),
                buffering.read_buffer(feig::BufferPolling::default()).await.unwrap().boxed(),
                scanning.start_scanning(feig::Scan::default()).await.unwrap().boxed(),
            ];
            for mut events in streams {
                while events.next().await.unwrap().uid().is_none() {}
            }
            notifying.close().await;
        });
        sender.send(()).unwrap();
    });
    result.recv_timeout(Duration::from_secs(60)).unwrap();
}

/// Holds up the actor's thread when it first enters a span, until it is let go.
struct Brake(Mutex<Option<(mpsc::Sender<()>, mpsc::Receiver<()>)>>);

impl<S: tracing::Subscriber> tracing_subscriber::Layer<S> for Brake {
    fn on_enter(&self, _: &tracing::span::Id, _: tracing_subscriber::layer::Context<'_, S>) {
        let is_actor = tokio::runtime::Handle::try_current().is_ok();
        let once = self.0.lock().unwrap().take_if(|_| is_actor);
        if let Some((reached, let_go)) = once {
            reached.send(()).unwrap();
            let_go.recv().unwrap();
        }
    }
}

/// The actor has chosen another call for the antenna, and has not yet begun it, when the session starts.
#[test]
fn an_apdu_session_notices_a_call_that_was_given_the_antenna_just_before_it() {
    let (runtime, cards) = (threads(), field(1));
    let uid = cards.insert_card(Card::processor_a(&[1, 2, 3, 4], |_| vec![0x90, 0x00]));
    let reader = runtime.block_on(async {
        let line = Line::of(Protocol::Sl500, [(1, &cards)]).unwrap().connect();
        Reader::open(Endpoint::stream(Protocol::Sl500, line)).await.unwrap()
    });
    let catch_up = || futures::executor::block_on(reader.identify()).unwrap();
    let mut session = Box::pin(reader.apdus(uid));
    // The first poll opens the card, and the second asks for the antenna. The third would begin the session.
    for _ in 0..2 {
        assert!((&mut session).now_or_never().is_none());
        catch_up();
    }
    let ((reached, has_reached), (let_go, is_let_go)) = (mpsc::channel(), mpsc::channel());
    let logger = tracing_subscriber::registry().with(Brake(Mutex::new(Some((reached, is_let_go)))));
    let mut inventory = Box::pin(reader.inventory());
    tracing::subscriber::with_default(logger, || {
        let _entered = tracing::info_span!("inventory").entered();
        assert!((&mut inventory).now_or_never().is_none());
    });
    has_reached.recv_timeout(Duration::from_secs(20)).unwrap();
    let mut session = session.now_or_never().unwrap().unwrap();
    let_go.send(()).unwrap();
    assert_eq!(futures::executor::block_on(inventory).unwrap().len(), 1);
    assert_eq!(futures::executor::block_on(session.exchange(&[0; 4])).unwrap()[..], [0x90, 0x00]);
}
