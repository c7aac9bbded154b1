//! The passwords of NXP's ICODE chips, and privacy mode.
//!
//! A tag that gets a wrong password answers nothing more until it has lost power. So only a password that
//! it has accepted is sent twice.

use super::Access;
use super::icode::{TRIES, is_lost, is_silence};
use crate::types::{Error, ErrorKind, Outcome, PasswordKind, Result, Secret};

/// Without the option flag. With it, this would protect the AFI.
const PROTECT_EAS: u8 = 0xA6;
const RANDOM_NUMBER: u8 = 0xB2;
const SET_PASSWORD: u8 = 0xB3;
const WRITE_PASSWORD: u8 = 0xB4;
const LOCK_PASSWORD: u8 = 0xB5;
const ENABLE_PRIVACY: u8 = 0xBA;

type Password = Secret<4>;
pub(crate) type Passwords = Vec<(PasswordKind, Password)>;

impl Access<'_> {
    /// Presents passwords that the rest of the operation relies on.
    pub(crate) async fn present_all(&mut self, passwords: Passwords) -> Result<()> {
        for (kind, password) in &passwords {
            self.present(*kind, password).await.map_err(Error::before_sending)?;
        }
        self.passwords = passwords;
        Ok(())
    }

    /// The tag has accepted these passwords, so they cannot make it mute. If one gets lost, the next command tells.
    pub(super) async fn present_again(&mut self) {
        for (kind, password) in self.passwords.clone() {
            drop(self.present(kind, &password).await);
        }
    }

    pub(crate) async fn present(&mut self, kind: PasswordKind, password: &Password) -> Result<()> {
        self.require_known(self.known.chip.has_password(kind), &format!("a password for {kind}"))?;
        self.prove(SET_PASSWORD, &[kind as u8], password).await
    }

    pub(crate) async fn change_password(
        &mut self,
        kind: PasswordKind,
        old: &Password,
        new: &Password,
    ) -> Result<()> {
        self.present(kind, old).await?;
        let parameters = [&[kind as u8], &new.expose()[..]].concat();
        match self.send_nxp(WRITE_PASSWORD, &parameters, 0).await {
            Err(error) if error.tag_error().is_some() => {
                return Err(error.with_note("the password is unchanged, and may be locked"));
            }
            Err(error) if !is_lost(&error) => return Err(error),
            // The tag may have obeyed although its answer was lost, so the new one is tried either way.
            _ => {}
        }
        let unsure =
            |error: Error| error.after_sending().with_note("it may have either password now");
        self.present(kind, new).await.map_err(unsure)
    }

    pub(crate) async fn lock_password(
        &mut self,
        kind: PasswordKind,
        password: &Password,
    ) -> Result<()> {
        self.present(kind, password).await?;
        self.send_for_good(LOCK_PASSWORD, &[kind as u8]).await
    }

    pub(crate) async fn protect_eas(&mut self, password: &Password) -> Result<()> {
        self.present(PasswordKind::Eas, password).await?;
        self.send_for_good(PROTECT_EAS, &[]).await
    }

    pub(crate) async fn enable_privacy(&mut self, password: &Password) -> Result<()> {
        self.require_known(self.known.chip.has_privacy_command(), "this command for privacy mode")?;
        self.prove(ENABLE_PRIVACY, &[], password).await
    }

    /// For the tag that is there, as a private one does not tell its UID. Only NXP's chips obey NXP's code.
    pub(crate) async fn disable_privacy(&mut self, password: &Password) -> Result<()> {
        let proved = self.prove(SET_PASSWORD, &[PasswordKind::Privacy as u8], password).await;
        proved.map_err(|error| match error.kind() {
            ErrorKind::Radio => error.with_note("the private tag must be alone in the field"),
            _ => error,
        })
    }

    /// Sends a command that ends in the password, masked with a random number from the tag.
    async fn prove(&mut self, code: u8, parameters: &[u8], password: &Password) -> Result<()> {
        let mut tries = 1;
        let random = loop {
            match self.send_nxp(RANDOM_NUMBER, &[], 2).await {
                Err(error) if is_lost(&error) && tries < TRIES => tries += 1,
                Err(error) if is_silence(&error) => return Err(error.with_kind(ErrorKind::NoTag)),
                other => break other?,
            }
        };
        let masked =
            password.expose().iter().zip(random.iter().cycle()).map(|(byte, mask)| byte ^ mask);
        let parameters: Vec<_> = parameters.iter().copied().chain(masked).collect();
        match self.send_nxp(code, &parameters, 0).await {
            Err(error) if matches!(error.kind(), ErrorKind::NoTag | ErrorKind::Tag) => {
                let message = "the tag did not accept the password, or its answer was lost; after a wrong \
                               one it is silent until it has left the field";
                Err(Error::new(ErrorKind::Authentication, Outcome::Answered, message))
            }
            other => other.map(drop),
        }
    }

    async fn send_for_good(&mut self, code: u8, parameters: &[u8]) -> Result<()> {
        match self.send_nxp(code, parameters, 0).await {
            Err(error) if is_lost(&error) => {
                Err(error.with_note("the tag may have obeyed all the same"))
            }
            other => other.map(drop),
        }
    }
}
