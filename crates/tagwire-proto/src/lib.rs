//! The wire formats of HF RFID readers: bytes to frames, and frames to typed commands.
//!
//! This crate does no I/O and has no clock. Most programs want the `tagwire` SDK, which is built on
//! it. Use it directly to explain captured traffic or to drive a reader over a transport of your own.
//!
//! ```
//! use bytes::BytesMut;
//! use tagwire_proto::feig::{GetReaderInfo, ReplyDecoder, RequestEncoder};
//! use tagwire_proto::{Command, Decoded, hex};
//! use tokio_util::codec::{Decoder, Encoder};
//!
//! let mut wire = BytesMut::new();
//! RequestEncoder.encode(&GetReaderInfo.request()?, &mut wire)?;
//! assert_eq!(hex::encode(&wire), "020008FF66008812");
//!
//! let mut wire = BytesMut::from(&hex::parse("0200130066000206000B4D0009011802009596")?[..]);
//! let Some(Decoded::Frame(reply)) = ReplyDecoder::new().decode(&mut wire)? else { unreachable!() };
//! assert_eq!(GetReaderInfo.parse(&reply)?.tx_buffer, 512);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod byte_enum;
mod codec;
mod command;
mod crc16;
mod cursor;
pub mod dl990;
mod explanation;
pub mod feig;
mod framing;
pub mod hex;
pub mod iso15693;
pub mod rr9036;
pub mod sl500;
mod table;
pub mod tag;
mod wire;

pub use codec::HostCodec;
pub use command::{
    Cause, Command, Failure, Frames, InvalidInput, Malformed, Once, Profile, Repeat, ReplyError,
};
pub use explanation::Explanation;
pub use framing::{Corrupt, Damage, Decoded, Resync};
pub use table::CallError;
pub use wire::{Ticks, UidAndAts};
