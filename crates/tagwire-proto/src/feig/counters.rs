//! A gate's people counters. They are a device behind the reader, which `9F` passes a whole frame to.
//!
//! No manual of these commands was found. The bytes are those that three libraries exchange with LR2500 gates.

use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tokio_util::codec::{Decoder, Encoder};

use super::{
    Feig, Framing, Reply, ReplyDecoder, Request, RequestDecoder, RequestEncoder, code, profile,
};
use crate::cursor::Cursor;
use crate::{Command, Decoded, InvalidInput, Malformed, Profile, Repeat, ReplyError};

/// What comes before the inner request in every capture. Its meaning is not known.
const ROUTE: [u8; 3] = [0x00, 0x0D, 0x02];
const ADDRESS: u8 = 1;
const GET: u8 = 0x77;
const SET: u8 = 0x78;
/// A guess, with room for the gate's own bus and the counters' EEPROM.
const TIME: Duration = Duration::from_secs(1);

/// The people who have passed a gate: in and out through its first aisle, then in and out through its second.
///
/// An aisle that is not used stays at zero, and that may be the first.
pub type PeopleCounters = [u32; 4];

fn request(framing: Framing, command: u8, counters: &[u32]) -> Result<Request, InvalidInput> {
    let data = [0].into_iter().chain(counters.iter().flat_map(|it| it.to_be_bytes())).collect();
    let mut inner = BytesMut::new();
    RequestEncoder
        .encode(&Request { framing, address: ADDRESS, command, data }, &mut inner)
        .map_err(|error| InvalidInput::new(error.to_string()))?;
    Ok(Request { framing, ..Request::new(code::PIGGYBACK, [&ROUTE, &inner[..]].concat()) })
}

fn only_frame<F>(mut decoder: impl Decoder<Item = Decoded<F>>, bytes: &[u8]) -> Option<F> {
    let mut buffer = BytesMut::from(bytes);
    match decoder.decode_eof(&mut buffer) {
        Ok(Some(Decoded::Frame(frame))) if buffer.is_empty() => Some(frame),
        _ => None,
    }
}

fn inner_reply(reply: &Reply, command: u8) -> Result<Reply, ReplyError> {
    let bytes: Bytes = reply.success(|data| Ok(data.rest()))?;
    let inner = only_frame(ReplyDecoder::new(), &bytes).filter(|it| it.command == command);
    Ok(inner.ok_or(Malformed("the people counter's reply is missing or damaged"))?)
}

fn read(data: &mut Cursor<'_>) -> Result<PeopleCounters, Malformed> {
    let mut next = || data.array().map(u32::from_be_bytes);
    Ok([next()?, next()?, next()?, next()?])
}

/// `9F` with `77`: reads the people counters. The inner frame has the framing of the outer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GetCounters(pub Framing);

impl Command<Feig> for GetCounters {
    type Output = PeopleCounters;
    const NAME: &'static str = "get people counters";

    fn request(&self) -> Result<Request, InvalidInput> {
        request(self.0, GET, &[])
    }

    fn parse(&self, reply: &Reply) -> Result<PeopleCounters, ReplyError> {
        inner_reply(reply, GET)?.success(read)
    }

    fn profile(&self) -> Profile {
        profile(Repeat::Safe, TIME, 24)
    }
}

/// `9F` with `78`: sets the people counters. Only zeros have been seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SetCounters(pub Framing, pub PeopleCounters);

impl Command<Feig> for SetCounters {
    type Output = ();
    const NAME: &'static str = "set people counters";

    fn request(&self) -> Result<Request, InvalidInput> {
        request(self.0, SET, &self.1)
    }

    fn parse(&self, reply: &Reply) -> Result<(), ReplyError> {
        inner_reply(reply, SET)?.done()
    }

    /// A second run would forget whoever has passed since the first.
    fn profile(&self) -> Profile {
        profile(Repeat::Never, TIME, 8)
    }
}

/// The name of the command in a `9F` request, and the counters that it sets.
pub(super) fn read_request(data: &[u8]) -> Option<(&'static str, Option<PeopleCounters>)> {
    let inner = only_frame(RequestDecoder::new(), data.strip_prefix(&ROUTE)?)?;
    match inner.command {
        GET => Some((GetCounters::NAME, None)),
        SET => {
            let counters = Cursor::whole(&inner.data, |data| data.u8().and_then(|_| read(data)));
            Some((SetCounters::NAME, Some(counters.ok()?)))
        }
        _ => None,
    }
}
