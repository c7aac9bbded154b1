//! One command: the probes that bring its reader into step, the command itself, and the check on a reply
//! that may be a duplicate.
//!
//! ```text
//! ┌ probe ┐                                          ┌ probe ┐
//! v       │ in step            a doubtful reply      v       │  in step, and safe to repeat
//! Resync ─┴────────> Command ──────────────────> Confirm ────┴─────────────────────────────> Repeat
//!                       │ any other reply            │ in step, and not safe to repeat         │
//!                       v                            v                                         v
//!                     Done                Done, or Ambiguous if a rival reply came           Done
//! ```
//!
//! While a [second host](super::second_host) uses the reader, every reply is doubtful. A command that is safe to
//! repeat must then get the same reply twice, with no foreign reply in between. If a foreign reply has come, `Repeat` leads
//! back to `Confirm` for one more attempt at that.
//!
//! An exchange that fails ends the command in any state. A command that is itself the probe stays in
//! `Resync`, and its result is the last probe's.

use std::time::Duration;

use tagwire_proto::Repeat;
use tokio::time::Instant;
use tracing::debug;

use super::duplicates::{Last, Origin};
use super::exchange::{Exchange, Progress};
use super::framer::Heard;
use super::peer::Peer;
use super::scheduler::{Failure, Step};
use super::{Action, Event, Line, Path, Sharing, second_host};
use crate::link::fault::{Failed, Fault};
use crate::link::wire::{Query, Role, Wire};
use crate::types::{Address, Outcome};

/// With a second host, a command is given up when so many replies to it have not agreed.
const MAX_REPLIES: u32 = 3;

pub(super) struct Transaction<W: Wire> {
    query: Query<W>,
    sharing: Sharing,
    /// The most time that a probe is given, if the scheduler has doubts about the reader.
    short_probe: Option<Duration>,
    began: Instant,
    /// How often the command has been answered.
    replies: u32,
    peer: Box<Peer<W>>,
    state: State<W::Reply>,
    exchange: Option<Exchange<W>>,
}

enum State<R> {
    New,
    Resync,
    Command,
    Confirm(Doubt<R>),
    Repeat(Doubt<R>),
}

/// A reply that may be a copy of the one before, or another host's. Probes get past the true reply, in case that is
/// still to come.
#[derive(Clone)]
struct Doubt<R> {
    reply: R,
    /// What the probe was answered with before.
    usual_probe_reply: Option<R>,
    /// Whether something else has come that may have been the true reply.
    has_rival: bool,
    /// Whether it is yet to be decided if the command's reply may have passed for the probe's.
    is_first_round: bool,
    /// The number of replies that had come for a second host when this one came.
    foreign_replies: u64,
}

impl<R> Doubt<R> {
    /// Whether nothing has come since that speaks against the reply.
    fn is_undisputed<W: Wire>(&self, line: &Line<W>) -> bool {
        !self.has_rival && self.foreign_replies == line.second_host.foreign_replies()
    }
}

type Ending<W> = Result<<W as Wire>::Reply, Failed>;

impl<W: Wire> Transaction<W> {
    pub(super) fn new(
        query: Query<W>,
        sharing: Sharing,
        short_probe: Option<Duration>,
        mut peer: Box<Peer<W>>,
        now: Instant,
    ) -> Self {
        if short_probe.is_some() {
            peer.resync.require_probe();
        }
        let (state, exchange) = (State::New, None);
        Self { query, sharing, short_probe, began: now, replies: 0, peer, state, exchange }
    }

    pub(super) fn into_peer(self) -> (Address, Box<Peer<W>>) {
        (self.query.address, self.peer)
    }

    pub(super) fn abort(&mut self, fault: Fault) {
        if let Some(exchange) = &mut self.exchange {
            exchange.abort(fault);
        }
    }

