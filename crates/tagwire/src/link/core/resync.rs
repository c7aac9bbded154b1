//! Getting back into step with a reader that may still send late replies.
//!
//! No waiting time proves that a late reply will never come. But a reader answers in order: once it has
//! answered a later request, all earlier replies have come or never will. That later request is the *probe*,
//! a harmless command whose reply is always the same.
//!
//! ```text
//! host    read 1 ····· timeout   probe                           read 2
//! reader                                 reply 1   probe's reply          reply 2
//!                                        dropped   in step again          accepted
//! ```
//!
//! What passes for the probe's reply may itself be late. It may be the reply to an earlier probe or, where
//! replies do not name their command, to anything. So the link counts how many such *lookalikes* may still
//! come, and wants one more answer than that. An unanswered request counts as two, as a faulty line can
//! deliver any reply twice.

/// More late replies than this are not reckoned with. No reader queues so many requests.
const MAX_LOOKALIKES: u32 = 16;

/// How far one reader is out of step.
pub(super) struct Resync<R> {
    /// Replies that may yet come and would pass for the probe's.
    lookalikes: u32,
    /// The answers to probes that it takes before a command may be sent.
    needed: u32,
    probe_reply: Option<R>,
}

impl<R> Default for Resync<R> {
    fn default() -> Self {
        Self { lookalikes: 0, needed: 1, probe_reply: None }
    }
}

impl<R> Resync<R> {
    pub(super) fn is_in_step(&self) -> bool {
        self.needed == 0
    }

    /// The probe's reply, while another copy of it may come. It is then not taken for a command's answer.
    pub(super) fn leftover(&self) -> Option<&R> {
        self.probe_reply.as_ref().filter(|_| self.lookalikes > 0)
    }

    pub(super) fn probe_reply(&self) -> Option<&R> {
        self.probe_reply.as_ref()
    }

    /// On a new connection, another program or a gateway may have left a reply on its way.
    pub(super) fn require_probe(&mut self) {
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
        self.require_probe();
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
