//! Descriptions of the JSON that the SDK writes for a desk.
#![allow(dead_code, reason = "the descriptions are never constructed")]

use utoipa::ToSchema;

/// What lies on a desk. Each list is in the order of arrival.
#[derive(ToSchema)]
pub(super) struct Stack {
    /// Whether the reader answers. If not, the lists of tags are empty.
    online: bool,
    /// Whether every tag has been read, and none has arrived or departed for the settling time.
    settled: bool,
    /// False if the latest poll was incomplete, so that more tags may be there.
    whole_field: bool,
    sets: Vec<DeskSet>,
    patrons: Vec<PatronCard>,
    others: Vec<OtherTag>,
    /// The switches that wait for a tag to come back.
    pending: Vec<Switch>,
}

/// A library item with the parts that are on the desk.
#[derive(ToSchema)]
#[expect(clippy::struct_excessive_bools, reason = "they are the members of the JSON")]
struct DeskSet {
    /// The barcode.
    item: String,
    /// The owner's ISIL.
    owner: Option<String>,
    /// The number of its parts, or 0 if no tag tells.
    parts: u8,
    complete: bool,
    /// The parts that are not there.
    missing: Vec<u32>,
    /// Whether two items on the desk have this barcode.
    duplicate: bool,
    /// Whether another library owns it.
    foreign: bool,
    /// Whether getItems leaves it out, as a duplicate or by the key `hold-back`.
    held_back: bool,
    /// True if the whole set's alarm is on, false if it is off, and otherwise null.
    alarm: Option<bool>,
    alarm_state: AlarmReading,
    tags: Vec<TagAlarm>,
}

/// `neither` is an AFI that the library does not use. With `mixed`, AFI and EAS or the parts of a set disagree.
#[derive(ToSchema)]
#[schema(rename_all = "lowercase")]
enum AlarmReading {
    On,
    Off,
    Neither,
    Mixed,
    Unknown,
}

/// One tag of a set. Its `eas` is null if the chip has no EAS bit, or the desk does not use EAS.
#[derive(ToSchema)]
struct TagAlarm {
    uid: String,
    part: u8,
    afi: AlarmReading,
    eas: Option<AlarmReading>,
}

#[derive(ToSchema)]
struct PatronCard {
    uid: String,
    /// The card's number.
    item: String,
    owner: Option<String>,
}

/// A tag that gives no item.
#[derive(ToSchema)]
struct OtherTag {
    uid: String,
    /// `unread`, `unreadable`, `blank`, `damaged` or `no-item`.
    kind: String,
    /// Why it is unreadable or damaged.
    message: Option<String>,
}

/// The result of an order to switch a set.
#[derive(ToSchema)]
#[schema(as = SetSwitch)]
pub(super) struct Switch {
    barcode: String,
    /// What was ordered.
    alarm: bool,
    /// `done`, `pending`, `failed` or `overruled`.
    state: String,
    tags: Vec<TagAlarm>,
    /// The parts that the desk has not seen, and so has not switched.
    missing: Vec<u32>,
    /// Why it is not done, as an error's `kind`.
    kind: Option<String>,
    message: Option<String>,
}

#[derive(ToSchema)]
pub(super) struct Tagging {
    /// The tags that were written. There are none if the set had all its tags.
    written: Vec<Written>,
    switch: Switch,
}

#[derive(ToSchema)]
struct Written {
    uid: String,
    barcode: String,
    part: u8,
    parts: u8,
}
