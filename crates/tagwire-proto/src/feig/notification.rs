//! What a reader sends unasked.
//!
//! The manual gives the record (7.2.1) but not the frame around it, which is taken from published
//! captures of other FEIG readers:
//!
//! ```text
//! 02 LEN(2) ADR 22 STATUS TR-DATA1 [TR-DATA2] DATA-SETS(2) record... CRC(2)
//! ```

use bytes::Bytes;

use super::{Diagnostics, Inputs, Reply, Status, TagType, TimeOfDay, code};
use crate::Malformed;
use crate::cursor::{Cursor, TOO_SHORT};
use crate::tag::{BlockSize, Blocks, Uid};

/// A frame that a reader sends without being asked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Push {
    /// Records of tags that it has read.
    Records(Notification),
    /// A sign of life, with its diagnosis of itself.
    Keepalive(Diagnostics),
}

impl Push {
    /// Reads a frame, or returns `None` if it is of neither kind.
    pub fn parse(frame: &Reply) -> Option<Self> {
        match frame.command {
            code::NOTIFICATION => Some(Self::Records(Notification::parse(frame))),
            code::FORCE_NOTIFY if !frame.data.is_empty() => {
                Some(Self::Records(Notification::parse(frame)))
            }
            code::DIAGNOSTICS => {
                Diagnostics::read(&mut Cursor::new(&frame.data)).ok().map(Self::Keepalive)
            }
            _ => None,
        }
    }
}

/// The records of one frame.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Notification {
    /// The reader's state. [`Status::BufferOverflow`] says that earlier records were lost.
    pub status: Status,
    /// The records that could be read, oldest first.
    pub records: Vec<Record>,
    /// How many more the frame announced or held that could not be read.
    pub unreadable: u16,
}

impl Notification {
    /// Never fails: one bad record must not cost the good ones beside it.
    pub(super) fn parse(frame: &Reply) -> Self {
        let mut notification = Self { status: frame.status, records: Vec::new(), unreadable: 0 };
        if !frame.data.is_empty() && notification.read(&mut Cursor::new(&frame.data)).is_err() {
            notification.unreadable = notification.unreadable.max(1);
        }
        notification
    }

    fn read(&mut self, data: &mut Cursor<'_>) -> Result<(), Malformed> {
        let first = data.u8()?;
        let second = if first & Layout::EXTENDED == 0 { 0 } else { data.u8()? };
        let layout = Layout { first, second };
        let announced = data.u16_be()?;
        self.unreadable = announced;
        for _ in 0..announced {
            // RecLen counts itself.
            let len = u16::from_be_bytes(*data.peek().first_chunk().ok_or(TOO_SHORT)?);
            if len < 2 {
                return Err(TOO_SHORT);
            }
            if let Ok(record) = Record::read(&data.bytes(len.into())?, layout) {
                self.records.push(record);
                self.unreadable -= 1;
            }
        }
        if data.is_empty() { Ok(()) } else { Err(Malformed("more records than announced")) }
    }
}

/// TR-DATA1 and TR-DATA2: which fields each record has.
#[derive(Clone, Copy)]
struct Layout {
    first: u8,
    second: u8,
}

impl Layout {
    const IDENTIFIER: u8 = 0x01;
    const BLOCKS: u8 = 0x02;
    /// Adds a field of unknown length on other models, so what follows the blocks cannot be placed.
    const UNKNOWN: u8 = 0x04;
    const TAG_ORDER: u8 = 0x08;
    const ANTENNA: u8 = 0x10;
    const TIMER: u8 = 0x20;
    const DATE: u8 = 0x40;
    const EXTENDED: u8 = 0x80;

    // In TR-DATA2.
    const INPUTS: u8 = 0x01;
    const MAC: u8 = 0x02;
    const STATISTICS: u8 = 0x08;
    const SIGNALS: u8 = 0x10;

    fn has(self, field: u8) -> bool {
        self.first & field != 0
    }
}

/// One reading of one tag. The reader's settings decide which fields it has.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record {
    /// The kind of tag.
    pub tag_type: Option<TagType>,
    /// Its identifier.
    pub uid: Option<Uid>,
    /// The blocks that the reader is set to read, in the tag's byte order.
    pub data: Option<Blocks>,
    /// The reader's timer when it read the tag.
    pub timer: Option<TimeOfDay>,
    /// The date field, raw: in the known captures it is no calendar date.
    pub date: Option<[u8; 5]>,
    /// The antenna byte. Readers with several antennas set a bit for each.
    pub antenna: Option<u8>,
    /// The reader's Ethernet address.
    pub mac: Option<[u8; 6]>,
    /// A gate's inputs when it read the tag.
    pub inputs: Option<Inputs>,
    /// The direction in which the tag passed, raw: what its values mean is not known.
    pub direction: Option<u8>,
    /// How strongly the tag was heard.
    pub signals: Box<[SignalStrength]>,
    /// The reader's bus address, where scan mode put it before this record.
    pub address: Option<u8>,
    /// Fields of other models, after the last one that could be placed.
    pub tail: Bytes,
    /// The whole record as it was sent.
    pub raw: Bytes,
}

