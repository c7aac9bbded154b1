//! The caller's end of a reader's actor.

use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::{BoxFuture, ready};
use tokio::sync::oneshot;

use super::actor::Actor;
use super::driver::{Driver, Vendor};
use super::ending::{Lease, Scope};
use super::line::Line;
use super::mailbox::{Message, Needs, Procedure, Ticket};
use super::streams::Streams;
use crate::endpoint::{Endpoint, ReaderOptions};
use crate::events::Tasks;
use crate::link::{Call, Caller, Port, Priority};
use crate::types::{Address, Error, Feature, Protocol, ReaderId, Result, lock};

/// A reader of any vendor, under one name.
#[derive(Clone)]
pub(crate) struct Handle {
    pub(super) id: ReaderId,
    pub(super) lease: Arc<Lease>,
    /// That of the calls that are made through this handle.
    pub(super) priority: Priority,
}

impl Handle {
    pub(crate) fn id(&self) -> &ReaderId {
        &self.id
    }

    pub(crate) fn rename(&mut self, id: ReaderId) {
        self.id = id;
    }

    /// Gives the reader an endpoint's options. An endpoint without any leaves those of earlier handles alone.
    pub(crate) fn with_options(self, options: ReaderOptions) -> Self {
        if options != ReaderOptions::default() {
            *lock(&self.lease.actor.new_options) = Some(options);
        }
        self
    }

    pub(crate) fn protocol(&self) -> Protocol {
        self.lease.protocol
    }

    pub(crate) fn address(&self) -> Address {
        self.lease.actor.address.get()
    }

    pub(crate) fn port(&self) -> &Arc<Port> {
        &self.lease.actor.port
    }

    /// Whether another reader uses its line too.
    pub(crate) fn has_neighbours(&self) -> bool {
        self.lease.actor.address.has_neighbours()
    }

    /// A handle whose calls are polls: on a shared line they wait for their turn, and give way to other calls.
    pub(crate) fn polling(&self) -> Self {
        Self { priority: Priority::Poll, ..self.clone() }
    }

    pub(crate) fn streams(&self) -> &Arc<Streams> {
        &self.lease.actor.streams
    }

    /// Runs one of a stream's tasks on the port's runtime, whichever thread the caller is on. When that task ends or its
    /// runtime goes, the stream's other tasks are stopped too.
    pub(crate) fn spawn_stream(&self, tasks: &Tasks, task: impl Future + Send + 'static) {
        let running = (tasks.stop.clone().drop_guard(), tasks.tracker.token());
        // On the heap, or the task would have space for it twice.
        let task = Box::pin(task);
        self.port().runtime.spawn(async move {
            let _running = running;
            task.await;
        });
    }

    /// The same for all handles of one reader, and for no other reader while one of them lives.
    pub(crate) fn key(&self) -> usize {
        Arc::as_ptr(&self.lease.actor).addr()
    }

