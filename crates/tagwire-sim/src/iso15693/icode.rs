//! NXP's own commands, as the data sheets of the ICODE SLIX and SLI-S describe them.

use std::collections::BTreeMap;

use tagwire_proto::tag::{Eas, PasswordKind, TagError};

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

// The identifiers of the passwords.
pub(super) const READ: u8 = 0x01;
pub(super) const WRITE: u8 = 0x02;
pub(super) const PRIVACY: u8 = 0x04;
pub(super) const EAS: u8 = 0x10;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Icode {
    eas: bool,
    eas_guard: Guard,
    passwords: BTreeMap<u8, [u8; 4]>,
    /// The identifiers of the locked passwords.
    locked: u8,
    is_private: bool,
    pub(super) session: Session,
}

/// What a change of the EAS bit takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Guard {
    #[default]
    Open,
    Password,
    Locked,
}

/// What it forgets when it loses power.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Session {
    random: Option<u16>,
    /// The identifiers of the passwords that it has been given.
    given: u8,
    /// Whether it has been given a wrong one.
    is_mute: bool,
}

impl Icode {
    pub(super) fn is_given(&self, password: u8) -> bool {
        password.is_power_of_two() && self.session.given & password != 0
    }

    /// `None` if the code is none of these commands.
    pub(super) fn obey(&mut self, code: u8, parameters: &[u8]) -> Option<Answer> {
        let is_given = |password| self.is_given(password);
        let is_eas_open = match self.eas_guard {
            Guard::Open => true,
            Guard::Password => is_given(EAS),
            Guard::Locked => false,
        };
        match (code, parameters) {
            (0xA2 | 0xA3, []) if is_eas_open => self.eas = code == 0xA2,
            (0xA4, []) if is_eas_open => self.eas_guard = Guard::Locked,
            (0xA5, []) => return Some(self.eas.then(|| Ok(ALARM.to_vec()))),
            (0xA6, []) if is_eas_open && is_given(EAS) => self.eas_guard = Guard::Password,
            (0xB2, []) if !self.passwords.is_empty() => {
                // Not random, so that tests can be repeated.
                let next = self.session.random.map_or(0x5AC3, |last| last.wrapping_add(0x9E37));
                return Some(Some(Ok(self.session.random.insert(next).to_be_bytes().to_vec())));
            }
            (0xB3, &[password, ref masked @ ..]) if self.passwords.contains_key(&password) => {
                if !self.accepts(password, masked) {
                    return Some(None);
                }
                self.is_private &= password != PRIVACY;
            }
            (0xB4, &[password, a, b, c, d])
                if is_given(password) && self.locked & password == 0 =>
            {
                self.passwords.insert(password, [a, b, c, d]);
                self.session.given &= !password;
            }
            (0xB5, &[password]) if is_given(password) => self.locked |= password,
            (0xBA, masked) if self.passwords.contains_key(&PRIVACY) => {
                if !self.accepts(PRIVACY, masked) {
                    return Some(None);
                }
                self.is_private = true;
            }
            (0xA2..=0xA6 | 0xB2..=0xB5 | 0xBA, _) => return Some(REFUSAL),
            _ => return None,
        }
        Some(DONE)
    }

    fn accepts(&mut self, password: u8, masked: &[u8]) -> bool {
        let expected =
            self.passwords.get(&password).zip(self.session.random).map(|(own, random)| {
                (u32::from_be_bytes(*own) ^ (u32::from(random) * 0x0001_0001)).to_be_bytes()
            });
        let is_right = expected.is_some_and(|it| it == masked);
        if is_right {
            self.session.given |= password;
        } else {
            self.session.is_mute = true;
        }
        is_right
    }

    /// Whether it takes any notice of the standard's commands.
    pub(super) fn is_listening(&self) -> bool {
        !(self.is_private || self.session.is_mute)
    }

    /// Whether it is private, and this is one of the two commands that it still obeys.
    pub(super) fn wakes_to(&self, code: u8, parameters: &[u8]) -> bool {
        let is_way_out = matches!((code, parameters), (0xB2, []) | (0xB3, [PRIVACY, ..]));
        self.is_private && !self.session.is_mute && is_way_out
    }
}

impl Iso15693Tag {
    /// Sets its EAS bit, and so gives it NXP's commands for that. An ICODE chip has them, with the bit off.
    pub fn with_eas(mut self, eas: Eas) -> Self {
        self.icode.get_or_insert_default().eas = eas == Eas::On;
        self
    }

    /// Sets one of its passwords, and so gives it NXP's commands for that. Those of an ICODE chip begin as zeros.
    pub fn with_password(mut self, kind: PasswordKind, password: [u8; 4]) -> Self {
        self.icode.get_or_insert_default().passwords.insert(kind as u8, password);
        self
    }

    pub(super) fn with_passwords(mut self, identifiers: &[u8]) -> Self {
        let passwords = &mut self.icode.get_or_insert_default().passwords;
        passwords.extend(identifiers.iter().map(|&it| (it, [0; 4])));
        self
    }

    /// Whether it is in privacy mode.
    pub fn is_private(&self) -> bool {
        self.icode.as_ref().is_some_and(|it| it.is_private)
    }

    /// Its EAS bit, if it has one.
    pub fn eas(&self) -> Option<Eas> {
        self.icode.as_ref().map(|it| if it.eas { Eas::On } else { Eas::Off })
    }
}