    pub(super) fn poll(
        &mut self,
        line: &mut Line<W>,
        is_wanted: bool,
        now: Instant,
    ) -> Action<W::Reply> {
        loop {
            let ending = match self.exchange.as_mut().map(|it| it.poll(line, is_wanted, now)) {
                None => self.next_exchange(line, is_wanted, now),
                Some(Progress::Stray(heard)) => {
                    self.overhear(&heard);
                    line.dispose(heard, Some(&mut self.peer), now);
                    None
                }
                Some(Progress::Act(Action::Finish(result))) => self.exchanged(result, line, now),
                Some(Progress::Act(action)) => return action,
            };
            if let Some(ending) = ending {
                let has_second_host = line.second_host.uses(self.query.address, now);
                return Action::Finish(match ending {
                    Err(failed) if has_second_host => Err(failed.beside_second_host()),
                    ending => ending,
                });
            }
        }
    }

    fn is_probe(&self) -> bool {
        self.query.bytes == self.peer.probe.bytes
    }

    /// Moves on to the state that is due and starts its exchange, unless the command ends here.
    fn next_exchange(
        &mut self,
        line: &mut Line<W>,
        is_wanted: bool,
        now: Instant,
    ) -> Option<Ending<W>> {
        let (is_probe, resync) = (self.is_probe(), &mut self.peer.resync);
        match &mut self.state {
            State::New | State::Resync if is_probe || !resync.is_in_step() => {
                self.state = State::Resync;
            }
            State::New | State::Resync => self.state = State::Command,
            State::Confirm(doubt) if resync.is_in_step() => {
                // One probe will do, unless what passed for its reply may have been the command's.
                if std::mem::take(&mut doubt.is_first_round)
                    && resync.probe_reply() != doubt.usual_probe_reply.as_ref()
                    && W::mimics_probe(&self.query.request)
                {
                    resync.command_unanswered(true);
                } else if self.query.profile.repeat == Repeat::Safe {
                    // The true reply may also have been lost, so ask again.
                    self.state = State::Repeat(doubt.clone());
                } else if !doubt.is_undisputed(line) {
                    return Some(Err(Fault::Ambiguous.sent()));
                } else {
                    return Some(Ok(doubt.reply.clone()));
                }
            }
            State::Confirm(_) | State::Command | State::Repeat(_) => {}
        }
        if !is_wanted {
            return Some(Err(self.fail(Fault::Closed.unsent())));
        }
        let is_command = matches!(self.state, State::Command | State::Repeat(_));
        let query = if is_command || is_probe { &self.query } else { &self.peer.probe };
        let full = query.deadline(&line.settings);
        let limit = self.short_probe.filter(|_| !is_command).map_or(full, |short| short.min(full));
        let exchange = self.exchange.insert(Exchange::new(query.clone(), limit, line, now));
        if is_command {
            exchange.leftover = resync.leftover().cloned();
        } else {
            exchange.is_first_contact = resync.probe_reply().is_none();
        }
        None
    }

    fn overhear(&mut self, heard: &Heard<W::Reply>) {
        match (heard, &mut self.state) {
            (Heard::Frame { reply, .. }, _) => self.note_rival(reply),
            (Heard::Damage(_), State::Confirm(doubt)) => doubt.has_rival = true,
            (Heard::Damage(_), _) => {}
        }
    }

    fn note_rival(&mut self, frame: &W::Reply) {
        if let State::Confirm(doubt) = &mut self.state {
            doubt.has_rival |= self.query.fits(frame)
                && *frame != doubt.reply
                && Some(frame) != doubt.usual_probe_reply.as_ref();
        }
    }

