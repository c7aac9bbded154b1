//! The host's inventory (6.1.1).

use tagwire_proto::feig::{Inventory, Status};
use tagwire_proto::tag::{Afi, Dsfid};
use tokio::time::Instant;

use super::config::Config;
use super::device::Answer;
use super::iso::{Antenna, I_CODE_1, ISO_15693};
use crate::air::{Query, Search};

/// The manual's figure. The real unit's transmit buffer holds only 50.
const TAGS_PER_PAGE: usize = 55;

impl Antenna {
    pub(super) fn inventory(&mut self, which: Inventory, config: &Config, room: usize) -> Answer {
        let mut status = Status::Ok;
        if which == Inventory::New {
            let mut most = usize::MAX;
            if let (times @ 1.., tags) = &mut self.disturbance {
                *times -= 1;
                (status, most) = (Status::RfError, *tags);
            }
            self.list(config, most);
            if self.is_late() {
                status = Status::RfError;
            }
            if self.unreported.len() > 1 && !config.has_anticollision() {
                self.unreported.clear();
                status = Status::RfError;
            }
        }
        if self.unreported.is_empty() {
            return if status == Status::Ok { Status::NoTag } else { status }.into();
        }
        if self.persistence_reset.is_none() {
            self.persistence_reset = config.persistence().map(|time| Instant::now() + time);
        }
        let count = self.unreported.len().min(TAGS_PER_PAGE).min((room - 1) / 10);
        let mut data = vec![count.to_le_bytes()[0]];
        for (tag_type, dsfid, uid) in self.unreported.drain(..count) {
            data.extend([tag_type, dsfid.0]);
            data.extend(uid.as_bytes());
        }
        let has_more = status == Status::Ok && !self.unreported.is_empty();
        Answer(if has_more { Status::MoreData } else { status }, data)
    }

    /// Notes up to `most` tags that are awake. Anticollision makes them quiet.
    fn list(&mut self, config: &Config, most: usize) {
        self.unreported.clear();
        if config.reads_iso15693() {
            let afi = Some(config.afi()).filter(|&afi| afi != Afi(0));
            let (query, quiets) = (Query { afi, ..Query::default() }, config.has_anticollision());
            let found = self.field.search(Search {
                deadline: self.deadline,
                quiets,
                ..Search::new(query, most)
            });
            self.unreported.extend(found.into_iter().map(|tag| (ISO_15693, tag.dsfid, tag.uid)));
        }
        let awake = self.icode1.iter_mut().filter(|tag| config.reads_icode1() && !tag.quiet);
        for tag in awake.take(most - self.unreported.len()) {
            tag.quiet = config.has_anticollision();
            self.unreported.push_back((I_CODE_1, Dsfid(0), tag.uid()));
        }
    }
}
