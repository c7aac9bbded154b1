//! One request and its reply.
//!
//! ```text
//!   ┌─ bytes ─┐                                ┌─ damage, or another frame ─┐
//!   v         │     the line is silent         v                            │
//! AwaitSilence ───────────────────────────> AwaitReply ─────────────────────┘
//!   │               (the request is sent)      │      │
//!   │ it never is                    the reply │      │ the deadline
//!   v                                          v      v
//! Busy, not sent                             Done    the most telling fault, outcome unknown
//! ```
//!
//! Damage does not end the wait for the reply. It may be noise with the true reply still to come, and on a
//! half-duplex line a hasty retry would collide with that.

use std::time::Duration;

use tagwire_proto::{Damage, ReplyError};
use tokio::time::Instant;

use super::echo::Verdict;
use super::framer::{Framer, Heard};
use super::{Action, Line, Request};
use crate::link::fault::{Failed, Fault};
use crate::link::wire::{Query, Wire};

/// The bytes that a reader sends at power-on can look like the start of a long frame. So after this much
/// silence, a reader's very first reply is looked for behind an unfinished frame. At other times that frame
/// could be tag data with something in it that passes for a reply.
const FIRST_REPLY_GAP: Duration = Duration::from_millis(100);

pub(super) struct Exchange<W: Wire> {
    pub(super) query: Query<W>,
    /// How long the reply may take.
    pub(super) limit: Duration,
    /// When the request went out. Until then, when the exchange began.
    pub(super) sent_at: Instant,
    /// The time from the request to the first byte after it.
    pub(super) latency: Option<Duration>,
    /// A frame that is not the reply, as it may be left over from the probes.
    pub(super) leftover: Option<W::Reply>,
    /// Whether the reader has never answered yet.
    pub(super) is_first_contact: bool,
    /// The bytes that had come when it began.
    pub(super) received_before: u64,
    state: State<W::Reply>,
}

enum State<R> {
    /// Each round reads until the line should be clear, and succeeds if no byte came meanwhile.
    AwaitSilence {
        round_ends: Instant,
        received: u64,
        give_up: Instant,
    },
    AwaitReply(Wait<R>),
    Aborted(Failed),
}

struct Wait<R> {
    deadline: Instant,
    /// When to look behind an unfinished frame: at the deadline, or sooner at first contact.
    uncover_at: Instant,
    /// What to report if nothing more telling happens.
    fault: Fault,
    received: u64,
    /// A failure that equals the request. It counts only if no other reply follows it.
    mirrored_failure: Option<R>,
}

/// What an exchange has come to.
pub(super) enum Progress<R> {
    Act(Action<R>),
    /// Something came that is not its reply.
    Stray(Heard<R>),
}

impl<W: Wire> Exchange<W> {
    pub(super) fn new(query: Query<W>, limit: Duration, line: &mut Line<W>, now: Instant) -> Self {
        let give_up = now + W::PACING.starting_delay.max(W::PACING.resync_pause) + limit;
        let (state, received_before) =
            (new_round(&mut line.framer, give_up), line.framer.received());
        Self {
            query,
            limit,
            sent_at: now,
            latency: None,
            leftover: None,
            is_first_contact: false,
            received_before,
            state,
        }
    }

    pub(super) fn abort(&mut self, fault: Fault) {
        let is_sent = matches!(self.state, State::AwaitReply(_));
        self.state = State::Aborted(if is_sent { fault.sent() } else { fault.unsent() });
    }

    pub(super) fn poll(
        &mut self,
        line: &mut Line<W>,
        is_wanted: bool,
        now: Instant,
    ) -> Progress<W::Reply> {
        loop {
            let progress = match self.state {
                State::AwaitSilence { round_ends, received, give_up } => {
                    if let Some(heard) = line.framer.decode(&mut line.events) {
                        line.framer.disturb(now);
                        return Progress::Stray(heard);
                    }
                    let framer = &mut line.framer;
                    let is_silent = framer.received() == received && framer.clear_to_send() <= now;
                    Some(Progress::Act(match framer.read_until(round_ends) {
                        Some(until) => Action::Read(until),
                        None if is_silent && is_wanted => self.send(framer, now),
                        None if is_silent => Action::Finish(Err(Fault::Closed.unsent())),
                        None if now >= give_up => Action::Finish(Err(Fault::Busy.unsent())),
                        None => {
                            self.state = new_round(framer, give_up);
                            continue;
                        }
                    }))
                }
                State::AwaitReply(_) => self.await_reply(line, now),
                State::Aborted(ref failed) => {
                    Some(Progress::Act(Action::Finish(Err(failed.clone()))))
                }
            };
            if let Some(progress) = progress {
                return progress;
            }
        }
    }

