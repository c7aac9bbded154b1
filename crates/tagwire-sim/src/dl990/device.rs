//! The reader's state, and its own commands.

use std::ops::RangeInclusive;
use std::time::Duration;

use bytes::BytesMut;
use tagwire_proto::CallError;
use tagwire_proto::dl990::{
    ANY_READER, Call, Delimiters, Pulses, Reply, ReplyDecoder, ReplyEncoder, Request,
    RequestDecoder, RequestEncoder, Status,
};
use tagwire_proto::tag::Rf;
use tokio_util::codec::Encoder;

use super::{Quirk, Signal};
use crate::Field;
use crate::line::{Firmware, Output, forged};
use crate::log::{Loggable, is_standard};

pub(super) const MAX_DATA: usize = 80;
/// The simulator takes this command apart by itself.
const INVENTORY: u8 = 0x10;
/// Success with nothing to say.
pub(super) const DONE: [u8; 1] = [0x80];

pub(super) type Answer = Result<Vec<u8>, Status>;

#[derive(Debug)]
pub(super) struct Device {
    pub(super) field: Field,
    serial: [u8; 8],
    user_data: [[u8; 120]; 4],
    pub(super) address: u8,
    pub(super) delimiters: Delimiters,
    pub(super) version: String,
    pub(super) tags_per_inventory: RangeInclusive<usize>,
    pub(super) quirks: Vec<Quirk>,
    pub(super) baud: Option<u32>,
    pub(super) last_signal: Option<(Signal, Duration, u8)>,
    pub(super) exchanges: u64,
    pub(super) is_off: bool,
}

impl Firmware for Device {
    type Decoder = RequestDecoder;
    const SCHEME: &'static str = "dl990";

    fn answer(&mut self, request: Request) -> Output {
        let (mut output, old_address, call) =
            (Output::default(), self.address, Call::try_from(&request));
        let fits = request.data.len() <= MAX_DATA || matches!(call, Ok(Call::SetUserData(_)));
        if !(fits
            && request.delimiters == self.delimiters
            && [ANY_READER, self.address].contains(&request.address))
        {
            return output;
        }
        self.exchanges += 1;
        let answer = match call {
            _ if request.command == INVENTORY => self.inventory(&request.data),
            Ok(call) => self.run(call, &request),
            Err(CallError::Unknown) => Err(Status::UnknownCommand),
            Err(CallError::Length | CallError::Range) => Err(Status::BadParameter),
        };
        // A card may have more to say than fits a frame.
        let answer = answer
            .and_then(|data| if data.len() < 255 { Ok(data) } else { Err(Status::BadAnswer) });
        let (status, data) = answer.map_or_else(|code| (1, vec![code.into()]), |data| (0, data));
        let address =
            if self.has(Quirk::AnswersFromNewAddress) { self.address } else { old_address };
        let _ = ReplyEncoder.encode(
            &Reply { delimiters: self.delimiters, address, status, data: data.into() },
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

    fn is_off(&self) -> bool {
        self.is_off
    }

    fn restart(&mut self) {
        self.is_off = false;
        self.field.switch(Rf::Off);
        self.field.switch(Rf::On);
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
        match Call::try_from(self) {
            Ok(Call::Transfer15693(it)) => is_standard(&it.frame.0),
            // Not the Mifare commands, which have a key, nor raw frames to cards.
            Ok(_) => matches!(self.command, 0x03..=0x0C | 0x10..=0x1C | 0x25 | 0x80..=0x89),
            Err(_) => self.command == INVENTORY,
        }
    }
}

impl Device {
    pub(super) fn new(field: Field) -> Self {
        field.switch(Rf::On);
        Self {
            field,
            serial: [0xFF; 8],
            user_data: [[0xFF; 120]; 4],
            address: 0,
            delimiters: Delimiters::default(),
            version: "RDM810".to_owned(),
            tags_per_inventory: 3..=3,
            quirks: Vec::new(),
            baud: None,
            last_signal: None,
            exchanges: 0,
            is_off: false,
        }
    }

    pub(super) fn has(&self, quirk: Quirk) -> bool {
        self.quirks.contains(&quirk)
    }

    fn run(&mut self, call: Call, request: &Request) -> Answer {
        match call {
            Call::SetAddress(it) => {
                self.address = it.address;
                return Ok(request.data.to_vec());
            }
            Call::SetBaudRate(it) => {
                self.baud = Some(it.rate.get());
                return Ok(request.data.to_vec());
            }
            Call::SetSerialNumber(it) => self.serial = it.serial,
            Call::GetSerialNumber(_) => return Ok([&[self.address], &self.serial[..]].concat()),
            Call::SetUserData(it) => {
                self.user_data(it.area, it.data.0.len())?.copy_from_slice(&it.data.0)
            }
            Call::GetUserData(it) => return Ok(self.user_data(it.area, it.len.into())?.to_vec()),
            Call::GetVersion(_) => return Ok(self.version.clone().into()),
            Call::BlinkLed1(it) => self.pulse(Signal::Led1, it.pulses)?,
            Call::BlinkLed2(it) => self.pulse(Signal::Led2, it.pulses)?,
            Call::Beep(it) => self.pulse(Signal::Buzzer, it.pulses)?,
            Call::Transfer15693(it) => return self.transfer(&it.frame.0),
            Call::Iso15693(call) => return self.ask_tag(&call),
            call => return self.cards(call),
        }
        Ok(DONE.into())
    }

    fn user_data(&mut self, area: u8, len: usize) -> Result<&mut [u8], Status> {
        self.user_data
            .get_mut(usize::from(area))
            .and_then(|area| area.get_mut(..len))
            .ok_or(Status::BadParameter)
    }

    fn pulse(&mut self, signal: Signal, pulses: Pulses) -> Result<(), Status> {
        if pulses.on.0 >= 50 {
            return Err(Status::BadParameter);
        }
        self.last_signal = Some((signal, pulses.on.into(), pulses.count));
        Ok(())
    }
}
