//! One subscribed reader, and whether to believe a connection that seems to come from it.
//!
//! A restart puts a reader back on the settings in its EEPROM, with which it may be silent, or notify other blocks. It may
//! also come back at another address, and another reader at its old one. Either way its connections end. So the reader is
//! [checked](super::check) before the first frame of each new connection is believed, and whenever it falls silent.

use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, SystemTime};

use tokio::sync::Notify;
use tokio::time::Instant;

use super::Subscription;
use super::check::OwnPort;
use super::routes::SharedPort;
use super::units::Unit;
use crate::drivers::feig::listen::{Moment, Notifier, RESEND_AFTER};
use crate::drivers::feig::{Ack, Reader};
use crate::events::{Reporter, Tasks};
use crate::link::ConnectionId;
use crate::types::{EventKind, Loss, lock};

/// A model with only one TCP connection drops its notifying connection to answer a check. It then connects again, which causes
/// the next check. After so many checks in a row that have cost their connection, the next connection is believed without one.
const DISPLACEMENTS: u32 = 2;

pub(super) struct Gate {
    pub(super) reader: Reader,
    pub(super) options: Subscription,
    pub(super) notifier: Arc<Notifier>,
    /// The site's port, unless the options give the gate a port of its own.
    pub(super) shared_port: Option<Arc<SharedPort>>,
    /// This and the next two fields are explained on [`Subscriber`](super::Subscriber).
    pub(super) url: Arc<str>,
    pub(super) command_port: Option<(u16, u16)>,
    pub(super) fixed_addresses: Option<Box<[IpAddr]>>,
    state: Mutex<State>,
    /// Signalled to have the reader checked now.
    pub(super) needs_check: Notify,
    /// Signalled when the frames that have come so far on the command connection are not to be believed.
    pub(super) was_repaired: Notify,
}

#[derive(Default)]
pub(super) struct State {
    /// Whether the reader has been set up once, and that has been reported.
    pub(super) is_started: bool,
    /// Whether the reader has answered the latest check.
    pub(super) was_reached: bool,
    /// Where that check has found a reader that has no fixed addresses.
    pub(super) address: Option<IpAddr>,
    pub(super) unit: Option<Unit>,
    pub(super) own_port: Option<Box<OwnPort>>,
    /// A loss is reported only when the reader is in order again, as the loss goes on until then.
    pub(super) unreported: Option<Loss>,
    /// The command connection of the last check that passed.
    pub(super) checked_on: Option<ConnectionId>,
    displacements: u32,
    unchecked_until: Option<Instant>,
}

/// What to do with a new connection.
pub(super) enum Verdict {
    Believed,
    /// Close it unread. If that loses records, the loss has been reported.
    Refused,
    /// Hold it: the gate is not yet set up, or is not at that address.
    NotYet,
}

