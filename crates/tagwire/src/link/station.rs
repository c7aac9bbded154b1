//! One reader on a link: where typed commands go in.

use std::sync::Arc;

use tagwire_proto::{Command, Repeat, ReplyError};
use tokio::sync::{Mutex, MutexGuard, oneshot};

use super::fault::{Failed, Fault};
use super::{Address, Driver, Job, Link, Query};
use crate::{Error, Outcome, ReaderId};

/// A reader's place on a link.
///
/// It lets one caller at a time through, in order of arrival. So each station has at most one job in
/// the link's queue, and that queue, first in first out, serves readers in turn.
pub(crate) struct Station<D: Driver> {
    pub(crate) link: Arc<Link<D>>,
    pub(crate) id: ReaderId,
    address: Address,
    lock: Mutex<()>,
}

impl<D: Driver> Station<D> {
    pub(crate) fn new(link: Arc<Link<D>>, id: ReaderId, address: Address) -> Self {
        Self { link, id, address, lock: Mutex::new(()) }
    }

    /// Holds the reader, but not the line, for a procedure of several exchanges.
    pub(crate) async fn turn(&self) -> Turn<'_, D> {
        Turn { station: self, _held: self.lock.lock().await }
    }

    /// Sends one command.
    pub(crate) async fn send<C: Command<D::Protocol>>(
        &self,
        command: C,
    ) -> Result<C::Output, Error> {
        self.turn().await.send(command).await
    }
}

/// The sole use of a reader.
pub(crate) struct Turn<'a, D: Driver> {
    station: &'a Station<D>,
    _held: MutexGuard<'a, ()>,
}

impl<D: Driver> Turn<'_, D> {
    /// Sends a command, and once more after a passing fault if that is safe.
    pub(crate) async fn send<C: Command<D::Protocol>>(
        &self,
        command: C,
    ) -> Result<C::Output, Error> {
        let Station { link, id, address, .. } = self.station;
        let context = |error: Error| error.during(C::NAME).at(id);
        let query = Query::new(&*link.driver, *address, command.clone()).map_err(context)?;
        let reply = self.persist(query).await.map_err(|failed| context(failed.into_error()))?;
        command.parse(&reply).map_err(|error| match error {
            ReplyError::Failed(failure) => context(failure.into()),
            ReplyError::Malformed(reason) => context(Fault::Malformed(reason).sent().into_error()),
        })
    }

    async fn persist(&self, query: Query<D>) -> Result<D::Reply, Failed> {
        let first = match self.attempt(query.clone()).await {
            Ok(reply) => return Ok(reply),
            Err(first) => first,
        };
        let unsent = first.outcome == Outcome::NotSent;
        if !(first.fault.is_transient() && (unsent || query.profile.repeat == Repeat::Safe)) {
            return Err(first);
        }
        // If the retry never went out, what became of the first try is what the caller must know.
        self.attempt(query).await.map_err(|second| match second.outcome {
            Outcome::NotSent if !unsent => first,
            _ => second,
        })
    }

    async fn attempt(&self, query: Query<D>) -> Result<D::Reply, Failed> {
        let (answer, answered) = oneshot::channel();
        let job = Job { query, answer, span: tracing::Span::current() };
        let link = &self.station.link;
        link.jobs.send(job).await.map_err(|_| Fault::Closed.unsent())?;
        // A closing actor answers what it has sent. Only a runtime that shuts down cuts it short.
        answered.await.unwrap_or_else(|_| {
            Err(if link.stop.is_cancelled() {
                Fault::Closed.unsent()
            } else {
                Fault::Closed.sent()
            })
        })
    }
}
