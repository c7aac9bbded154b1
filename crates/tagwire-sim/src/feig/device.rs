//! The reader's state, and its answer to each request.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use bytes::{BufMut, Bytes, BytesMut};
use tagwire_proto::CallError;
use tagwire_proto::feig::{
    ANY_READER, Call, Diagnostics, Framing, Output, OutputState, Reply, ReplyEncoder, Request,
    RequestEncoder, SetOutputs, SetRf, SetTimer, Status, Storage, code,
};
use tagwire_proto::tag::Rf;
use tokio::io::DuplexStream;
use tokio::sync::{broadcast, mpsc};
use tokio::time::Instant;
use tokio_util::codec::Encoder;
use tokio_util::sync::CancellationToken;

use super::access::Access;
use super::builder::{Model, Quirk};
use super::config::{Config, INTERFACE, NOTIFICATION_MODE};
use super::gate::Gate;
use super::iso::{Antenna, blocks};
use super::outbox::{BLOCKS, Outbox, Passing, SCAN_TIME};
use super::scan;
use crate::log::{Loggable, is_standard};
use crate::{Field, Iso15693Tag};

const LOG_LEN: usize = 1024;
/// 5.7.
const RF_RESET_TIME: Duration = Duration::from_millis(15);
/// SW-REV, D-REV, HW-TYPE, SW-TYPE and TR-TYPE of a real unit.
const VERSION: [u8; 7] = [0x02, 0x06, 0x00, 0x0B, 0x4D, 0x00, 0x09];
/// Made-up levels of noise in millivolts: the lowest, the average and the highest.
const QUIET: [u16; 3] = [18, 24, 35];
const LOUD: [u16; 3] = [410, 1250, 2900];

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
    pub(super) gate: Gate,
    pub(super) diagnostics: Diagnostics,
    pub(super) powered: bool,
    /// Cancelled when the network interface goes down, which ends its connections.
    pub(super) network: CancellationToken,
    /// The way to push on the latest command connection. Closed when that has ended.
    pub(super) host: Option<mpsc::Sender<Bytes>>,
    pub(super) dial_in_memory: Option<mpsc::Sender<DuplexStream>>,
    pub(super) log: VecDeque<Request>,
    /// What scan mode writes to the serial line.
    pub(super) serial: broadcast::Sender<Bytes>,
    /// The outputs that the host has set, and until when.
    pub(super) outputs: HashMap<Output, (OutputState, Option<Instant>)>,
    access: Access,
    /// Whether it is in the manual's "EE-Init-Mode".
    has_eeprom_failure: bool,
    /// When it will have started.
    ready_at: Instant,
}

impl Device {
    pub(super) fn new(field: Field, config: Config, model: Model) -> Self {
        Self {
            config,
            antenna: Antenna::new(field, model.has(Quirk::PersistenceResetsField)),
            outbox: Outbox::new(model.buffer),
            has_eeprom_failure: model.has(Quirk::JustUpdated),
            model,
            gate: Gate::default(),
            diagnostics: Diagnostics::empty(),
            powered: true,
            network: CancellationToken::new(),
            host: None,
            dial_in_memory: None,
            log: VecDeque::new(),
            serial: broadcast::Sender::new(256),
            outputs: HashMap::new(),
            access: Access::default(),
            ready_at: Instant::now(),
        }
    }

    pub(super) fn power_off(&mut self) {
        self.powered = false;
        self.antenna.switch(Rf::Off);
        std::mem::take(&mut self.network).cancel();
    }

    pub(super) fn restart(&mut self) {
        self.reset_system(Rf::On);
    }

    /// The state of the field after a reset that the host has asked for.
    fn rf_after_reset(&self) -> Rf {
        if self.model.has(Quirk::FieldOffAfterReset) { Rf::Off } else { Rf::On }
    }

