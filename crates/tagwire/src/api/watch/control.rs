//! Lets the owner of a watch put its own calls before the polls, and tells the owner when a poll has ended.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::Instant;

/// Once no poll has ended for this long, the next poll ignores the holds. So a busy owner still sees arrivals.
const LONGEST_HOLD: Duration = Duration::from_secs(2);

/// Shared between a watch and its owner.
#[derive(Clone, Debug, Default)]
pub(crate) struct PollControl {
    holds: watch::Sender<usize>,
    latest: watch::Sender<Option<FinishedPoll>>,
}

/// When a successful poll began, and when its last event was queued.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FinishedPoll {
    pub(crate) began: Instant,
    pub(crate) ended: Instant,
    /// Whether the poll's inventory was complete.
    pub(crate) is_complete: bool,
}

/// While a hold exists, no poll begins. A poll that is under way stops after the command on the wire.
#[derive(Debug)]
pub(crate) struct Hold(watch::Sender<usize>);

impl PollControl {
    pub(crate) fn hold(&self) -> Hold {
        self.holds.send_modify(|holds| *holds += 1);
        Hold(self.holds.clone())
    }

    pub(crate) fn polls(&self) -> watch::Receiver<Option<FinishedPoll>> {
        self.latest.subscribe()
    }

    /// Runs `list` while there is no hold, and starts it again after each interruption. Also returns when the
    /// uninterrupted run began.
    pub(super) async fn between_holds<F: Future>(
        &self,
        list: impl Fn() -> F,
    ) -> (Instant, F::Output) {
        let (mut holds, deadline) = (self.holds.subscribe(), Instant::now() + LONGEST_HOLD);
        loop {
            let released = async { holds.wait_for(|holds| *holds == 0).await.is_ok() };
            _ = tokio::time::timeout_at(deadline, released).await;
            let began = Instant::now();
            let held = async { holds.wait_for(|holds| *holds > 0).await.is_ok() };
            tokio::select! {
                biased;
                output = list() => return (began, output),
                true = held, if began < deadline => {}
            }
        }
    }

    pub(super) fn poll_ended(&self, began: Instant, is_complete: bool) {
        self.latest.send_replace(Some(FinishedPoll { began, ended: Instant::now(), is_complete }));
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.0.send_modify(|holds| *holds -= 1);
    }
}
