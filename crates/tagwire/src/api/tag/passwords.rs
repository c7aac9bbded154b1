//! The passwords of NXP's ICODE chips, and privacy mode.

use super::Tag;
use crate::api::Reader;
use crate::types::{PasswordKind, Permanently, Result, Secret, Target};

/// Passwords of NXP's ICODE chips. Each has 4 bytes, in the order in which they travel, and is in no log.
///
/// The tag must be given by its UID. Unless that shows a chip that is known to have the password, nothing is
/// sent, and the call is [`Unsupported`](crate::ErrorKind::Unsupported).
///
/// A wrong password is [`Authentication`](crate::ErrorKind::Authentication). **The tag then answers nothing
/// until it has lost power.**
#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand above")]
impl Tag {
    /// Has this handle present a password at the start of each call, and again if the tag loses power during the call.
    /// It replaces an earlier password of the same kind. Nothing is sent yet.
    ///
    /// ```
    /// use tagwire::{PasswordKind, Secret};
    /// # use tagwire_sim::{Field, Iso15693Tag, feig::Mr102};
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> tagwire::Result<()> {
    /// # let chip = Iso15693Tag::slix2(1).with_password(PasswordKind::Read, *b"open").with_read_protection(0..8);
    /// # let (uid, sim) = (chip.uid(), Mr102::new(&Field::from_iter([chip])));
    /// # let reader = tagwire::Reader::open(tagwire::Endpoint::stream(tagwire::Protocol::Feig, sim.connect())).await?;
    ///
    /// assert!(reader.tag(uid).read(0..8).await.is_err());
    /// let tag = reader.tag(uid).with_password(PasswordKind::Read, Secret::new(*b"open"));
    /// assert_eq!(tag.read(0..8).await?.count(), 8);
    /// # Ok(()) }
    /// ```
    pub fn with_password(mut self, kind: PasswordKind, password: Secret<4>) -> Self {
        self.passwords.retain(|it| it.0 != kind);
        self.passwords.push((kind, password));
        self
    }

    /// Gives the tag a password, and so checks it. The tag forgets the password when it loses power, which an inventory
    /// can cause, and a FEIG reader 200 ms later by itself. So for later calls, use [`Self::with_password`].
    pub async fn present_password(&self, kind: PasswordKind, password: &Secret<4>) -> Result<()> {
        let password = password.clone();
        self.call("present password", move |tag| {
            Box::pin(async move { tag.present(kind, &password).await })
        })
        .await
    }

    /// Replaces a password, and checks the new one by presenting it. A handle that [carries](Self::with_password) the
    /// old password goes on presenting that, so give it the new one.
    ///
    /// # Cancel safety
    /// If the call is dropped or the link fails, the tag may have either password. Keep both until you know.
    pub async fn change_password(
        &self,
        kind: PasswordKind,
        old: &Secret<4>,
        new: &Secret<4>,
    ) -> Result<()> {
        let (old, new) = (old.clone(), new.clone());
        self.call("change password", move |tag| {
            Box::pin(async move { tag.change_password(kind, &old, &new).await })
        })
        .await
    }

    /// Makes a password unchangeable. This cannot be undone.
    pub async fn lock_password(
        &self,
        kind: PasswordKind,
        password: &Secret<4>,
        _: Permanently,
    ) -> Result<()> {
        let password = password.clone();
        self.call("lock password", move |tag| {
            Box::pin(async move { tag.lock_password(kind, &password).await })
        })
        .await
    }

    /// Makes [`Self::set_eas`] need the EAS password, which is given here. This cannot be undone.
    pub async fn protect_eas(&self, password: &Secret<4>, _: Permanently) -> Result<()> {
        let password = password.clone();
        self.call("protect EAS", move |tag| {
            Box::pin(async move { tag.protect_eas(&password).await })
        })
        .await
    }

    /// Puts the tag in privacy mode, with its privacy password. It is then in no inventory, and answers
    /// nothing but [`Reader::disable_privacy`].
    pub async fn enable_privacy(&self, password: &Secret<4>) -> Result<()> {
        let password = password.clone();
        self.call("enable privacy", move |tag| {
            Box::pin(async move { tag.enable_privacy(&password).await })
        })
        .await
    }
}

impl Reader {
    /// Takes the NXP ICODE tag in the field out of [privacy mode](Tag::enable_privacy).
    ///
    /// A private tag does not tell its UID, so it must be the only ICODE tag in the field. Other makers' chips
    /// ignore these commands.
    ///
    /// # Errors
    /// [`Authentication`](crate::ErrorKind::Authentication) for a wrong password; the tag then answers nothing
    /// until it has lost power. [`Radio`](crate::ErrorKind::Radio) if several tags answer.
    pub async fn disable_privacy(&self, password: &Secret<4>) -> Result<()> {
        let (any, password) = (self.tag(Target::Any), password.clone());
        any.call("disable privacy", move |tag| {
            Box::pin(async move { tag.disable_privacy(&password).await })
        })
        .await
    }
}
