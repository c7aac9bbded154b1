//! Errors, events, identifiers and results: the values that every other layer passes around.

mod backoff;
#[cfg(feature = "data")]
mod desk;
mod error;
mod event;
mod feature;
mod feedback;
mod identity;
mod inventory;
mod protocol;
mod range;
mod reader_id;
#[cfg(feature = "serde")]
pub(crate) mod serialize;
mod sync;

pub(crate) use backoff::Backoff;
#[cfg(feature = "data")]
pub use desk::{Alarm, AlarmState, Switch, SwitchState, TagAlarm, Written};
pub use error::{Error, ErrorKind, Outcome, Progress, Result};
pub use event::{EventKind, Loss, Sighting, TagEvent, Warning};
pub use feature::Feature;
pub use feedback::Feedback;
pub use identity::Identity;
pub use inventory::{Inventory, Seen, TagKind};
pub use protocol::Protocol;
pub(crate) use range::{BlockRange, verify};
pub use reader_id::ReaderId;
pub(crate) use sync::lock;
pub use tagwire_proto::iso15693::WriteStyle;
pub use tagwire_proto::tag::{
    Activated, Afi, Atqa, Atqb, BlockSecurity, BlockSize, Blocks, Chip, Dsfid, Eas, MemorySize,
    PasswordKind, Pupi, Rf, Sak, Secret, SystemInfo, TagError, Target, Uid, Wake,
};
pub use tagwire_proto::{Damage, InvalidInput};

/// A reader's address on its line.
pub(crate) type Address = u16;

/// Says at the call site that what follows cannot be undone: `tag.lock_afi(Permanently)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Permanently;
