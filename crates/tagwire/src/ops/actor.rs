//! One reader's actor. It owns the driver, and runs one procedure at a time, each to its end.
//!
//! Its task exists only while there are messages, so an idle reader costs no task. The task runs on the
//! runtime that opened the port, whichever thread the caller is on.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use futures::FutureExt;
use tokio::sync::{Notify, oneshot};
use tokio::time::{sleep, sleep_until};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::driver::Driver;
use super::line::AnyLink;
use super::mailbox::{Mailbox, Message, Needs, Next, Ticket};
use super::streams::Streams;
use crate::endpoint::ReaderOptions;
use crate::link::{Call, Caller, Fault, OnDrop, Port, Priority, SharedAddress};
use crate::types::{Error, Feature, ReaderId, Result, lock};

pub(super) struct Actor {
    pub(super) port: Arc<Port>,
    pub(super) address: SharedAddress,
    /// Set when the reader has first answered.
    pub(super) features: OnceLock<Vec<Feature>>,
    pub(super) streams: Arc<Streams>,
    /// Cancelled when the reader or its port is closed.
    pub(super) closed: CancellationToken,
    /// Cancelled when it has been closed, has finished, and will never run again.
    pub(super) ended: CancellationToken,
    /// Those of the latest endpoint that had any, until the driver has taken them.
    pub(super) new_options: Mutex<Option<ReaderOptions>>,
    #[cfg(feature = "data")]
    pub(super) unfinished_writes: Mutex<super::unfinished::UnfinishedWrites>,
    state: Mutex<State>,
    /// Wakes a task whose messages all wait for a session.
    changed: Notify,
}

struct State {
    mailbox: Mailbox,
    /// `None` while the task has it, and after the end.
    worker: Option<Worker>,
    /// The call that is being served.
    serving: Option<Arc<Caller>>,
    has_ended: bool,
}

/// What only the task may use.
struct Worker {
    link: Arc<dyn AnyLink>,
    /// `None` until the reader has answered its greeting.
    driver: Option<Box<dyn Driver>>,
    /// The `ended` of the actor that had this address before. This one sends nothing until that one has finished.
    predecessor: Option<CancellationToken>,
}

// A caller's panic cannot leave a reader half changed, as every procedure runs in the reader's own task.
impl std::panic::RefUnwindSafe for Actor {}

impl Actor {
    pub(super) fn new(
        link: Arc<dyn AnyLink>,
        address: SharedAddress,
        before: Option<&Self>,
    ) -> Self {
        let (port, predecessor) = (link.port().clone(), before.map(|it| it.ended.clone()));
        let worker = Some(Worker { link, driver: None, predecessor });
        let state = State { mailbox: Mailbox::default(), worker, serving: None, has_ended: false };
        let closed = port.stop.child_token();
        Self {
            address,
            features: OnceLock::new(),
            streams: Arc::new(Streams::new(closed.child_token())),
            closed,
            ended: CancellationToken::new(),
            new_options: Mutex::default(),
            #[cfg(feature = "data")]
            unfinished_writes: Mutex::default(),
            state: Mutex::new(state),
            changed: Notify::new(),
            port,
        }
    }

    /// Queues a message. If the actor has ended, the message is dropped.
    pub(super) fn post(self: &Arc<Self>, message: Message) -> Option<Ticket> {
        let mut state = lock(&self.state);
        if state.has_ended {
            drop(state);
            return None;
        }
        if message.call.caller.priority() == Priority::Call {
            // The polls that this call waits behind inherit its priority.
            let ahead = state.serving.iter().chain(state.mailbox.trailing_polls());
            ahead.for_each(|caller| caller.set_priority(Priority::Call));
        }
        let (ticket, idle) = (state.mailbox.push(message), state.worker.take());
        drop(state);
        self.wake(idle);
        Some(ticket)
    }

    /// Takes back a message, if its procedure has not begun.
    pub(super) fn take_back(&self, ticket: Ticket) {
        // Dropped without the lock, as it may hold a session.
        let message = lock(&self.state).mailbox.take_back(ticket);
        if message.is_some() {
            self.changed.notify_one();
        }
    }

    /// Keeps the antenna for a session, unless another has it.
    pub(super) fn begin_session(&self) -> bool {
        !std::mem::replace(&mut lock(&self.state).mailbox.has_session, true)
    }

    pub(super) fn end_session(&self) {
        lock(&self.state).mailbox.has_session = false;
        self.changed.notify_one();
    }

    pub(super) fn antenna_uses(&self) -> u64 {
        lock(&self.state).mailbox.antenna_uses
    }

    /// Has [`Driver::tidy`] run after the calls that are under way or waiting now. The result waits for that, and may be
    /// dropped.
    pub(super) fn tidy(self: &Arc<Self>) -> impl Future<Output = ()> + use<> {
        let (actor, (done, is_done)) = (self.clone(), oneshot::channel::<()>());
        let reader = ReaderId::addressed(&self.port.location, self.address.get());
        let message = Message::unawaited(reader, move |driver| {
            Box::pin(async move {
                // Tidying would disturb a card session. The session may be the caller's own, so it is not waited for.
                if !lock(&actor.state).mailbox.has_session {
                    driver.tidy().await;
                }
                drop(done);
            })
        });
        self.post(message);
        is_done.map(drop)
    }

