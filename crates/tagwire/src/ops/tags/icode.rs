//! NXP's own commands, which travel as raw frames.

use bytes::Bytes;

use super::{Access, air};
use crate::types::{Error, ErrorKind, Result, Target};

const NXP: u8 = 0x04;
/// How often a request may get lost before a call gives up.
pub(super) const TRIES: u32 = 3;

impl Access<'_> {
    /// Sends one of NXP's commands, once, and returns the `len` bytes of its answer. Another maker's chip
    /// would take the same code for something else, so the caller has checked the UID.
    pub(super) async fn send_nxp(
        &mut self,
        code: u8,
        parameters: &[u8],
        len: usize,
    ) -> Result<Bytes> {
        let frame = air::request(self.target, 0, &[code, NXP], parameters);
        air::data(&self.reader.transceive(frame, 1 + len).await?, len)
    }

    /// Fails unless the tag is given by its UID, and its chip `is_known` to have the thing.
    pub(super) fn require_known(&self, is_known: bool, what: &str) -> Result<()> {
        if !matches!(self.target, Target::Uid(_)) {
            return Err(Error::invalid("this needs the tag's UID"));
        }
        if !is_known {
            let chip = self.known.chip.name();
            return Err(Error::unsupported(format!("the {chip} is not known to have {what}")));
        }
        Ok(())
    }
}

/// Some readers report silence as a refusal without a reason.
pub(super) fn is_silence(error: &Error) -> bool {
    error.kind() == ErrorKind::NoTag
        || (error.kind() == ErrorKind::Tag && error.tag_error().is_none())
}

pub(super) fn is_lost(error: &Error) -> bool {
    is_silence(error) || error.kind() == ErrorKind::Radio
}
