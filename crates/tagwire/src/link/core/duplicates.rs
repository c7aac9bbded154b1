//! Telling a command's reply from a second copy of the reply before it.
//!
//! A copy that begins before the next request cannot be the reply to that. One that begins later can only be
//! recognised by being equal to the last reply. But true replies are often equal too, and checking each of them
//! would halve the speed of a long write. So a possible copy is accepted where it cannot give wrong data. The
//! true reply may then still come, so the next exchange is on its guard against that.

use tagwire_proto::Repeat;

use crate::link::wire::{Query, Wire};

/// A reader's last exchange.
pub(super) struct Last<W: Wire> {
    query: Query<W>,
    reply: W::Reply,
    /// Whether `reply` may have been a copy of the one before it, so that the true one is still to come.
    may_be_copy: bool,
}

/// What to make of a frame that would answer a query.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    /// It is this query's reply.
    Sure,
    /// It may be the last one's, and would do no harm.
    Harmless,
    /// It may be the last one's, and would be a wrong answer.
    Doubtful,
}

impl<W: Wire> Last<W> {
    pub(super) fn new(query: Query<W>, reply: W::Reply, origin: Origin) -> Self {
        Self { query, reply, may_be_copy: origin != Origin::Sure }
    }

    pub(super) fn judge(&self, query: &Query<W>, reply: &W::Reply) -> Origin {
        let is_copy = *reply == self.reply;
        if !(is_copy || self.may_be_copy && self.query.fits(reply)) {
            return Origin::Sure;
        }
        let is_same_question = query.bytes == self.query.bytes;
        let is_harmless = if (query.shape)(reply).is_ok() {
            !query.has_output || is_same_question && query.profile.repeat == Repeat::Safe
        } else {
            is_same_question || query.may_fail_wrongly
        };
        if is_harmless { Origin::Harmless } else { Origin::Doubtful }
    }
}
