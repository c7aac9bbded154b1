//! One reader on a link: where typed commands go in.

use std::sync::Arc;
use std::sync::atomic::{AtomicU16, AtomicU64, Ordering};
use std::time::Duration;

use tagwire_proto::{Command, Repeat, ReplyError};
use tokio::sync::{Mutex, MutexGuard};

use super::fault::{Failed, Fault};
use super::{Address, Driver, Link, Owner, Query};
use crate::{Error, Outcome, ReaderId, Result};

/// While this stays the same, it is known which tags are quiet. A new connection changes it too, as another
/// program may have had the reader in between.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Epoch(u64);

/// A reader's place on a link.
///
/// It lets one caller at a time through, in order of arrival. So each station has at most one job in
/// the link's queue, and that queue, first in first out, serves readers in turn.
pub(crate) struct Station<D: Driver> {
    pub(crate) link: Arc<Link<D>>,
    pub(crate) id: ReaderId,
    pub(super) address: AtomicU16,
    upsets: AtomicU64,
    lock: Mutex<()>,
}

impl<D: Driver> Station<D> {
    /// Fails if the address is taken, or if "any reader" would share the line.
    pub(crate) fn new(link: Arc<Link<D>>, id: ReaderId, address: Address) -> Result<Self> {
        link.claim(address).map_err(|error| error.at(&id))?;
        Ok(Self { link, id, address: address.into(), upsets: 0.into(), lock: Mutex::new(()) })
    }

    pub(crate) fn address(&self) -> Address {
        self.address.load(Ordering::Relaxed)
    }

    pub(crate) fn epoch(&self) -> Epoch {
        Epoch(self.link.connection() + self.upsets.load(Ordering::Relaxed))
    }

    /// Notes a command that may leave tags quiet without the next inventory's knowing.
    pub(crate) fn upset(&self) {
        self.upsets.fetch_add(1, Ordering::Relaxed);
    }

    /// Sends a reader's first command. If that fails the link is closed, as the caller may want the
    /// port again at once, with other settings.
    pub(crate) async fn greet<C: Command<D::Frames>>(&self, command: C) -> Result<C::Output> {
        let result = self.send(command).await;
        if result.is_err() {
            self.close().await;
        }
        result
    }

    /// Closes the link, unless it is a bus's.
    pub(crate) async fn close(&self) {
        if self.link.owner == Owner::Station {
            self.link.close().await;
        }
    }

    /// Holds the reader, but not the line, for a procedure of several exchanges.
    pub(crate) async fn turn(&self) -> Turn<'_, D> {
        Turn { station: self, _held: self.lock.lock().await }
    }

    /// Sends one command.
    pub(crate) async fn send<C: Command<D::Frames>>(&self, command: C) -> Result<C::Output> {
        self.turn().await.send(command).await
    }
}

impl<D: Driver> Drop for Station<D> {
    fn drop(&mut self) {
        self.link.release(self.address());
    }
}

/// The sole use of a reader.
pub(crate) struct Turn<'a, D: Driver> {
    pub(crate) station: &'a Station<D>,
    _held: MutexGuard<'a, ()>,
}

impl<D: Driver> Turn<'_, D> {
    /// Sends a command, and once more after a passing fault if that is safe.
    pub(crate) async fn send<C: Command<D::Frames>>(&self, command: C) -> Result<C::Output> {
        self.send_as(command, |_| {}).await
    }

    /// Sends a command for which this reader is set to take another time than the usual.
    pub(crate) async fn send_within<C: Command<D::Frames>>(
        &self,
        command: C,
        reader_time: Duration,
    ) -> Result<C::Output> {
        self.send_as(command, |query| query.profile.reader_time = reader_time).await
    }

    /// Sends a command whose bare "done" must not be a duplicate of the reply before it.
    pub(crate) async fn send_surely<C: Command<D::Frames>>(&self, command: C) -> Result<C::Output> {
        self.send_as(command, |query| query.has_output = true).await
    }

    /// Sends a command that is about what one connection has brought, and is wrong on any later one.
    pub(crate) async fn send_on<C: Command<D::Frames>>(
        &self,
        connection: u64,
        command: C,
    ) -> Result<C::Output> {
        self.send_as(command, |query| query.connection = Some(connection)).await
    }

    async fn send_as<C: Command<D::Frames>>(
        &self,
        command: C,
        adjust: impl FnOnce(&mut Query<D>),
    ) -> Result<C::Output> {
        let Station { link, id, .. } = self.station;
        let context = |error: Error| error.during(C::NAME).at(id);
        let mut query =
            Query::new(&*link.driver, self.station.address(), command.clone()).map_err(context)?;
        adjust(&mut query);
        let (reply, is_repeat) = self
            .persist(query, link.is_shared())
            .await
            .map_err(|failed| context(failed.into_error()))?;
        command.parse(&reply).map_err(|error| match error {
            ReplyError::Failed(failure) if is_repeat => context(Error::from(failure).repeated()),
            ReplyError::Failed(failure) => context(failure.into()),
            ReplyError::Malformed(reason) => context(Fault::Malformed(reason).sent().into_error()),
        })
    }

    /// Whether the reader answers a probe, at the present address and line settings.
    pub(crate) async fn is_there(&self) -> bool {
        self.ping().await.is_ok()
    }

    /// Sends a probe, also to a reader that is taken to be offline.
    pub(crate) async fn ping(&self) -> Result<()> {
        let Station { link, id, .. } = self.station;
        let probe = link.driver.probe(self.station.address())?;
        self.persist(probe, false).await.map(drop).map_err(|failed| failed.into_error().at(id))
    }

    /// Also returns whether the command had gone out before the try that was answered.
    async fn persist(&self, query: Query<D>, spare_line: bool) -> Result<(D::Reply, bool), Failed> {
        let link = &self.station.link;
        let first = match link.run(query.clone(), spare_line).await {
            Ok(reply) => return Ok((reply, false)),
            Err(first) => first,
        };
        let unsent = first.outcome == Outcome::NotSent;
        if !(first.fault.is_transient() && (unsent || query.profile.repeat == Repeat::Safe)) {
            return Err(first);
        }
        link.tally.count(|it| it.retries += 1);
        // If the retry never went out, what became of the first try is what the caller must know.
        link.run(query, spare_line).await.map(|reply| (reply, !unsent)).map_err(|second| {
            match second.outcome {
                Outcome::NotSent if !unsent => first,
                _ => second,
            }
        })
    }
}
