//! What reaches the link's actor from its handles.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot, watch};
use tokio_util::sync::CancellationToken;

use super::call::{Caller, OnDrop};
use super::core::{Priority, Sharing};
use super::fault::{Failed, Fault};
use super::new_polls::NewPolls;
use super::port::ConnectionId;
use super::settings::Settings;
use super::unframed::UnframedSender;
use super::wire::{Query, Wire};

/// One command for the link to send.
pub(super) struct Job<W: Wire> {
    pub(super) query: Query<W>,
    pub(super) sharing: Sharing,
    /// The only connection on which it may be sent.
    pub(super) only_on: Option<ConnectionId>,
    /// The call that it belongs to, and whether it is sent although that call's caller has gone.
    pub(super) caller: Option<(Arc<Caller>, OnDrop)>,
    pub(super) answer: oneshot::Sender<Result<W::Reply, Failed>>,
    /// The caller's span, so that the exchange can be traced to it.
    pub(super) span: tracing::Span,
}

impl<W: Wire> Job<W> {
    pub(super) fn is_wanted(&self) -> bool {
        let goes_on = |(caller, on_drop): &(Arc<Caller>, _)| {
            *on_drop == OnDrop::Finish || caller.is_waiting()
        };
        !self.answer.is_closed() && self.caller.as_ref().is_none_or(goes_on)
    }

    pub(super) fn priority(&self) -> Priority {
        self.caller.as_ref().map_or(Priority::Call, |(caller, _)| caller.priority())
    }

    pub(super) fn finish(self, result: Result<W::Reply, Failed>) {
        // The caller may have gone, and then nobody needs the answer.
        let _ = self.answer.send(result);
    }
}

/// What handles can change. It applies from the next command on.
pub(super) struct Control {
    pub(super) settings: Settings,
    /// Where the bytes go that are no reply.
    pub(super) unframed: Option<UnframedSender>,
    /// Close the connection once it has been idle this long, and reopen it only for a call.
    pub(super) release_after: Option<Duration>,
}

/// So many jobs are taken out of their channel for the scheduler to choose from.
const MAX_WAITING: usize = 512;

pub(super) struct Inbox<W: Wire> {
    /// The jobs are boxed, as a channel allocates room for 32 items at once.
    pub(super) channel: mpsc::Receiver<Box<Job<W>>>,
    /// Oldest first.
    pub(super) jobs: VecDeque<Box<Job<W>>>,
    pub(super) new_polls: Arc<NewPolls>,
    pub(super) control: watch::Receiver<Control>,
    pub(super) stop: CancellationToken,
}

impl<W: Wire> Inbox<W> {
    /// Takes in the jobs that have arrived, without waiting.
    pub(super) fn collect(&mut self) {
        let room = MAX_WAITING.saturating_sub(self.jobs.len());
        self.jobs.extend((0..room).map_while(|_| self.channel.try_recv().ok()));
    }

    /// Waits until something arrives or the control changes. `None` when it is time to end. Cancel safe.
    pub(super) async fn changed(&mut self) -> Option<()> {
        tokio::select! {
            biased;
            () = self.stop.cancelled() => return None,
            job = self.channel.recv(), if self.jobs.len() < MAX_WAITING => self.jobs.push_back(job?),
            () = self.new_polls.arrival() => {}
            changed = self.control.changed() => changed.ok()?,
        }
        Some(())
    }

    /// For a link without a connection, which has no line to share out: all polls begin at once. Otherwise like
    /// [`Self::changed`], but returns at once if a job is queued. `None` when it is time to end. Cancel safe.
    pub(super) async fn changed_while_down(&mut self) -> Option<()> {
        self.new_polls.begin_all();
        if self.jobs.is_empty() { self.changed().await } else { Some(()) }
    }

    /// Fails all jobs that wait.
    pub(super) fn fail_all(&mut self, fault: &Fault) {
        self.collect();
        self.jobs.drain(..).for_each(|job| job.finish(Err(fault.clone().unsent())));
    }
}
