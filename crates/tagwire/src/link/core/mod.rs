//! The link's rules, as a state machine. It has no I/O, no task and no clock: it is given bytes and the
//! time, and says what to do next.
//!
//! | Part | Its job |
//! |---|---|
//! | [`transaction`] | One command, with the probes before it and the check after it |
//! | [`exchange`] | One request and its reply, within a deadline |
//! | [`framer`] | Bytes to frames, with the echo removed and the gaps timed |
//!
//! Call it in this order. [`Core::connected`] for each connection. [`Core::begin`] for a command, and then
//! [`Core::poll`] until that gives [`Action::Finish`]. Between commands, [`Core::poll_idle`]. After each
//! of these, take the [events](Core::next_event).

mod dead_connection;
mod duplicates;
mod echo;
mod exchange;
mod framer;
mod offline;
mod resync;
#[cfg(test)]
mod tests;
mod transaction;

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use tagwire_proto::Damage;
use tokio::time::Instant;

use self::dead_connection::DeadConnection;
use self::framer::{Framer, Heard};
use self::transaction::{Peer, Transaction};
use super::fault::{Failed, Fault};
use super::settings::Settings;
use super::wire::{Query, Role, Wire};
use crate::types::Address;

/// What the owner of the connection is to do next.
#[derive(Debug)]
pub(super) enum Action<R> {
    /// Write this request in one piece, by its deadline.
    Send(Request),
    /// Read until bytes come or this time does. Then call [`Core::handle_bytes`] or [`Core::handle_silence`].
    /// If the time has passed already, look once without waiting.
    Read(Instant),
    /// The command has ended.
    Finish(Result<R, Failed>),
}

/// A request to write.
#[derive(Debug)]
pub(super) struct Request {
    pub(super) bytes: Bytes,
    pub(super) command: &'static str,
    pub(super) address: Address,
    pub(super) deadline: Instant,
}

/// Something that happened beside the command.
#[derive(Debug, PartialEq)]
pub(super) enum Event<R> {
    /// A frame that belongs in an event stream.
    Push(R, Role),
    /// A whole frame that answers no request was dropped.
    Stray,
    /// Bytes were dropped, and when the last byte came. They may have been a push.
    Discarded(Damage, Bytes, Instant),
    /// Bytes between exchanges that were not searched for frames, and when the last came.
    Unframed(Bytes, Instant),
    /// A request was met with silence.
    Timeout,
}

/// Whether other readers need the line, so that a silent one must not use it up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sharing {
    Alone,
    Shared,
}

pub(super) struct Core<W: Wire> {
    wire: W,
    line: Line<W>,
    transaction: Option<Transaction<W>>,
}

/// What outlasts a command.
struct Line<W: Wire> {
    settings: Settings,
    framer: Framer<W>,
    /// Kept across connections: a gateway may deliver a late reply on the next one.
    peers: BTreeMap<Address, Peer<W>>,
    dead_connection: DeadConnection,
    events: VecDeque<Event<W::Reply>>,
}

impl<W: Wire> Core<W> {
    pub(super) fn new(wire: W, settings: Settings, now: Instant) -> Self {
        let (peers, dead_connection, events) = Default::default();
        let framer = Framer::new(&settings, now);
        let line = Line { settings, framer, peers, dead_connection, events };
        Self { wire, line, transaction: None }
    }

    /// Starts on a new connection, on which another program or a gateway may have left a reply.
    pub(super) fn connected(&mut self, now: Instant) {
        self.line.framer = Framer::new(&self.line.settings, now);
        self.line.peers.values_mut().for_each(Peer::reconnected);
        self.line.dead_connection.heard_bytes();
    }

    pub(super) fn settings(&self) -> Settings {
        self.line.settings
    }

    /// Goes on at another baud rate or parity, at which no reader is known to be in step.
    pub(super) fn retuned(&mut self, settings: Settings) {
        self.line.settings = settings;
        self.line.framer.retuned(&settings);
        self.line.peers.values_mut().for_each(Peer::reconnected);
    }

    /// Whether bytes that come between exchanges are passed on as they are, and not searched for frames.
    pub(super) fn pass_unframed(&mut self, is_on: bool) {
        self.line.framer.passes_unframed = is_on;
    }

    /// Takes on a command. The one before it must have finished.
    pub(super) fn begin(&mut self, query: Query<W>, sharing: Sharing) -> Result<(), Failed> {
        let peer = match self.line.peers.remove(&query.address) {
            Some(known) => known,
            // This cannot fail, as the command itself has been encoded for the same address.
            None => Peer::new(self.wire.probe(query.address).map_err(|_| Fault::Closed.unsent())?),
        };
        self.transaction = Some(Transaction::new(query, sharing, peer));
        Ok(())
    }

    /// Takes the command as far as the input so far allows. Unless it `is_wanted`, no more is sent for it.
    pub(super) fn poll(&mut self, is_wanted: bool, now: Instant) -> Action<W::Reply> {
        let action = match &mut self.transaction {
            Some(transaction) => transaction.poll(&mut self.line, is_wanted, now),
            None => Action::Finish(Err(Fault::Closed.unsent())),
        };
        if let Action::Finish(_) = action {
            self.line.peers.extend(self.transaction.take().map(Transaction::into_peer));
        }
        action
    }

    /// Between commands: disposes of the input, and returns when a silence would next matter.
    pub(super) fn poll_idle(&mut self, now: Instant) -> Option<Instant> {
        while let Some(heard) = self.line.framer.decode(&mut self.line.events) {
            self.line.framer.disturb(now);
            self.line.dispose(heard);
        }
        self.line.framer.gap_deadline()
    }

    /// A read has brought bytes.
    pub(super) fn handle_bytes(&mut self, bytes: &[u8], now: Instant) {
        self.line.framer.handle_bytes(bytes, now);
    }

    /// A read has brought nothing.
    pub(super) fn handle_silence(&mut self, now: Instant) {
        self.line.framer.handle_silence(now);
    }

    /// A read or a write has failed. The next [`Self::poll`] finishes the command.
    pub(super) fn handle_loss(&mut self, fault: Fault) {
        if let Some(transaction) = &mut self.transaction {
            transaction.abort(fault);
        }
    }

    pub(super) fn next_event(&mut self) -> Option<Event<W::Reply>> {
        self.line.events.pop_front()
    }

    /// Whether a key or password may be on the wire, or come back as an echo or a late reply.
    pub(super) fn is_secret(&self) -> bool {
        self.line.framer.is_secret
    }

    /// Whether a request waits for its reply.
    pub(super) fn is_asking(&self) -> bool {
        self.line.framer.is_asking
    }

    /// Whether some bytes wait for the rest of their frame.
    pub(super) fn is_mid_frame(&self) -> bool {
        self.line.framer.is_mid_frame()
    }

    /// Whether the connection seems to be dead, although it does not say so.
    pub(super) fn is_connection_dead(&self) -> bool {
        self.line.dead_connection.is_dead()
    }
}

impl<W: Wire> Line<W> {
    /// Disposes of something that no caller is waiting for.
    fn dispose(&mut self, heard: Heard<W::Reply>) {
        let Heard::Frame { reply, .. } = heard else { return };
        self.peers.values_mut().for_each(|peer| peer.overhear(&reply));
        self.events.push_back(if W::is_push(&reply, Role::Unasked) {
            Event::Push(reply, Role::Unasked)
        } else {
            Event::Stray
        });
    }
}
