//! The protocol of FEIG's ID ISC.MR102.
//!
//! Section numbers in comments are those of FEIG's manual for that reader, revision 0e.

mod buffer;
mod call;
mod codec;
mod config;
mod control;
mod counters;
mod explain;
mod frame;
mod info;
mod iso;
mod login;
mod long_pages;
mod notification;
mod outputs;
mod relays;
mod scan;
pub mod settings;
mod status;
mod timer;
mod transparent;

use std::time::Duration;

pub use buffer::{
    BufferInfo, ClearBuffer, ForceNotify, GetBufferInfo, InitializeBuffer, ReadBuffer,
};
pub use call::Call;
pub use codec::{ReplyDecoder, ReplyEncoder, RequestDecoder, RequestEncoder};
pub use config::{Page, ReadConfig, ResetConfig, Storage, WriteConfig};
pub use control::{DetectBaudRate, RfReset, SetRf, SoftwareReset, StartFlashLoader, SystemReset};
pub use counters::{GetCounters, PeopleCounters, SetCounters};
pub use frame::{ANY_READER, Framing, Reply, Request, code};
pub use info::{
    DeviceInfo, Diagnostics, GetDeviceInfo, GetDiagnostics, GetNoiseLevel, GetReaderInfo, GetTimer,
    GetVersion, NoiseLevel, ReaderInfo, TagTypes, Version,
};
pub use iso::{
    GetExtendedSystemInfo, GetSecurityStatus, GetSystemInfo, Inventory, InventoryEnd,
    InventoryEntry, InventoryPage, LockAfi, LockBlocks, LockDsfid, ReadBlocks, ReadReply,
    ResetToReady, Select, Span, StayQuiet, TagType, WriteAfi, WriteBlocks, WriteDsfid,
};
pub use login::{Login, Password};
pub use long_pages::{LongPage, ReadLongPage, WriteLongPage};
pub use notification::{Notification, Push, Record, SignalStrength};
pub use outputs::{Output, OutputState, SetOutputs, Signal};
pub use relays::{GetInputs, Inputs, SetRelay};
pub use scan::{ScanDecoder, ScanLayout};
pub use status::Status;
pub use timer::{SetTimer, TimeOfDay};
pub use transparent::{Listen, Transparent, TransparentReply};

use crate::{Frames, Profile, Repeat};

/// Requests out and replies in, for `Framed`.
pub type Codec = crate::HostCodec<ReplyDecoder, RequestEncoder>;

/// Names this protocol in [`Command`](crate::Command).
#[derive(Clone, Copy, Debug)]
pub enum Feig {}

impl Frames for Feig {
    type Request = Request;
    type Reply = Reply;
}

/// Annex B gives 15 ms for an RF reset, and no figure for the other control commands.
const CONTROL_TIME: Duration = Duration::from_millis(100);
/// Annex B: changing one page in the EEPROM.
const EEPROM_TIME: Duration = Duration::from_millis(300);
/// The factory's TR-RESPONSE-TIME (3.2), which bounds every command to a tag.
const TAG_TIME: Duration = Duration::from_millis(1500);

/// The profile of a command whose reply has up to `reply_data` bytes after its status.
const fn profile(repeat: Repeat, reader_time: Duration, reply_data: usize) -> Profile {
    Profile::new(repeat, reader_time, Framing::Advanced.reply_overhead() + reply_data)
}

/// Implements `Command` for a command that has fixed data and is answered by a bare status.
macro_rules! plain_command {
    ($command:ident, $name:literal, $code:expr, $data:expr, $repeat:ident) => {
        impl $crate::Command<$crate::feig::Feig> for $command {
            type Output = ();
            const NAME: &'static str = $name;

            fn request(&self) -> Result<$crate::feig::Request, $crate::InvalidInput> {
                Ok($crate::feig::Request::new($code, bytes::Bytes::from_static(&$data)))
            }

            fn parse(&self, reply: &$crate::feig::Reply) -> Result<(), $crate::ReplyError> {
                reply.done()
            }

            fn profile(&self) -> $crate::Profile {
                $crate::feig::profile($crate::Repeat::$repeat, $crate::feig::CONTROL_TIME, 0)
            }
        }
    };
}

use plain_command;
