//! What a record looks like under some settings, and whether that can be read at all.

use bytes::Bytes;

use crate::InvalidInput;
use crate::cursor::Cursor;
use crate::feig::settings::{self as s, ByteOrder, Changes, Delimiter, ScanFormat, Settings};
use crate::feig::{Page, Record, TimeOfDay};
use crate::tag::{BlockSize, Blocks};

/// The pages that a layout is made of, as on a real unit: the UID in hex digits, and CR LF.
const FACTORY: [(u8, Page); 3] = [
    (4, [0x01, 0, 0, 0, 0x0B, 0, 0, 0x03, 0, 0, 0, 0, 0, 0x04]),
    (11, [0x01, 0, 0, 0, 0, 0, 0, 0, 0, 0x01, 0, 0, 0, 0x04]),
    (13, [0x02, 0x20, 0x2C, 0x01, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]),
];
/// A sibling's limit. The MR102's manual says only that longer records are cut short.
const MOST_DATA: usize = 128;

/// The form of scan mode's records, known to be readable.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScanLayout {
    pub(super) format: ScanFormat,
    /// The forms that a record may have.
    pub(super) forms: Vec<Vec<Part>>,
    /// How each may begin, up to the end of its header.
    pub(super) openings: Vec<Vec<Part>>,
    pub(super) header: Vec<u8>,
    pub(super) end: Vec<u8>,
    /// The size of the blocks that arrive reversed. One, if the bytes are in the tag's order.
    block_size: BlockSize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Part {
    Mark(Vec<u8>),
    Address,
    Uid,
    Data(usize),
    Timer,
}

/// How the front of the input compares with one form.
pub(super) enum Fit {
    Whole(Box<Record>),
    SoFar,
    Not,
}

fn refuse<T>(reason: impl std::fmt::Display) -> Result<T, InvalidInput> {
    Err(InvalidInput::new(format!("scan mode's records cannot be read: {reason}")))
}

fn mark(delimiter: Delimiter, user: &[u8]) -> Vec<u8> {
    let bytes: &[u8] = match delimiter {
        Delimiter::None => b"",
        Delimiter::CrLf => b"\r\n",
        Delimiter::Lf => b"\n",
        Delimiter::Cr => b"\r",
        Delimiter::Tab => b"\t",
        Delimiter::Semicolon => b";",
        Delimiter::Comma => b",",
        Delimiter::Space => b" ",
        Delimiter::User => user,
    };
    bytes.to_vec()
}

/// The value of a digit as the reader writes it.
fn digit(byte: u8) -> Option<u8> {
    match byte {
        b'0'..=b'9' => Some(byte - b'0'),
        b'A'..=b'F' => Some(byte - b'A' + 10),
        _ => None,
    }
}

impl ScanLayout {
    /// The pages that [`Self::of`] needs.
    pub const PAGES: &[u8] = &[4, 11, 13];

    /// The factory's layout with some changes, for a reader that cannot be asked.
    ///
    /// # Errors
    /// As for [`Self::of`].
    pub fn new(changes: &Changes) -> Result<Self, InvalidInput> {
        Self::of(&Settings::from_iter(FACTORY).with(changes))
    }

    /// The layout of a reader with these settings.
    ///
    /// Records do not tell a tag's block size, so `db-blocksize` is taken for it where blocks arrive
    /// reversed. With `byte-order-db=lsb-first` none is needed, and data has blocks of one byte.
    ///
    /// # Errors
    /// If such records cannot be told apart, or their data cannot be put in the tag's order. The
    /// message gives the reason, and the setting to change.
    pub fn of(settings: &Settings) -> Result<Self, InvalidInput> {
        let format = settings.get(s::DB_FORMAT)?;
        let separator = mark(settings.get(s::SEP_CHAR)?, &settings.get(s::SEP_USER)?);
        let (header, end) = (settings.get(s::HEADER_USR)?, settings.get(s::END_USR)?);
        let (Some(header), Some(end)) = (
            header.get(..settings.get(s::HEADER_LEN)?.into()),
            end.get(..settings.get(s::END_LEN)?.max(1).into()),
        ) else {
            return refuse("header-len or end-len is out of range");
        };
        let (header, end) = (header.to_vec(), mark(settings.get(s::END_CHAR)?, end));

        let (data, block_size) = data(settings)?;
        let uid = settings.get(s::TR_DATA_SNR)?.then_some(Part::Uid);
        if uid.is_none() && data.is_none() {
            return refuse("they hold nothing of the tag; set tr-data-snr or tr-data-db");
        }
        let timer = settings.get(s::TR_DATA_TIMER)?.then_some(Part::Timer);
        let fields: Vec<_> = [uid, data, timer].into_iter().flatten().map(|it| vec![it]).collect();
        let body = [vec![Part::Mark(header.clone())], fields.join(&Part::Mark(separator.clone()))];

        let stands_out = |mark: &[u8]| match format {
            ScanFormat::Ascii => mark.iter().any(|&byte| digit(byte).is_none()),
            ScanFormat::Binary => !mark.is_empty(),
        };
        if !stands_out(&header) && !stands_out(&end) {
            return refuse(if header.is_empty() && end.is_empty() {
                "nothing shows where one ends; set end-char or header-len"
            } else {
                "their header and end look like data; choose an end-char that is no hex digit"
            });
        }
        let mut starts = vec![vec![]];
        if settings.get(s::COM_PREFIX)? {
            // Where a record without the address begins, one with it must be plain to see.
            let distinct = match format {
                ScanFormat::Ascii => {
                    fields != [[Part::Data(1)]] || !header.is_empty() || separator != end
                }
                ScanFormat::Binary => {
                    let prefixed = [&separator[..], &header].concat();
                    header.iter().skip(1).zip(prefixed).any(|(&bare, prefixed)| bare != prefixed)
                        || (!separator.is_empty() && !end.is_empty())
                }
            };
            if !distinct {
                return refuse(
                    "the address cannot be told from a record; set a sep-char and another end-char, \
                     or com-prefix=false",
                );
            }
            starts.push(vec![Part::Address, Part::Mark(separator.clone())]);
        }
        let mut ends = vec![end.clone()];
        if separator.first().zip(end.first()).is_some_and(|(one, other)| one != other) {
            ends.push([&separator[..], &end].concat());
        }
        let form = |start: &[Part], end: &[u8]| {
            [start, &body.concat(), &[Part::Mark(end.to_vec())]].concat()
        };
        let forms = starts.iter().flat_map(|it| ends.iter().map(|end| form(it, end))).collect();
        let openings = starts.iter().map(|it| [it, &body[0][..]].concat()).collect();
        Ok(Self { format, forms, openings, header, end, block_size })
    }

