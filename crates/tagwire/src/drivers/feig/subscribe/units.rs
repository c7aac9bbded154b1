//! Which unit each subscription has, by the serial number that the reader gives.
//!
//! A name server can be out of date after two readers have swapped addresses. A subscription then reaches the other's unit.
//! That shows in the serial number. The list is for the whole process, as the two subscriptions need not be in one site.

use std::collections::BTreeMap;
use std::sync::Mutex;

use crate::drivers::feig::listen::Moment;
use crate::types::{ReaderId, lock};

/// By serial number, and then by when the subscription first saw that number. Simulated readers all have the same number.
static UNITS: Mutex<BTreeMap<(u32, Moment), ReaderId>> = Mutex::new(BTreeMap::new());

/// A subscription's entry in the list, for as long as this lives.
pub(super) struct Unit {
    pub(super) serial: u32,
    since: Moment,
}

impl Unit {
    pub(super) fn new(serial: u32, reader: ReaderId) -> Self {
        let since = Moment::now();
        lock(&UNITS).insert((serial, since), reader);
        Self { serial, since }
    }

    /// The name under which this process knows the unit with this serial number.
    pub(super) fn name_of(serial: u32) -> Option<ReaderId> {
        let units = lock(&UNITS);
        let (&(found, _), name) = units.range((serial, Moment::default())..).next()?;
        (found == serial).then(|| name.clone())
    }
}

impl Drop for Unit {
    fn drop(&mut self) {
        lock(&UNITS).remove(&(self.serial, self.since));
    }
}