    /// Takes in the result of an exchange.
    fn exchanged(
        &mut self,
        result: Ending<W>,
        line: &mut Line<W>,
        now: Instant,
    ) -> Option<Ending<W>> {
        let (exchange, address) = (self.exchange.take()?, self.query.address);
        if exchange.received_before != line.framer.received() {
            line.dead_connection.heard_bytes();
        } else if !matches!(result, Err(Failed { fault: Fault::Closed, .. })) {
            line.dead_connection
                .heard_nothing(address, line.readers.well().any(|it| it == address));
        }
        let step = match self.state {
            State::Command | State::Repeat(_) => Step::Command(self.query.name),
            State::New | State::Resync | State::Confirm(_) => Step::Probe,
        };
        match result {
            Ok(reply) => {
                match step {
                    Step::Command(name) => line.readers.command_answered(address, name, now),
                    Step::Probe => {
                        line.readers.probe_answered(address, exchange.latency.unwrap_or_default())
                    }
                }
                if line.path == Path::Network {
                    line.gateway.request_answered();
                    line.second_host.expected(&reply, step == Step::Probe);
                }
                if W::is_push(&reply, Role::Answer) {
                    line.events.push_back(Event::Push(reply.clone(), Role::Answer));
                }
                self.answered(reply, line, now)
            }
            Err(failed) => {
                debug!("{}", failed.fault);
                line.events
                    .extend(matches!(failed.fault, Fault::Silence(_)).then_some(Event::Timeout));
                match step {
                    _ if failed.outcome == Outcome::NotSent => {}
                    Step::Command(_) => self.peer.command_unanswered(&self.query),
                    Step::Probe => {
                        let was_short = exchange.limit < exchange.query.deadline(&line.settings);
                        self.peer.probe_unanswered(exchange.sent_at, was_short);
                    }
                }
                match (&failed.fault, self.sharing) {
                    (Fault::Closed | Fault::Lost(_), _) => {}
                    (_, Sharing::Alone) => line.readers.missed(address),
                    (fault, Sharing::Shared) => {
                        let (fault, cost) = (fault.clone(), now - self.began);
                        line.readers.failed(address, Failure { step, fault, cost, at: now });
                    }
                }
                Some(Err(self.fail(failed)))
            }
        }
    }

    /// Returns the command's result, if this reply settles it.
    fn answered(&mut self, reply: W::Reply, line: &mut Line<W>, now: Instant) -> Option<Ending<W>> {
        let has_second_host = line.second_host.uses(self.query.address, now);
        let origin = match (&self.state, self.peer.last.take()) {
            (State::Command, _) if has_second_host => Origin::Doubtful,
            (State::Repeat(first), _) if has_second_host && !first.is_undisputed(line) => {
                Origin::Doubtful
            }
            // One of the two is the other host's, and a third could be that host's again.
            (State::Repeat(first), _) if has_second_host && first.reply != reply => {
                return Some(Err(self.give_up()));
            }
            (State::Command, Some(last)) => last.judge(&self.query, &reply),
            (State::Command | State::Repeat(_), _) => Origin::Sure,
            (State::New | State::Resync | State::Confirm(_), _) => {
                self.note_rival(&reply);
                self.peer.resync.probe_answered(reply.clone());
                return (self.is_probe() && self.peer.resync.is_in_step()).then_some(Ok(reply));
            }
        };
        if origin == Origin::Doubtful {
            debug!("this reply may be another request's");
            self.replies += 1;
            if self.replies == MAX_REPLIES {
                return Some(Err(self.give_up()));
            }
            if has_second_host {
                line.framer.disturb(now + second_host::pause());
            }
            let usual_probe_reply = self.peer.resync.probe_reply().cloned();
            self.peer.resync.command_unanswered(false);
            self.state = State::Confirm(Doubt {
                reply,
                usual_probe_reply,
                has_rival: false,
                is_first_round: true,
                foreign_replies: line.second_host.foreign_replies(),
            });
            return None;
        }
        self.peer.command_answered(Last::new(self.query.clone(), reply.clone(), origin));
        Some(Ok(reply))
    }

    /// Ends a command whose replies do not agree. Its true reply may still come.
    fn give_up(&mut self) -> Failed {
        self.peer.resync.command_unanswered(W::mimics_probe(&self.query.request));
        Fault::Ambiguous.sent()
    }

    /// Turns the failure of one exchange into that of the command.
    fn fail(&mut self, failed: Failed) -> Failed {
        match &self.state {
            State::New | State::Resync if !self.is_probe() => failed.fault.unsent(),
            State::New | State::Resync | State::Command => failed,
            State::Confirm(doubt) => {
                if doubt.is_first_round && W::mimics_probe(&self.query.request) {
                    self.peer.resync.command_unanswered(true);
                }
                failed.fault.sent()
            }
            State::Repeat(_) => failed.fault.sent(),
        }
    }
}
