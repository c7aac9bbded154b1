//! The compaction schemes of ISO 15962, which ISO 28560-2 uses for text.

use super::bits;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Compaction {
    /// The element's own: the content index, an ISIL, or one byte.
    Application = 0,
    Integer = 1,
    Numeric = 2,
    FiveBit = 3,
    SixBit = 4,
    SevenBit = 5,
    Latin1 = 6,
    Utf8 = 7,
}

use Compaction::{Application, FiveBit, Integer, Latin1, Numeric, SevenBit, SixBit, Utf8};

impl Compaction {
    pub(super) fn of_precursor(precursor: u8) -> Self {
        match precursor >> 4 & 7 {
            0 => Application,
            1 => Integer,
            2 => Numeric,
            3 => FiveBit,
            4 => SixBit,
            5 => SevenBit,
            6 => Latin1,
            _ => Utf8,
        }
    }

    /// `text` in the first scheme that is meant for it.
    pub(super) fn best(text: &str) -> (Self, Vec<u8>) {
        let shortest =
            [(Integer, 2), (Numeric, 2), (FiveBit, 3), (SixBit, 4), (SevenBit, 8), (Latin1, 0)];
        let long_enough = shortest.into_iter().filter(|&(_, least)| text.len() >= least);
        let mut packed = long_enough.filter_map(|(scheme, _)| Some((scheme, scheme.pack(text)?)));
        packed.next().unwrap_or_else(|| (Utf8, text.into()))
    }

    /// `None` if the scheme cannot hold this text.
    pub(super) fn pack(self, text: &str) -> Option<Vec<u8>> {
        let groups = |first, last, width, padding| {
            let fits = text.bytes().all(|byte| (first..=last).contains(&byte));
            fits.then(|| bits::pack(text.bytes().map(|byte| (byte, width)), padding))
        };
        match self {
            Integer if text.len() <= 19 && !text.starts_with(['0', '+']) => {
                let number = text.parse::<u64>().ok()?.to_be_bytes();
                Some(number.into_iter().skip_while(|&byte| byte == 0).collect())
            }
            Numeric => groups(b'0', b'9', 4, 0xFF),
            FiveBit => groups(0x41, 0x5F, 5, 0x00),
            // A last space would be taken for the padding.
            SixBit if !text.ends_with(' ') => groups(0x20, 0x5F, 6, 0x80),
            SevenBit => groups(0x00, 0x7E, 7, 0xFF),
            Latin1 => text.chars().map(|c| u8::try_from(c).ok()).collect(),
            Utf8 => Some(text.into()),
            Application | Integer | SixBit => None,
        }
    }

    /// `None` if this is no text in the scheme.
    pub(super) fn unpack(self, data: &[u8]) -> Option<String> {
        let groups = |width, padding, byte: fn(u8) -> Option<u8>| {
            let mut bits = bits::of(data);
            let mut groups: Vec<_> = std::iter::from_fn(|| bits::take(&mut bits, width)).collect();
            groups.pop_if(|last| *last == padding);
            groups.into_iter().map(|group| byte(group).map(char::from)).collect()
        };
        match self {
            Integer if (1..=8).contains(&data.len()) => {
                Some(data.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)).to_string())
            }
            Numeric => groups(4, 0x0F, |digit| (digit <= 9).then_some(b'0' + digit)),
            FiveBit => groups(5, 0x00, |group| (group != 0).then_some(group | 0x40)),
            SixBit => {
                groups(6, 0x20, |group| Some(if group < 0x20 { group | 0x40 } else { group }))
            }
            SevenBit => groups(7, 0x7F, |group| (group != 0x7F).then_some(group)),
            Latin1 => Some(data.iter().copied().map(char::from).collect()),
            Utf8 => String::from_utf8(data.to_vec()).ok(),
            Application | Integer => None,
        }
    }
}
