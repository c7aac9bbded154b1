//! The reader's state, and its answer to each request.

use std::time::Duration;

use bytes::BytesMut;
use tagwire_proto::iso15693::{self, ReadBlocks, ResetToReady, StayQuiet};
use tagwire_proto::rr9036::{
    ANY_READER, Call, InventoryByAfi, Reply, ReplyDecoder, ReplyEncoder, Request, RequestDecoder,
    RequestEncoder, SetAddress, SetScanTime, Status,
};
use tagwire_proto::tag::{Afi, Rf, Target};
use tagwire_proto::{CallError, Ticks};
use tokio_util::codec::Encoder;

use super::Quirk;
use crate::air::{AirError, AirRequest, Query, RESET_TO_READY, Search};
use crate::line::{Firmware, Output, forged};
use crate::log::Loggable;
use crate::{Field, Iso15693Tag, TagState};

/// 7.2.5: a search may overrun the scan time by this.
const OVERRUN: Duration = Duration::from_millis(75);

#[derive(Debug)]
pub(super) struct Device {
    field: Field,
    rf: Rf,
    just_started: bool,
    pub(super) address: u8,
    pub(super) scan_time: Ticks<100>,
    pub(super) reader_type: u8,
    pub(super) power_on_bytes: [u8; 4],
    pub(super) quirks: Vec<Quirk>,
    pub(super) timeouts: u32,
    pub(super) exchanges: u64,
    pub(super) is_off: bool,
}

/// A reply's data, or the status and data of a failure.
type Answer = Result<Vec<u8>, (Status, Option<u8>)>;

impl Firmware for Device {
    type Decoder = RequestDecoder;
    const SCHEME: &'static str = "rr9036";
    const GAP: Duration = Duration::from_millis(15);
    /// Section 2.
    const IS_DEAF_WHILE_BUSY: bool = true;

    fn answer(&mut self, request: Request) -> Output {
        let (mut output, old_address) = (Output::default(), self.address);
        if request.address != ANY_READER && request.address != self.address {
            return output;
        }
        self.exchanges += 1;
        if std::mem::take(&mut self.just_started) {
            output.bytes.extend(self.power_on_bytes);
        }
        let answer = match Call::try_from(&request) {
            Ok(call) => self.run(call),
            Err(CallError::Unknown) => Err((Status::UnknownCommand, None)),
            Err(CallError::Length) => Err((Status::WrongLength, None)),
            Err(CallError::Range) => Err((Status::OutOfRange, None)),
        };
        let (status, data) = answer.map_or_else(
            |(status, code)| (status, code.into_iter().collect()),
            |data| (Status::Ok, data),
        );
        if status == Status::ScanTimedOut {
            output.delay = Duration::from(self.scan_time) + OVERRUN;
        }
        let address =
            if self.has(Quirk::AnswersFromNewAddress) { self.address } else { old_address };
        // No reply is too long: the number of blocks is limited.
        let _ =
            ReplyEncoder.encode(&Reply { address, status, data: data.into() }, &mut output.bytes);
        output
    }

    fn field(&self) -> Field {
        self.field.clone()
    }

    fn is_off(&self) -> bool {
        self.is_off
    }

    fn restart(&mut self) {
        self.is_off = false;
        self.switch(Rf::Off);
        self.switch(Rf::On);
        self.just_started = true;
    }

    fn disguise(reply: &[u8]) -> Option<BytesMut> {
        forged::<ReplyDecoder>(reply, ReplyEncoder, |reply| {
            reply.address ^= 0x40;
            &mut reply.data
        })
    }
}

impl Loggable for Request {
    type Encoder = RequestEncoder;
    const ENCODER: RequestEncoder = RequestEncoder;

    fn name(&self) -> &'static str {
        self.explain().name
    }

    fn is_public(&self) -> bool {
        Call::try_from(self).is_ok()
    }
}

