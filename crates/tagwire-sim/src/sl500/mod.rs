//! A simulated StrongLink SL500.

mod cards;
mod device;
mod tags;

use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use device::Device;
pub use tagwire_proto::sl500::{Light, Mode};

use crate::line::{Firmware, on_a_line};
use crate::quirks::{quirks, within};
use crate::{Field, lock};

/// A simulated SL500. Clones are the same reader.
///
/// It starts in type A mode, and in any mode fails the commands of another as if there were no tag. An
/// inventory finds four tags at most. A failure's checksum leaves the command out. Setting the mode switches
/// the antenna on, and a change of mode resets the tags.
#[derive(Clone, Debug)]
#[must_use]
pub struct Sl500(Arc<Mutex<Device>>);

on_a_line!(Sl500);

quirks! {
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
    /// Setting the mode does not switch the antenna on, nor off for a moment.
    ModeLeavesAntenna,
    /// Its antenna is off when it starts.
    StartsWithAntennaOff,
    /// Tags and cards keep their state unless the antenna is off for 20 ms, and answer only once it has been on
    /// for 50 ms.
    SlowAntenna,
    /// Its reply to `ul_select` gives a length of `0A` where `0D` bytes follow, as the YHY632's does.
    ShortUltralightLength,
    /// An inventory makes one pass over the 16 slots and skips those in which tags collide, so two tags whose UIDs end
    /// in the same hex digit are not listed. Equal answers from several tags are heard as one.
    OnePass,
    /// Equal answers from several tags collide, even with one-pass firmware.
    EqualAnswersCollide,
    /// It does not have Transceive.
    NoTransceive,
    /// Setting the mode resets the tags, even if the mode stays the same.
    ModeDropsField,
    /// Reset to Ready is reported as a success, even if no tag answers.
    ResetAlwaysSucceeds,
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

    /// Sets the most tags that an inventory finds, from 1 to 25: 4 by default.
    pub fn with_tags_per_inventory(self, tags: usize) -> Self {
        self.with_varying_tags_per_inventory(tags..=tags)
    }

    /// Like [`Self::with_tags_per_inventory`], with a number that each inventory draws from the
    /// [field's seed](Field::with_air).
    pub fn with_varying_tags_per_inventory(self, tags: RangeInclusive<usize>) -> Self {
        self.with(|device| device.tags_per_inventory = within(&tags, 25))
    }

    /// Gives it a quirk.
    pub fn with_quirk(self, quirk: Quirk) -> Self {
        self.with(|device| device.add_quirk(quirk))
    }

    /// Cuts its power for a moment, or gives it back. It is back in type A mode, at 19200 baud.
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
