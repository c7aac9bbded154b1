//! One reader on a link: where typed commands go in, and are tried a second time after a passing fault.

use std::time::Duration;

use tagwire_proto::{Command, Repeat, ReplyError};

use super::address::SharedAddress;
use super::call::{Call, OnDrop};
use super::core::Sharing;
use super::fault::{Failed, Fault};
use super::handle::Link;
use super::port::ConnectionId;
use super::wire::{Query, Wire};
use crate::types::{Address, Error, Outcome, ReaderId, Result};

/// A reader's place on a link.
///
/// It has at most one job in the link's queue, so readers whose calls have the same priority are served in turn.
pub(crate) struct Station<W: Wire> {
    pub(crate) link: Link<W>,
    pub(crate) call: Call,
    pub(super) address: SharedAddress,
}

impl<W: Wire> Station<W> {
    pub(crate) fn new(link: Link<W>, address: SharedAddress, call: Call) -> Self {
        Self { link, call, address }
    }

    pub(crate) fn id(&self) -> &ReaderId {
        &self.call.reader
    }

    pub(crate) fn address(&self) -> Address {
        self.address.get()
    }

    /// What is known of a reader's state holds only for one connection, as another program may have had
    /// the reader between two.
    pub(crate) fn connection(&self) -> ConnectionId {
        self.link.port.connection().id
    }

    /// Names the reader and the operation in the error of an argument.
    pub(crate) fn check<T>(
        &self,
        operation: &'static str,
        argument: Result<T, impl Into<Error>>,
    ) -> Result<T> {
        argument.map_err(|error| error.into().during(operation).at(self.id()))
    }

    /// Once the next request has gone out, the procedure runs to its end even if its caller has gone.
    /// Returns the rule that held before.
    pub(crate) fn finish_once_sent(&mut self) -> OnDrop {
        let before = self.call.on_drop;
        if before == OnDrop::Stop {
            self.call.on_drop = OnDrop::FinishOnceSent;
        }
        before
    }

    /// Sends a command, and once more after a passing fault if that is safe.
    pub(crate) async fn send<C: Command<W::Frames>>(&mut self, command: C) -> Result<C::Output> {
        self.send_as(command, None, |_| {}).await
    }

    /// Sends a command for which this reader is set to take another time than the usual.
    pub(crate) async fn send_within<C: Command<W::Frames>>(
        &mut self,
        command: C,
        reader_time: Duration,
    ) -> Result<C::Output> {
        self.send_as(command, None, |query| query.profile.reader_time = reader_time).await
    }

    /// Sends a command whose bare "done" is checked for being a duplicate of the reply before it.
    pub(crate) async fn send_checked<C: Command<W::Frames>>(
        &mut self,
        command: C,
    ) -> Result<C::Output> {
        self.send_as(command, None, |query| query.has_output = true).await
    }

    /// Sends one of many guesses at a tag's UID. Nearly all fail in the same way, so a failure is not checked for being a
    /// duplicate of the reply before it, which would triple the time. The command must change nothing, and hold no secret.
    pub(crate) async fn send_guess<C: Command<W::Frames>>(
        &mut self,
        command: C,
    ) -> Result<C::Output> {
        self.send_as(command, None, |query| {
            query.may_fail_wrongly = true;
            (query.profile.repeat, query.profile.secret) = (Repeat::Safe, false);
        })
        .await
    }

    /// Sends a command that is about what one connection has brought, and is wrong on any later one.
    pub(crate) async fn send_on<C: Command<W::Frames>>(
        &mut self,
        connection: ConnectionId,
        command: C,
    ) -> Result<C::Output> {
        self.send_as(command, Some(connection), |_| {}).await
    }

    /// Sends a probe, also to a reader that is taken to be offline.
    pub(crate) async fn ping(&mut self) -> Result<()> {
        let probe = self.link.wire.probe(self.address())?;
        let answer = self.try_twice(probe, Sharing::Alone, None).await;
        answer.map(drop).map_err(|failed| failed.into_error().at(self.id()))
    }

    async fn send_as<C: Command<W::Frames>>(
        &mut self,
        command: C,
        only_on: Option<ConnectionId>,
        adjust: impl FnOnce(&mut Query<W>),
    ) -> Result<C::Output> {
        let query = Query::new(self.link.wire, self.address(), command.clone());
        let mut query = self.check(C::NAME, query)?;
        adjust(&mut query);
        let sharing = if self.address.has_neighbours() { Sharing::Shared } else { Sharing::Alone };
        let answer = self.try_twice(query, sharing, only_on).await;
        let (reply, is_repeat) = self.check(C::NAME, answer.map_err(Failed::into_error))?;
        let output = command.parse(&reply).map_err(|error| match error {
            ReplyError::Failed(failure) if is_repeat => Error::from(failure).repeated(),
            ReplyError::Failed(failure) => failure.into(),
            ReplyError::Malformed(reason) => Fault::Malformed(reason).sent().into_error(),
        });
        self.check(C::NAME, output)
    }

    /// Also returns whether the command had gone out before the try that was answered.
    async fn try_twice(
        &mut self,
        query: Query<W>,
        sharing: Sharing,
        only_on: Option<ConnectionId>,
    ) -> Result<(W::Reply, bool), Failed> {
        let first = match self.try_once(query.clone(), sharing, only_on).await {
            Ok(reply) => return Ok((reply, false)),
            Err(first) => first,
        };
        let unsent = first.outcome == Outcome::NotSent;
        if !(first.fault.is_transient() && (unsent || query.profile.repeat == Repeat::Safe)) {
            return Err(first);
        }
        self.link.port.tally.count(|it| it.retries += 1);
        match self.try_once(query, sharing, only_on).await {
            Ok(reply) => Ok((reply, !unsent)),
            // If the retry never went out, what became of the first try is what the caller must know.
            Err(second) if second.outcome == Outcome::NotSent && !unsent => Err(first),
            Err(second) => Err(second),
        }
    }

    async fn try_once(
        &mut self,
        query: Query<W>,
        sharing: Sharing,
        only_on: Option<ConnectionId>,
    ) -> Result<W::Reply, Failed> {
        let Call { caller, on_drop, .. } = &mut self.call;
        caller.before_request().await;
        if *on_drop != OnDrop::Finish && !caller.is_waiting() {
            return Err(Fault::Closed.unsent());
        }
        let result = self.link.run(query, sharing, only_on, Some((caller.clone(), *on_drop))).await;
        if *on_drop == OnDrop::FinishOnceSent
            && !result.as_ref().is_err_and(|failed| failed.outcome == Outcome::NotSent)
        {
            *on_drop = OnDrop::Finish;
        }
        result
    }
}
