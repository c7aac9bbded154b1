//! Telling a command's reply from a second copy of the reply before it.
//!
//! A copy that begins before the next request is no reply to that. One that begins later can only be known by
//! being the same as the last reply. But true replies are often the same too, and to check each of them would halve
//! the speed of a long write. So a copy is let through where it cannot give wrong data, and the true reply, which may
//! then still come, is looked out for in its turn.

use tagwire_proto::Repeat;

use super::{Driver, Query};

/// A reader's last exchange.
pub(super) struct Last<D: Driver> {
    query: Query<D>,
    reply: D::Reply,
    /// Whether `reply` may have been left over from the exchange before.
    may_be_owed: bool,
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

impl<D: Driver> Last<D> {
    pub(super) fn new(query: Query<D>, reply: D::Reply, origin: Origin) -> Self {
        Self { query, reply, may_be_owed: origin != Origin::Sure }
    }

    pub(super) fn judge(&self, query: &Query<D>, reply: &D::Reply) -> Origin {
        let is_copy = *reply == self.reply;
        if !(is_copy || self.may_be_owed && self.query.fits(reply)) {
            return Origin::Sure;
        }
        let is_same_question = query.bytes == self.query.bytes;
        let is_harmless = if (query.shape)(reply).is_ok() {
            !query.has_output || is_same_question && query.profile.repeat == Repeat::Safe
        } else {
            is_same_question
        };
        if is_harmless { Origin::Harmless } else { Origin::Doubtful }
    }
}
