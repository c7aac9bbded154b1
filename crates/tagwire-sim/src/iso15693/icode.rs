//! NXP's own commands, as the data sheets of the ICODE SLIX and SLI-S describe them.

use tagwire_proto::tag::{Eas, TagError};

use super::Iso15693Tag;

/// What every tag whose EAS is on answers to the alarm command.
const ALARM: [u8; 32] = [
    0x2F, 0xB3, 0x62, 0x70, 0xD5, 0xA7, 0x90, 0x7F, 0xE8, 0xB1, 0x80, 0x38, 0xD2, 0x81, 0x49, 0x76,
    0x82, 0xDA, 0x9A, 0x86, 0x6F, 0xAF, 0x8B, 0xB0, 0xF1, 0x9C, 0xD1, 0x12, 0xA5, 0x72, 0x37, 0xEF,
];

/// A tag's answer after its flags, its refusal, or `None` for silence.
pub(super) type Answer = Option<Result<Vec<u8>, TagError>>;

/// An ICODE gives no reason.
const REFUSAL: Answer = Some(Err(TagError::Unspecified));
const DONE: Answer = Some(Ok(Vec::new()));

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Icode {
    eas: bool,
    is_eas_locked: bool,
}

impl Icode {
    /// `None` if the code is none of these commands.
    pub(super) fn obey(&mut self, code: u8, parameters: &[u8]) -> Option<Answer> {
        Some(match (code, parameters) {
            (0xA2..=0xA4, []) if self.is_eas_locked => REFUSAL,
            (0xA2 | 0xA3, []) => {
                self.eas = code == 0xA2;
                DONE
            }
            (0xA4, []) => {
                self.is_eas_locked = true;
                DONE
            }
            (0xA5, []) => self.eas.then(|| Ok(ALARM.to_vec())),
            _ => return None,
        })
    }
}

impl Iso15693Tag {
    /// Sets its EAS bit, and so gives it NXP's commands for that. An ICODE chip has them, with the bit off.
    pub fn with_eas(mut self, eas: Eas) -> Self {
        self.icode.get_or_insert_default().eas = eas == Eas::On;
        self
    }

    /// Its EAS bit, if it has one.
    pub fn eas(&self) -> Option<Eas> {
        self.icode.as_ref().map(|it| if it.eas { Eas::On } else { Eas::Off })
    }
}
