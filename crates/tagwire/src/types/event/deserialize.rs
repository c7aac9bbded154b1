//! Reading an event back from its flat form.

use std::time::UNIX_EPOCH;

use serde::Deserialize;
use serde::de::{Deserializer, Error as _};
use tagwire_proto::feig::{Diagnostics, Inputs, Record, SignalStrength, TimeOfDay};
use tagwire_proto::hex;

use super::{EventKind, Loss, Sighting, TagEvent, Warning};
use crate::types::{BlockSize, Blocks, Damage, ErrorKind, ReaderId, Uid};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

#[derive(Deserialize)]
struct Flat {
    event: String,
    reader: ReaderId,
    time: String,
    read_time: Option<String>,
    cause: Option<Box<str>>,
    host: Option<String>,
    uid: Option<Uid>,
    data: Option<String>,
    block_size: Option<u8>,
    first: Option<usize>,
    antenna: Option<u8>,
    timer: Option<String>,
    address: Option<u8>,
    inputs: Option<u8>,
    direction: Option<u8>,
    rssi: Option<u8>,
    mac: Option<String>,
    reason: Option<String>,
    message: Option<String>,
    kind: Option<ErrorKind>,
    loss: Option<String>,
    code: Option<u16>,
    count: Option<u32>,
    damage: Option<Damage>,
    #[cfg(feature = "data")]
    #[serde(flatten)]
    desk: Option<crate::types::desk::Fields>,
}

/// Takes what `Serialize` writes, and ignores other fields. The time is to the millisecond, and of a FEIG's record
/// only the fields that were written come back.
///
/// Release 0.1.0 wrote no `kind`, `loss`, `code` or `damage`. Such a warning or loss has the right reason, and a
/// default in their place.
impl<'de> Deserialize<'de> for TagEvent {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        Flat::deserialize(deserializer)?.event().map_err(D::Error::custom)
    }
}

impl Flat {
    fn event(self) -> Result<TagEvent> {
        let kind = match &*self.event {
            "arrived" => EventKind::Arrived(self.sighting()?),
            "departed" => EventKind::Departed(self.sighting()?),
            "read" => EventKind::Read(self.sighting()?),
            "online" => EventKind::Online,
            "offline" => EventKind::Offline,
            "warning" => EventKind::Warning(self.warning()?),
            "lost" => EventKind::Lost(self.loss(self.reason()?)?),
            #[cfg(feature = "data")]
            name @ ("switched" | "written") => {
                let cause = self.kind.zip(self.message);
                let kind = self.desk.and_then(|fields| fields.event(name, self.uid, cause));
                kind.ok_or_else(|| format!("the event {name:?} lacks a field"))?
            }
            other => return Err(format!("unknown event {other:?}").into()),
        };
        let parse = |field, text| {
            humantime::parse_rfc3339(text).map_err(|cause| format!("{field}: {cause}"))
        };
        let time = parse("time", &self.time)?;
        let read_time = self.read_time.as_deref().map(|it| parse("read_time", it)).transpose()?;
        Ok(TagEvent { reader: self.reader, time, kind, cause: self.cause, read_time })
    }

    fn sighting(&self) -> Result<Sighting> {
        let size = self.block_size.map_or(Ok(BlockSize::FOUR), BlockSize::new)?;
        let data = self
            .data
            .as_deref()
            .map(|text| -> Result<_> { Ok(Blocks::new(size, hex::parse(text)?)?) });
        let timer = self.timer.as_deref().map(|text| -> Result<_> {
            let time = humantime::parse_rfc3339(&format!("1970-01-01T{text}Z"))?;
            Ok(TimeOfDay::new(time.duration_since(UNIX_EPOCH)?)?)
        });
        let mac = self
            .mac
            .as_deref()
            .map(|text| -> Result<_> { Ok(<[u8; 6]>::try_from(&*hex::parse(text)?)?) });

        let mut record = Record::default();
        (record.timer, record.mac, record.address) =
            (timer.transpose()?, mac.transpose()?, self.address);
        (record.inputs, record.direction) = (self.inputs.map(Inputs), self.direction);
        record.signals = self.rssi.map(SignalStrength::highest).into_iter().collect();
        let has_record = record != Record::default();
        (record.uid, record.data, record.antenna) = (self.uid, data.transpose()?, self.antenna);
        let seen = Sighting::from(record);
        Ok(Sighting { first_block: self.first, record: seen.record.filter(|_| has_record), ..seen })
    }

    fn reason(&self) -> Result<&str> {
        Ok(self.reason.as_deref().ok_or("missing field `reason`")?)
    }

    fn warning(&self) -> Result<Warning> {
        let code = self.code.unwrap_or_default();
        Ok(match self.reason()? {
            "diagnostics" => Warning::Diagnostics(Diagnostics::from_bits_retain(code)),
            "status" => Warning::Status(u8::try_from(code)?.into()),
            "undelivered" => {
                Warning::Undelivered(self.loss(self.loss.as_deref().unwrap_or("damaged"))?)
            }
            "not-arriving" => Warning::NotArriving,
            "unacknowledged" => Warning::Unacknowledged,
            "incomplete" => Warning::Incomplete,
            "other-host" => {
                Warning::OtherHost(self.host.as_deref().ok_or("missing field `host`")?.parse()?)
            }
            "replaced" => Warning::Replaced,
            "failed" => Warning::Failed {
                kind: self.kind.unwrap_or(ErrorKind::Reader),
                message: self.message.clone().unwrap_or_default(),
                uid: self.uid,
            },
            other => return Err(format!("unknown reason {other:?} for a warning").into()),
        })
    }

    fn loss(&self, reason: &str) -> Result<Loss> {
        let in_message = || self.message.as_ref()?.rsplit(' ').next()?.parse().ok();
        let count = self.count.or_else(in_message).unwrap_or_default();
        Ok(match reason {
            "buffer-overflow" => Loss::BufferOverflow,
            "restarted" => Loss::Restarted,
            "unreadable" => Loss::Unreadable(count.try_into()?),
            "damaged" => Loss::Damaged(self.damage.unwrap_or(Damage::Noise)),
            "too-many-connections" => Loss::TooManyConnections,
            "missed" => Loss::Missed(count),
            "overrun" => Loss::Overrun,
            "closed" => Loss::Closed,
            "unknown-frame" => Loss::UnknownFrame(self.code.unwrap_or_default().try_into()?),
            "untrusted" => Loss::Untrusted,
            "dropped" => Loss::Dropped,
            "unidentified" => Loss::Unidentified,
            "diverted" => Loss::Diverted,
            other => return Err(format!("unknown reason {other:?} for a loss").into()),
        })
    }
}