    /// Fails the calls that wait, stops the one under way as if its caller had gone, and tidies up. `ended` says when
    /// all that is done.
    pub(super) fn close(self: &Arc<Self>) {
        self.closed.cancel();
        let idle = {
            let mut state = lock(&self.state);
            state.serving.iter().for_each(|caller| caller.give_up());
            state.worker.take()
        };
        self.wake(idle);
    }

    /// Why a message was dropped without an answer.
    pub(super) fn end_cause(&self) -> Fault {
        if self.closed.is_cancelled() { Fault::Closed } else { Fault::RuntimeEnded }
    }

    /// Has [`Driver::follow_up`] run after a while. The wait does not keep the reader open.
    fn follow_up(self: &Arc<Self>, reader: ReaderId, delay: Duration) {
        let (actor, closed) = (Arc::downgrade(self), self.closed.clone());
        let message = Message::unawaited(reader, |driver| driver.follow_up());
        self.port.runtime.spawn(async move {
            closed.run_until_cancelled(sleep(delay)).await;
            actor.upgrade().map(|actor| actor.post(message));
        });
    }

    fn wake(self: &Arc<Self>, idle: Option<Worker>) {
        match idle {
            Some(_) => self.port.runtime.spawn(Task { actor: self.clone(), worker: idle }.run()),
            None => self.changed.notify_one(),
        }
    }
}

impl Drop for Actor {
    fn drop(&mut self) {
        self.closed.cancel();
    }
}

/// If it is dropped while it has the worker, the actor has ended. That is after a close, or when the runtime
/// shuts down.
struct Task {
    actor: Arc<Actor>,
    worker: Option<Worker>,
}

impl Task {
    async fn run(mut self) {
        let actor = self.actor.clone();
        loop {
            let next = {
                let mut state = lock(&actor.state);
                if actor.closed.is_cancelled() {
                    break;
                }
                let next = state.mailbox.next();
                state.serving = match &next {
                    Next::Serve(message) => Some(message.call.caller.clone()),
                    Next::Wait(_) | Next::Empty => None,
                };
                if let Next::Empty = next {
                    state.worker = self.worker.take();
                }
                next
            };
            match (next, &mut self.worker) {
                (Next::Serve(message), Some(worker)) => worker.serve(&actor, message).await,
                (Next::Wait(until), _) => tokio::select! {
                    biased;
                    () = actor.closed.cancelled() => {}
                    () = actor.changed.notified() => {}
                    Some(()) = futures::future::OptionFuture::from(until.map(sleep_until)) => {}
                },
                _ => return,
            }
        }
        self.drop_messages();
        if let Some(Worker { driver: Some(driver), .. }) = &mut self.worker
            && !actor.port.is_closed()
        {
            driver.station().call().on_drop = OnDrop::Finish;
            driver.tidy().await;
        }
    }

    fn drop_messages(&self) {
        lock(&self.actor.state).has_ended = true;
        // One at a time and without the lock, as a message may hold a session.
        std::iter::from_fn(|| lock(&self.actor.state).mailbox.pop()).for_each(drop);
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        if self.worker.take().is_some() {
            self.drop_messages();
            self.actor.ended.cancel();
        }
    }
}

impl Worker {
    async fn serve(&mut self, actor: &Arc<Actor>, message: Message) {
        let Message { needs, call, span, procedure } = message;
        let serve = async {
            // Whatever fails here, the caller's own command has not gone out.
            procedure(self.prepare(actor, needs, call).await.map_err(Error::before_sending)).await;
        };
        serve.instrument(span).await;
    }

    async fn greet(&mut self, actor: &Arc<Actor>, call: &Call) -> Result<Box<dyn Driver>> {
        if let Some(ended) = self.predecessor.take() {
            ended.cancelled().await;
        }
        let driver = self.link.greet(actor.address.clone(), call.clone()).await?;
        if let Some(delay) = driver.follow_up_after() {
            actor.follow_up(call.reader.clone(), delay);
        }
        Ok(driver)
    }

    async fn prepare(
        &mut self,
        actor: &Arc<Actor>,
        needs: Needs,
        call: Call,
    ) -> Result<&mut dyn Driver> {
        let driver = match self.driver.take() {
            Some(driver) => driver,
            None if needs == Needs::Nothing => return Err(Fault::Closed.unsent().into_error()),
            None => self.greet(actor, &call).await?,
        };
        let driver = &mut **self.driver.insert(driver);
        actor.features.get_or_init(|| driver.features());
        if let Some(options) = lock(&actor.new_options).take() {
            driver.take_options(options);
        }
        *driver.station().call() = call;
        if needs == Needs::Antenna {
            driver.prepare_antenna().await?;
        }
        Ok(driver)
    }
}
