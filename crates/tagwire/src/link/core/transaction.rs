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
//! An exchange that fails ends the command in any state. A command that is itself the probe stays in
//! `Resync`, and its result is the last probe's.

use tagwire_proto::Repeat;
use tokio::time::Instant;
use tracing::debug;

use super::duplicates::{Last, Origin};
use super::exchange::{Exchange, Progress};
use super::framer::Heard;
use super::offline::Offline;
use super::resync::Resync;
use super::{Action, Event, Line, Sharing};
use crate::link::fault::{Failed, Fault};
use crate::link::wire::{Query, Role, Wire};
use crate::types::{Address, Outcome};

/// What the link knows of one reader.
pub(super) struct Peer<W: Wire> {
    probe: Query<W>,
    resync: Resync<W::Reply>,
    offline: Option<Offline>,
    last: Option<Last<W>>,
}

impl<W: Wire> Peer<W> {
    pub(super) fn new(probe: Query<W>) -> Self {
        Self { probe, resync: Resync::default(), offline: None, last: None }
    }

    /// Takes the late reply to a probe as a sign of life.
    pub(super) fn overhear(&mut self, frame: &W::Reply) {
        self.offline.take_if(|_| self.probe.fits(frame));
    }

    pub(super) fn reconnected(&mut self) {
        self.resync.require_probe();
        // Its silence may have been the old connection's.
        self.offline.iter_mut().for_each(Offline::end_pause);
    }
}

pub(super) struct Transaction<W: Wire> {
    query: Query<W>,
    sharing: Sharing,
    peer: Peer<W>,
    state: State<W::Reply>,
    exchange: Option<Exchange<W>>,
}

enum State<R> {
    New,
    Resync,
    Command,
    Confirm(Doubt<R>),
    Repeat,
}

/// A reply that may be a copy of the one before. Probes get past the true reply, in case it is still to come.
struct Doubt<R> {
    reply: R,
    /// What the probe was answered with before.
    usual_probe_reply: Option<R>,
    /// Whether something else has come that may have been the true reply.
    has_rival: bool,
    /// Whether it is yet to be decided if the command's reply may have passed for the probe's.
    is_first_round: bool,
}

type Ending<W> = Result<<W as Wire>::Reply, Failed>;

impl<W: Wire> Transaction<W> {
    pub(super) fn new(query: Query<W>, sharing: Sharing, peer: Peer<W>) -> Self {
        Self { query, sharing, peer, state: State::New, exchange: None }
    }

    pub(super) fn into_peer(self) -> (Address, Peer<W>) {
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
                    line.dispose(heard);
                    None
                }
                Some(Progress::Act(Action::Finish(result))) => self.exchanged(result, line, now),
                Some(Progress::Act(action)) => return action,
            };
            if let Some(ending) = ending {
                return Action::Finish(ending);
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
        let offline = self.peer.offline.as_ref().filter(|_| self.sharing == Sharing::Shared);
        match &mut self.state {
            State::New if offline.is_some_and(|it| !it.may_probe(now)) => {
                return Some(Err(Fault::Offline.unsent()));
            }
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
                    self.state = State::Repeat;
                } else if doubt.has_rival {
                    return Some(Err(Fault::Ambiguous.sent()));
                } else {
                    return Some(Ok(doubt.reply.clone()));
                }
            }
            State::Confirm(_) | State::Command | State::Repeat => {}
        }
        if !is_wanted {
            return Some(Err(self.fail(Fault::Closed.unsent())));
        }
        let is_command = matches!(self.state, State::Command | State::Repeat);
        let query = if is_command || is_probe { &self.query } else { &self.peer.probe };
        let settings = offline.map_or(line.settings, |it| it.shorten(line.settings));
        let bytes = query.bytes.len() + query.profile.reply_len;
        let limit = settings.deadline(query.profile.reader_time, bytes);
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
            (Heard::Frame { reply, .. }, _) => {
                self.peer.overhear(reply);
                self.note_rival(reply);
            }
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
        if self.exchange.take().is_some_and(|it| it.received_before != line.framer.received()) {
            line.dead_connection.heard_bytes();
        } else if !matches!(result, Err(Failed { fault: Fault::Closed, .. })) {
            line.dead_connection.heard_nothing(self.query.address);
        }
        match result {
            Ok(reply) => {
                self.peer.offline = None;
                if W::is_push(&reply, Role::Answer) {
                    line.events.push_back(Event::Push(reply.clone(), Role::Answer));
                }
                self.answered(reply).map(Ok)
            }
            Err(failed) => {
                debug!("{}", failed.fault);
                let is_silence = matches!(failed.fault, Fault::Silence(_));
                line.events.extend(is_silence.then_some(Event::Timeout));
                match self.state {
                    _ if failed.outcome == Outcome::NotSent => {}
                    State::Command | State::Repeat => {
                        self.peer.resync.command_unanswered(W::mimics_probe(&self.query.request));
                    }
                    _ => {
                        self.peer.resync.probe_unanswered();
                        if is_silence && self.sharing == Sharing::Shared {
                            self.peer.offline.get_or_insert_default().stayed_silent(now);
                        }
                    }
                }
                Some(Err(self.fail(failed)))
            }
        }
    }

    /// Returns the command's reply, if this settles it.
    fn answered(&mut self, reply: W::Reply) -> Option<W::Reply> {
        let origin = match (&self.state, self.peer.last.take()) {
            (State::Command, Some(last)) => last.judge(&self.query, &reply),
            (State::Command | State::Repeat, _) => Origin::Sure,
            (State::New | State::Resync | State::Confirm(_), _) => {
                self.note_rival(&reply);
                self.peer.resync.probe_answered(reply.clone());
                return (self.is_probe() && self.peer.resync.is_in_step()).then_some(reply);
            }
        };
        if origin == Origin::Doubtful {
            debug!("this reply may be left over from the last request");
            let usual_probe_reply = self.peer.resync.probe_reply().cloned();
            self.peer.resync.command_unanswered(false);
            let doubt = Doubt { reply, usual_probe_reply, has_rival: false, is_first_round: true };
            self.state = State::Confirm(doubt);
            return None;
        }
        self.peer.resync.command_answered();
        self.peer.last = Some(Last::new(self.query.clone(), reply.clone(), origin));
        Some(reply)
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
            State::Repeat => failed.fault.sent(),
        }
    }
}
