//! The sole use of the antenna.

use std::sync::atomic::Ordering;
use std::time::Duration;

use tagwire_proto::rr9036::{CloseRf, OpenRf};

use super::driver::Turn;
use super::{Reader, Status};
use crate::{Error, Result};

/// Long enough for any tag to lose its state.
const FIELD_OFF: Duration = Duration::from_millis(10);

pub(crate) struct Radio<'a> {
    pub(super) reader: &'a Reader,
    pub(crate) turn: Turn<'a>,
}

impl Reader {
    /// Holds the reader for commands to tags, and first undoes what a dropped inventory has left.
    pub(crate) async fn radio(&self) -> Result<Radio<'_>> {
        let turn = self.station().turn().await;
        if self.0.left_off.load(Ordering::Relaxed) {
            turn.send_surely(OpenRf {}).await.map_err(Error::before_sending)?;
            self.0.left_off.store(false, Ordering::Relaxed);
        }
        Ok(Radio { reader: self, turn })
    }

    /// Switches on a field that a dropped inventory has left off.
    pub(crate) async fn tidy(&self) {
        drop(self.radio().await);
    }
}

impl Radio<'_> {
    /// Switches the field off and on, which makes every tag ready, whether or not its chip has a command
    /// for that.
    pub(super) async fn cycle_field(&self) -> Result<()> {
        self.reader.0.left_off.store(true, Ordering::Relaxed);
        self.turn.send_surely(CloseRf {}).await?;
        tokio::time::sleep(FIELD_OFF).await;
        self.turn.send(OpenRf {}).await
    }

    /// Notes a reply to a command for tags, which shows better than a bare "done" whether the field is on.
    pub(super) fn note_field<T>(&self, result: &Result<T>) {
        let status = result.as_ref().map_or_else(Error::status, |_| Some(Status::Ok.into()));
        if status.is_some_and(|it| Status::from(it) != Status::FieldOff) {
            self.reader.0.left_off.store(false, Ordering::Relaxed);
        }
    }
}