/// How strongly a reader heard a tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SignalStrength {
    /// The antenna's number. `None` if this is the highest of all readings.
    pub antenna: Option<u8>,
    /// The RSSI, in the reader's own unit.
    pub rssi: u8,
}

impl SignalStrength {
    #[doc(hidden)]
    pub fn highest(rssi: u8) -> Self {
        Self { antenna: None, rssi }
    }
}

impl Record {
    fn read(raw: &Bytes, layout: Layout) -> Result<Self, Malformed> {
        let mut record = Self { raw: raw.clone(), ..Self::default() };
        let mut fields = Cursor::new(raw);
        let _len = fields.u16_be()?;
        if layout.has(Layout::IDENTIFIER) {
            let [tag_type, _identifier_type, len] = fields.array()?;
            let uid = Uid::try_from(fields.slice(len.into())?);
            record.tag_type = Some(tag_type.into());
            record.uid = Some(uid.map_err(|_| Malformed("an identifier of impossible length"))?);
        }
        if layout.has(Layout::BLOCKS) {
            record.data = read_blocks(&mut fields, layout)?;
        }
        if !layout.has(Layout::UNKNOWN) {
            record.timer =
                layout.has(Layout::TIMER).then(|| TimeOfDay::read(&mut fields)).transpose()?;
            record.date = layout.has(Layout::DATE).then(|| fields.array()).transpose()?;
            // The manual's default sets this bit, yet its record has no antenna: take it if it is there.
            record.antenna = layout.has(Layout::ANTENNA).then(|| fields.u8().ok()).flatten();
            record.mac = (layout.second == Layout::MAC).then(|| fields.array()).transpose()?;
        }
        record.tail = fields.rest();
        if layout.has(Layout::UNKNOWN) || matches!(layout.second, 0 | Layout::MAC) {
            return Ok(record);
        }
        // No capture has these fields, so they count only if they fill the record exactly.
        let whole =
            Cursor::whole(&record.tail, |tail| record.clone().with_gate_fields(tail, layout));
        Ok(whole.unwrap_or(record))
    }

    fn with_gate_fields(
        mut self,
        tail: &mut Cursor<'_>,
        layout: Layout,
    ) -> Result<Self, Malformed> {
        let (has, mut signals) = (|field| layout.second & field != 0, Vec::new());
        if has(Layout::STATISTICS) && layout.has(Layout::ANTENNA) {
            let [_, _, highest, ..] = tail.array::<7>()?;
            signals.push(SignalStrength { antenna: None, rssi: highest });
        }
        if has(Layout::INPUTS) {
            let [inputs, _] = tail.array()?;
            self.inputs = Some(Inputs(inputs));
        }
        // The direction's place and size are documented, but its bit was not found.
        let known = Layout::INPUTS | Layout::MAC | Layout::STATISTICS | Layout::SIGNALS;
        self.direction = match (layout.second & !known).count_ones() {
            0 => None,
            1 => Some(tail.u8()?),
            _ => return Err(Malformed("fields of unknown length")),
        };
        self.mac = has(Layout::MAC).then(|| tail.array()).transpose()?;
        for _ in 0..if has(Layout::SIGNALS) { tail.u8()? } else { 0 } {
            let [antenna, rssi, ..] = tail.array::<6>()?;
            signals.push(SignalStrength { antenna: Some(antenna), rssi });
        }
        Ok(Self { signals: signals.into(), tail: Bytes::new(), ..self })
    }
}

fn read_blocks(fields: &mut Cursor<'_>, layout: Layout) -> Result<Option<Blocks>, Malformed> {
    const BAD_SIZE: Malformed = Malformed("an impossible block size");
    let (count, size) = (fields.u16_be()?, fields.u8()?);
    if count == 0 {
        return Ok(None);
    }
    let size = BlockSize::new(size).map_err(|_| BAD_SIZE)?;
    let data = fields.bytes(usize::from(count) * size.get())?;
    Ok(Some(if layout.has(Layout::TAG_ORDER) {
        Blocks::new(size, data).map_err(|_| BAD_SIZE)?
    } else {
        Blocks::from_reversed(size, data.chunks_exact(size.get()))
    }))
}
