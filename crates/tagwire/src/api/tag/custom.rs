//! The commands that ISO 15693 leaves to a chip's maker.

use std::ops::RangeInclusive;

use bytes::Bytes;

use super::Tag;
use crate::ops::tags::air::{self, data};
use crate::types::{Error, Result, Uid};

const OPERATION: &str = "custom command";
const CUSTOM: RangeInclusive<u8> = 0xA0..=0xDF;

impl Tag {
    /// Sends one of the chip maker's own commands, from `A0` to `DF`, and returns the data of the answer.
    /// The maker's code and the UID are put before `parameters`, and the option flag is clear.
    ///
    /// `answer_len` is the length of that data, which a FEIG reader must know beforehand. The command is
    /// sent once, and does whatever the chip's data sheet says, locks and passwords included.
    ///
    /// # Errors
    /// The tag must be given by its UID. An answer of another length is [`Radio`](crate::ErrorKind::Radio). The RR9036
    /// cannot pass such commands on.
    pub async fn custom_command(
        &self,
        code: u8,
        parameters: &[u8],
        answer_len: usize,
    ) -> Result<Bytes> {
        let frame =
            self.reader.check(OPERATION, request(self.uid(OPERATION)?, code, parameters))?;
        let answer = self
            .call(OPERATION, move |tag| tag.reader.transceive(frame, answer_len.saturating_add(1)));
        self.reader.check(OPERATION, data(&answer.await?, answer_len))
    }
}

fn request(uid: Uid, code: u8, parameters: &[u8]) -> Result<Vec<u8>> {
    // An Infineon my-d in page mode has 60 in place of E0.
    let &[0xE0 | 0x60, maker, _, _, _, _, _, _] = uid.as_bytes() else {
        return Err(Error::invalid(format!("{uid} is no ISO 15693 UID")));
    };
    if !CUSTOM.contains(&code) {
        return Err(Error::invalid(format!("custom commands are A0 to DF, not {code:02X}")));
    }
    Ok(air::request(uid.into(), 0, &[code, maker], parameters))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::types::{ErrorKind, TagError};

    /// Get Random Number, as the data sheet of NXP's ICODE SLIX lays it out.
    #[test]
    fn the_makers_code_comes_before_the_uid() {
        let uid = Uid::from(0xE004_0150_0A20_3FA3);
        let wanted = [0x22, 0xB2, 0x04, 0xA3, 0x3F, 0x20, 0x0A, 0x50, 0x01, 0x04, 0xE0];
        assert_eq!(request(uid, 0xB2, &[]).unwrap(), wanted);
        assert_eq!(request(uid, 0x22, &[0]).unwrap_err().kind(), ErrorKind::InvalidInput);

        assert_eq!(data(&Bytes::from_static(&[0, 7, 9]), 2).unwrap(), [7, 9][..]);
        let refusal = data(&Bytes::from_static(&[1, 1]), 1).unwrap_err();
        assert_eq!(refusal.tag_error(), Some(TagError::CommandUnsupported));
        for wrong in [&[][..], &[1], &[0, 7]] {
            assert_eq!(data(&Bytes::from_static(wrong), 0).unwrap_err().kind(), ErrorKind::Radio);
        }
    }
}
