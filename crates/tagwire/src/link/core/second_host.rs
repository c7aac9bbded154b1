//! Noticing that another host uses the same gateway.
//!
//! A gateway with several clients sends each reply to all of them. The reply to another host's read looks just like the
//! reply to ours. But that host's other replies come when we have asked for nothing, and give it away. From then on,
//! the [transaction](super::transaction) checks each reply.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::Instant;

use crate::link::wire::Wire;
use crate::types::Address;

/// A reader's replies are checked for so long after one has come unasked.
const CHECK_FOR: Duration = Duration::from_secs(60);
/// The longest pause before a reply is checked.
const LONGEST_PAUSE_MS: u64 = 200;

/// A random pause. Two hosts that answer the same frames would otherwise stay in step, and a busy reader would
/// ignore the same host's request every time.
pub(super) fn pause() -> Duration {
    Duration::from_millis(fastrand::u64(..=LONGEST_PAUSE_MS))
}

pub(super) struct SecondHost<W: Wire> {
    /// When each reader last sent a reply that this host had not asked for.
    last_unasked: BTreeMap<Address, Instant>,
    /// The last frame, and how often it has come again since.
    previous: Option<(W::Reply, u32)>,
    /// Whether the frame before `previous` came more than once too.
    was_copied: bool,
    /// Whether the last reply to a command came twice, like the frame before it: a gateway may be duplicating frames.
    is_duplicating: bool,
    /// How many frames have come that speak against a reply that is being checked.
    foreign_replies: u64,
}

impl<W: Wire> Default for SecondHost<W> {
    fn default() -> Self {
        Self {
            last_unasked: BTreeMap::new(),
            previous: None,
            was_copied: false,
            is_duplicating: false,
            foreign_replies: 0,
        }
    }
}

impl<W: Wire> SecondHost<W> {
    /// Is given each reply that a request of ours explains. Returns how many equal frames have come just before it.
    pub(super) fn expected(&mut self, frame: &W::Reply, is_probe_reply: bool) -> u32 {
        let copies = match self.previous.take() {
            Some((previous, copies)) if previous == *frame => copies.saturating_add(1),
            other => {
                self.was_copied = other.is_some_and(|(_, copies)| copies > 0);
                0
            }
        };
        self.previous = Some((frame.clone(), copies));
        if !is_probe_reply {
            self.is_duplicating = copies == 1 && self.was_copied;
        }
        copies
    }

    /// Is given each other reply. Returns whether it is the first sign of a second host.
    ///
    /// A copy of the frame before is no such sign, as a gateway may duplicate frames. But the copy of a probe's reply is:
    /// two hosts that start together both begin with a probe.
    pub(super) fn unasked(&mut self, frame: &W::Reply, is_probe_reply: bool, now: Instant) -> bool {
        let copies = self.expected(frame, is_probe_reply);
        self.foreign_replies += u64::from(!self.is_duplicating);
        if copies > 0 && !is_probe_reply {
            return false;
        }
        self.last_unasked.retain(|_, at| now < *at + CHECK_FOR);
        let is_first_sign = self.last_unasked.is_empty();
        self.last_unasked.insert(W::sender(frame), now);
        is_first_sign
    }

    pub(super) fn foreign_replies(&self) -> u64 {
        self.foreign_replies
    }

    /// Whether another host seems to be using the reader at this address.
    pub(super) fn uses(&self, address: Address, now: Instant) -> bool {
        let is_meant = |sender| address == sender || [address, sender].contains(&W::ANY_READER);
        self.last_unasked.iter().any(|(&sender, &at)| is_meant(sender) && now < at + CHECK_FOR)
    }
}
