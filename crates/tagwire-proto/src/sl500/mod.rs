//! The protocol of StrongLink's SL500, after its manual V3.5.
//!
//! Most of its ISO 15693 commands are the types of [`iso15693`](crate::iso15693).

mod codec;
mod commands;
mod explain;
mod frame;
mod iso;
mod status;
mod values;

use std::time::Duration;

pub use codec::{ReplyDecoder, ReplyEncoder, RequestDecoder, RequestEncoder};
pub use commands::*;
pub use frame::{ANY_READER, Reply, Request};
pub use iso::{BLOCKS_PER_SECURITY_STATUS, blocks_per_read};
pub use status::Status;
pub use values::{BaudRate, KeyedBlock, Light, Mode, TagUid, WakeB};

use crate::table::Dialect;
use crate::{Frames, Profile, Repeat, ReplyError};

/// Requests out and replies in, for `Framed`.
pub type Codec = crate::HostCodec<ReplyDecoder, RequestEncoder>;

/// Names this protocol in [`Command`](crate::Command).
#[derive(Clone, Copy, Debug)]
pub enum Sl500 {}

impl Frames for Sl500 {
    type Request = Request;
    type Reply = Reply;
}

/// The manual gives no figure.
const READER_TIME: Duration = Duration::from_secs(1);

impl Dialect for Sl500 {
    type Code = u16;

    fn request(code: u16, data: Vec<u8>) -> Request {
        Request::new(code, data)
    }

    fn data(reply: &Reply) -> Result<&bytes::Bytes, ReplyError> {
        reply.result()
    }

    /// Stuffing can double every byte after the preamble.
    fn profile(repeat: Repeat, reply_data: usize) -> Profile {
        Profile::new(repeat, READER_TIME, 2 + 2 * (8 + reply_data))
    }
}
