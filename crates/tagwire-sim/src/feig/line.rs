//! Several readers on one RS485 line.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::BytesMut;
use tagwire_proto::feig::{ReplyDecoder, ReplyEncoder, Request, RequestDecoder};

use super::Mr102;
use crate::line::{Firmware, Output, forged};
use crate::{Field, Line};

impl Firmware for Mr102 {
    type Decoder = RequestDecoder;
    const SCHEME: &'static str = "feig";
    const GAP: Duration = Duration::from_millis(12);
    const BITS: u32 = 11;

    fn answer(&mut self, request: Request) -> Output {
        let delay = self.shared.device().time_for(&request);
        let reply = self.shared.device().answer(request);
        // The others on the line are not woken.
        if reply.is_some() {
            self.shared.change(|_| ());
        }
        reply.map(|bytes| Output { delay, bytes: bytes.into() }).unwrap_or_default()
    }

    fn baud(&self) -> Option<u32> {
        let device = self.shared.device();
        device.config.baud().filter(|_| device.model.checks_baud)
    }

    fn field(&self) -> Field {
        self.shared.device().antenna.field.clone()
    }

    fn restart(&mut self) {
        Mr102::restart(self);
    }

    fn disguise(reply: &[u8]) -> Option<BytesMut> {
        forged::<ReplyDecoder>(reply, ReplyEncoder, |reply| {
            reply.address ^= 0x40;
            &mut reply.data
        })
    }
}

/// On a line they only answer: what scan mode writes does not reach it. They do not insist on the 5 ms
/// of silence before a request, so that the line can also stand for one behind a gateway.
impl FromIterator<Mr102> for Line {
    fn from_iter<I: IntoIterator<Item = Mr102>>(readers: I) -> Self {
        Self::new(readers.into_iter().map(|reader| Arc::new(Mutex::new(reader))).collect())
    }
}

impl From<Mr102> for Line {
    fn from(reader: Mr102) -> Self {
        Self::from_iter([reader])
    }
}
