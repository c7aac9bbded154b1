//! FEIG's protocol, as the link needs to know it.

use std::io;
use std::time::Duration;

use bytes::Bytes;
use tagwire_proto::feig::{
    ANY_READER, Feig, Framing, GetReaderInfo, Reply, ReplyDecoder, Request, RequestEncoder, code,
};

use crate::link::{self, Address, Pace, Query, Role, encoded};
use crate::{Endpoint, Result};

#[derive(PartialEq)]
pub(crate) struct Driver {
    pub(super) framing: Framing,
}

impl From<&Endpoint> for Driver {
    fn from(endpoint: &Endpoint) -> Self {
        Self { framing: endpoint.framing }
    }
}

impl link::Driver for Driver {
    type Frames = Feig;
    type Request = Request;
    type Reply = Reply;
    type Decoder = ReplyDecoder;

    /// Section 2.2 of the manual.
    const PACE: Pace = Pace {
        starting_delay: Duration::from_millis(5),
        inter_byte: Duration::from_millis(12),
        resync_pause: Duration::ZERO,
    };
    const ANY_READER: Address = ANY_READER as Address;

    fn decoder(&self) -> ReplyDecoder {
        ReplyDecoder::new()
    }

    fn encode(&self, address: Address, request: &Request) -> io::Result<Bytes> {
        let address = u8::try_from(address).map_err(io::Error::other)?;
        encoded(RequestEncoder, &Request { framing: self.framing, address, ..request.clone() })
    }

    fn answers(query: &Query<Self>, reply: &Reply) -> bool {
        reply.command == query.request.command
            && (query.address == u16::from(ANY_READER) || query.address == u16::from(reply.address))
    }

    fn probe(&self, address: Address) -> Result<Query<Self>> {
        Query::new(self, address, GetReaderInfo)
    }

    fn mimics_probe(request: &Request) -> bool {
        request.command == code::READER_INFO
    }

    fn is_push(reply: &Reply, role: Role) -> bool {
        match reply.command {
            code::NOTIFICATION => true,
            code::FORCE_NOTIFY => !reply.data.is_empty(),
            code::DIAGNOSTICS => role == Role::Unasked,
            _ => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use futures::StreamExt;
    use tagwire_proto::Decoded;
    use tagwire_proto::feig::{ReplyEncoder, RequestDecoder, RfReset, Status};
    use tokio::io::{AsyncWriteExt, DuplexStream};
    use tokio_util::codec::FramedRead;

    use super::*;
    use crate::Protocol;
    use crate::link::{Link, Owner, Start, Station};

    /// Answers everything, after 10 ms, and returns whom the RF resets were for.
    async fn readers(line: DuplexStream) -> Vec<u8> {
        let (mut line, mut order) = (FramedRead::new(line, RequestDecoder::new()), Vec::new());
        while let Some(Ok(Decoded::Frame(Request { framing, address, command, .. }))) =
            line.next().await
        {
            let status =
                if command == code::RF_RESET { Status::Ok } else { Status::UnknownCommand };
            order.extend((command == code::RF_RESET).then_some(address));
            tokio::time::sleep(Duration::from_millis(10)).await;
            let reply = Reply { framing, address, command, status, data: Bytes::new() };
            let bytes = encoded(ReplyEncoder, &reply).unwrap();
            line.get_mut().write_all(&bytes).await.unwrap();
        }
        order
    }

    #[tokio::test(start_paused = true)]
    async fn readers_on_one_line_take_turns_and_a_procedure_holds_only_its_reader() {
        let (near, far) = tokio::io::duplex(256);
        let order = tokio::spawn(readers(far));
        let Endpoint { transport, settings, .. } = Endpoint::stream(Protocol::Feig, near);
        let driver = Driver { framing: Framing::Advanced };
        let link = Link::open("line".into(), driver, transport, settings, Owner::Bus, Start::Now)
            .await
            .unwrap();
        let [one, two, three] =
            [1, 2, 3].map(|address| Station::new(link.clone(), "".into(), address).unwrap());

        let crowd = futures::future::try_join_all((0..4).map(|_| one.send(RfReset)));
        let procedure = async {
            let turn = two.turn().await;
            turn.send(RfReset).await?;
            turn.send(RfReset).await
        };
        tokio::try_join!(crowd, procedure, three.send(RfReset)).unwrap();
        // What is meant for another connection is not sent at all.
        three.turn().await.send_on(link.connection() + 1, RfReset).await.unwrap_err();
        link.close().await;
        assert_eq!(order.await.unwrap(), [1, 2, 3, 1, 2, 1, 1]);
    }
}
