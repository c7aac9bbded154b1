//! The task of one reader of a site. It starts the reader's stream, and ends the site's handle when the reader is removed.

use std::sync::Arc;

use tokio_util::task::task_tracker::TaskTrackerToken;

use super::Shared;
use crate::api::{Reader, Watch};
use crate::drivers::feig::{self, BufferPolling, Subscriber};
use crate::events::{Reporter, Tasks, until_started};
use crate::ops::Scope;
use crate::types::{Error, ErrorKind, Outcome, lock};

pub(super) enum Source {
    Watch(Watch),
    #[cfg(feature = "data")]
    Desk(super::desk::DeskSource),
    Subscription(Box<Subscriber>),
    Buffer(feig::Reader, BufferPolling),
}

pub(super) struct Member {
    pub(super) site: Arc<Shared>,
    pub(super) reporter: Reporter,
    /// Stopped when the reader is removed, or the site is closed.
    pub(super) tasks: Tasks,
    /// Given up when the member has ended, which `remove` and `close` wait for.
    pub(super) running: Option<[TaskTrackerToken; 2]>,
}

impl Member {
    /// `predecessor` is a removed member of the same name that has not ended yet. Its events must come first.
    pub(super) async fn run(
        mut self,
        reader: Reader,
        source: Box<Source>,
        predecessor: Option<Tasks>,
    ) {
        if let Some(earlier) = predecessor {
            earlier.finish().await;
        }
        let stop = self.tasks.stop.clone();
        let stream = stop.run_until_cancelled(Box::pin(self.start(&reader, *source))).await;
        if let Some(Some(stream)) = stream {
            // The stream runs on its port's runtime, which may outlive this one.
            let _stream_ends_too = stream.stop.clone().drop_guard();
            stop.run_until_cancelled(stream.stop.cancelled()).await;
            stream.finish().await;
        }
        if !stop.is_cancelled() {
            let message = "the reader was closed or unsubscribed through its handle; remove it and add it again";
            self.reporter.cannot_start(&Error::new(ErrorKind::Closed, Outcome::NotSent, message));
            stop.cancelled().await;
        }
        // The list's handle goes first, so that this one can be the last.
        let entry = lock(&self.site.members).take_if_stopped(self.reporter.name());
        drop(entry);
        Box::pin(reader.handle.end(Scope::Handle)).await;
        let running = self.running.take();
        lock(&self.site.members).note_end(self.reporter.name(), &self.tasks);
        drop(running);
    }

    /// Returns the tasks of the reader's stream. `None` means that the reader has been closed.
    async fn start(&self, reader: &Reader, source: Source) -> Option<Tasks> {
        let (streams, reporter) = (reader.handle.streams(), self.reporter.clone());
        match source {
            Source::Watch(watch) => {
                let tasks = streams.start_watch();
                reader.start_polling(watch, None, reporter, &tasks);
                Some(tasks)
            }
            #[cfg(feature = "data")]
            Source::Desk(desk) => Some(desk.report_to(reporter, reader)),
            Source::Subscription(subscriber) => {
                let tasks = until_started(&reporter, || streams.start_exclusive()).await?;
                subscriber.report_to(reporter, &tasks);
                Some(tasks)
            }
            Source::Buffer(gate, options) => {
                until_started(&reporter, || gate.report_buffer(options.clone(), reporter.clone()))
                    .await
            }
        }
    }
}

/// A member that is dropped before its end has lost its runtime.
impl Drop for Member {
    fn drop(&mut self) {
        if self.running.is_some() {
            self.reporter.offline("the Tokio runtime of the site has shut down");
        }
    }
}