impl Gate {
    pub(super) fn new(from: super::Subscriber, reporter: Reporter, tasks: Tasks) -> Arc<Self> {
        let super::Subscriber { reader, options, shared_port, url, command_port, fixed_addresses } =
            from;
        let listener = options.listener.clone().keepalive(options.keepalive);
        let first_block = options.blocks.map(|blocks| blocks.start);
        let notifier = Arc::new(Notifier::subscribed(reporter, &listener, first_block, tasks));
        if let Some(age) =
            options.last_heard.and_then(|it| SystemTime::now().duration_since(it).ok())
        {
            notifier.state().clock.nothing_is_older_than(age, Instant::now());
        }
        if let Some(until) =
            shared_port.as_ref().and_then(|it| lock(&it.distrusted).get(&url).copied())
        {
            notifier.distrust_connections(until);
        }
        let (state, needs_check, was_repaired) = Default::default();
        let gate = Arc::new(Self {
            reader,
            options,
            notifier,
            shared_port,
            url,
            command_port,
            fixed_addresses,
            state,
            needs_check,
            was_repaired,
        });
        // Now, as a reader that is off may come on and connect before it has been reached.
        if let Some((port, addresses)) =
            gate.shared_port.as_ref().zip(gate.fixed_addresses.as_ref())
        {
            addresses.iter().for_each(|&address| drop(port.claim(&gate, address)));
        }
        gate
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    pub(super) fn reporter(&self) -> &Reporter {
        &self.notifier.reporter
    }

    pub(super) fn tasks(&self) -> &Tasks {
        &self.notifier.tasks
    }

    pub(super) fn was_reached(&self) -> bool {
        self.state().was_reached
    }

    pub(super) fn check_soon(&self) {
        self.needs_check.notify_one();
    }

    /// Whether the reader is known by a host name, which may come to mean another address.
    pub(super) fn can_move(&self) -> bool {
        self.fixed_addresses.is_none() && self.command_port.is_some()
    }

    pub(super) fn connects_from(&self, peer: IpAddr) -> bool {
        match &self.fixed_addresses {
            Some(addresses) => addresses.contains(&peer),
            // A reader behind the user's own byte stream has no known address, so any peer is taken for it.
            None => !self.can_move() || self.state().address == Some(peer),
        }
    }

    /// Whether other settings in the reader would make its records wrong. A bare UID is right under any settings.
    fn depends_on_settings(&self) -> bool {
        self.options.blocks.is_some() || self.options.afi.is_some()
    }

    pub(super) async fn confirm_connection(
        self: &Arc<Self>,
        peer: IpAddr,
        accepted: Moment,
    ) -> Verdict {
        if !self.state().is_started {
            return Verdict::NotYet;
        }
        let _running = self.tasks().tracker.token();
        match self.tasks().stop.run_until_cancelled(self.confirm(accepted)).await {
            Some(_) if !self.connects_from(peer) => Verdict::NotYet,
            Some(true) if self.is_only_gate_at(peer) => Verdict::Believed,
            Some(false) => Verdict::Refused,
            Some(true) | None => Verdict::NotYet,
        }
    }

    fn is_only_gate_at(self: &Arc<Self>, peer: IpAddr) -> bool {
        let port = self.shared_port.as_ref().filter(|_| self.state().own_port.is_none());
        port.is_none_or(|port| port.gate_at(peer).is_some_and(|gate| Arc::ptr_eq(&gate, self)))
    }

    /// Checks the reader, and returns whether to believe a connection that was made at `since`.
    pub(super) async fn confirm(self: &Arc<Self>, since: Moment) -> bool {
        let is_exempt = self.state().unchecked_until.take().is_some_and(|it| Instant::now() < it);
        let has_failed = !is_exempt && self.check().await.is_err();
        if has_failed && (self.depends_on_settings() || self.can_move()) {
            let loss = if self.can_move() { Loss::Unidentified } else { Loss::Untrusted };
            self.notifier.report_undelivered(loss);
            return false;
        }
        let is_trusted = self.notifier.trusts_connection_of(since);
        if !is_trusted && self.can_move() && self.notifier.ack == Ack::Off {
            // The connection may have been held, and have taken more records since the check reported its loss.
            self.notifier.report_undelivered(Loss::Unidentified);
        }
        is_trusted
    }

    /// Whether the reader must be checked before a frame on the command connection is believed.
    pub(super) fn doubts_command_connection(&self) -> bool {
        let connection = self.reader.0.port().connection().id;
        (self.depends_on_settings() || self.can_move())
            && self.state().checked_on != Some(connection)
    }

    /// Notes whether a connection is still open after the check that it caused.
    pub(super) fn note_survival(&self, is_open: bool) {
        let mut state = self.state();
        state.displacements = if is_open { 0 } else { state.displacements.saturating_add(1) };
        if state.displacements >= DISPLACEMENTS {
            state.unchecked_until = Some(Instant::now() + RESEND_AFTER + Duration::from_secs(1));
        }
    }

    /// Checks again after a refused connection has been closed, as that connection may have been what kept the check out.
    pub(super) async fn check_without_connection(self: &Arc<Self>, accepted: Moment) {
        let was_in_order = || self.notifier.trusts_connection_of(accepted);
        if !self.state().is_started || !was_in_order() {
            return;
        }
        let _running = self.tasks().tracker.token();
        let checked = self.tasks().stop.run_until_cancelled(self.check()).await;
        if matches!(checked, Some(Ok(()))) && was_in_order() {
            self.note_survival(false);
        }
    }

    pub(super) fn report_loss(&self) {
        let loss = self.state().unreported.take();
        loss.inspect(|&loss| self.reporter().report(EventKind::Lost(loss)));
    }
}

/// A check that is under way when the stream is stopped still holds the gate. So a loss that it finds is reported too.
impl Drop for Gate {
    fn drop(&mut self) {
        self.report_loss();
    }
}
