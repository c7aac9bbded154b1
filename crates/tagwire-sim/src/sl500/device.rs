//! The reader's state, and its own commands.

use std::time::Duration;

use bytes::BytesMut;
use tagwire_proto::CallError;
use tagwire_proto::sl500::{
    ANY_READER, Call, Light, Mode, Reply, ReplyDecoder, ReplyEncoder, Request, RequestDecoder,
    Status,
};
use tagwire_proto::tag::Rf;
use tokio_util::codec::Encoder;

use super::Quirk;
use crate::Field;
use crate::line::{Firmware, Output, forged};

pub(super) const POWER_ON_BAUD: u32 = 19_200;

pub(super) type Answer = Result<Vec<u8>, Status>;

#[derive(Debug)]
pub(super) struct Device {
    field: Field,
    mode: Mode,
    rf: Rf,
    pub(super) address: u16,
    pub(super) model: String,
    pub(super) quirks: Vec<Quirk>,
    pub(super) baud: Option<u32>,
    pub(super) light: Light,
    pub(super) beeped: Duration,
    pub(super) exchanges: u64,
}

impl Firmware for Device {
    type Decoder = RequestDecoder;
    const SCHEME: &'static str = "sl500";

    fn answer(&mut self, request: Request) -> Output {
        let (mut output, address) = (Output::default(), self.address);
        let is_for_it = request.address == address
            || (request.address == ANY_READER && !self.has(Quirk::NoBroadcast));
        if !is_for_it || (request.data.len() > 57 && self.has(Quirk::ShortRequests)) {
            return output;
        }
        self.exchanges += 1;
        let answer = match Call::try_from(&request) {
            _ if !self.has_command(request.command) => Err(Status::Unsupported),
            Ok(call) => self.run(call, request.command),
            Err(CallError::Unknown) => Err(Status::Unsupported),
            Err(CallError::Length | CallError::Range) => Err(Status::BadParameter),
        };
        let mut encoder = ReplyEncoder::default();
        if !self.has(Quirk::WholeFailureChecksum) {
            encoder = encoder.short_failure_checksum();
        }
        if self.has(Quirk::BareChecksum) {
            encoder = encoder.bare_checksum();
        }
        // A card may have more to say than fits a frame.
        let answer =
            answer.and_then(|data| if data.len() < 250 { Ok(data) } else { Err(Status::Failed) });
        let (status, data) =
            answer.map_or_else(|status| (status, Vec::new()), |data| (Status::Ok, data));
        let _ = encoder.encode(
            &Reply { address, command: request.command, status, data: data.into() },
            &mut output.bytes,
        );
        output
    }

    fn baud(&self) -> Option<u32> {
        self.baud
    }

    fn field(&self) -> Field {
        self.field.clone()
    }

    fn restart(&mut self) {
        self.field.power_cycle();
        (self.mode, self.rf, self.light) = (Mode::TypeA, Rf::On, Light::Off);
        self.baud = self.baud.map(|_| POWER_ON_BAUD);
    }

    fn disguise(reply: &[u8]) -> Option<BytesMut> {
        forged::<ReplyDecoder>(reply, ReplyEncoder::default(), |reply| {
            reply.address ^= 0x40;
            &mut reply.data
        })
    }
}

impl Device {
    pub(super) fn new(field: Field) -> Self {
        Self {
            field,
            mode: Mode::TypeA,
            rf: Rf::On,
            address: 0x1211,
            model: "SL500F-0608".to_owned(),
            quirks: Vec::new(),
            baud: None,
            light: Light::Off,
            beeped: Duration::ZERO,
            exchanges: 0,
        }
    }

    pub(super) fn has(&self, quirk: Quirk) -> bool {
        self.quirks.contains(&quirk)
    }

    pub(super) fn active_mode(&self) -> Option<Mode> {
        (self.rf == Rf::On).then_some(self.mode)
    }

    /// The field as it looks in a mode: empty, unless the reader is in it.
    pub(super) fn field_in(&self, mode: Mode) -> Field {
        if self.active_mode() == Some(mode) { self.field.clone() } else { Field::new() }
    }

    /// Table 1 of the manual. The second byte of a code is the command's family.
    fn has_command(&self, command: u16) -> bool {
        let [number, family] = command.to_be_bytes();
        let is_processor = family == 0x02 && matches!(number, 0x10 | 0x11 | 0x20..=0x22 | 0x30);
        match self.model.strip_prefix("SL500").and_then(|rest| rest.chars().next()) {
            Some('L') => family <= 0x02 && !is_processor,
            Some('A') => family <= 0x02,
            Some('D') => matches!(family, 0x01 | 0x06 | 0x10),
            _ => true,
        }
    }

    fn run(&mut self, call: Call, command: u16) -> Answer {
        match call {
            Call::GetModel(_) => return Ok(self.model.clone().into()),
            Call::GetDeviceId(_) => return Ok(self.address.to_le_bytes().into()),
            Call::SetBaudRate(it) => self.baud = Some(it.rate.get()),
            Call::SetDeviceId(it) => self.address = it.id,
            Call::Beep(it) => self.beeped += it.time.into(),
            Call::SetLight(it) => self.light = it.light,
            Call::SetMode(it) => {
                if self.mode != it.mode {
                    self.field.power_cycle();
                }
                (self.mode, self.rf) = (it.mode, Rf::On);
            }
            Call::SetRf(it) => {
                if it.rf == Rf::Off {
                    self.field.power_cycle();
                }
                self.rf = it.rf;
            }
            Call::Apdu(it) if self.mode == Mode::TypeB => return self.apdu_b(&it.apdu),
            call => {
                return match command.to_be_bytes()[1] {
                    0x02 => self.type_a(call),
                    0x03..=0x05 => self.type_b(call),
                    _ => self.iso15693(call),
                };
            }
        }
        Ok(Vec::new())
    }
}
