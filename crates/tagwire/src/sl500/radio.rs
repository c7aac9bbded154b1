//! The sole use of the antenna, with the reader in the right mode.
//!
//! A reader that restarts is back in type A without a word, and then fails other commands just as it does
//! without a tag. So where such a failure begins a procedure, the mode is set again before it is believed.

use std::time::Duration;

use tagwire_proto::Command;
use tagwire_proto::sl500::{Mode, SetMode, SetRf, Sl500};
use tokio::sync::MutexGuard;
use tokio::time::sleep;

use super::Reader;
use super::model::{Family, require};
use crate::{Error, Outcome, Result, Rf};

/// The pauses by which other clients reset the tags in the field.
const FIELD_OFF: Duration = Duration::from_millis(20);
const POWER_UP: Duration = Duration::from_millis(50);

pub(crate) struct Radio<'a> {
    pub(super) reader: &'a Reader,
    mode: MutexGuard<'a, Option<Mode>>,
    /// Whether the mode has been set while this was held, and so is not just remembered.
    confirmed: bool,
}

impl<'a> Radio<'a> {
    pub(super) fn new(reader: &'a Reader, mode: MutexGuard<'a, Option<Mode>>) -> Self {
        Self { reader, mode, confirmed: false }
    }

    pub(crate) fn upset(&self) {
        self.reader.station().upset();
    }

    pub(super) fn forget_mode(&mut self) {
        *self.mode = None;
    }

    /// Has the next command set the mode, and returns whether that could make a difference.
    pub(super) fn doubt_mode(&mut self) -> bool {
        let doubtful = !self.confirmed && *self.mode != Some(Mode::TypeA);
        if doubtful {
            self.forget_mode();
        }
        doubtful
    }

    /// Takes the power from all tags. The next command brings it back.
    pub(super) async fn drop_field(
        &mut self,
        family: Family,
        operation: &'static str,
    ) -> Result<()> {
        self.reader.check(operation, require(&self.reader.0.model, family))?;
        self.forget_mode();
        self.reader.send(SetRf { rf: Rf::Off }).await?;
        sleep(FIELD_OFF).await;
        Ok(())
    }

    pub(super) async fn send<C: Command<Sl500>>(
        &mut self,
        family: Family,
        mode: Mode,
        command: C,
    ) -> Result<C::Output> {
        self.reader.check(C::NAME, require(&self.reader.0.model, family))?;
        self.reader.check(C::NAME, command.request())?;
        if *self.mode != Some(mode) {
            self.forget_mode();
            self.reader.send(SetMode { mode }).await.map_err(Error::before_sending)?;
            sleep(POWER_UP).await;
            (*self.mode, self.confirmed) = (Some(mode), true);
        }
        self.reader.send(command).await
    }

    /// Sends a command that looks for tags or cards.
    pub(super) async fn search<C: Command<Sl500>>(
        &mut self,
        family: Family,
        mode: Mode,
        command: C,
    ) -> Result<C::Output> {
        match self.send(family, mode, command.clone()).await {
            Err(error) if error.outcome() == Outcome::Answered && self.doubt_mode() => {}
            result => return result,
        }
        self.send(family, mode, command).await
    }
}
