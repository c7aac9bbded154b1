//! What a listener and its connections cost while nothing happens. In paused time.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use futures::StreamExt;
use tagwire::Uid;
use tagwire::feig::{Ack, Listener, Notifications};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio::runtime::Builder;
use tokio::time::sleep;

use crate::{frame, ms, notification};

fn listen(readers: u32) -> (Vec<DuplexStream>, Notifications) {
    let (near, far): (Vec<_>, Vec<_>) = (0..readers).map(|_| duplex(64)).unzip();
    let addresses = (0x7F00_0001..).map(|bits| Ipv4Addr::from_bits(bits).into());
    let incoming = futures::stream::iter(far.into_iter().zip(addresses));
    (near, Listener::default().ack(Ack::On).serve(incoming))
}

#[test]
fn an_idle_connection_holds_under_8_kib_even_after_the_largest_frame() {
    let records: Vec<_> = (0..310_u64).map(|it| format!("000D 030008 {}", Uid::from(it))).collect();
    let largest = frame(&format!("01 {:04X} {}", records.len(), records.join(" ")));
    let runtime = Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    let mut idle = None;
    let heap = allocation_counter::measure(|| {
        idle = Some(runtime.block_on(async {
            let (mut readers, mut events) = listen(100);
            tokio::spawn(async move { while events.next().await.is_some() {} });
            for reader in &mut readers {
                reader.write_all(&largest).await.unwrap();
                reader.read_exact(&mut [0; 7]).await.unwrap();
            }
            readers
        }));
    });
    assert!((1024..8192).contains(&(heap.bytes_current / 100)), "{heap:?}");
}

/// How often the thread wakes in so many seconds, beside readers that have each sent a record.
fn wakes(readers: u32, takes: bool, seconds: u64) -> usize {
    let wakes = Arc::new(AtomicUsize::new(0));
    let (mut runtime, count) = (Builder::new_current_thread(), wakes.clone());
    runtime
        .enable_time()
        .start_paused(true)
        .on_thread_unpark(move || _ = count.fetch_add(1, Relaxed));
    runtime.build().unwrap().block_on(async {
        let (mut readers, mut events) = listen(readers);
        for reader in &mut readers {
            reader.write_all(&notification(Uid::from(1))).await.unwrap();
            while takes && events.next().await.unwrap().uid().is_none() {}
        }
        sleep(ms(10)).await;
        wakes.store(0, Relaxed);
        sleep(ms(1000 * seconds)).await;
        wakes.load(Relaxed)
    })
}

#[test]
fn nothing_wakes_before_the_idle_time_and_waiting_for_the_consumer_takes_no_timer() {
    // Tokio wakes a few times for any one long timer, as it does for this test's own.
    const ONE_TIMER: usize = 6;
    assert!(wakes(0, true, 86_400) <= ONE_TIMER);
    assert_eq!(wakes(10, true, 250), wakes(0, true, 250));
    assert!(wakes(10, false, 86_400) <= 2 * ONE_TIMER);
}
