//! The one way in which handles end.
//!
//! `close`, `shutdown`, `Bus::close` and `Site::remove` differ only in their [`Scope`]. Each runs [`end`]:
//!
//! 1. Stop the streams, which may still send a last acknowledgement.
//! 2. Let each reader's actor finish what must not be left half done, and tidy up.
//! 3. Free the reader's address, by giving up its lease.
//! 4. Close the port, unless something else uses it.
//!
//! Dropping a reader's last handle takes the same steps, but nobody waits for them. A stream has a handle of its own,
//! so there is no stream to stop. The lease's `Drop` begins step 2, and the port closes when the last actor is done.

use std::sync::{Arc, Mutex};

use futures::future::join_all;
use tokio::sync::oneshot;

use super::actor::Actor;
use super::handle::Handle;
use super::line::Line;
use crate::link::Port;
use crate::types::{Protocol, lock};

/// Whose handles end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    /// Only this one. Its clones and the reader's streams go on.
    Handle,
    /// The same as `Reader` if the reader has the port to itself. Otherwise this handle, and the reader's
    /// subscription, scan or buffer stream. This is what a typed reader's `close` promises.
    ReaderIfAlone,
    /// All handles and streams of the reader.
    Reader,
}

/// What all handles of one reader share. While it has the line, the reader's address is taken and the port stays open.
pub(super) struct Lease {
    pub(super) actor: Arc<Actor>,
    pub(super) protocol: Protocol,
    line: Mutex<Option<Arc<Line>>>,
}

impl Lease {
    pub(super) fn new(actor: Arc<Actor>, line: Arc<Line>) -> Self {
        Self { actor, protocol: line.protocol(), line: Mutex::new(Some(line)) }
    }

    fn is_alone_on_line(&self) -> bool {
        lock(&self.line).as_ref().is_some_and(|line| Arc::strong_count(line) == 1)
    }

    fn actors_on_line(&self) -> Vec<Arc<Actor>> {
        lock(&self.line).as_ref().map(|line| line.readers.actors()).unwrap_or_default()
    }

    /// Gives the line up, and closes it if no other reader and no bus has it.
    async fn release(&self) {
        let line = lock(&self.line).take();
        if let Some(line) = line.and_then(Arc::into_inner) {
            end_line(&line).await;
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if lock(&self.line).is_some() {
            drop(self.actor.tidy());
        }
    }
}

impl Handle {
    /// Returns when the handles in `scope` have ended. If nothing else uses the port, it is free by then.
    pub(crate) async fn end(self, scope: Scope) {
        let port = self.port().clone();
        run_in_task(&port, end(self.lease, scope)).await;
    }
}

impl Line {
    /// Ends all handles and streams of all readers, and returns when the port is free.
    pub(crate) async fn end(self: Arc<Self>) {
        let port = self.port().clone();
        run_in_task(&port, async move { end_line(&self).await }).await;
    }
}

/// In a task, the sequence is finished even if the caller's future is not polled again.
async fn run_in_task(port: &Port, sequence: impl Future<Output = ()> + Send + 'static) {
    let (done, is_done) = oneshot::channel::<()>();
    port.runtime.spawn(async move {
        sequence.await;
        drop(done);
    });
    drop(port.runtime.wait(is_done).await);
}

async fn end(lease: Arc<Lease>, scope: Scope) {
    let actor = &lease.actor;
    if scope == Scope::ReaderIfAlone {
        actor.streams.stop_exclusive();
    }
    // A stream that has just been dropped may still hold a handle, of this reader or of a neighbour.
    for neighbour in lease.actors_on_line() {
        neighbour.streams.wait_for_stopped().await;
    }
    if scope == Scope::Reader || scope == Scope::ReaderIfAlone && lease.is_alone_on_line() {
        end_reader(actor).await;
        lease.release().await;
    } else {
        actor.tidy().await;
        if let Some(last) = Arc::into_inner(lease) {
            last.release().await;
        }
    }
}

async fn end_reader(actor: &Arc<Actor>) {
    actor.streams.stop_all();
    actor.streams.wait_for_stopped().await;
    actor.close();
    actor.ended.cancelled().await;
}

async fn end_line(line: &Line) {
    join_all(line.readers.actors().iter().map(end_reader)).await;
    line.port().close().await;
}
