//! What reaches the link's actor from its handles.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot, watch};
use tokio_util::sync::CancellationToken;

use super::call::Caller;
use super::core::Sharing;
use super::fault::Failed;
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
    /// It is not sent once this caller has gone.
    pub(super) caller: Option<Arc<Caller>>,
    pub(super) answer: oneshot::Sender<Result<W::Reply, Failed>>,
    /// The caller's span, so that the exchange can be traced to it.
    pub(super) span: tracing::Span,
}

impl<W: Wire> Job<W> {
    pub(super) fn is_wanted(&self) -> bool {
        !self.answer.is_closed() && self.caller.as_ref().is_none_or(|it| it.is_waiting())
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

pub(super) struct Inbox<W: Wire> {
    pub(super) jobs: mpsc::Receiver<Job<W>>,
    pub(super) control: watch::Receiver<Control>,
    pub(super) stop: CancellationToken,
}

impl<W: Wire> Inbox<W> {
    /// The next job, or `Some(None)` if the control has changed. `None` when it is time to end.
    pub(super) async fn next(&mut self) -> Option<Option<Job<W>>> {
        tokio::select! {
            biased;
            () = self.stop.cancelled() => None,
            job = self.jobs.recv() => job.map(Some),
            changed = self.control.changed() => changed.ok().map(|()| None),
        }
    }
}
