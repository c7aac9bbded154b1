//! The protocol of Daily RFID's DL990. Section numbers in comments are those of its manual, V1.30.
//!
//! Replies do not name the command that they answer. Most of its ISO 15693 commands are the types of
//! [`iso15693`](crate::iso15693).

mod codec;
mod commands;
mod explain;
mod frame;
mod iso;
mod masked;
mod results;
mod status;
mod values;

use std::time::Duration;

#[doc(hidden)]
#[doc(hidden)]
pub use crate::iso15693::Mask;
pub use codec::{ReplyDecoder, ReplyEncoder, RequestDecoder, RequestEncoder};
pub use commands::*;
pub use frame::{ANY_READER, Delimiters, Reply, Request};
pub use iso::{BLOCKS_PER_SECURITY_STATUS, blocks_per_read};
pub use masked::{MaskedInventory, OneSlotInventory};
pub use results::{
    CardBlocks, CardValue, Done, FoundA, FoundB, OneTypeB, ResetPupi, SerialNumber, Tags,
};
pub use status::Status;
pub use values::{
    Access, AfterFinding, BaudRate, BlockAccess, Counted, Crc, Filter, Pulses, SectorAccess,
};

use crate::table::Dialect;
use crate::{Frames, Profile, Repeat, ReplyError};

/// Requests out and replies in, for `Framed`.
pub type Codec = crate::HostCodec<ReplyDecoder, RequestEncoder>;

/// Names this protocol in [`Command`](crate::Command).
#[derive(Clone, Copy, Debug)]
pub enum Dl990 {}

impl Frames for Dl990 {
    type Request = Request;
    type Reply = Reply;
}

/// The manual gives no figure.
const READER_TIME: Duration = Duration::from_secs(1);
/// Section 3: a reader ignores a frame with more data. The commands for user data are the exception.
const MAX_DATA: usize = 80;

impl Dialect for Dl990 {
    type Code = u8;

    fn request(code: u8, data: Vec<u8>) -> Request {
        Request::new(code, data)
    }

    fn data(reply: &Reply) -> Result<&bytes::Bytes, ReplyError> {
        reply.result()
    }

    fn profile(repeat: Repeat, reply_data: usize) -> Profile {
        Profile::new(repeat, READER_TIME, 6 + reply_data.max(2))
    }
}
