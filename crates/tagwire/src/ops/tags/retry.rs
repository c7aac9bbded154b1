//! Asking a tag again when it is silent. Answers get lost, so one silence says nothing about the tag.

use futures::future::BoxFuture;
use tagwire_proto::tag::Ability;

use super::{Access, Tags};
use crate::types::{Chip, ErrorKind, Result, Target};

/// How often a silent tag is asked in all, if the command is safe to repeat.
pub(crate) const TRIES: u32 = 3;
/// The same where silence will be taken to mean that an unknown chip, or the reader, lacks the command.
pub(crate) const TRIES_BEFORE_LACKING: u32 = 8;

impl Access<'_> {
    /// How often to send a command that not every chip has.
    pub(super) fn tries_for(&self, ability: Ability) -> u32 {
        match self.target {
            _ if self.known.chip.lacks(ability) => 1,
            Target::Uid(uid) if Chip::of(uid).is_none() => TRIES_BEFORE_LACKING,
            _ => TRIES,
        }
    }

    /// Sends a command until the tag answers, and so many times at most.
    pub(super) async fn ask<T>(
        &mut self,
        tries: u32,
        command: impl for<'a> Fn(&'a mut dyn Tags) -> BoxFuture<'a, Result<T>>,
    ) -> Result<T> {
        let mut error = match command(self.reader).await {
            Ok(output) => return Ok(output),
            Err(error) => error,
        };
        // A tag that has lost power for a moment has forgotten its passwords, and refuses what they open.
        let may_need_password = !self.passwords.is_empty() && error.tag_error().is_some();
        for attempt in 1..tries + u32::from(may_need_password) {
            if !(error.may_be_silence() || may_need_password && attempt == 1) {
                break;
            }
            self.present_again().await;
            let again = match command(self.reader).await {
                Ok(output) => return Ok(output),
                Err(again) => again.repeated(),
            };
            // A tag that has been out of reach meanwhile has not been shown to refuse.
            if !(error.kind() == ErrorKind::NoTag && again.may_be_silence()) {
                error = again;
            }
        }
        Err(error)
    }
}
