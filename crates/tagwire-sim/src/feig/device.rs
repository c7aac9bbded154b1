//! The reader's state, and its answer to each request.

use std::collections::VecDeque;

use bytes::{BufMut, Bytes, BytesMut};
use tagwire_proto::feig::{
    ANY_READER, Call, CallError, Diagnostics, Framing, Reply, ReplyEncoder, Request, Rf, SetRf,
    Status,
};
use tokio::io::DuplexStream;
use tokio::sync::mpsc;
use tokio_util::codec::Encoder;
use tokio_util::sync::CancellationToken;

use super::builder::Model;
use super::config::Config;
use super::iso::Antenna;
use super::outbox::Outbox;
use crate::Field;

const LOG_LEN: usize = 1024;
/// SW-REV, D-REV, HW-TYPE, SW-TYPE and TR-TYPE of a real unit.
const VERSION: [u8; 7] = [0x02, 0x06, 0x00, 0x0B, 0x4D, 0x00, 0x09];

/// A reply's status and data.
pub(super) struct Answer(pub(super) Status, pub(super) Vec<u8>);

impl From<Status> for Answer {
    fn from(status: Status) -> Self {
        Self(status, Vec::new())
    }
}

impl From<Vec<u8>> for Answer {
    fn from(data: Vec<u8>) -> Self {
        Self(Status::Ok, data)
    }
}

#[derive(Debug)]
pub(super) struct Device {
    pub(super) model: Model,
    pub(super) config: Config,
    pub(super) antenna: Antenna,
    pub(super) outbox: Outbox,
    pub(super) diagnostics: Diagnostics,
    pub(super) powered: bool,
    /// Cancelled when the network interface goes down, which ends its connections.
    pub(super) network: CancellationToken,
    /// The way to push on the latest command connection. Closed when that has ended.
    pub(super) host: Option<mpsc::Sender<Bytes>>,
    pub(super) dial_in_memory: Option<mpsc::Sender<DuplexStream>>,
    pub(super) log: VecDeque<Request>,
}

impl Device {
    pub(super) fn new(field: Field, config: Config, model: Model) -> Self {
        Self {
            model,
            config,
            antenna: Antenna::new(field),
            outbox: Outbox::new(model.buffer),
            diagnostics: Diagnostics::empty(),
            powered: true,
            network: CancellationToken::new(),
            host: None,
            dial_in_memory: None,
            log: VecDeque::new(),
        }
    }

    pub(super) fn power_off(&mut self) {
        self.powered = false;
        std::mem::take(&mut self.network).cancel();
    }

    pub(super) fn restart(&mut self) {
        self.power_off();
        self.powered = true;
        self.reset_cpu();
    }

    fn reset_cpu(&mut self) {
        self.config.reload();
        self.antenna.reset();
        self.antenna.switch(Rf::On);
        self.outbox = Outbox::new(self.model.buffer);
    }

    pub(super) fn is_notifying(&self) -> bool {
        self.powered && self.config.is_notifying()
    }

    pub(super) fn connected_host(&self) -> Option<&mpsc::Sender<Bytes>> {
        self.host.as_ref().filter(|host| !host.is_closed())
    }

    /// The reply's bytes, unless the request is not for this reader.
    pub(super) fn answer(&mut self, request: Request) -> Option<Bytes> {
        let Request { framing, address, command, .. } = request;
        let own_address = self.config.address();
        let understood = framing == Framing::Advanced || self.config.takes_standard_frames();
        if !(self.powered && understood && (address == ANY_READER || address == own_address)) {
            return None;
        }
        let Answer(status, data) = match Call::try_from(&request) {
            _ if framing.request_overhead() + request.data.len() > self.model.rx_buffer.into() => {
                Status::WrongLength.into()
            }
            Ok(call) => self.run(call, framing),
            Err(CallError::Unknown) => Status::UnknownCommand.into(),
            Err(CallError::Length) => Status::WrongLength.into(),
            Err(CallError::Range) => Status::ParameterOutOfRange.into(),
        };
        if self.log.len() == LOG_LEN {
            self.log.pop_front();
        }
        self.log.push_back(request);
        encode(&Reply { framing, address: own_address, command, status, data: data.into() })
    }

    /// The data that fits a reply.
    pub(super) fn room(&self, framing: Framing) -> usize {
        usize::from(self.model.tx_buffer).min(framing.max_len()) - framing.reply_overhead()
    }

    fn run(&mut self, call: Call, framing: Framing) -> Answer {
        match call {
            Call::GetVersion => return VERSION.to_vec().into(),
            Call::GetReaderInfo => {
                let mut info = VERSION.to_vec();
                info.put_u16(self.model.rx_buffer);
                info.put_u16(self.model.tx_buffer);
                return info.into();
            }
            // A made-up serial number, and no licences.
            Call::GetDeviceInfo => return [&[0, 0, 0, 1][..], &[0; 12]].concat().into(),
            Call::DetectBaudRate => {}
            Call::SoftwareReset => self.reset_cpu(),
            Call::SystemReset => self.restart(),
            Call::RfReset => self.antenna.reset(),
            Call::SetRf(SetRf(rf)) => self.antenna.switch(rf),
            Call::ReadConfig(read) => {
                let page = self.config.page(read.page, read.storage);
                return page.map_or(Status::ReadProtected.into(), |page| page.to_vec().into());
            }
            Call::WriteConfig(write) => {
                return self
                    .config
                    .write(write, self.model.most_blocks)
                    .err()
                    .unwrap_or(Status::Ok)
                    .into();
            }
            Call::GetBufferInfo
            | Call::ClearBuffer
            | Call::InitializeBuffer
            | Call::ForceNotify
                if !self.is_notifying() =>
            {
                return Status::Unavailable.into();
            }
            Call::GetBufferInfo => return self.outbox.info(),
            Call::ClearBuffer => self.outbox.acknowledge(),
            Call::InitializeBuffer => self.outbox.initialize(),
            Call::ForceNotify => self.outbox.force(),
            _ if !self.config.is_host_mode() => return Status::Unavailable.into(),
            _ => {
                let room = self.room(framing);
                return self.antenna.run(call, &self.config, room);
            }
        }
        Status::Ok.into()
    }

    /// The bytes of a frame that the reader sends unasked.
    pub(super) fn push(&self, command: u8, Answer(status, data): Answer) -> Option<Bytes> {
        let address = self.config.address();
        encode(&Reply { framing: Framing::Advanced, address, command, status, data: data.into() })
    }
}

fn encode(reply: &Reply) -> Option<Bytes> {
    let mut bytes = BytesMut::new();
    ReplyEncoder.encode(reply, &mut bytes).ok()?;
    Some(bytes.freeze())
}
