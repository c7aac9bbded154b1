//! The actor's side of its channels.

use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;
use tracing::{debug, warn};

use super::line::Heard;
use super::pushes::PushSender;
use super::{Driver, Job, Raw, Role, Wishes};

/// All that reaches the actor from its handles.
pub(super) struct Inbox<D: Driver> {
    pub(super) jobs: mpsc::Receiver<Job<D>>,
    pub(super) wishes: watch::Receiver<Wishes<D>>,
    pub(super) stop: CancellationToken,
}

impl<D: Driver> Inbox<D> {
    /// The next job, or `Some(None)` if the wishes changed. `None` when it is time to end.
    pub(super) async fn next(&mut self) -> Option<Option<Job<D>>> {
        tokio::select! {
            biased;
            () = self.stop.cancelled() => None,
            job = self.jobs.recv() => job.map(Some),
            changed = self.wishes.changed() => changed.ok().map(|()| None),
        }
    }

    /// Disposes of something that no caller is waiting for.
    pub(super) fn stray(&self, heard: Heard<D::Reply>) {
        match heard {
            Heard::Frame { reply, .. } if D::is_push(&reply, Role::Unasked) => {
                if !self.push(reply) {
                    warn!("the reader sent a notification on this link, and nobody is subscribed");
                }
            }
            Heard::Frame { .. } => debug!("discard a frame that answers no pending request"),
            Heard::Damage(_) => self.wishes.borrow().pushes.iter().for_each(PushSender::miss),
        }
    }

    pub(super) fn tell_tap(&self, raw: Raw) {
        if let Some(tap) = &self.wishes.borrow().tap {
            tap.send(raw);
        }
    }

    pub(super) fn push(&self, frame: D::Reply) -> bool {
        self.wishes.borrow().pushes.as_ref().is_some_and(|pushes| pushes.send(frame))
    }
}
