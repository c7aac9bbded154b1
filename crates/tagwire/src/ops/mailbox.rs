//! The calls that wait for one reader, and whose turn it is.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::{BoxFuture, ready};
use tokio::time::Instant;

use super::driver::Driver;
use crate::link::{Call, Caller, Priority};
use crate::types::{ReaderId, Result};

/// A call that has waited so long behind a card session is reported.
const LONG_WAIT: Duration = Duration::from_secs(5);

/// What a procedure needs to itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Needs {
    /// The reader and its antenna, so it waits while a card session is open.
    Antenna,
    /// Only the reader, as a beep does. So do a session's own commands, for which it keeps the antenna.
    Reader,
    /// Only its turn. If the reader has never answered, the procedure is left out, and nothing is sent.
    Nothing,
}

/// It is given the driver, or the reason why it cannot run, and sends the result to its caller.
pub(super) type Procedure =
    Box<dyn for<'a> FnOnce(Result<&'a mut dyn Driver>) -> BoxFuture<'a, ()> + Send>;

pub(super) struct Message {
    pub(super) needs: Needs,
    pub(super) call: Call,
    /// The caller's span, under which the procedure logs.
    pub(super) span: tracing::Span,
    pub(super) procedure: Procedure,
}

impl Message {
    /// For a procedure that nobody waits for.
    pub(super) fn unawaited(
        reader: ReaderId,
        procedure: impl for<'a> FnOnce(&'a mut dyn Driver) -> BoxFuture<'a, ()> + Send + 'static,
    ) -> Self {
        let procedure: Procedure = Box::new(|driver| driver.map_or(ready(()).boxed(), procedure));
        let (call, span) = (Call::new(reader), tracing::Span::current());
        Self { needs: Needs::Nothing, call, span, procedure }
    }
}

/// Finds a message again, to take it back.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(u64);

/// A call that is dropped takes its message back, so this holds no more messages than there are calls.
#[derive(Default)]
pub(super) struct Mailbox {
    queue: VecDeque<(Ticket, Message)>,
    last_ticket: Ticket,
    /// Whether a card session has the antenna.
    pub(super) has_session: bool,
    /// How many procedures have been given the antenna. It is counted under the same lock as `has_session`, so a session
    /// knows of every procedure that was given the antenna before it.
    pub(super) antenna_uses: u64,
    /// Since when calls have been waiting for that session, and whether that has been reported.
    blocked: Option<(Instant, bool)>,
}

pub(super) enum Next {
    Serve(Message),
    /// All that is left waits for a session. Look again at this time, if not before.
    Wait(Option<Instant>),
    Empty,
}

impl Mailbox {
    pub(super) fn push(&mut self, message: Message) -> Ticket {
        self.last_ticket.0 += 1;
        self.queue.push_back((self.last_ticket, message));
        self.last_ticket
    }

    pub(super) fn take_back(&mut self, ticket: Ticket) -> Option<Message> {
        self.remove(self.queue.binary_search_by_key(&ticket, |it| it.0).ok()?)
    }

    /// The callers of the last messages: the polls that have come since the last call.
    pub(super) fn trailing_polls(&self) -> impl Iterator<Item = &Arc<Caller>> {
        let callers = self.queue.iter().rev().map(|(_, message)| &message.call.caller);
        callers.take_while(|caller| caller.priority() == Priority::Poll)
    }

    /// The oldest message, whatever it needs.
    pub(super) fn pop(&mut self) -> Option<Message> {
        self.remove(0)
    }

    /// The oldest message that need not wait.
    pub(super) fn next(&mut self) -> Next {
        let is_blocked = |(_, it): &(_, Message)| self.has_session && it.needs == Needs::Antenna;
        let (runnable, blocked) = (
            self.queue.iter().position(|it| !is_blocked(it)),
            self.queue.iter().find(|it| is_blocked(it)),
        );
        let look_again = if let Some((_, oldest)) = blocked {
            let (since, is_reported) = self.blocked.get_or_insert_with(|| (Instant::now(), false));
            if since.elapsed() >= LONG_WAIT && !std::mem::replace(is_reported, true) {
                tracing::warn!(
                    parent: &oldest.span,
                    reader = %oldest.call.reader,
                    "a call has waited {} s for the antenna, which a card session keeps; drop the session",
                    LONG_WAIT.as_secs()
                );
            }
            (!*is_reported).then_some(*since + LONG_WAIT)
        } else {
            self.blocked = None;
            None
        };
        match runnable.and_then(|index| self.remove(index)) {
            Some(message) => {
                self.antenna_uses += u64::from(message.needs == Needs::Antenna);
                Next::Serve(message)
            }
            None if self.queue.is_empty() => {
                // Most readers of a site are idle most of the time.
                self.queue.shrink_to_fit();
                Next::Empty
            }
            None => Next::Wait(look_again),
        }
    }

    fn remove(&mut self, index: usize) -> Option<Message> {
        self.queue.remove(index).map(|(_, message)| message)
    }
}
