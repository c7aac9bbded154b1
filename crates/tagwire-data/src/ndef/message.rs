//! A list of records, and its bytes.

use super::{Record, malformed};
use crate::Problem;

const FIRST: u8 = 0x80;
const LAST: u8 = 0x40;
const CHUNK: u8 = 0x20;
const SHORT: u8 = 0x10;
const HAS_ID: u8 = 0x08;
const TNF: u8 = 0x07;
/// The type name format of every chunk but the first.
const CONTINUED: u8 = 6;

/// An NDEF message. The default is the empty one, which a freshly formatted tag has.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Message(Vec<Record>);

impl Message {
    /// Its records.
    pub fn records(&self) -> &[Record] {
        &self.0
    }

    /// Reads a bare message, without what surrounds it on a tag. Chunks are joined into one record.
    ///
    /// # Errors
    /// [`Problem::Malformed`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Problem> {
        Self::parse(bytes).map_err(|(offset, reason)| malformed(offset, reason))
    }

    /// Fails with the offset of a record, and what is wrong with it.
    pub(super) fn parse(bytes: &[u8]) -> Result<Self, (usize, &'static str)> {
        let (mut records, mut rest, mut in_chunks) = (Vec::<Record>::new(), bytes, false);
        while !rest.is_empty() {
            let offset = bytes.len() - rest.len();
            let (header, record) =
                take_record(&mut rest).ok_or((offset, "a record is longer than the message"))?;
            if (header & FIRST != 0) != (offset == 0) || (header & LAST != 0) != rest.is_empty() {
                return Err((offset, "a record is wrongly marked as the first or the last"));
            }
            let goes_on = header & CHUNK != 0;
            if (record.tnf == CONTINUED) != in_chunks || (goes_on && rest.is_empty()) {
                return Err((offset, "a record's chunks do not follow each other"));
            }
            match records.last_mut().filter(|_| in_chunks) {
                Some(start) => start.payload.extend(record.payload),
                None => records.push(record),
            }
            in_chunks = goes_on;
        }
        Ok(Self(records))
    }

    /// The bare message, without what surrounds it on a tag.
    ///
    /// # Errors
    /// [`Problem::Invalid`] if a field of a record is out of its range.
    pub fn to_bytes(&self) -> Result<Vec<u8>, Problem> {
        let mut bytes = Vec::new();
        for (number, Record { tnf, kind, id, payload }) in (1..).zip(&self.0) {
            let invalid = |what| Problem::invalid(format!("record {number} has {what}"));
            if *tnf == CONTINUED || *tnf > TNF {
                return Err(invalid("no valid type name format"));
            }
            let kind_len = u8::try_from(kind.len()).map_err(|_| invalid("too long a type"))?;
            let id_len = u8::try_from(id.len()).map_err(|_| invalid("too long an identifier"))?;
            let len = u32::try_from(payload.len()).map_err(|_| invalid("too long a payload"))?;
            let short = u8::try_from(len).ok();
            let flags = [
                (FIRST, number == 1),
                (LAST, number == self.0.len()),
                (SHORT, short.is_some()),
                (HAS_ID, id_len != 0),
            ];
            let header = flags.iter().filter(|(_, on)| *on).fold(*tnf, |all, (flag, _)| all | flag);
            bytes.extend([header, kind_len]);
            match short {
                Some(len) => bytes.push(len),
                None => bytes.extend(len.to_be_bytes()),
            }
            bytes.extend((id_len != 0).then_some(id_len));
            bytes.extend(kind.iter().chain(id).chain(payload));
        }
        Ok(bytes)
    }
}

fn take_record(rest: &mut &[u8]) -> Option<(u8, Record)> {
    let header = *rest.split_off_first()?;
    let mut number = |width| {
        let bytes = rest.split_off(..width)?;
        Some(bytes.iter().fold(0, |number, &byte| number << 8 | usize::from(byte)))
    };
    let kind_len = number(1)?;
    let payload_len = number(if header & SHORT == 0 { 4 } else { 1 })?;
    let id_len = number(usize::from(header & HAS_ID != 0))?;
    let mut field = |len| rest.split_off(..len).map(<[u8]>::to_vec);
    let (kind, id, payload) = (field(kind_len)?, field(id_len)?, field(payload_len)?);
    Some((header, Record { tnf: header & TNF, kind, id, payload }))
}

impl From<Record> for Message {
    fn from(record: Record) -> Self {
        Self(vec![record])
    }
}

impl FromIterator<Record> for Message {
    fn from_iter<I: IntoIterator<Item = Record>>(records: I) -> Self {
        Self(records.into_iter().collect())
    }
}