impl Device {
    pub(super) fn new(field: Field) -> Self {
        field.switch(Rf::On);
        Self {
            field,
            rf: Rf::On,
            just_started: true,
            address: 0,
            scan_time: Ticks(30),
            reader_type: 0x45,
            power_on_bytes: [0x90, 0x00, 0x00, 0x00],
            quirks: Vec::new(),
            timeouts: 0,
            exchanges: 0,
            is_off: false,
        }
    }

    fn has(&self, quirk: Quirk) -> bool {
        self.quirks.contains(&quirk)
    }

    fn switch(&mut self, rf: Rf) {
        self.field.switch(rf);
        self.rf = rf;
    }

    fn run(&mut self, call: Call) -> Answer {
        match call {
            // The version is that of the manual.
            Call::GetReaderInfo(_) => {
                return Ok(vec![3, 80, 0, 0, self.reader_type, 0x00, 0x08, self.scan_time.0]);
            }
            Call::CloseRf(_) => self.switch(Rf::Off),
            Call::OpenRf(_) => self.switch(Rf::On),
            Call::SetAddress(SetAddress { address }) => {
                self.address = if address == ANY_READER { 0 } else { address }
            }
            Call::SetScanTime(SetScanTime { time }) => self.scan_time = time.max(Ticks(3)),
            _ if self.rf == Rf::Off => return Err((Status::FieldOff, None)),
            Call::Inventory(_) => return self.inventory(None),
            Call::InventoryByAfi(InventoryByAfi { afi }) => return self.inventory(Some(afi)),
            Call::Iso15693(call) => return self.ask_tag(&call),
            _ => return Err((Status::UnknownCommand, None)),
        }
        Ok(Vec::new())
    }

    fn inventory(&mut self, afi: Option<Afi>) -> Answer {
        if self.timeouts > 0 {
            self.timeouts -= 1;
            return Err((Status::ScanTimedOut, None));
        }
        let search = Search::new(Query { afi, ..Query::default() }, 1);
        let tag = self.field.search(search).pop().ok_or((Status::NoTag, None))?;
        self.ask_tag(&iso15693::Call::StayQuiet(StayQuiet(tag.uid)))?;
        Ok(tag.bytes())
    }

    /// 7.1.8 promises that this wakes all tags, and has it fail like any command in an empty field.
    fn reset_all(&self) -> Answer {
        let request = AirRequest { target: Target::Any, code: RESET_TO_READY, arguments: 0 };
        let listens = |tag: &Iso15693Tag| {
            tag.hears(Target::Any)
                || (tag.has_command(RESET_TO_READY) && !self.has(Quirk::ResetMissesQuietTags))
        };
        let reset = |tag: &mut Iso15693Tag| {
            tag.state = TagState::Ready;
            Ok(Vec::new())
        };
        match self.field.ask_those(request, listens, |tag| tag.if_it_has(RESET_TO_READY, reset)) {
            Err(AirError::Silence) if !self.has(Quirk::ResetAlwaysSucceeds) => {
                Err((Status::NoTag, None))
            }
            _ => Ok(Vec::new()),
        }
    }

    fn ask_tag(&self, call: &iso15693::Call) -> Answer {
        let mut expected = None;
        match *call {
            iso15693::Call::ResetToReady(ResetToReady(Target::Any)) => return self.reset_all(),
            iso15693::Call::ReadBlocks(ReadBlocks { span, size, .. }) => {
                if span.count > if size.get() == 4 { 28 } else { 15 } {
                    return Err((Status::OutOfRange, None));
                }
                expected = Some(usize::from(span.count) * (size.get() + 1));
            }
            _ => {}
        }
        match self.field.run_15693(call, true) {
            Ok(data) if expected.is_none_or(|len| len == data.len()) => Ok(data),
            Ok(_) | Err(AirError::Collision) => Err((Status::NotIso, None)),
            Err(AirError::Silence) => Err((Status::NoTag, None)),
            Err(AirError::Refused(error)) => Err((Status::TagRefused, Some(error.into()))),
        }
    }
}
