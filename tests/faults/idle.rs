//! What a link does while nobody calls.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use tagwire::{Endpoint, Protocol, Reader, Timing};
use tokio::io::{AsyncRead, ReadBuf};
use tokio::time::sleep;

use crate::{caller, line};

const HOUR: Duration = Duration::from_secs(3600);

/// Whatever wakes the link's task makes it look at its connection.
struct Looks<R>(R, Arc<AtomicU32>);

impl<R: AsyncRead + Unpin> AsyncRead for Looks<R> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.1.fetch_add(1, Ordering::Relaxed);
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

#[tokio::test(start_paused = true)]
async fn an_idle_link_never_wakes() {
    for protocol in Protocol::all() {
        let (input, output) = tokio::io::split(line(protocol, &[caller::field(1, 2)]).connect());
        let looks = Arc::new(AtomicU32::new(0));
        let stream = tokio::io::join(Looks(input, looks.clone()), output);
        let endpoint = Endpoint::stream(protocol, stream).timing(Timing::Serial).address(1);
        let reader = Reader::open(endpoint).await.unwrap();
        reader.inventory().await.unwrap();
        sleep(Duration::from_millis(1)).await;
        assert!(looks.swap(0, Ordering::Relaxed) > 0);
        sleep(HOUR).await;
        assert_eq!(looks.load(Ordering::Relaxed), 0, "{protocol}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_unplugged_port_is_tried_every_few_seconds() {
    for protocol in Protocol::all() {
        let attempts = Arc::new(AtomicU32::new(0));
        let count = attempts.clone();
        let endpoint = Endpoint::connector(protocol, move || {
            let is_first = count.fetch_add(1, Ordering::Relaxed) == 0;
            let ended = tokio::io::duplex(1).0;
            std::future::ready(
                is_first.then_some(ended).ok_or_else(|| io::ErrorKind::NotFound.into()),
            )
        });
        let _reader = Reader::attach(endpoint).await.unwrap();
        sleep(HOUR).await;
        // Between 2.5 and 5 s apart.
        assert!((720..1440).contains(&attempts.load(Ordering::Relaxed)), "{protocol}");
    }
}