    fn reset_system(&mut self, rf: Rf) {
        self.power_off();
        self.powered = true;
        self.config.start();
        self.access = Access::default();
        self.reset_cpu(rf);
    }

    fn reset_cpu(&mut self, rf: Rf) {
        self.has_eeprom_failure = false;
        self.config.reload();
        self.antenna.switch(Rf::Off);
        self.antenna.switch(rf);
        self.outbox = Outbox::new(self.model.buffer);
        self.outputs.clear();
        self.ready_at = Instant::now() + self.model.boot_time;
    }

    /// Does what is due without a request. Returns when the next such thing will be.
    pub(super) fn work_unasked(&mut self) -> Option<Instant> {
        [self.antenna.reset_persistence(), self.read_unasked()].into_iter().flatten().min()
    }

    /// Reports the tags that are due, if its mode has it do so. Returns when the next will be.
    fn read_unasked(&mut self) -> Option<Instant> {
        let keeps_records = self.is_notifying() || self.is_buffering();
        let Self { config, outbox, model, antenna, gate, .. } = self;
        if !self.powered || !(keeps_records || config.is_scanning()) {
            return None;
        }
        let (mut cycle, mut has_missed) = (Vec::new(), false);
        let next = outbox.offer(&antenna.passing(config), config, |outbox, tag: &Passing| {
            if !antenna.gets_through(tag, config.layout() & BLOCKS != 0) {
                has_missed = true;
                return false;
            }
            if keeps_records {
                return outbox.keep(tag, config, model.is_gate.then_some(gate.inputs));
            }
            let has_prefix = cycle.is_empty() || model.prefixes_each_record;
            let record = scan::record(tag, config, outbox.timer(), has_prefix);
            record.map(|record| cycle.extend(record)).is_some()
        });
        if !cycle.is_empty() {
            // With nobody on the line, the records are gone.
            let _ = self.serial.send(cycle.into());
        }
        next.into_iter().chain(has_missed.then(|| Instant::now() + SCAN_TIME)).min()
    }

    /// Whether it understands a host that sends at this rate, if the line has one.
    pub(super) fn is_tuned_to(&self, baud: Option<u32>) -> bool {
        !self.model.checks_baud || baud.is_none() || baud == self.config.baud()
    }

    /// How long it works on a request before it answers, beside the time on the air.
    pub(super) fn time_for(&self, request: &Request) -> Duration {
        match request.command {
            code::ISO | code::TRANSPARENT => self.model.air_time.min(self.config.response_time()),
            _ => Duration::ZERO,
        }
    }

    pub(super) fn is_notifying(&self) -> bool {
        self.powered && self.config.is_notifying()
    }

    fn is_buffering(&self) -> bool {
        self.model.is_gate && self.config.is_buffering()
    }

    /// Its answer to a request that is none of an MR102's.
    fn run_as_gate(&mut self, request: &Request) -> Option<Answer> {
        match (request.command, &*request.data) {
            _ if !self.model.is_gate => None,
            (0x22, _) if !self.is_buffering() => Some(Status::Unavailable.into()),
            (0x22, &[high, low]) => {
                let (room, most) = (self.room(request.framing), u16::from_be_bytes([high, low]));
                Some(self.outbox.oldest(room, most).unwrap_or(Status::BufferEmpty.into()))
            }
            _ => self.gate.run(request),
        }
    }

    pub(super) fn connected_host(&self) -> Option<&mpsc::Sender<Bytes>> {
        self.host.as_ref().filter(|host| !host.is_closed())
    }

