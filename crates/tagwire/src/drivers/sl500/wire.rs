//! The SL500's protocol, as the link needs to know it.

use std::io;

use bytes::Bytes;
use tagwire_proto::sl500::{
    ANY_READER, Call, GetModel, Reply, ReplyDecoder, Request, RequestEncoder, SetDeviceId, Sl500,
};

use crate::link::{self, Pacing, Query, encoded};
use crate::types::{Address, Result};

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Wire;

impl link::Wire for Wire {
    type Frames = Sl500;
    type Request = Request;
    type Reply = Reply;
    type Decoder = ReplyDecoder;

    const PACING: Pacing = Pacing::UNSPECIFIED;

    const ANY_READER: Address = ANY_READER;

    fn sender(reply: &Reply) -> Address {
        reply.address
    }

    fn encode(self, address: Address, request: &Request) -> io::Result<Bytes> {
        encoded(RequestEncoder, &Request { address, ..request.clone() })
    }

    fn answers(query: &Query<Self>, reply: &Reply) -> bool {
        let is_new_id = || {
            Call::try_from(&query.request)
                == Ok(Call::SetDeviceId(SetDeviceId { id: reply.address }))
        };
        reply.command == query.request.command
            && (query.address == ANY_READER || query.address == reply.address || is_new_id())
    }

    fn probe(self, address: Address) -> Result<Query<Self>> {
        Query::new(self, address, GetModel {})
    }

    fn mimics_probe(request: &Request) -> bool {
        Call::try_from(&Request::new(request.command, Bytes::new()))
            == Ok(Call::GetModel(GetModel {}))
    }
}
