//! The reader's state, and its answer to each request.

use std::time::Duration;

use bytes::BytesMut;
use tagwire_proto::iso15693::{self, ReadBlocks, ResetToReady, StayQuiet};
use tagwire_proto::rr9036::{
    ANY_READER, Call, InventoryByAfi, Reply, ReplyDecoder, ReplyEncoder, Request, RequestDecoder,
    SetAddress, SetScanTime, Status,
};
use tagwire_proto::tag::{Afi, Rf, Target};
use tagwire_proto::{CallError, Ticks};
use tokio_util::codec::Encoder;

use crate::field::AirError;
use crate::line::{Firmware, Output, forged};
use crate::{Field, TagState};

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
    pub(super) answers_from_new_address: bool,
    pub(super) timeouts: u32,
    pub(super) exchanges: u64,
}

/// A reply's data, or the status and data of a failure.
type Answer = Result<Vec<u8>, (Status, Option<u8>)>;

impl Firmware for Device {
    type Decoder = RequestDecoder;
    const SCHEME: &'static str = "rr9036";
    const GAP: Duration = Duration::from_millis(15);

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
        let address = if self.answers_from_new_address { self.address } else { old_address };
        // No reply is too long: the number of blocks is limited.
        let _ =
            ReplyEncoder.encode(&Reply { address, status, data: data.into() }, &mut output.bytes);
        output
    }

    fn field(&self) -> Field {
        self.field.clone()
    }

    fn restart(&mut self) {
        self.field.power_cycle();
        (self.rf, self.just_started) = (Rf::On, true);
    }

    fn disguise(reply: &[u8]) -> Option<BytesMut> {
        forged::<ReplyDecoder>(reply, ReplyEncoder, |reply| {
            reply.address ^= 0x40;
            &mut reply.data
        })
    }
}

impl Device {
    pub(super) fn new(field: Field) -> Self {
        Self {
            field,
            rf: Rf::On,
            just_started: true,
            address: 0,
            scan_time: Ticks(30),
            reader_type: 0x45,
            power_on_bytes: [0x90, 0x00, 0x00, 0x00],
            answers_from_new_address: false,
            timeouts: 0,
            exchanges: 0,
        }
    }

    fn run(&mut self, call: Call) -> Answer {
        match call {
            // The version is that of the manual.
            Call::GetReaderInfo(_) => {
                return Ok(vec![3, 80, 0, 0, self.reader_type, 0x00, 0x08, self.scan_time.0]);
            }
            Call::CloseRf(_) => {
                self.field.power_cycle();
                self.rf = Rf::Off;
            }
            Call::OpenRf(_) => self.rf = Rf::On,
            Call::SetAddress(SetAddress { address }) => {
                self.address = if address == ANY_READER { 0 } else { address }
            }
            Call::SetScanTime(SetScanTime { time }) => self.scan_time = time.max(Ticks(3)),
            _ if self.rf == Rf::Off => return Err((Status::FieldOff, None)),
            Call::Inventory(_) => return self.inventory(Afi(0)),
            Call::InventoryByAfi(InventoryByAfi { afi }) => return self.inventory(afi),
            Call::Iso15693(call) => return self.ask_tag(&call),
            _ => return Err((Status::UnknownCommand, None)),
        }
        Ok(Vec::new())
    }

    fn inventory(&mut self, afi: Afi) -> Answer {
        if self.timeouts > 0 {
            self.timeouts -= 1;
            return Err((Status::ScanTimedOut, None));
        }
        let tag = self.field.awake(afi, 1).pop().ok_or((Status::NoTag, None))?;
        self.ask_tag(&iso15693::Call::StayQuiet(StayQuiet(tag.uid())))?;
        Ok(tag.inventory_answer())
    }

    fn ask_tag(&self, call: &iso15693::Call) -> Answer {
        let mut expected = None;
        match *call {
            iso15693::Call::ResetToReady(ResetToReady(Target::Any)) => {
                let mut tags = self.field.tags();
                let able = tags.iter_mut().filter(|tag| tag.has_command(0x26));
                able.for_each(|tag| tag.state = TagState::Ready);
                return Ok(Vec::new());
            }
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