    fn send(&mut self, framer: &mut Framer<W>, now: Instant) -> Action<W::Reply> {
        let deadline = now + self.limit;
        self.sent_at = now;
        self.is_first_contact &= framer.is_undisturbed();
        framer.request_sent(&self.query);
        self.state = State::AwaitReply(Wait {
            deadline,
            uncover_at: uncover_at(self.is_first_contact, deadline, now),
            fault: Fault::Silence(self.limit),
            received: framer.received(),
            mirrored_failure: None,
        });
        let Query { name: command, address, .. } = self.query;
        Action::Send(Request { bytes: self.query.bytes.clone(), command, address, deadline })
    }

    /// `None` if there is more to do at once.
    fn await_reply(&mut self, line: &mut Line<W>, now: Instant) -> Option<Progress<W::Reply>> {
        let (State::AwaitReply(wait), framer) = (&mut self.state, &mut line.framer) else {
            return None;
        };
        if framer.received() > wait.received {
            self.latency.get_or_insert(now - self.sent_at);
        }
        let heard = framer
            .decode(&mut line.events)
            .or_else(|| framer.skip_noise_before(&self.query, &mut line.events));
        if let (None, Some(until)) = (&heard, framer.read_until(wait.uncover_at)) {
            return Some(Progress::Act(Action::Read(until)));
        }
        let is_over = wait.uncover_at == wait.deadline;
        wait.uncover_at = uncover_at(self.is_first_contact, wait.deadline, now);
        let result = match heard {
            None if framer.uncover(&mut line.events) || !is_over => return None,
            None => wait.mirrored_failure.take().ok_or_else(|| wait.most_telling(framer)),
            Some(Heard::Frame { reply, offset: Some(offset) })
                if W::answers(&self.query, &reply) && Some(&reply) != self.leftover.as_ref() =>
            {
                match (self.query.shape)(&reply) {
                    Err(ReplyError::Malformed(reason)) => {
                        wait.fault = Fault::Malformed(reason);
                        return Some(Progress::Stray(Heard::Frame { reply, offset: Some(offset) }));
                    }
                    parsed => match framer.echo.judge(offset) {
                        Verdict::Mirror if parsed.is_err() => {
                            wait.mirrored_failure = Some(reply);
                            return None;
                        }
                        Verdict::Reply | Verdict::Mirror => Ok(reply),
                        Verdict::Echo => Err(Fault::Echo),
                    },
                }
            }
            Some(other) => {
                if let (Heard::Damage(damage), Fault::Silence(_)) = (&other, &wait.fault) {
                    wait.fault = Fault::Damaged(*damage);
                }
                return Some(Progress::Stray(other));
            }
        };
        match result {
            Ok(_) => framer.request_answered(),
            Err(_) => framer.disturb(now),
        }
        Some(Progress::Act(Action::Finish(result.map_err(Fault::sent))))
    }
}

impl<R> Wait<R> {
    fn most_telling<W: Wire>(&self, framer: &Framer<W>) -> Fault {
        match &self.fault {
            _ if framer.echo.is_unexpected() => Fault::Echo,
            _ if framer.echo.is_missing() => Fault::NoEcho,
            Fault::Silence(_) if framer.is_mid_frame() && framer.received() > self.received => {
                Fault::Damaged(Damage::Truncated)
            }
            fault => fault.clone(),
        }
    }
}

/// A round reads at least once, even if the line should be clear already.
fn new_round<W: Wire>(framer: &mut Framer<W>, give_up: Instant) -> State<W::Reply> {
    framer.last_read = None;
    State::AwaitSilence { round_ends: framer.clear_to_send(), received: framer.received(), give_up }
}

fn uncover_at(is_first_contact: bool, deadline: Instant, now: Instant) -> Instant {
    if is_first_contact { deadline.min(now + FIRST_REPLY_GAP) } else { deadline }
}