    #[cfg(feature = "data")]
    pub(crate) fn unfinished_writes(
        &self,
    ) -> std::sync::MutexGuard<'_, super::unfinished::UnfinishedWrites> {
        crate::types::lock(&self.lease.actor.unfinished_writes)
    }

    /// Names the reader and the operation in an error.
    pub(crate) fn check<T>(
        &self,
        operation: &'static str,
        result: Result<T, impl Into<Error>>,
    ) -> Result<T> {
        result.map_err(|error| error.into().during(operation).at(&self.id))
    }

    /// Has the actor run a procedure, and waits for its result. The message is sent when this is first polled.
    ///
    /// The future holds nothing that another call needs, so it may be parked, or polled from any thread. If it
    /// is dropped, a procedure that has not begun is taken back, and one under way is told to stop.
    pub(crate) async fn call<T: Send + 'static>(
        &self,
        needs: Needs,
        procedure: impl for<'a> FnOnce(&'a mut dyn Driver) -> BoxFuture<'a, Result<T>> + Send + 'static,
    ) -> Result<T> {
        let (actor, call) = (&self.lease.actor, Call::new(self.id.clone()));
        let ((answer, mut answered), caller) = (oneshot::channel(), call.caller.clone());
        if self.priority == Priority::Poll && self.has_neighbours() {
            caller.set_priority(Priority::Poll);
            // The wait comes before the message is sent, so that no other call to this reader waits behind it.
            Box::pin(actor.port.turn_to_poll()).await;
        }
        let procedure: Procedure = Box::new(move |driver| {
            Box::pin(async move {
                let result = match driver {
                    Ok(driver) => procedure(driver).await,
                    Err(error) => Err(error),
                };
                drop(answer.send(result));
            })
        });
        let ticket = actor.post(Message { needs, call, span: tracing::Span::current(), procedure });
        let mut waiting = Waiting { actor, caller: &caller, ticket };
        let answer = std::future::poll_fn(|cx| {
            caller.register(cx.waker());
            answered.poll_unpin(cx)
        });
        let fault = match actor.port.runtime.wait(answer).await {
            Ok(Ok(result)) => {
                waiting.ticket = None;
                return result;
            }
            Ok(Err(_)) => actor.end_cause(),
            Err(fault) => fault,
        };
        drop(waiting);
        let failed = if caller.has_sent() { fault.sent() } else { fault.unsent() };
        Err(failed.into_error().at(&self.id))
    }

    /// Has the actor run a procedure that nobody waits for.
    pub(crate) fn post(
        &self,
        procedure: impl for<'a> FnOnce(&'a mut dyn Driver) -> BoxFuture<'a, ()> + Send + 'static,
    ) {
        self.lease.actor.post(Message::unawaited(self.id.clone(), procedure));
    }

    /// What the reader can do. It is greeted first, if it has never answered.
    pub(crate) async fn features(&self) -> Result<&[Feature]> {
        let features = &self.lease.actor.features;
        if features.get().is_none() {
            self.call(Needs::Reader, |_| ready(Ok(())).boxed()).await?;
        }
        Ok(features.get().map_or(&[], Vec::as_slice))
    }

    /// Checks that the reader answers now. If it does not, the handle is given up, as the caller may want
    /// the port again at once, with other settings.
    pub(crate) async fn answering(self) -> Result<Self> {
        let answer = match self.lease.actor.features.get() {
            Some(_) => self.call(Needs::Reader, |driver| driver.station().ping()).await,
            None => self.features().await.map(drop),
        };
        match answer {
            Ok(()) => Ok(self),
            Err(error) => {
                self.end(Scope::Handle).await;
                Err(error)
            }
        }
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Reader").field(&self.id.as_str()).finish()
    }
}

/// Tells the actor when a caller stops waiting.
struct Waiting<'a> {
    actor: &'a Actor,
    caller: &'a Caller,
    ticket: Option<Ticket>,
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            self.caller.give_up();
            self.actor.take_back(ticket);
        }
    }
}

/// A [`Handle`] whose driver is a `V`.
pub(crate) struct TypedHandle<V>(Handle, PhantomData<fn() -> V>);

impl<V: Vendor> TypedHandle<V> {
    /// `handle` must have this vendor's protocol.
    pub(crate) fn new(handle: Handle) -> Self {
        Self(handle, PhantomData)
    }

    /// Opens a port that no other reader may join. Nothing is sent.
    pub(crate) async fn connect(endpoint: Endpoint) -> Result<Self> {
        let (id, address) = (endpoint.id(), endpoint.checked_address()?);
        let connect = async {
            let options = endpoint.reader_options.clone();
            let line = Line::start::<V>(endpoint)?;
            line.port().opening().await?;
            line.reader(id.clone(), address).map(|handle| handle.with_options(options))
        };
        connect.await.map(Self::new).map_err(|error| error.at(&id))
    }

    /// Like [`Self::connect`], and checks that the reader answers.
    pub(crate) async fn open(endpoint: Endpoint) -> Result<Self> {
        Self::connect(endpoint).await?.0.answering().await.map(Self::new)
    }

    /// See [`Handle::polling`].
    pub(crate) fn polling(&self) -> Self {
        Self::new(self.0.polling())
    }

    pub(crate) fn into_inner(self) -> Handle {
        self.0
    }

    /// Like [`Handle::call`], for a procedure of this vendor.
    pub(crate) async fn call<T: Send + 'static>(
        &self,
        needs: Needs,
        procedure: impl for<'a> FnOnce(&'a mut V) -> BoxFuture<'a, Result<T>> + Send + 'static,
    ) -> Result<T> {
        let other = || ready(Err(Error::invalid(format!("this is no {} reader", V::PROTOCOL))));
        let call =
            self.0.call(needs, move |driver| match (driver as &mut dyn Any).downcast_mut() {
                Some(driver) => procedure(driver),
                None => other().boxed(),
            });
        call.await
    }
}

impl<V> Clone for TypedHandle<V> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), PhantomData)
    }
}

impl<V> Deref for TypedHandle<V> {
    type Target = Handle;

    fn deref(&self) -> &Handle {
        &self.0
    }
}
