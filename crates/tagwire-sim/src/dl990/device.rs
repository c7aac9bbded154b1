//! The reader's state, its own commands, and those for ISO 15693 tags.

use std::time::Duration;

use bytes::BytesMut;
use tagwire_proto::dl990::{
    ANY_READER, Call, Delimiters, Pulses, Reply, ReplyDecoder, ReplyEncoder, Request,
    RequestDecoder, Status,
};
use tagwire_proto::tag::{Afi, TagError};
use tagwire_proto::{CallError, iso15693};
use tokio_util::codec::Encoder;

use super::{Quirk, Signal};
use crate::Field;
use crate::field::AirError;
use crate::line::{Firmware, Output, forged};

const MAX_DATA: usize = 80;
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
    pub(super) tags_per_inventory: usize,
    pub(super) quirks: Vec<Quirk>,
    pub(super) baud: Option<u32>,
    pub(super) last_signal: Option<(Signal, Duration, u8)>,
    pub(super) exchanges: u64,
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

    fn restart(&mut self) {
        self.field.power_cycle();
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
            serial: [0xFF; 8],
            user_data: [[0xFF; 120]; 4],
            address: 0,
            delimiters: Delimiters::default(),
            version: "RDM810".to_owned(),
            tags_per_inventory: 3,
            quirks: Vec::new(),
            baud: None,
            last_signal: None,
            exchanges: 0,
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
            Call::Inventory(_) | Call::Transfer15693(_) | Call::Iso15693(_)
                if self.has(Quirk::NoIso15693) =>
            {
                return Err(Status::BadParameter);
            }
            Call::Inventory(it) => return self.inventory(it.filter.0.unwrap_or(Afi(0))),
            Call::Transfer15693(it) => {
                return self.field.transceive_15693(&it.frame.0).map_err(code);
            }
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

    fn inventory(&self, afi: Afi) -> Answer {
        let tags = self.field.awake(afi, self.tags_per_inventory);
        let mut data =
            vec![u8::try_from(tags.len()).ok().filter(|&count| count > 0).ok_or(Status::NoTag)?];
        data.extend(tags.iter().flat_map(|tag| [vec![0], tag.inventory_answer()].concat()));
        if !self.has(Quirk::WholeInventory) {
            data.pop();
        }
        Ok(data)
    }

    fn ask_tag(&self, call: &iso15693::Call) -> Answer {
        use iso15693::Call::{GetSecurityStatus, GetSystemInfo, ReadBlocks, StayQuiet};

        let data = self.field.run_15693(call, false).map_err(code)?;
        match call {
            StayQuiet(_) if !self.has(Quirk::QuietSucceeds) => Err(Status::Set),
            _ if data.len() >= MAX_DATA => Err(Status::BadParameter),
            ReadBlocks(_) | GetSystemInfo(_) | GetSecurityStatus(_) => Ok([vec![0], data].concat()),
            _ => Ok(DONE.into()),
        }
    }
}

fn code(error: AirError) -> Status {
    match error {
        AirError::Silence => Status::NoTag,
        AirError::Collision => Status::BadAnswer,
        AirError::Refused(TagError::CommandUnsupported) => Status::TagLacksCommand,
        AirError::Refused(TagError::CommandUnrecognised) => Status::TagFormat,
        AirError::Refused(TagError::OptionUnsupported) => Status::TagOption,
        AirError::Refused(TagError::BlockUnavailable) => Status::NoSuchBlock,
        AirError::Refused(TagError::Locked | TagError::AlreadyLocked) => Status::Locked,
        AirError::Refused(_) => Status::TagFailed,
    }
}
