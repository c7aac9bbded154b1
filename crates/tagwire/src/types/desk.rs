//! What a library desk reports in its events: switched alarms and written items.

use std::fmt;

use super::{ErrorKind, Uid};

/// Whether a tag sets off the gate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "lowercase"))]
pub enum Alarm {
    /// The item is in stock.
    On,
    /// The item is on loan.
    Off,
}

/// What a desk knows of an alarm: of one AFI or EAS bit, of one tag, or of a whole set. Displays in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "lowercase")
)]
pub enum AlarmState {
    /// The alarm was read as on.
    On,
    /// The alarm was read as off.
    Off,
    /// The AFI is neither of the library's two values. A new tag has the AFI `00`, for example.
    Neither,
    /// The AFI and the EAS bit of a tag disagree, or the tags of a set do.
    Mixed,
    /// The alarm has not been read yet, or a write to the tag has had no confirmation.
    Unknown,
}

impl AlarmState {
    /// `Some` for [`Self::On`] and [`Self::Off`].
    pub fn alarm(self) -> Option<Alarm> {
        match self {
            Self::On => Some(Alarm::On),
            Self::Off => Some(Alarm::Off),
            _ => None,
        }
    }

    /// The state of several alarms together. One unknown alarm makes the whole unknown.
    pub(crate) fn of_all(states: impl IntoIterator<Item = Self>) -> Self {
        let both = |a, b| match (a, b) {
            (Self::Unknown, _) | (_, Self::Unknown) => Self::Unknown,
            _ if a == b => a,
            _ => Self::Mixed,
        };
        states.into_iter().reduce(both).unwrap_or(Self::Unknown)
    }
}

impl From<Alarm> for AlarmState {
    fn from(alarm: Alarm) -> Self {
        match alarm {
            Alarm::On => Self::On,
            Alarm::Off => Self::Off,
        }
    }
}

/// One tag of a set, and its alarm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct TagAlarm {
    /// The tag.
    pub uid: Uid,
    /// Which part of its set the tag is on.
    pub part: u8,
    /// What the tag's AFI means.
    pub afi: AlarmState,
    /// The tag's EAS bit. `None` if the chip has no such bit, or the desk does not use EAS.
    pub eas: Option<AlarmState>,
}

impl TagAlarm {
    /// The AFI and the EAS bit together.
    pub fn state(&self) -> AlarmState {
        match (self.afi, self.eas) {
            // As a factory leaves a tag.
            (AlarmState::Neither, Some(AlarmState::Off)) => AlarmState::Neither,
            (afi, eas) => AlarmState::of_all([afi].into_iter().chain(eas)),
        }
    }
}

/// How far a [`Switch`] has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "lowercase")
)]
pub enum SwitchState {
    /// Each tag was switched and read back.
    Done,
    /// A tag is out of reach. The desk finishes the switch if the tag comes back in time, and an event gives the result.
    Pending,
    /// A tag has refused or has not come back in time, or the desk has refused the order. The desk does not try again.
    Failed,
    /// A newer order came while the switch was pending.
    Overruled,
}

/// The result of an order to switch the alarm of a set. Displays as one line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use = "the switch may be unfinished: check `is_done`"]
pub struct Switch {
    /// The set's barcode. It is empty for a single tag that holds no item.
    pub barcode: String,
    /// What was ordered.
    pub alarm: Alarm,
    /// How far the switch has come.
    pub state: SwitchState,
    /// Each tag of the set, with its alarm as the desk left it.
    pub tags: Vec<TagAlarm>,
    /// The parts of the set that the desk has not seen. The switch does not include them.
    pub missing: Vec<u8>,
    /// Why the switch is not done: the kind of the error, and its message.
    pub cause: Option<(ErrorKind, String)>,
}

impl Switch {
    /// Whether each of [`Self::tags`] was switched and read back.
    pub fn is_done(&self) -> bool {
        self.state == SwitchState::Done
    }
}

