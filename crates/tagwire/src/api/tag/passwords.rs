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
    /// Gives the tag a password, which opens what that protects until the tag loses power. An inventory can
    /// take the power for a moment, so do this after it.
    pub async fn present_password(&self, kind: PasswordKind, password: &Secret<4>) -> Result<()> {
        let password = password.clone();
        self.call("present password", move |tag| {
            Box::pin(async move { tag.present(kind, &password).await })
        })
        .await
    }

    /// Replaces a password, and checks the new one by presenting it.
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
