//! The order in which waiting commands get the line.
//!
//! 1. Callers go before polls. Within each priority, commands go in the order of their arrival.
//! 2. Once callers have kept polls waiting for [`HEAD_START`], polls get a quarter of the line.
//! 3. A call's next command arrives a moment after the reply to its last. The line waits [`HANDOVER`] for that
//!    command before it goes to the other priority.
//! 4. A new poll begins only when no poll that is under way has a command waiting. So about two polls are under way at
//!    a time, each ends soon after it has begun, and a caller seldom finds its reader busy with one.

use std::time::Duration;

use tokio::time::Instant;

/// For so long, callers have the line to themselves. That is enough to write and verify a few blocks.
const HEAD_START: Duration = Duration::from_millis(300);
/// After the head start, callers get so many times as much of the line as polls.
const CALLS_PER_POLL: u32 = 3;
/// How long the line stays idle for a command that a task is about to send.
const HANDOVER: Duration = Duration::from_millis(1);
/// When polls have used this much of the line since the last one began, another begins beside them. Otherwise two
/// readers with crowded fields would hold up all others.
const LONG_POLL: Duration = Duration::from_millis(250);

/// Whether somebody waits for a command's result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Priority {
    #[default]
    Call,
    /// The command belongs to a poll that a stream repeats by itself.
    Poll,
}

/// What the line is to do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::link) enum Next {
    /// Run the waiting command with this index, and then call [`Turns::served`].
    Serve(usize),
    /// Let the poll begin that has waited longest.
    BeginPoll,
    /// Ask again when something arrives, or at this time.
    Wait(Option<Instant>),
}

#[derive(Debug, Default)]
pub(in crate::link) struct Turns {
    /// How much more than their share callers have had, counting only the time in which polls were waiting.
    lead: Duration,
    /// How much of the line polls have used since the last one began.
    poll_time: Duration,
    /// The priority of the command that is running, and whether any poll waits behind that command.
    running: (Priority, bool),
    /// The priority whose next command is expected, and until when.
    expected: Option<(Priority, Instant)>,
    /// Until when the first command of a poll that has just begun is expected.
    beginning: Option<Instant>,
}

impl Turns {
    /// `commands` has the priority of each waiting command, oldest first. `new_polls` is the number of polls that
    /// wait to begin.
    pub(in crate::link) fn next(
        &mut self,
        commands: &(impl Iterator<Item = Priority> + Clone),
        new_polls: usize,
        now: Instant,
    ) -> Next {
        self.expected.take_if(|(_, until)| *until <= now);
        self.beginning.take_if(|until| *until <= now);
        let oldest = |priority| commands.clone().position(|it| it == priority);
        let call = oldest(Priority::Call).map(Next::Serve);
        let poll = match (oldest(Priority::Poll), self.beginning) {
            (Some(index), _) if new_polls == 0 || self.poll_time < LONG_POLL => {
                Some(Next::Serve(index))
            }
            (None, Some(until)) => Some(Next::Wait(Some(until))),
            _ => (new_polls > 0).then_some(Next::BeginPoll),
        };
        let (due, first, second) = if self.lead < HEAD_START {
            (Priority::Call, call, poll)
        } else {
            (Priority::Poll, poll, call)
        };
        let next = match (first, second, self.expected) {
            (Some(next), ..) => next,
            (None, Some(_), Some((priority, until))) if priority == due => Next::Wait(Some(until)),
            (None, next, _) => next.unwrap_or(Next::Wait(None)),
        };
        match next {
            Next::Serve(_) => {
                let priority = if call == Some(next) { Priority::Call } else { Priority::Poll };
                (self.running, self.expected, self.beginning) =
                    ((priority, poll.is_some()), None, None);
            }
            Next::BeginPoll => {
                (self.poll_time, self.beginning) = (Duration::ZERO, Some(now + HANDOVER));
            }
            Next::Wait(_) => {}
        }
        next
    }

    /// The command has ended, after it had the line for `time`. One that was refused at once is not reported.
    pub(in crate::link) fn served(&mut self, time: Duration, now: Instant) {
        match self.running {
            (Priority::Call, true) => self.lead += time,
            (Priority::Call, false) => {}
            (Priority::Poll, _) => {
                self.lead = self.lead.saturating_sub(time * CALLS_PER_POLL);
                self.poll_time += time;
            }
        }
        self.expected = Some((self.running.0, now + HANDOVER));
    }
}
