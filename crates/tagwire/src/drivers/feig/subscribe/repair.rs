//! What it means that a subscribed reader has other settings than it should.

use std::net::SocketAddrV4;

use super::set_up::Expect;
use crate::drivers::feig::settings::{self as s, Changes, Settings};
use crate::types::Loss;

/// What is wrong with a reader.
#[derive(Clone, Copy)]
pub(super) struct Repair {
    pub(super) loss: Loss,
    /// Whether it has been notifying with other settings, so that its open connections are not to be believed.
    pub(super) distrusts_connections: bool,
    /// Whether its buffer may hold other blocks, or tags that the AFI filter should have kept out. A record shows neither.
    pub(super) discards_buffer: bool,
    /// Another host that has set the reader to notify it.
    pub(super) other_host: Option<SocketAddrV4>,
}

impl Repair {
    pub(super) const REPLACEMENT: Self = Self {
        loss: Loss::Restarted,
        distrusts_connections: false,
        discards_buffer: false,
        other_host: None,
    };

    /// `before` has the pages that differ from what is `wanted`. `last_destination` is where this host last told the reader to
    /// connect to. `has_restarted` is what the reader's timer shows, if it shows anything.
    pub(super) fn needed(
        wanted: &Changes,
        before: &Settings,
        expect: Expect,
        last_destination: Option<SocketAddrV4>,
        has_restarted: Option<bool>,
    ) -> Option<Self> {
        let mut differing: Vec<_> =
            wanted.differences(before).into_iter().map(|it| it.field).collect();
        differing.retain(|field| before.page(field.page()).is_some());
        let is_destination =
            |it: &s::Field| [s::DEST_IP_ADDRESS.field(), s::DEST_IP_PORT.field()].contains(it);
        let destination = before.get(s::DEST_IP_ADDRESS).ok().zip(before.get(s::DEST_IP_PORT).ok());
        let destination = destination.map(|(ip, port)| SocketAddrV4::new(ip, port));
        if destination == last_destination {
            // The reader is as we left it. It is this host that has another address or port now.
            differing.retain(|it| !is_destination(it));
        }
        let differs = |field| differing.contains(&field);

        let was_notifying = !differs(s::READER_MODE.field());
        let has_other_blocks = differs(s::DB_ADR.field()) && !differs(s::TR_DATA_DB.field());
        let has_other_tags = wanted.get(s::AFI_ENABLE) == Some(true)
            && (differs(s::AFI_ENABLE.field()) || differs(s::AFI.field()));
        let discards_buffer = was_notifying && (has_other_blocks || has_other_tags);
        let was_taken = expect == Expect::Unchanged
            && last_destination.is_some()
            && was_notifying
            && differing.iter().any(is_destination)
            && has_restarted != Some(true);
        let has_lost_settings = match expect {
            Expect::Anything => false,
            Expect::Resumed => differing.iter().any(|it| *it != s::DEST_IP_PORT.field()),
            Expect::Unchanged => !differing.is_empty(),
        };
        let loss = if was_taken && has_restarted == Some(false) {
            Loss::Diverted
        } else if has_lost_settings || has_restarted == Some(true) {
            Loss::Restarted
        } else {
            discards_buffer.then_some(Loss::Untrusted)?
        };
        let distrusts_connections = was_notifying && !differing.is_empty();
        let other_host = destination.filter(|_| was_taken);
        Some(Self { loss, distrusts_connections, discards_buffer, other_host })
    }

    /// An unfinished repair, and what has been found since.
    pub(super) fn and(self, later: Self) -> Self {
        Self {
            loss: self.loss,
            distrusts_connections: self.distrusts_connections || later.distrusts_connections,
            discards_buffer: self.discards_buffer || later.discards_buffer,
            other_host: self.other_host.or(later.other_host),
        }
    }
}
