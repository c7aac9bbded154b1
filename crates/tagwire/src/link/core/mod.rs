//! The link's rules, as a state machine. It has no I/O, no task and no clock: it is given bytes and the
//! time, and says what to do next.
//!
//! | Part | Its job |
//! |---|---|
//! | [`scheduler`] | Whose command is next, and how much of the line a failing reader may use |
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
mod gateway;
mod peer;
mod resync;
mod scheduler;
mod second_host;
#[cfg(test)]
mod tests;
mod transaction;

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use tagwire_proto::Damage;
use tokio::time::Instant;

use self::dead_connection::DeadConnection;
use self::framer::{Framer, Heard};
use self::gateway::GatewayMessages;
use self::peer::Peer;
pub(crate) use self::scheduler::Priority;
use self::scheduler::{Admission, Readers};
pub(super) use self::scheduler::{Next, Turns};
use self::second_host::SecondHost;
use self::transaction::Transaction;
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
    /// Replies have begun to come that this host has not asked for.
    SecondHost,
}

/// What lies between the host and the readers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Path {
    /// Only a serial line or a USB cable.
    Direct,
    /// A network, and so perhaps a gateway.
    Network,
}

/// Whether other readers need the line, so that a failing one must not use it up.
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
    path: Path,
    framer: Framer<W>,
    /// Kept across connections: a gateway may deliver a late reply on the next one.
    /// Boxed, as a map has room for eleven entries from its first one on.
    peers: BTreeMap<Address, Box<Peer<W>>>,
    readers: Readers,
    dead_connection: DeadConnection,
    gateway: GatewayMessages,
    second_host: SecondHost<W>,
    events: VecDeque<Event<W::Reply>>,
}

impl<W: Wire> Core<W> {
    pub(super) fn new(wire: W, settings: Settings, path: Path, now: Instant) -> Self {
        let line = Line {
            settings,
            path,
            framer: Framer::new(&settings, now),
            peers: BTreeMap::new(),
            readers: Readers::default(),
            dead_connection: DeadConnection::default(),
            gateway: GatewayMessages::default(),
            second_host: SecondHost::default(),
            events: VecDeque::new(),
        };
        Self { wire, line, transaction: None }
    }

    /// Starts on a new connection, on which another program or a gateway may have left a reply.
    pub(super) fn connected(&mut self, now: Instant) {
        self.line.framer = Framer::new(&self.line.settings, now);
        self.line.peers.values_mut().for_each(|peer| peer.reconnected());
        self.line.readers.reconnected();
        self.line.dead_connection.heard_bytes();
        self.line.gateway = GatewayMessages::default();
    }

    pub(super) fn settings(&self) -> Settings {
        self.line.settings
    }

    /// Goes on at another baud rate or parity, at which no reader is known to be in step.
    pub(super) fn retuned(&mut self, settings: Settings) {
        self.line.settings = settings;
        self.line.framer.retuned(&settings);
        self.line.peers.values_mut().for_each(|peer| peer.reconnected());
        self.line.readers.reconnected();
    }

    /// Whether bytes that come between exchanges are passed on as they are, and not searched for frames.
    pub(super) fn pass_unframed(&mut self, is_on: bool) {
        self.line.framer.passes_unframed = is_on;
    }

    /// Takes on a command. The one before it must have finished.
    pub(super) fn begin(
        &mut self,
        query: Query<W>,
        sharing: Sharing,
        now: Instant,
    ) -> Result<(), Failed> {
        let admission = match sharing {
            Sharing::Alone => Admission::Send,
            Sharing::Shared => self.line.readers.admit(query.address, &self.line.settings, now),
        };
        let short_probe = match admission {
            Admission::Send => None,
            Admission::ProbeFirst(limit) => Some(limit),
            Admission::Refuse(fault) => return Err(fault.unsent()),
        };
        let peer = match self.line.peers.remove(&query.address) {
            Some(known) => known,
            // This cannot fail, as the command itself has been encoded for the same address.
            None => Box::new(Peer::new(
                self.wire.probe(query.address).map_err(|_| Fault::Closed.unsent())?,
            )),
        };
        self.transaction = Some(Transaction::new(query, sharing, short_probe, peer, now));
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
            self.line.dispose(heard, None, now);
        }
        self.line.framer.gap_deadline()
    }

    /// A read has brought bytes.
    pub(super) fn handle_bytes(&mut self, bytes: &[u8], now: Instant) {
        if self.line.path == Path::Network {
            self.line.gateway.handle_bytes(bytes);
        }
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

    /// Whether the connection may be dead, although it does not say so.
    pub(super) fn is_connection_in_doubt(&self) -> bool {
        self.line.dead_connection.is_in_doubt()
    }

    /// A probe for each reader that answered when it was last asked. If none is answered, the connection is dead.
    pub(super) fn probes_of_well_readers(&self) -> Vec<Query<W>> {
        self.line.readers.well().filter_map(|address| self.wire.probe(address).ok()).collect()
    }

    /// Whether the other end is a gateway in telnet mode.
    pub(super) fn is_telnet(&self) -> bool {
        self.line.gateway.is_telnet()
    }

    /// The line of text that the other end has sent last, as a gateway does before it hangs up.
    pub(super) fn last_text(&self) -> Option<&str> {
        self.line.gateway.last_line().filter(|_| !self.is_secret())
    }
}

impl<W: Wire> Line<W> {
    /// Disposes of something that no caller is waiting for. During a command, its reader is `current`.
    fn dispose(&mut self, heard: Heard<W::Reply>, current: Option<&mut Peer<W>>, now: Instant) {
        let Heard::Frame { reply, .. } = heard else { return };
        if W::is_push(&reply, Role::Unasked) {
            return self.events.push_back(Event::Push(reply, Role::Unasked));
        }
        self.events.push_back(Event::Stray);
        let sender = W::sender(&reply);
        let mut peers = current.into_iter().chain(self.peers.values_mut().map(Box::as_mut));
        let (is_late, is_probe_reply) = peers
            .find(|peer| [sender, W::ANY_READER].contains(&peer.address()))
            .map(|peer| (peer.overhear(&reply, &mut self.readers, now), peer.fits_probe(&reply)))
            .unwrap_or_default();
        // Beside a second host, a frame that could be a late reply could as well be that host's.
        if self.path == Path::Direct || is_late && !self.second_host.uses(sender, now) {
            self.second_host.expected(&reply, is_probe_reply);
        } else if self.second_host.unasked(&reply, is_probe_reply, now) {
            self.events.push_back(Event::SecondHost);
        }
    }
}
