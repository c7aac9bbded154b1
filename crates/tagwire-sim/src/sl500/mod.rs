//! A simulated StrongLink SL500.

mod cards;
mod device;
mod tags;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use device::Device;
pub use tagwire_proto::sl500::{Light, Mode};

use crate::line::{Firmware, on_a_line};
use crate::{Field, lock};

/// A simulated SL500. Clones are the same reader.
///
/// It starts in type A mode, and in any mode fails the commands of another as if there were no tag. An
/// inventory finds four tags at most. A failure's checksum leaves the command out.
#[derive(Clone, Debug)]
#[must_use]
pub struct Sl500(Arc<Mutex<Device>>);

on_a_line!(Sl500);

/// Where related readers and other firmware differ from the default.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Quirk {
    /// A failure's checksum covers the command, as the manual says.
    WholeFailureChecksum,
    /// A checksum of `AA` has no `00` after it.
    BareChecksum,
    /// The anticollision gives a UID of 7 bytes whole, and not its first part.
    LongUids,
    /// System information is only UID, DSFID and AFI, as the manual says.
    ShortSystemInfo,
    /// It ignores the device ID `0000`, and answers only to its own.
    NoBroadcast,
    /// It ignores a request with over 57 bytes of data.
    ShortRequests,
}

impl Sl500 {
    /// An SL500F, which has every command, in front of `field`.
    pub fn new(field: &Field) -> Self {
        Self(Arc::new(Mutex::new(Device::new(field.clone()))))
    }

    /// Sets its device ID: `0x1211` by default, as in the manual's examples.
    pub fn with_address(self, address: u16) -> Self {
        self.with(|device| device.address = address)
    }

    /// Sets the name that it gives, such as `SL500L-0608`. The letter after `SL500` decides which commands
    /// it has. Some readers end theirs in a NUL.
    pub fn with_model(self, model: &str) -> Self {
        self.with(|device| model.clone_into(&mut device.model))
    }

    /// Gives it a quirk.
    pub fn with_quirk(self, quirk: Quirk) -> Self {
        self.with(|device| device.quirks.push(quirk))
    }

    /// Cuts its power for a moment. It is back in type A mode, at 19200 baud.
    pub fn restart(&self) {
        lock(&self.0).restart();
    }

    /// Its device ID.
    pub fn address(&self) -> u16 {
        lock(&self.0).address
    }

    /// Its baud rate.
    pub fn baud_rate(&self) -> u32 {
        lock(&self.0).baud.unwrap_or(device::POWER_ON_BAUD)
    }

    /// Its mode, unless its field is off.
    pub fn mode(&self) -> Option<Mode> {
        lock(&self.0).active_mode()
    }

    /// The colour of its LED.
    pub fn light(&self) -> Light {
        lock(&self.0).light
    }

    /// How long it has beeped, in all.
    pub fn beeped(&self) -> Duration {
        lock(&self.0).beeped
    }
}