    /// Whether `mark` can never occur inside a field.
    pub(super) fn is_unmistakable(&self, mark: &[u8]) -> bool {
        self.format == ScanFormat::Ascii && mark.iter().any(|&byte| digit(byte).is_none())
    }

    pub(super) fn fit(&self, form: &[Part], input: &[u8]) -> Fit {
        let (mut record, mut rest) = (Record::default(), input);
        for part in form {
            let len = match (part, self.format) {
                (Part::Mark(mark), _) => mark.len(),
                (_, ScanFormat::Ascii) => part.len() * 2,
                (_, ScanFormat::Binary) => part.len(),
            };
            let (there, after) = rest.split_at(len.min(rest.len()));
            let sound = match (part, self.format) {
                (Part::Mark(mark), _) => mark.starts_with(there),
                (_, ScanFormat::Ascii) => there.iter().all(|&byte| digit(byte).is_some()),
                (_, ScanFormat::Binary) => true,
            };
            if sound && there.len() < len {
                return Fit::SoFar;
            }
            if !sound || self.fill(&mut record, part, there).is_none() {
                return Fit::Not;
            }
            rest = after;
        }
        record.raw = Bytes::copy_from_slice(input.split_at(input.len() - rest.len()).0);
        Fit::Whole(Box::new(record))
    }

    fn fill(&self, record: &mut Record, part: &Part, text: &[u8]) -> Option<()> {
        let byte = |&[high, low]: &[u8; 2]| Some(digit(high)? << 4 | digit(low)?);
        let bytes = || match self.format {
            ScanFormat::Ascii => text.as_chunks().0.iter().map(byte).collect(),
            ScanFormat::Binary => Some(Bytes::copy_from_slice(text)),
        };
        match part {
            Part::Mark(_) => {}
            Part::Address => record.address = bytes()?.first().copied(),
            Part::Uid => record.uid = Some((*bytes()?).try_into().ok()?),
            Part::Data(_) => {
                let (size, data) = (self.block_size, bytes()?);
                record.data = Some(Blocks::from_reversed(size, data.chunks_exact(size.get())));
            }
            Part::Timer => {
                let timer = Cursor::whole(&bytes()?, TimeOfDay::read).ok();
                record.timer = Some(timer.filter(|it| it.is_valid())?);
            }
        }
        Some(())
    }
}

impl Part {
    fn len(&self) -> usize {
        match self {
            Self::Mark(mark) => mark.len(),
            Self::Address => 1,
            Self::Uid => 8,
            Self::Data(len) => *len,
            Self::Timer => 4,
        }
    }
}

/// The data field, if there is one, and the size of the blocks that are reversed in it.
fn data(settings: &Settings) -> Result<(Option<Part>, BlockSize), InvalidInput> {
    let size = match settings.get(s::BYTE_ORDER_DB)? {
        ByteOrder::MsbFirst if settings.get(s::TR_DATA_DB)? => {
            match settings.get(s::DB_BLOCKSIZE)? {
                0 => BlockSize::FOUR,
                size => BlockSize::new(size)?,
            }
        }
        _ => BlockSize::ONE,
    };
    if !settings.get(s::TR_DATA_DB)? {
        return Ok((None, size));
    }
    let (start, len) = (usize::from(settings.get(s::D_START)?), settings.get(s::D_LGT)?.into());
    if !(1..=MOST_DATA).contains(&len) {
        refuse(format_args!(
            "the length of their data is not known; set d-lgt from 1 to {MOST_DATA}"
        ))
    } else if start.is_multiple_of(size.get()) && len.is_multiple_of(size.get()) {
        Ok((Some(Part::Data(len)), size))
    } else {
        refuse(format_args!(
            "d-start and d-lgt cut through reversed blocks of {size} bytes; set \
             byte-order-db=lsb-first"
        ))
    }
}
