//! FEIG's protocol, as the link needs to know it.

use std::io;
use std::time::Duration;

use bytes::Bytes;
use tagwire_proto::feig::{
    ANY_READER, Feig, Framing, GetReaderInfo, Reply, ReplyDecoder, Request, RequestEncoder, code,
};

use crate::link::{self, Pacing, Query, Role, encoded};
use crate::types::{Address, Result};

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Wire {
    pub(super) framing: Framing,
}

impl link::Wire for Wire {
    type Frames = Feig;
    type Request = Request;
    type Reply = Reply;
    type Decoder = ReplyDecoder;

    /// Section 2.2 of the manual.
    const PACING: Pacing = Pacing {
        starting_delay: Duration::from_millis(5),
        inter_byte: Duration::from_millis(12),
        resync_pause: Duration::ZERO,
    };

    const ANY_READER: Address = ANY_READER as Address;

    fn sender(reply: &Reply) -> Address {
        reply.address.into()
    }

    fn encode(self, address: Address, request: &Request) -> io::Result<Bytes> {
        let address = u8::try_from(address).map_err(io::Error::other)?;
        encoded(RequestEncoder, &Request { framing: self.framing, address, ..request.clone() })
    }

    fn answers(query: &Query<Self>, reply: &Reply) -> bool {
        reply.command == query.request.command
            && (query.address == u16::from(ANY_READER) || query.address == u16::from(reply.address))
    }

    fn probe(self, address: Address) -> Result<Query<Self>> {
        Query::new(self, address, GetReaderInfo)
    }

    fn mimics_probe(request: &Request) -> bool {
        request.command == code::READER_INFO
    }

    fn is_push(reply: &Reply, role: Role) -> bool {
        match reply.command {
            code::FORCE_NOTIFY => !reply.data.is_empty(),
            // `2B` holds the records of newer readers. A subscription reports that it cannot read them.
            code::NOTIFICATION | code::DIAGNOSTICS | 0x2B => role == Role::Unasked,
            _ => false,
        }
    }
}
