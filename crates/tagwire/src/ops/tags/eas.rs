//! The EAS bit. A tag cannot be asked for it: it answers the alarm command if the bit is set, and is silent if not.

use super::Access;
use super::icode::{TRIES, is_lost, is_silence};
use crate::types::{Eas, Error, ErrorKind, Outcome, Result};

const SET: u8 = 0xA2;
const RESET: u8 = 0xA3;
const ALARM: u8 = 0xA5;
const ALARM_LEN: usize = 32;

/// So many silences in a row mean "off", if the tag answers something else after each.
const SILENCES: u32 = 4;

impl Access<'_> {
    pub(crate) async fn eas(&mut self) -> Result<Eas> {
        self.require_known(self.known.chip.has_eas(), "EAS")?;
        let (mut silences, mut losses) = (0, 0);
        while silences < SILENCES {
            let presence = match self.send_nxp(ALARM, &[], ALARM_LEN).await {
                Ok(_) => return Ok(Eas::On),
                Err(error) if is_silence(&error) => self.reader.system_info(self.target).await,
                Err(error) => Err(error),
            };
            match presence {
                Ok(_) => silences += 1,
                // Where requests get lost, the silences so far prove nothing.
                Err(error) if is_lost(&error) && losses + 1 < TRIES => {
                    (silences, losses) = (0, losses + 1);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(Eas::Off)
    }

    pub(crate) async fn set_eas(&mut self, wanted: Eas) -> Result<()> {
        self.require_known(self.known.chip.has_eas(), "EAS")?;
        let mut tries = 0;
        loop {
            tries += 1;
            let sent = self.send_nxp(if wanted == Eas::On { SET } else { RESET }, &[], 0).await;
            let failure = match sent {
                Err(error) if !is_lost(&error) && error.kind() != ErrorKind::Tag => {
                    return Err(error);
                }
                // Lost answers can imitate "off", so the tag's own confirmation is worth another try.
                Err(error) if is_lost(&error) && wanted == Eas::Off && tries < TRIES => continue,
                // The tag may have obeyed although its answer was lost, so it is asked either way.
                other => other.err(),
            };
            let unread = |error: Error| error.after_sending().with_note("the EAS may have changed");
            let mut found = self.eas().await.map_err(unread)?;
            if found == Eas::Off && failure.is_some() {
                found = self.eas().await.map_err(unread)?;
            }
            match failure {
                _ if found == wanted => return Ok(()),
                Some(error) if is_lost(&error) && tries < TRIES => {}
                Some(error) => {
                    let note =
                        format!("its EAS is still {found}, and may be locked or need a password");
                    return Err(error.with_kind(ErrorKind::Tag).with_note(note));
                }
                None => {
                    let message = format!("the EAS was switched {wanted}, but is {found}");
                    return Err(Error::new(ErrorKind::Mismatch, Outcome::Answered, message));
                }
            }
        }
    }
}
