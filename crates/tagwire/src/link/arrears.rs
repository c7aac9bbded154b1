//! The replies that a reader may still send, and how to get past them.
//!
//! No waiting time proves that a late reply will never come. But a reader answers in order, so once
//! it has answered a later request, all earlier replies have come or never will. That later request
//! is a *probe*: a harmless command whose reply no outstanding one can pass for.

use super::{Driver, Query};

/// What one reader owes.
pub(super) struct Arrears<D: Driver> {
    /// Requests whose replies may yet come: at most a probe and a command.
    owed: Vec<D::Request>,
    /// A probe that has gone unanswered. It is the one to repeat, so that `owed` stays that short.
    probing: Option<Query<D>>,
    /// Whether the reader has answered since the connection opened and since the last fault.
    in_step: bool,
}

impl<D: Driver> Default for Arrears<D> {
    fn default() -> Self {
        Self { owed: Vec::new(), probing: None, in_step: false }
    }
}

impl<D: Driver> Arrears<D> {
    /// Whether the reply to `request` would be unmistakable.
    pub(super) fn is_clear_for(&self, request: &D::Request) -> bool {
        self.in_step && !self.confuses(request)
    }

    fn confuses(&self, request: &D::Request) -> bool {
        self.owed.iter().any(|owed| D::confusable(owed, request))
    }

    /// The probe that was sent before and must be sent again, if there is one.
    pub(super) fn unanswered_probe(&self) -> Option<Query<D>> {
        self.probing.clone()
    }

    /// Picks a probe. Two requests are owed at most, so one of three is always distinct.
    pub(super) fn choose(&self, [first, second, third]: [Query<D>; 3]) -> Query<D> {
        [first, second].into_iter().find(|probe| !self.confuses(&probe.request)).unwrap_or(third)
    }

    /// Another program, or a gateway's last connection, may have left a reply on its way.
    pub(super) fn reconnected(&mut self) {
        self.in_step = false;
    }

    /// A request was answered, so everything before it is settled.
    pub(super) fn answered(&mut self) {
        // If a probe went out more than once, that may have been the reply to its first copy.
        self.owed = self.probing.take().map(|probe| probe.request).into_iter().collect();
        self.in_step = true;
    }

    pub(super) fn probe_unanswered(&mut self, probe: Query<D>) {
        self.probing = Some(probe);
        self.in_step = false;
    }

    pub(super) fn command_unanswered(&mut self, request: D::Request) {
        self.owed.push(request);
        self.in_step = false;
    }
}
