//! What the link remembers of one reader's requests and replies, from one command to the next.

use tokio::time::Instant;

use super::duplicates::Last;
use super::resync::Resync;
use super::scheduler::Readers;
use crate::link::wire::{Query, Wire};
use crate::types::Address;

pub(super) struct Peer<W: Wire> {
    pub(super) probe: Query<W>,
    pub(super) resync: Resync<W::Reply>,
    pub(super) last: Option<Last<W>>,
    /// How many late replies may still come. A faulty line can deliver each twice.
    owed: u32,
    /// When the last unanswered probe was sent, and whether it had less than its full deadline.
    missed_probe: Option<(Instant, bool)>,
}

impl<W: Wire> Peer<W> {
    pub(super) fn new(probe: Query<W>) -> Self {
        Self { probe, resync: Resync::default(), last: None, owed: 0, missed_probe: None }
    }

    pub(super) fn address(&self) -> Address {
        self.probe.address
    }

    pub(super) fn reconnected(&mut self) {
        self.resync.require_probe();
    }

    pub(super) fn fits_probe(&self, frame: &W::Reply) -> bool {
        self.probe.fits(frame)
    }

    pub(super) fn probe_unanswered(&mut self, sent_at: Instant, was_short: bool) {
        self.resync.probe_unanswered();
        self.owed = self.owed.saturating_add(2);
        self.missed_probe = Some((sent_at, was_short));
    }

    pub(super) fn command_unanswered(&mut self, query: &Query<W>) {
        self.resync.command_unanswered(W::mimics_probe(&query.request));
        self.owed = self.owed.saturating_add(2);
    }

    /// A reader answers in order, so no earlier reply is still to come.
    pub(super) fn command_answered(&mut self, exchange: Last<W>) {
        self.resync.command_answered();
        (self.last, self.owed, self.missed_probe) = (Some(exchange), 0, None);
    }

    /// Takes in a frame from this reader that answers no pending request. Returns whether it may be a late reply.
    pub(super) fn overhear(
        &mut self,
        frame: &W::Reply,
        readers: &mut Readers,
        now: Instant,
    ) -> bool {
        if let Some((sent_at, was_short)) = self.missed_probe.take_if(|_| self.probe.fits(frame)) {
            readers.probe_answered_late(self.address(), now - sent_at, was_short);
        }
        let may_be_late = self.owed > 0;
        self.owed = self.owed.saturating_sub(1);
        may_be_late
    }
}
