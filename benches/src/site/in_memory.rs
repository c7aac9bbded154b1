//! A site whose gates cost next to nothing, so that a second worker has a core of its own even if there are only two.
//!
//! No socket and no other process takes part. So this shows how well the SDK's own work is shared, and says nothing of
//! the kernel's. Each round has a new site, as its gates never pause.

use std::io;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use tagwire::Site;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::mpsc;
use tokio::time::sleep;

use super::host::{self, Lines};
use super::{GATES, workers};
use crate::figure::{Figure, Target};
use crate::notify::{Tally, address_of, consume, median, write_frame};
use crate::quiet::undisturbed;

const ROUNDS: usize = 7;
const SPAN: Duration = Duration::from_millis(300);

/// A gate's connection, which has its next record as soon as the last is acknowledged.
struct Gate {
    uid: u64,
    unread: Vec<u8>,
    reading: Option<Waker>,
}

impl Gate {
    fn new(number: u32) -> Self {
        let mut gate = Self { uid: u64::from(number) << 32, unread: Vec::new(), reading: None };
        write_frame(gate.uid, &mut gate.unread);
        gate
    }
}

impl AsyncRead for Gate {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.unread.is_empty() {
            self.reading = Some(cx.waker().clone());
            return Poll::Pending;
        }
        let len = self.unread.len().min(out.remaining());
        out.put_slice(self.unread.drain(..len).as_slice());
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Gate {
    fn poll_write(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        acknowledgement: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.uid += 1;
        write_frame(self.uid, &mut self.unread);
        self.reading.take().into_iter().for_each(Waker::wake);
        Poll::Ready(Ok(acknowledgement.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

async fn records_a_second() -> Result<f64> {
    let ((port, mut incoming), tally) = (mpsc::unbounded_channel(), Tally::new(GATES));
    let (site, events) = Site::serve(futures::stream::poll_fn(move |cx| incoming.poll_recv(cx)));
    let consuming = tokio::spawn(consume(events, tally.clone()));
    // The simulators take any address, and dial none.
    let advertised = SocketAddrV4::new(Ipv4Addr::LOCALHOST, 10_005);
    let options = |number| host::subscription(number).advertise(advertised);
    host::fill(&site, (0..GATES).map(options), &Lines::none()).await?;
    for number in 0..GATES {
        port.send((Gate::new(number), address_of(number).into()))?;
    }
    // Each connection begins with a check of its gate's settings.
    sleep(2 * SPAN).await;
    let (start, before) = (Instant::now(), tally.records());
    sleep(SPAN).await;
    if consuming.is_finished() {
        consuming.await??;
        bail!("the site has ended");
    }
    Ok(f64::from(tally.records() - before) / start.elapsed().as_secs_f64())
}

pub(super) fn second_worker() -> Result<Figure> {
    let rate = |count| workers(count)?.block_on(records_a_second());
    let round = |_| anyhow::Ok((rate(2)?, rate(1)?));
    let rounds = undisturbed(|| (0..ROUNDS).map(round).collect::<Result<Vec<_>>>())?;
    Ok(Figure {
        work: "records a second, 1,000 gates in memory, two workers".into(),
        ours: format!("{:.0}", median(rounds.iter().map(|it| it.0))),
        beside: format!("one worker: {:.0}", median(rounds.iter().map(|it| it.1))),
        value: median(rounds.iter().map(|(two, one)| two / one)),
        unit: "x",
        target: Target::None,
    })
}
