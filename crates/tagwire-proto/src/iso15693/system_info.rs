//! Get System Information.

use bytes::Bytes;

use super::{address, take_uid};
use crate::cursor::Cursor;
use crate::tag::{Afi, BlockSize, Dsfid, MemorySize, SystemInfo, Target};
use crate::{InvalidInput, Malformed};

/// Asks a tag about itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GetSystemInfo(pub Target);

impl GetSystemInfo {
    /// The request as it travels over the air, without CRC, for a reader that passes it through.
    ///
    /// # Errors
    /// If the UID has not 8 bytes.
    #[doc(hidden)]
    pub fn on_air(self) -> Result<Bytes, InvalidInput> {
        let flags = match self.0 {
            Target::Uid(_) => 0x22,
            Target::Selected => 0x12,
            Target::Any => 0x02,
        };
        Ok([vec![flags, 0x2B], address(self.0)?].concat().into())
    }

    /// Reads the tag's reply to [`Self::on_air`].
    ///
    /// # Errors
    /// If it is a refusal, or about another tag.
    #[doc(hidden)]
    pub fn parse_on_air(self, reply: &Bytes) -> Result<SystemInfo, Malformed> {
        Cursor::whole(reply, |data| match data.u8()? {
            0 => self.take_reply(data),
            _ => Err(Malformed("the tag refused")),
        })
    }

    /// Reads the tag's answer to the extended command, `3B`, after its flags. It must have been asked for all
    /// four fields.
    ///
    /// # Errors
    /// If it has others, or is about another tag.
    #[doc(hidden)]
    pub fn parse_extended(self, answer: &Bytes) -> Result<SystemInfo, Malformed> {
        Cursor::whole(answer, |data| {
            let (flags, uid) = (data.u8()?, take_uid(data)?);
            let [dsfid, afi, low, high, size, ic_reference] = data.array()?;
            if flags & 0x0F != 0x0F {
                return Err(Malformed("the tag left a field out"));
            }
            let blocks = usize::from(u16::from_le_bytes([low, high])) + 1;
            self.about(SystemInfo {
                uid,
                dsfid: Some(Dsfid(dsfid)),
                afi: Some(Afi(afi)),
                memory: Some(MemorySize { blocks, block_size: BlockSize::from_memory_size(size) }),
                ic_reference: Some(ic_reference),
            })
        })
    }

    /// Reads the tag's own reply, from its information flags on. A field whose flag is clear is left out.
    pub(crate) fn take_reply(self, data: &mut Cursor<'_>) -> Result<SystemInfo, Malformed> {
        let (flags, uid) = (data.u8()?, take_uid(data)?);
        let has = |flag: u8| flags & flag != 0;
        let dsfid = has(0x01).then(|| data.u8().map(Dsfid)).transpose()?;
        let afi = has(0x02).then(|| data.u8().map(Afi)).transpose()?;
        // Both are one less than the true figure.
        let memory = has(0x04).then(|| data.array()).transpose()?.map(|[count, size]| MemorySize {
            blocks: usize::from(count) + 1,
            block_size: BlockSize::from_memory_size(size),
        });
        let ic_reference = has(0x08).then(|| data.u8()).transpose()?;
        self.about(SystemInfo { uid, dsfid, afi, memory, ic_reference })
    }

    pub(crate) fn about(self, info: SystemInfo) -> Result<SystemInfo, Malformed> {
        match self.0 {
            Target::Uid(asked) if asked != info.uid => {
                Err(Malformed("the reply is about another tag"))
            }
            _ => Ok(info),
        }
    }
}
