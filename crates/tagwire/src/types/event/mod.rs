//! The one item type of every stream.

#[cfg(feature = "serde")]
mod deserialize;
#[cfg(feature = "serde")]
mod serialize;

use std::fmt;
use std::net::SocketAddrV4;
use std::time::SystemTime;

use tagwire_proto::feig;

use crate::types::{Blocks, Damage, ErrorKind, ReaderId, Uid};

/// Something that happened at a reader. Displays as one line, without the time.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TagEvent {
    /// The reader.
    pub reader: ReaderId,
    /// When this host learned of it. A reader that had to keep a record saw the tag earlier: see [`Self::read_time`].
    pub time: SystemTime,
    /// What happened.
    pub kind: EventKind,
    /// Why the reader is [offline](EventKind::Offline). Other events have no cause.
    pub cause: Option<Box<str>>,
    /// When a subscribed reader read the tag, worked out from the timer in its record.
    ///
    /// That timer starts again every 24 hours. So this is `None` if the record may have waited for a day or more, as when
    /// it was in the reader before the subscription began and
    /// [`Subscription::last_heard`](crate::feig::Subscription::last_heard) was not given.
    pub read_time: Option<SystemTime>,
}

/// What a [`TagEvent`] is about.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EventKind {
    /// A watch found a tag that was not there before.
    Arrived(Sighting),
    /// A tag that had arrived is gone. Only its UID is given.
    Departed(Sighting),
    /// The reader read a tag and pushed the result. Or a watch has read a tag that it could not read on arrival.
    Read(Sighting),
    /// The reader is heard from, for the first time or after it was offline.
    Online,
    /// The reader has missed its keepalives, or cannot be reached. [`TagEvent::cause`] says why.
    Offline,
    /// Something needs attention, but nothing is lost.
    Warning(Warning),
    /// Events were lost, or may have been.
    Lost(Loss),
    /// A [desk](crate::library::Desk) has carried out an order to switch an alarm, or a pending switch has ended.
    #[cfg(feature = "data")]
    Switched(Box<super::Switch>),
    /// A [desk](crate::library::Desk) has written an item to a tag.
    #[cfg(feature = "data")]
    Written(super::Written),
}

/// What a reader saw of a tag. Its settings decide which fields are there.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sighting {
    /// The tag's identifier.
    pub uid: Option<Uid>,
    /// Blocks of its memory, in the tag's byte order.
    pub data: Option<Blocks>,
    /// The block at which `data` starts. A watch and a subscription know it; a listener and a scan do not.
    pub first_block: Option<usize>,
    /// The antenna, as the reader numbers them.
    pub antenna: Option<u8>,
    /// The record of a FEIG notification or scan, for its timer, MAC address and other fields.
    pub record: Option<Box<feig::Record>>,
}

/// Something that needs attention.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Warning {
    /// A FEIG reader finds faults with itself. Reported when they change.
    Diagnostics(feig::Diagnostics),
    /// A FEIG reader sends its records with a status that reports trouble. Reported when it changes.
    Status(feig::Status),
    /// Records did not get through. They were not acknowledged, so the reader will send them again.
    Undelivered(Loss),
    /// The reader answers commands and is set to notify this host, but nothing arrives.
    NotArriving,
    /// The reader seems to repeat its records because it waits for acknowledgements, and the listener is not set
    /// to send any.
    Unacknowledged,
    /// Another host, at this address, has set a subscribed reader to notify it instead. The reader has been taken back,
    /// and the two hosts will go on taking it from each other until one of them stops.
    OtherHost(SocketAddrV4),
    /// A unit with another serial number answers in place of a subscribed reader. It has been given the reader's settings
    /// and name.
    Replaced,
    /// A watch's polls do not get to the end of the field, so it may miss arrivals. Reported
    /// when that begins.
    Incomplete,
    /// A watch's poll failed, which is reported when it begins or the kind changes; or the memory of the tag
    /// that has just arrived could not be read.
    #[non_exhaustive]
    Failed {
        /// The error's kind.
        kind: ErrorKind,
        /// Its message.
        message: String,
        /// The tag whose memory could not be read.
        uid: Option<Uid>,
    },
}

/// Why events are missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loss {
    /// The reader's buffer was full.
    BufferOverflow,
    /// The reader had lost its settings, most likely by restarting. It read no tags until they were
    /// put back, and what it had buffered is gone.
    Restarted,
    /// So many records of a valid frame could not be understood.
    Unreadable(u16),
    /// The reader sent something damaged.
    Damaged(Damage),
    /// The reader's connection was refused, because the listener has as many as it may.
    TooManyConnections,
    /// So many frames on the command connection were damaged, or came faster than they were taken.
    Missed(u32),
    /// Events came faster than they were taken: a reader in scan mode sent more records, or a watch had to
    /// stop polling, and tags may have come and gone unseen.
    Overrun,
    /// The stream was closed while the reader was sending.
    Closed,
    /// The reader sent a valid frame of a kind that is not understood, with this command byte. Newer FEIG readers
    /// send their records as `2B`.
    UnknownFrame(u8),
    /// Records were left out because they may hold other blocks than were asked for, or tags that the AFI filter should
    /// have kept out: the reader had other settings, or could not be asked for them.
    Untrusted,
    /// A delivery was dropped, and its reader does not wait for acknowledgements, so it will not come again.
    Dropped,
    /// Records came while it was not certain which reader had sent them, for example after a change of IP address.
    Unidentified,
    /// The reader has been sending its records to [another host](Warning::OtherHost).
    Diverted,
}

