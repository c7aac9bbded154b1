//! The protocol of the RR9036. Section numbers in comments are those of its manual, V3.80.
//!
//! Replies do not name the command that they answer. Its ISO 15693 commands, but for the inventory, are
//! the types of [`iso15693`](crate::iso15693).

mod codec;
mod commands;
mod explain;
mod frame;
mod iso;
mod status;

use std::time::Duration;

pub use codec::{ReplyDecoder, ReplyEncoder, RequestDecoder, RequestEncoder};
pub use commands::*;
pub use frame::{ANY_READER, Reply, Request};
pub use iso::blocks_per_read;
pub use status::Status;

use crate::table::Dialect;
use crate::{Frames, Profile, Repeat, ReplyError};

/// Requests out and replies in, for `Framed`.
pub type Codec = crate::HostCodec<ReplyDecoder, RequestEncoder>;

/// Names this protocol in [`Command`](crate::Command).
#[derive(Clone, Copy, Debug)]
pub enum Rr9036 {}

impl Frames for Rr9036 {
    type Request = Request;
    type Reply = Reply;
}

/// Section 2: every command but the inventory is done within this.
const READER_TIME: Duration = Duration::from_secs(1);

impl Dialect for Rr9036 {
    /// Cmd, then State.
    type Code = u16;

    fn request(code: u16, data: Vec<u8>) -> Request {
        let [command, state] = code.to_be_bytes();
        Request::new(command, state, data)
    }

    fn data(reply: &Reply) -> Result<&bytes::Bytes, ReplyError> {
        reply.result()
    }

    fn profile(repeat: Repeat, reply_data: usize) -> Profile {
        Profile::new(repeat, READER_TIME, 5 + reply_data.max(1))
    }
}
