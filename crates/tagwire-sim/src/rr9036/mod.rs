//! A simulated RR9036.

mod device;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use device::Device;

use crate::line::{Firmware, on_a_line};
use crate::quirks::quirks;
use crate::{Field, lock};

/// A simulated RR9036. Clones are the same reader.
///
/// An inventory finds one tag and makes it quiet. The four bytes that the reader sends at power-on come
/// just before its first reply. It ignores what comes while it works on a request.
#[derive(Clone, Debug)]
#[must_use]
pub struct Rr9036(Arc<Mutex<Device>>);

on_a_line!(Rr9036);

quirks! {
    /// It acknowledges a change of address from the new address, and not the old.
    AnswersFromNewAddress,
    /// Reset to Ready for all tags succeeds even if no tag answers.
    ResetAlwaysSucceeds,
    /// Reset to Ready for all tags does not wake quiet ones, which by ISO 15693 ignore a request without their UID.
    ResetMissesQuietTags,
}

impl Rr9036 {
    /// A reader with the factory's settings in front of `field`.
    pub fn new(field: &Field) -> Self {
        Self(Arc::new(Mutex::new(Device::new(field.clone()))))
    }

    /// Sets its address: 0 by default.
    pub fn with_address(self, address: u8) -> Self {
        self.with(|device| device.address = address)
    }

    /// Sets the type that it reports: `0x45` by default, and `0x55` in the vendor's software.
    pub fn with_reader_type(self, reader_type: u8) -> Self {
        self.with(|device| device.reader_type = reader_type)
    }

    /// Sets the bytes that it sends at power-on. Their true value is not known; by default they look like
    /// the start of a long reply.
    pub fn with_power_on_bytes(self, bytes: [u8; 4]) -> Self {
        self.with(|device| device.power_on_bytes = bytes)
    }

    /// Makes it acknowledge a change of address from the new address, and not the old.
    pub fn answering_from_new_address(self) -> Self {
        self.with_quirk(Quirk::AnswersFromNewAddress)
    }

    /// Gives it a quirk.
    pub fn with_quirk(self, quirk: Quirk) -> Self {
        self.with(|device| device.quirks.push(quirk))
    }

    /// Makes the next `times` inventories take the whole scan time, and find nothing in it.
    pub fn time_out_inventories(&self, times: u32) {
        lock(&self.0).timeouts = times;
    }

    /// Cuts its power for a moment, or gives it back. It keeps its address and scan time.
    pub fn restart(&self) {
        lock(&self.0).restart();
    }

    /// Its address.
    pub fn address(&self) -> u8 {
        lock(&self.0).address
    }

    /// Its scan time.
    pub fn scan_time(&self) -> Duration {
        lock(&self.0).scan_time.into()
    }
}
