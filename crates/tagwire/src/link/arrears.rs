//! The replies that a reader may still send, and how to get past them.
//!
//! No waiting time proves that a late reply will never come. But a reader answers in order, so once
//! it has answered a later request, all earlier replies have come or never will. That later request
//! is the *probe*: a harmless command whose reply is always the same.
//!
//! What passes for the probe's reply may itself be late: the reply to an earlier probe or, where
//! replies do not name their command, to anything. So these lookalikes are counted, and it takes one
//! answer more than their number to prove that the reader has caught up. Any reply may come twice.

/// More late replies than this are not reckoned with. No reader queues so many requests.
const MAX_LOOKALIKES: u32 = 16;

/// What one reader owes.
pub(super) struct Arrears<R> {
    /// Replies that may yet come and would pass for the probe's.
    lookalikes: u32,
    /// The answers to probes that it takes before a command may be sent.
    needed: u32,
    probe_reply: Option<R>,
}

impl<R> Default for Arrears<R> {
    fn default() -> Self {
        Self { lookalikes: 0, needed: 1, probe_reply: None }
    }
}

impl<R> Arrears<R> {
    pub(super) fn is_in_step(&self) -> bool {
        self.needed == 0
    }

    /// The frame that is no command's answer for now, as it may be left over from the probes.
    pub(super) fn leftover(&self) -> Option<&R> {
        self.probe_reply.as_ref().filter(|_| self.lookalikes > 0)
    }

    pub(super) fn probe_reply(&self) -> Option<&R> {
        self.probe_reply.as_ref()
    }

    /// On a new connection, another program or a gateway may have left a reply on its way.
    pub(super) fn doubt(&mut self) {
        self.needed = self.needed.max(1);
    }

    /// One probe went out and one reply came, so only its copy adds to the lookalikes.
    pub(super) fn probe_answered(&mut self, reply: R) {
        self.needed = self.needed.saturating_sub(1);
        self.probe_reply = Some(reply);
        self.expect(1);
    }

    pub(super) fn probe_unanswered(&mut self) {
        self.expect(2);
        self.doubt();
    }

    /// Everything before this command is settled.
    pub(super) fn command_answered(&mut self) {
        self.lookalikes = 0;
    }

    pub(super) fn command_unanswered(&mut self, mimics_probe: bool) {
        self.expect(if mimics_probe { 2 } else { 0 });
        self.needed = self.lookalikes + 1;
    }

    fn expect(&mut self, more: u32) {
        self.lookalikes = (self.lookalikes + more).min(MAX_LOOKALIKES);
    }
}
