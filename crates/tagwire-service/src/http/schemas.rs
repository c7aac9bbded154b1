//! The parameters that routes share, and descriptions of the JSON that the SDK writes.
//!
//! The SDK does not depend on utoipa, so its types cannot describe themselves. The tests hold the replies to these.
#![allow(dead_code, reason = "the descriptions are never constructed")]

use serde::Deserialize;
use tagwire::Uid;
use utoipa::{IntoParams, ToSchema};

use crate::content::Content;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(crate) struct ReaderPath {
    /// The reader's name.
    #[param(example = "desk")]
    pub(crate) name: String,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(crate) struct TagPath {
    /// The reader's name.
    #[param(example = "desk")]
    pub(crate) name: String,
    /// The tag's UID in hex, E0 first.
    #[param(value_type = String, example = "E004015000000007")]
    pub(crate) uid: Uid,
}

/// Something that happened. Later releases add kinds and members: ignore those that you do not know.
#[derive(ToSchema)]
#[expect(clippy::struct_field_names, reason = "they are the names in the JSON")]
pub(crate) struct Event {
    /// Its number in the journal. An event at `/readers` has none.
    id: Option<u64>,
    /// `arrived`, `departed`, `read`, `online`, `offline`, `warning`, `lost`, `written` or `switched`.
    event: String,
    /// The reader's name. A loss that concerns all readers has none.
    reader: Option<String>,
    /// When the service learned of it.
    #[schema(format = DateTime)]
    time: String,
    /// The tag's UID in hex.
    uid: Option<String>,
    /// Blocks of the tag, in hex.
    data: Option<String>,
    /// The bytes in one block.
    block_size: Option<u32>,
    /// The block at which `data` starts.
    first: Option<u32>,
    /// The identifier of a library item.
    barcode: Option<String>,
    /// Whether a checksum covered the barcode.
    verified: Option<bool>,
    content: Option<Content>,
    /// A gate's antenna.
    antenna: Option<u32>,
    /// A gate's timer when it read the tag.
    timer: Option<String>,
    /// When a gate read the tag, where its timer tells that.
    #[schema(format = DateTime)]
    read_time: Option<String>,
    /// Why a reader is offline.
    cause: Option<String>,
    /// The other host that a gate has been set to notify.
    host: Option<String>,
    /// The state to which an alarm was switched.
    alarm: Option<bool>,
    /// The kind of a warning or a loss.
    reason: Option<String>,
    /// A warning or a loss in words.
    message: Option<String>,
    /// How many were lost, where that is known.
    count: Option<u64>,
}

#[derive(ToSchema)]
pub(crate) struct Events {
    events: Vec<Event>,
    /// The id of the journal's newest event.
    last: u64,
}

/// How one reader is doing. The counts are since it was added.
#[derive(ToSchema)]
pub(crate) struct Health {
    /// Its name.
    reader: String,
    /// `starting`, `online` or `offline`.
    state: String,
    /// When it came into that state.
    #[schema(format = DateTime)]
    since: String,
    /// Why it is offline, or else its latest trouble.
    cause: Option<String>,
    /// Its events about tags.
    tags: u64,
    warnings: u64,
    losses: u64,
    /// How often it has gone offline.
    outages: u64,
    /// The counters of its port or connection, such as `timeouts` and `bad_frames`.
    link: std::collections::BTreeMap<String, u64>,
}

/// A library item.
#[derive(ToSchema)]
#[expect(clippy::struct_field_names, reason = "they are the names in the JSON")]
pub(crate) struct Item {
    /// The barcode.
    item: String,
    /// The owner's ISIL.
    owner: Option<String>,
    /// Which part of its set this is.
    part: u8,
    /// The number of parts in the set.
    parts: u8,
    /// The type of usage, such as `circulating`.
    usage: Option<String>,
}

/// The names of the readers that a reload has touched.
#[derive(ToSchema)]
pub(crate) struct Changes {
    added: Vec<String>,
    removed: Vec<String>,
    changed: Vec<String>,
}

#[derive(ToSchema)]
pub(crate) struct Error {
    /// What went wrong, such as `no-tag`, `timeout` or `invalid-input`.
    kind: String,
    /// `not-sent` if the command had no effect, `unknown` if it may have run, or `answered`.
    outcome: String,
    /// The same in words, with what to check.
    message: String,
    reader: Option<String>,
    /// The vendor's status byte.
    status: Option<u8>,
    progress: Option<Progress>,
}

/// How far a failed write came. Later blocks are untouched.
#[derive(ToSchema)]
pub(crate) struct Progress {
    done: BlockRange,
    uncertain: BlockRange,
}

/// The blocks from `start` up to, but not including, `end`.
#[derive(ToSchema)]
pub(crate) struct BlockRange {
    start: u64,
    end: u64,
}