impl Sighting {
    /// A sighting of this tag and nothing more, for your tests. Set the other fields as you need them.
    pub fn new(uid: Uid) -> Self {
        Self { uid: Some(uid), data: None, first_block: None, antenna: None, record: None }
    }

    /// The identifier of the library item in its data, if that is [known](Self::first_block) to start at block 0
    /// and shows where the identifier ends. It is never a shortened one.
    #[cfg(feature = "data")]
    pub fn barcode(&self) -> Option<tagwire_data::library::Barcode> {
        let data = self.data.as_ref().filter(|_| self.first_block == Some(0))?;
        tagwire_data::library::Barcode::find(tagwire_data::Memory::start(data.as_bytes()))
    }
}

impl TagEvent {
    /// An event that happens now, for your tests.
    pub fn new(reader: impl Into<ReaderId>, kind: EventKind) -> Self {
        Self::now(&reader.into(), kind)
    }

    pub(crate) fn now(reader: &ReaderId, kind: EventKind) -> Self {
        Self::at(reader, SystemTime::now(), kind)
    }

    pub(crate) fn at(reader: &ReaderId, time: SystemTime, kind: EventKind) -> Self {
        Self { reader: reader.clone(), time, kind, cause: None, read_time: None }
    }

    /// What was seen, if the event is about a tag.
    pub fn sighting(&self) -> Option<&Sighting> {
        match &self.kind {
            EventKind::Arrived(sighting)
            | EventKind::Departed(sighting)
            | EventKind::Read(sighting) => Some(sighting),
            _ => None,
        }
    }

    /// The tag's identifier, if the event has one.
    pub fn uid(&self) -> Option<Uid> {
        self.sighting()?.uid
    }
}

impl EventKind {
    fn name(&self) -> &'static str {
        match self {
            Self::Arrived(_) => "arrived",
            Self::Departed(_) => "departed",
            Self::Read(_) => "read",
            Self::Online => "online",
            Self::Offline => "offline",
            Self::Warning(_) => "warning",
            Self::Lost(_) => "lost",
            #[cfg(feature = "data")]
            Self::Switched(_) => "switched",
            #[cfg(feature = "data")]
            Self::Written(_) => "written",
        }
    }
}

impl From<feig::Record> for Sighting {
    fn from(record: feig::Record) -> Self {
        let (uid, data, antenna) = (record.uid, record.data.clone(), record.antenna);
        Self { uid, data, first_block: None, antenna, record: Some(Box::new(record)) }
    }
}

impl fmt::Display for TagEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.reader, self.kind.name())?;
        match &self.kind {
            EventKind::Arrived(seen) | EventKind::Departed(seen) | EventKind::Read(seen) => {
                let Sighting { uid, data, antenna, .. } = seen;
                uid.iter().try_for_each(|uid| write!(f, " {uid}"))?;
                antenna.iter().try_for_each(|antenna| write!(f, " antenna {antenna}"))?;
                data.iter().try_for_each(|data| write!(f, " data {data}"))
            }
            EventKind::Warning(warning) => write!(f, ": {warning}"),
            EventKind::Lost(loss) => write!(f, ": {loss}"),
            #[cfg(feature = "data")]
            EventKind::Switched(switch) => write!(f, ": {switch}"),
            #[cfg(feature = "data")]
            EventKind::Written(written) => write!(f, ": {written}"),
            EventKind::Online | EventKind::Offline => Ok(()),
        }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Diagnostics(flags) => flags.fmt(f),
            Self::Status(status) => status.fmt(f),
            Self::Undelivered(loss) => write!(f, "{loss}; the reader will send again"),
            Self::Unacknowledged => f.write_str(
                "the reader seems to repeat its records until they are acknowledged; switch \
                 acknowledgement on here, or off in the reader",
            ),
            Self::Incomplete => f.write_str("lists are incomplete, so some arrivals may not be seen"),
            Self::OtherHost(host) => write!(
                f,
                "another host, {host}, has set the reader to notify it; give each reader only one subscriber"
            ),
            Self::Replaced => f.write_str("a unit with another serial number has taken the reader's place"),
            Self::Failed { message, .. } => f.write_str(message),
            Self::NotArriving => f.write_str(
                "the reader answers commands, but no notification arrives; check that a firewall or \
                 NAT lets it connect to this host",
            ),
        }
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::BufferOverflow => f.write_str("the reader's buffer overflowed"),
            Self::Restarted => {
                f.write_str("the reader had lost its settings, most likely by restarting")
            }
            Self::Unreadable(records) => write!(f, "records that cannot be understood: {records}"),
            Self::Damaged(damage) => write!(f, "the reader sent {damage}"),
            Self::TooManyConnections => f.write_str("the listener has too many connections"),
            Self::Missed(frames) => write!(f, "frames missed on the command connection: {frames}"),
            Self::Overrun => f.write_str("events came faster than they were taken"),
            Self::Closed => f.write_str("the stream was closed while the reader was sending"),
            Self::UnknownFrame(kind) => {
                write!(f, "the reader sent a frame of the unknown kind {kind:02X}")
            }
            Self::Untrusted => {
                f.write_str("records may hold other blocks or tags than were asked for")
            }
            Self::Unidentified => {
                f.write_str("records came while it was not certain which reader sent them")
            }
            Self::Diverted => {
                f.write_str("the reader has been sending its records to another host")
            }
            Self::Dropped => {
                f.write_str("a delivery was dropped, and the reader does not send it again")
            }
        }
    }
}

impl Warning {
    /// [`Self::Failed`] for this error, and for no one tag.
    pub fn failed(error: &super::Error) -> Self {
        Self::Failed { kind: error.kind(), message: error.without_reader().to_string(), uid: None }
    }
}
