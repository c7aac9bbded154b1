//! A careless task, which starts calls and leaves them unpolled.

use std::task::Poll;
use std::time::Duration;

use fastrand::Rng;
use futures::FutureExt;
use futures::future::BoxFuture;
use tagwire::{Blocks, Reader, Result, Uid};
use tokio::time::sleep;

/// No caller writes here.
const BLANK: usize = 20;

pub(crate) struct Parked {
    rng: Rng,
    calls: Vec<BoxFuture<'static, Result<Blocks>>>,
}

impl Parked {
    pub(crate) fn new(seed: u64) -> Self {
        Self { rng: Rng::with_seed(seed), calls: Vec::new() }
    }

    /// Now and then polls a new read a few times, and puts it aside. It never ends.
    pub(crate) async fn park(&mut self, reader: impl Fn() -> Reader, uid: Uid) {
        loop {
            sleep(Duration::from_millis(self.rng.u64(..30_000))).await;
            let (tag, mut polls) = (reader().tag(uid), self.rng.u8(..3));
            let mut call = async move { tag.read(BLANK..BLANK + 2).await }.boxed();
            let is_under_way = std::future::poll_fn(|cx| match call.poll_unpin(cx) {
                Poll::Pending if polls > 0 => {
                    polls -= 1;
                    Poll::Pending
                }
                poll => Poll::Ready(poll.is_pending()),
            });
            if is_under_way.await {
                self.calls.push(call);
            }
        }
    }

    /// Each must have its result ready by now. Returns how many there were, and how many have wrong data.
    pub(crate) fn collect(self) -> (u64, u64) {
        let results = self.calls.into_iter().map(|call| {
            tokio::task::unconstrained(call)
                .now_or_never()
                .expect("a parked call has not been served")
        });
        results.fold((0, 0), |(all, wrong), result| {
            (all + 1, wrong + u64::from(result.is_ok_and(|it| it.as_bytes() != [0; 8])))
        })
    }
}
