//! Nothing outlives its handle. It is one test in a process of its own, so that nothing else opens descriptors.
#![cfg(test)]
#![cfg(target_os = "linux")]

use std::path::Path;
use std::time::Duration;

use futures::StreamExt;
use tagwire::{Endpoint, ErrorKind, Protocol, Reader, Watch};
use tagwire_sim::{Cable, Fault, Field, Iso15693Tag, Line, Server};
use tokio::runtime::{Builder, Handle};
use tokio::time::sleep;

fn line(protocol: Protocol) -> Line {
    let field = Field::from_iter([Iso15693Tag::slix(1)]);
    Line::of(protocol, [(1, &field)]).unwrap()
}

fn descriptors_and_tasks() -> (usize, usize) {
    (
        std::fs::read_dir("/proc/self/fd").unwrap().count(),
        Handle::current().metrics().num_alive_tasks(),
    )
}

/// A pty under a name that stays, as udev gives one.
fn plug_in(line: &Line, name: &Path) -> Server {
    let server = line.serve_pty().unwrap();
    std::os::unix::fs::symlink(server.url().split_once("://").unwrap().1, name).unwrap();
    server
}

async fn unplug_and_return(protocol: Protocol, name: &Path) {
    let line = line(protocol);
    let server = plug_in(&line, name);
    let reader = Reader::open(format!("{protocol}://{}", name.display())).await.unwrap();
    assert_eq!(reader.inventory().await.unwrap().len(), 1);

    drop(server);
    std::fs::remove_file(name).unwrap();
    sleep(Duration::from_millis(20)).await;
    assert_eq!(reader.inventory().await.unwrap_err().kind(), ErrorKind::Disconnected);

    let _server = plug_in(&line, name);
    assert_eq!(reader.inventory().await.unwrap().len(), 1, "{protocol}");
    std::fs::remove_file(name).unwrap();
}

async fn watch_over_tcp(protocol: Protocol) {
    let server = line(protocol).serve_tcp("127.0.0.1:0").await.unwrap();
    let mut events = Reader::open(server.url()).await.unwrap().watch(Watch::default());
    while events.next().await.unwrap().uid().is_none() {}
}

async fn descriptors() {
    let name = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("tty-{}", std::process::id()));
    let before = descriptors_and_tasks();
    for protocol in Protocol::all() {
        unplug_and_return(protocol, &name).await;
        watch_over_tcp(protocol).await;
    }
    for _ in 0..1000 {
        if descriptors_and_tasks() != before {
            sleep(Duration::from_millis(10)).await;
        }
    }
    assert_eq!(descriptors_and_tasks(), before);
}

/// Opens a reader, makes calls that often fail, and drops it.
async fn use_up(protocol: Protocol, seed: u64) {
    let cable = Cable::new(line(protocol), seed);
    let connector = cable.clone();
    let endpoint = Endpoint::connector(protocol, move || std::future::ready(connector.connect()));
    let reader = Reader::open(endpoint).await.unwrap();
    for fault in [Fault::Late, Fault::FlippedBit, Fault::FalseStart, Fault::Unplug] {
        cable.inject(fault, 0.1);
    }
    let events = reader.watch(Watch::default().read(..));
    sleep(Duration::from_secs(5)).await;
    drop((events, reader));
    sleep(Duration::from_secs(60)).await;
}

#[test]
fn no_descriptor_task_or_memory_outlives_its_handle() {
    Builder::new_current_thread().enable_all().build().unwrap().block_on(descriptors());

    let runtime = Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    for protocol in Protocol::all() {
        let rounds = |seeds: std::ops::Range<u64>| {
            seeds.for_each(|seed| runtime.block_on(use_up(protocol, seed)))
        };
        // The runtime's own queues grow at first.
        rounds(0..5);
        let heap = allocation_counter::measure(|| rounds(5..25));
        assert!(heap.bytes_total > 100_000);
        // It also holds on to the last task or two. One link that stayed in each round would be over 40,000.
        assert!(heap.bytes_current < 4000, "{protocol}: {heap:?}");
    }
}