    /// The reply's bytes, unless the request is not for this reader or has no reply.
    pub(super) fn answer(&mut self, request: Request) -> Option<Bytes> {
        let Request { framing, address, command, .. } = request;
        let own_address = self.config.address();
        let understood = framing == Framing::Advanced || self.config.takes_standard_frames();
        let is_up = self.powered && self.ready_at <= Instant::now();
        if !(is_up && understood && (address == ANY_READER || address == own_address)) {
            return None;
        }
        let Answer(status, data) = match Call::try_from(&request) {
            _ if framing.request_overhead() + request.data.len() > self.model.rx_buffer.into() => {
                Status::WrongLength.into()
            }
            _ if self.has_eeprom_failure && command != code::SOFTWARE_RESET => {
                Status::EepromFailure.into()
            }
            Ok(Call::StartFlashLoader) if address == ANY_READER => Status::Unavailable.into(),
            Ok(call) => self.run(call, framing),
            Err(CallError::Unknown) => {
                self.run_as_gate(&request).unwrap_or(Status::UnknownCommand.into())
            }
            Err(CallError::Length) => Status::WrongLength.into(),
            Err(CallError::Range) => Status::ParameterOutOfRange.into(),
        };
        if self.log.len() == LOG_LEN {
            self.log.pop_front();
        }
        self.log.push_back(request);
        if command == code::CLEAR_BUFFER && self.model.has(Quirk::NoReplyToAcknowledgement) {
            return None;
        }
        let address =
            if self.model.has(Quirk::AnswersFromBroadcastAddress) { address } else { own_address };
        let reply = Reply { framing, address, command, status, data: data.into() };
        let other =
            if framing == Framing::Advanced { Framing::Standard } else { Framing::Advanced };
        let is_reframed = self.model.has(Quirk::AnswersInOtherFraming);
        let reframed = is_reframed.then(|| encode(&Reply { framing: other, ..reply.clone() }));
        reframed.flatten().or_else(|| encode(&reply))
    }

    /// The data that fits a reply.
    pub(super) fn room(&self, framing: Framing) -> usize {
        usize::from(self.model.tx_buffer).min(framing.max_len()) - framing.reply_overhead()
    }

    fn version(&self) -> Vec<u8> {
        let mut version = VERSION;
        version[4] = self.model.reader_type;
        if self.model.has(Quirk::LaterFirmware) {
            version[1] = 10;
        }
        version.to_vec()
    }

    /// Its answer to a command to tags that its firmware is too old for.
    fn beyond_firmware(&self, call: &Call) -> Option<Status> {
        let is_early = !self.model.has(Quirk::LaterFirmware);
        let (target, end) = match *call {
            Call::GetExtendedSystemInfo(_) if is_early => return Some(Status::ParameterOutOfRange),
            Call::GetSecurityStatus(it) if is_early && blocks(it.span).end > 256 => {
                return Some(Status::WrongLength);
            }
            Call::GetSystemInfo(it) => (it.0, 0),
            Call::GetSecurityStatus(it) => (it.target, blocks(it.span).end),
            Call::ReadBlocks(it) => (it.target, blocks(it.span).end),
            Call::LockBlocks(it) => (it.target, blocks(it.span).end),
            Call::WriteBlocks(ref it) => (it.target, usize::from(it.first) + it.blocks.count()),
            _ => return None,
        };
        let is_unreached = |tag: &Iso15693Tag| {
            if tag.needs_extension {
                self.model.has(Quirk::NoProtocolExtension)
            } else {
                end > 256 && self.model.has(Quirk::NoExtendedCommands)
            }
        };
        let tags = self.antenna.field.tags();
        tags.iter().any(|tag| tag.hears(target) && is_unreached(tag)).then_some(Status::NoTag)
    }

    fn refuses_mode(&self, call: &Call) -> bool {
        let Call::WriteConfig(write) = call else { return false };
        let is_stored = write.storage == Storage::Eeprom;
        (write.page, write.content[13]) == (INTERFACE, NOTIFICATION_MODE)
            && (self.model.has(Quirk::RefusesNotificationMode)
                || is_stored && self.model.has(Quirk::RefusesStoredNotificationMode))
    }

