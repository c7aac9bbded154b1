//! Many readers on a line, and watches, on each protocol.
#![cfg(test)]

/// Makes a module of four tests, one for each protocol, from each of these functions.
macro_rules! on_each_protocol {
    ($($test:ident),*) => {$(
        mod $test {
            on_each_protocol!(@ $test, feig: Feig, rr9036: Rr9036, sl500: Sl500, dl990: Dl990);
        }
    )*};
    (@ $test:ident, $($name:ident: $protocol:ident),*) => {$(
        #[tokio::test(start_paused = true)]
        async fn $name() {
            super::$test(tagwire::Protocol::$protocol).await;
        }
    )*};
}

mod causes;
mod gateways;
#[cfg(unix)]
mod names;
mod rig;
mod scheduler;
mod sharing;
mod simulation;
mod watch;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use tagwire::{Bus, Endpoint, Protocol, Timing};

use tagwire_sim::{Field, Iso15693Tag, Line};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, split};

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// A tag whose memory tells which it is.
fn tag(serial: u32) -> Iso15693Tag {
    Iso15693Tag::slix(serial).with_data(0, &serial.to_be_bytes())
}

fn line(protocol: Protocol, readers: &[(u8, &Field)]) -> Line {
    Line::of(protocol, readers.iter().copied()).unwrap()
}

/// One reader's cable to the line.
#[derive(Clone, Default)]
struct Plug {
    is_pulled: Arc<AtomicBool>,
    /// The requests on the line, whether or not the reader hears them.
    requests: Arc<AtomicUsize>,
}

impl Plug {
    fn pull(&self, is_pulled: bool) {
        self.is_pulled.store(is_pulled, Ordering::Relaxed);
    }

    fn take_requests(&self) -> usize {
        self.requests.swap(0, Ordering::Relaxed)
    }
}

/// A bus with these readers, of which the first can be unplugged. Each request takes 2 ms.
async fn bus(protocol: Protocol, readers: &[(u8, &Field)]) -> (Bus, Plug) {
    let (first, others) = readers.split_at(1);
    plugged(protocol, line(protocol, first).connect(), line(protocol, others).connect()).await
}

async fn plugged(
    protocol: Protocol,
    mut first: DuplexStream,
    mut others: DuplexStream,
) -> (Bus, Plug) {
    let ((near, mut host), plug) = (tokio::io::duplex(4096), Plug::default());
    let Plug { is_pulled, requests } = plug.clone();
    tokio::spawn(async move {
        let (mut down, mut up, mut other) = ([0; 4096], [0; 4096], [0; 4096]);
        loop {
            let sent = tokio::select! {
                read = host.read(&mut down) => {
                    let Ok(len @ 1..) = read else { return };
                    requests.fetch_add(1, Ordering::Relaxed);
                    tokio::time::sleep(ms(2)).await;
                    let heard = if is_pulled.load(Ordering::Relaxed) { 0 } else { len };
                    first.write_all(&down[..heard]).await.and(others.write_all(&down[..len]).await)
                }
                Ok(len @ 1..) = first.read(&mut up) => host.write_all(&up[..len]).await,
                Ok(len @ 1..) = others.read(&mut other) => host.write_all(&other[..len]).await,
            };
            if sent.is_err() {
                return;
            }
        }
    });
    (Bus::open(Endpoint::stream(protocol, near).timing(Timing::Serial)).await.unwrap(), plug)
}

/// Each request takes so long to reach the reader.
fn delayed(reader: DuplexStream, delay: Duration) -> DuplexStream {
    let (near, far) = tokio::io::duplex(4096);
    let ((mut from_host, mut to_host), (mut from_reader, mut to_reader)) =
        (split(far), split(reader));
    tokio::spawn(async move { tokio::io::copy(&mut from_reader, &mut to_host).await });
    tokio::spawn(async move {
        let mut chunk = [0; 512];
        while let Ok(len @ 1..) = from_host.read(&mut chunk).await {
            tokio::time::sleep(delay).await;
            to_reader.write_all(&chunk[..len]).await.unwrap();
        }
    });
    near
}

/// A number from the environment, by which a seeded test runs longer.
fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|it| it.parse().unwrap())
}
