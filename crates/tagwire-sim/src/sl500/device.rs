//! The reader's state, and its own commands.

use std::ops::RangeInclusive;
use std::time::Duration;

use bytes::BytesMut;
use tagwire_proto::CallError;
use tagwire_proto::sl500::{
    ANY_READER, Call, Light, Mode, Reply, ReplyDecoder, ReplyEncoder, Request, RequestDecoder,
    RequestEncoder, Status,
};
use tagwire_proto::tag::Rf;
use tagwire_proto::tag::mifare::Sector;
use tokio::time::Instant;
use tokio_util::codec::Encoder;

use super::Quirk;
use crate::Field;
use crate::line::{Firmware, Output, forged};
use crate::log::{Loggable, is_standard};

pub(super) const POWER_ON_BAUD: u32 = 19_200;
const UL_SELECT: u16 = 0x1202;
/// For how long a slow antenna must be off to reset the tags, and on to power them.
const OFF_TIME: Duration = Duration::from_millis(20);
const ON_TIME: Duration = Duration::from_millis(50);

pub(super) type Answer = Result<Vec<u8>, Status>;

#[derive(Debug)]
pub(super) struct Device {
    field: Field,
    mode: Mode,
    rf: Rf,
    switched_at: Option<Instant>,
    pub(super) tags_per_inventory: RangeInclusive<usize>,
    pub(super) address: u16,
    pub(super) model: String,
    quirks: Vec<Quirk>,
    pub(super) baud: Option<u32>,
    pub(super) light: Light,
    pub(super) beeped: Duration,
    pub(super) exchanges: u64,
    pub(super) is_off: bool,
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
        if (request.command, status) == (UL_SELECT, Status::Ok)
            && self.has(Quirk::ShortUltralightLength)
            && let Some(len) = output.bytes.get_mut(2)
        {
            *len = 0x0A;
        }
        output
    }

    fn baud(&self) -> Option<u32> {
        self.baud
    }

    fn field(&self) -> Field {
        self.field.clone()
    }

    fn is_off(&self) -> bool {
        self.is_off
    }

    fn restart(&mut self) {
        self.is_off = false;
        self.drop_field();
        if !self.has(Quirk::StartsWithAntennaOff) {
            self.switch(Rf::On);
        }
        (self.mode, self.light) = (Mode::TypeA, Light::Off);
        self.baud = self.baud.map(|_| POWER_ON_BAUD);
    }

    fn disguise(reply: &[u8]) -> Option<BytesMut> {
        forged::<ReplyDecoder>(reply, ReplyEncoder::default(), |reply| {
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
        match Call::try_from(self) {
            Ok(Call::Transceive(it)) => is_standard(&it.frame),
            Ok(Call::ReadBlock(it)) => !Sector::is_trailer(it.block),
            // The reader's own commands, those for ISO 15693 and ST's chips, those that find and halt a card,
            // and those for values. What is written to any other card may be its key.
            Ok(_) => matches!(
                self.command.to_be_bytes(),
                [_, 0x01 | 0x03 | 0x05 | 0x10] | [0x01..=0x04 | 0x0A..=0x10 | 0x12 | 0x30, 0x02]
            ),
            Err(_) => false,
        }
    }
}

impl Device {
    pub(super) fn new(field: Field) -> Self {
        field.switch(Rf::On);
        Self {
            field,
            mode: Mode::TypeA,
            rf: Rf::On,
            switched_at: None,
            tags_per_inventory: 4..=4,
            address: 0x1211,
            model: "SL500F-0608".to_owned(),
            quirks: Vec::new(),
            baud: None,
            light: Light::Off,
            beeped: Duration::ZERO,
            exchanges: 0,
            is_off: false,
        }
    }

    pub(super) fn has(&self, quirk: Quirk) -> bool {
        self.quirks.contains(&quirk)
    }

    pub(super) fn add_quirk(&mut self, quirk: Quirk) {
        self.quirks.push(quirk);
        if quirk == Quirk::StartsWithAntennaOff {
            (self.rf, self.field.air().rf) = (Rf::Off, Rf::Off);
        }
        self.field.air().overlays_answers =
            self.has(Quirk::OnePass) && !self.has(Quirk::EqualAnswersCollide);
    }

    /// Whether it has a slow antenna that was switched less than `time` ago.
    fn is_settling(&self, time: Duration) -> bool {
        self.has(Quirk::SlowAntenna) && self.switched_at.is_some_and(|at| at.elapsed() < time)
    }

    fn switch(&mut self, rf: Rf) {
        if rf == self.rf {
            return;
        }
        if self.has(Quirk::SlowAntenna) {
            if rf == Rf::On && !self.is_settling(OFF_TIME) {
                self.field.power_cycle();
            }
            self.field.air().switch(rf);
        } else {
            self.field.switch(rf);
        }
        (self.rf, self.switched_at) = (rf, Some(Instant::now()));
    }

    /// Switches the field off for long enough to reset the tags.
    fn drop_field(&mut self) {
        self.field.switch(Rf::Off);
        self.rf = Rf::Off;
    }

    pub(super) fn active_mode(&self) -> Option<Mode> {
        (self.rf == Rf::On).then_some(self.mode)
    }

    /// The field as it looks in a mode: empty, unless the reader is in it.
    pub(super) fn field_in(&self, mode: Mode) -> Field {
        let is_powered = self.active_mode() == Some(mode) && !self.is_settling(ON_TIME);
        if is_powered { self.field.clone() } else { Field::new() }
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
            Call::SetMode(it) if self.has(Quirk::ModeDropsField) => {
                self.mode = it.mode;
                self.drop_field();
                self.switch(Rf::On);
            }
            Call::SetMode(it) if self.has(Quirk::ModeLeavesAntenna) => self.mode = it.mode,
            Call::SetMode(it) => {
                if std::mem::replace(&mut self.mode, it.mode) != it.mode {
                    self.drop_field();
                }
                self.switch(Rf::On);
            }
            Call::SetRf(it) => self.switch(it.rf),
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
