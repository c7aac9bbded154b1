//! The DL990's protocol, as the link needs to know it.

use std::io;

use bytes::Bytes;
use tagwire_proto::dl990::{
    ANY_READER, Call, Delimiters, Dl990, GetVersion, Reply, ReplyDecoder, Request, RequestEncoder,
    SetAddress,
};

use crate::link::{self, Pacing, Query, encoded};
use crate::types::{Address, Result};

const INVENTORY: u8 = 0x10;

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Wire {
    pub(super) delimiters: Delimiters,
}

impl link::Wire for Wire {
    type Frames = Dl990;
    type Request = Request;
    type Reply = Reply;
    type Decoder = ReplyDecoder;

    const PACING: Pacing = Pacing::UNSPECIFIED;

    const ANY_READER: Address = ANY_READER as Address;

    fn sender(reply: &Reply) -> Address {
        reply.address.into()
    }

    fn encode(self, address: Address, request: &Request) -> io::Result<Bytes> {
        let address = u8::try_from(address).map_err(io::Error::other)?;
        encoded(
            RequestEncoder,
            &Request { delimiters: self.delimiters, address, ..request.clone() },
        )
    }

    fn answers(query: &Query<Self>, reply: &Reply) -> bool {
        let is_from_it =
            query.address == u16::from(ANY_READER) || query.address == u16::from(reply.address);
        match Call::try_from(&query.request) {
            // Replies name no command, so anything but text could be the late reply to anything.
            Ok(Call::GetVersion(_)) => is_from_it && reply.is_text(),
            Ok(Call::SetAddress(SetAddress { address })) => is_from_it || reply.address == address,
            _ => is_from_it,
        }
    }

    fn probe(self, address: Address) -> Result<Query<Self>> {
        Query::new(self, address, GetVersion {})
    }

    /// A UID, user data or a card's response can be text. The replies about ISO 15693 tags begin with a
    /// flag or a small count.
    fn mimics_probe(request: &Request) -> bool {
        request.command != INVENTORY && !matches!(Call::try_from(request), Ok(Call::Iso15693(_)))
    }
}