/// An item that a desk has written to a tag, and read back. Displays as one line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Written {
    /// The tag.
    pub uid: Uid,
    /// The item's barcode.
    pub barcode: String,
    /// Which part of its set the tag is on.
    pub part: u8,
    /// The number of parts in the set.
    pub parts: u8,
}

impl fmt::Display for AlarmState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::On => "on",
            Self::Off => "off",
            Self::Neither => "neither",
            Self::Mixed => "mixed",
            Self::Unknown => "unknown",
        })
    }
}

impl fmt::Display for Switch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = match self.state {
            SwitchState::Done => "is",
            SwitchState::Pending => "is not yet",
            SwitchState::Failed => "could not be switched",
            SwitchState::Overruled => "will no longer be switched",
        };
        let (barcode, alarm) = (self.barcode.escape_debug(), AlarmState::from(self.alarm));
        write!(f, "the alarm of {barcode} {verb} {alarm}")?;
        self.cause.iter().try_for_each(|(_, message)| write!(f, ": {message}"))?;
        self.missing.iter().try_for_each(|part| write!(f, "; part {part} is missing"))
    }
}

impl fmt::Display for Written {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { uid, barcode, part, parts } = self;
        write!(f, "{uid} holds {}, part {part} of {parts}", barcode.escape_debug())
    }
}

/// `{"barcode", "alarm", "state", "tags", "missing"}`, where `alarm` is `true` for on. With a cause, also `kind` and
/// `message`.
#[cfg(feature = "serde")]
impl serde::Serialize for Switch {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde::ser::SerializeMap;

        let mut map = serializer.serialize_map(None)?;
        self.serialize_fields(&mut map)?;
        map.end()
    }
}

#[cfg(feature = "serde")]
impl Switch {
    pub(super) fn serialize_fields<M: serde::ser::SerializeMap>(
        &self,
        map: &mut M,
    ) -> Result<(), M::Error> {
        map.serialize_entry("barcode", &self.barcode)?;
        map.serialize_entry("alarm", &(self.alarm == Alarm::On))?;
        map.serialize_entry("state", &self.state)?;
        map.serialize_entry("tags", &self.tags)?;
        map.serialize_entry("missing", &self.missing)?;
        self.cause.iter().try_for_each(|(kind, message)| {
            map.serialize_entry("kind", kind)?;
            map.serialize_entry("message", message)
        })
    }
}

#[cfg(feature = "serde")]
impl Written {
    pub(super) fn serialize_fields<M: serde::ser::SerializeMap>(
        &self,
        map: &mut M,
    ) -> Result<(), M::Error> {
        map.serialize_entry("uid", &self.uid)?;
        map.serialize_entry("barcode", &self.barcode)?;
        map.serialize_entry("part", &self.part)?;
        map.serialize_entry("parts", &self.parts)
    }
}

/// The fields that only a desk's events have. Events of other kinds may have the same names with other meanings.
#[cfg(feature = "serde")]
#[derive(serde::Deserialize)]
pub(super) struct Fields {
    barcode: String,
    alarm: Option<bool>,
    state: Option<SwitchState>,
    tags: Option<Vec<TagAlarm>>,
    missing: Option<Vec<u8>>,
    part: Option<u8>,
    parts: Option<u8>,
}

#[cfg(feature = "serde")]
impl Fields {
    pub(super) fn event(
        self,
        name: &str,
        uid: Option<Uid>,
        cause: Option<(ErrorKind, String)>,
    ) -> Option<super::EventKind> {
        let barcode = self.barcode;
        if name == "written" {
            let written = Written { uid: uid?, barcode, part: self.part?, parts: self.parts? };
            return Some(super::EventKind::Written(written));
        }
        let alarm = if self.alarm? { Alarm::On } else { Alarm::Off };
        let (state, tags, missing) = (self.state?, self.tags?, self.missing?);
        let switch = Switch { barcode, alarm, state, tags, missing, cause };
        Some(super::EventKind::Switched(Box::new(switch)))
    }
}
