//! Calls from other threads and other runtimes.

use std::sync::mpsc;
use std::time::Duration;

use futures::StreamExt;
use tagwire::{ErrorKind, Protocol, Reader, Watch};
use tagwire_sim::{Line, Server};
use tokio::runtime::{Builder, Runtime};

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