    fn run(&mut self, call: Call, framing: Framing) -> Answer {
        if self.refuses_mode(&call) {
            return Status::ParameterOutOfRange.into();
        }
        if let Some(answer) = self.access.run(&call, &mut self.config, self.model.most_blocks) {
            return answer;
        }
        match call {
            Call::GetVersion => return self.version().into(),
            Call::GetReaderInfo => {
                let mut info = self.version();
                info.put_u16(self.model.rx_buffer);
                info.put_u16(self.model.tx_buffer);
                return info.into();
            }
            Call::GetDeviceInfo if self.model.has(Quirk::NoSerialNumber) => {
                return Status::ParameterOutOfRange.into();
            }
            // It has no licences.
            Call::GetDeviceInfo => {
                return [&self.model.serial_number.to_be_bytes()[..], &[0; 12]].concat().into();
            }
            Call::DetectBaudRate => {}
            Call::SoftwareReset => self.reset_cpu(self.rf_after_reset()),
            Call::SystemReset => self.reset_system(self.rf_after_reset()),
            Call::RfReset => {
                self.antenna.reset();
                self.antenna.field.air().spend(RF_RESET_TIME);
            }
            Call::SetRf(SetRf(rf)) => self.antenna.switch(rf),
            Call::StartFlashLoader => self.power_off(),
            Call::GetNoiseLevel => {
                let noisy = self.diagnostics.contains(Diagnostics::NOISE);
                return if noisy { LOUD } else { QUIET }.map(u16::to_be_bytes).concat().into();
            }
            Call::GetDiagnostics => return self.diagnostics.bits().to_be_bytes().to_vec().into(),
            Call::SetOutputs(SetOutputs(signals)) => {
                let now = Instant::now();
                // 5.11: a time of zero leaves the output as it is.
                for signal in signals.into_iter().filter(|it| it.time != Some(Duration::ZERO)) {
                    let end = signal.time.map(|time| now + time);
                    self.outputs.insert(signal.output, (signal.state, end));
                }
            }
            Call::SetTimer(SetTimer(time)) => self.outbox.set_timer(time.since_midnight()),
            Call::GetTimer => return self.outbox.timer().to_vec().into(),
            Call::GetBufferInfo
            | Call::ClearBuffer
            | Call::InitializeBuffer
            | Call::ForceNotify
                if !(self.is_notifying() || self.is_buffering()) =>
            {
                return Status::Unavailable.into();
            }
            Call::GetBufferInfo => return self.outbox.info(),
            Call::ClearBuffer => self.outbox.acknowledge(),
            Call::InitializeBuffer => self.outbox.initialize(),
            Call::ForceNotify => self.outbox.force(),
            _ if !self.config.is_host_mode() => return Status::Unavailable.into(),
            _ if !self.diagnostics.is_empty() => return Status::RfWarning.into(),
            _ if self.model.air_time > self.config.response_time() => {
                return Status::RfError.into();
            }
            _ => {
                if let Some(status) = self.beyond_firmware(&call) {
                    return status.into();
                }
                let (room, time) = (
                    self.room(framing),
                    self.config.response_time().saturating_sub(self.model.air_time),
                );
                return self.antenna.run(call, &self.config, room, time);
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

impl Loggable for Request {
    type Encoder = RequestEncoder;
    const ENCODER: RequestEncoder = RequestEncoder;

    fn name(&self) -> &'static str {
        self.explain().name
    }

    /// Page 0 holds the password.
    fn is_public(&self) -> bool {
        match Call::try_from(self) {
            Ok(Call::Login(_)) | Err(_) => false,
            Ok(Call::ReadConfig(it)) => it.page != 0,
            Ok(Call::WriteConfig(it)) => it.page != 0,
            Ok(Call::Transparent(it)) => is_standard(&it.on_air()),
            Ok(_) => true,
        }
    }
}

pub(super) fn encode(reply: &Reply) -> Option<Bytes> {
    let mut bytes = BytesMut::new();
    ReplyEncoder.encode(reply, &mut bytes).ok()?;
    Some(bytes.freeze())
}
