//! The RR9036's protocol, as the link needs to know it.

use std::io;
use std::time::Duration;

use bytes::Bytes;
use tagwire_proto::rr9036::{
    ANY_READER, Call, GetReaderInfo, Reply, ReplyDecoder, Request, RequestEncoder, Rr9036,
    SetAddress, Status,
};

use crate::link::{self, Pacing, Query, encoded};
use crate::types::{Address, Result};

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Wire;

impl link::Wire for Wire {
    type Frames = Rr9036;
    type Request = Request;
    type Reply = Reply;
    type Decoder = ReplyDecoder;

    /// Section 2 of the manual.
    const PACING: Pacing = Pacing {
        starting_delay: Duration::ZERO,
        inter_byte: Duration::from_millis(15),
        resync_pause: Duration::from_millis(15),
    };

    const ANY_READER: Address = ANY_READER as Address;

    fn sender(reply: &Reply) -> Address {
        reply.address.into()
    }

    fn encode(self, address: Address, request: &Request) -> io::Result<Bytes> {
        let address = u8::try_from(address).map_err(io::Error::other)?;
        encoded(RequestEncoder, &Request { address, ..request.clone() })
    }

    fn answers(query: &Query<Self>, reply: &Reply) -> bool {
        let is_from_it =
            query.address == u16::from(ANY_READER) || query.address == u16::from(reply.address);
        match Call::try_from(&query.request) {
            // Replies name no command, so a failure could be the late reply to anything.
            Ok(Call::GetReaderInfo(_)) => is_from_it && reply.status == Status::Ok,
            Ok(Call::SetAddress(SetAddress { address })) => is_from_it || reply.address == address,
            _ => is_from_it,
        }
    }

    fn probe(self, address: Address) -> Result<Query<Self>> {
        Query::new(self, address, GetReaderInfo {})
    }

    /// No other reply in the manual has 8 bytes of data.
    fn mimics_probe(request: &Request) -> bool {
        Call::try_from(request).is_err()
    }
}
