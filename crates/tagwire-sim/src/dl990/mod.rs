//! A simulated Daily RFID DL990.

mod cards;
mod device;
mod tags;

use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use device::Device;
pub use tagwire_proto::dl990::Delimiters;

use crate::line::{Firmware, on_a_line};
use crate::quirks::{quirks, within};
use crate::{Field, lock};

/// A simulated DL990. Clones are the same reader.
///
/// As in the manual's examples, an inventory leaves off the last UID's `E0`, and making a tag quiet is
/// reported as a failure with the code `80`. It ignores a request with over 80 bytes of data. An inventory
/// honours its mask, whose bytes come low byte first and may be padded to 8.
#[derive(Clone, Debug)]
#[must_use]
pub struct Dl990(Arc<Mutex<Device>>);

on_a_line!(Dl990);

quirks! {
    /// An inventory has its last byte.
    WholeInventory,
    /// Making a tag quiet is reported as a success.
    QuietSucceeds,
    /// A UID of 7 bytes is given whole, and not its first part.
    LongUids,
    /// It is a module without ISO 15693, and refuses those commands with the code `85`.
    NoIso15693,
    /// It acknowledges a change of address from the new address, and not the old.
    AnswersFromNewAddress,
    /// An inventory finds the same tags whatever its mask.
    IgnoresMasks,
    /// An inventory with a mask is refused, with the code `85`.
    RefusesMasks,
    /// An ISO 15693 tag's refusal, and a collision, are reported like silence, with the code `83`.
    FailuresAsNoTag,
    /// The flag for several type A cards is never set.
    NeverSeveralCards,
    /// An inventory makes one pass over the 16 slots and skips those in which tags collide, so two tags whose UIDs have
    /// the same four bits after the mask are not listed. Equal answers from several tags are heard as one.
    OnePass,
    /// Equal answers from several tags collide, even with one-pass firmware.
    EqualAnswersCollide,
}

/// Something that a reader can pulse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Signal {
    /// The first LED.
    Led1,
    /// The second.
    Led2,
    /// The buzzer.
    Buzzer,
}

impl Dl990 {
    /// A reader with the factory's settings in front of `field`.
    pub fn new(field: &Field) -> Self {
        Self(Arc::new(Mutex::new(Device::new(field.clone()))))
    }

    /// Sets its station ID: 0 by default.
    pub fn with_address(self, address: u8) -> Self {
        self.with(|device| device.address = address)
    }

    /// Sets the only delimiters that it understands.
    pub fn with_delimiters(self, delimiters: Delimiters) -> Self {
        self.with(|device| device.delimiters = delimiters)
    }

    /// Sets the version text: `RDM810` by default, as in the manual.
    pub fn with_version(self, version: &str) -> Self {
        self.with(|device| version.clone_into(&mut device.version))
    }

    /// Sets the most tags that an inventory finds, from 1 to 25: 3 by default, and up to 6 by the manual.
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
        self.with(|device| {
            device.quirks.push(quirk);
            device.field.air().overlays_answers =
                device.has(Quirk::OnePass) && !device.has(Quirk::EqualAnswersCollide);
        })
    }

    /// Cuts its power for a moment, or gives it back. It keeps its address and baud rate.
    pub fn restart(&self) {
        lock(&self.0).restart();
    }

    /// Its station ID.
    pub fn address(&self) -> u8 {
        lock(&self.0).address
    }

    /// Its baud rate.
    pub fn baud_rate(&self) -> u32 {
        lock(&self.0).baud.unwrap_or(9600)
    }

    /// What it last pulsed, for how long each second, and how many times.
    pub fn last_signal(&self) -> Option<(Signal, Duration, u8)> {
        lock(&self.0).last_signal
    }
}
