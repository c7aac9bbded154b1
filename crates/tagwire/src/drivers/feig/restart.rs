//! Resetting a reader, and finding it again afterwards.

use std::time::Duration;

use futures::FutureExt;
use tagwire_proto::Command;
use tagwire_proto::feig::{
    self as proto, ANY_READER, ReaderInfo, SetRf, SoftwareReset, SystemReset,
};
use tokio::time::Instant;

use super::configure::INTERFACE;
use super::driver::has_status;
use super::settings::{self, BAUD, COM_ADR, PARITY, Settings};
use super::{Feig, Reader, Status, Storage};
use crate::link::Parity;
use crate::ops::Needs;
use crate::types::{Error, Outcome, Result, Rf};

/// How long a reader may take to answer again. The manual does not say.
const POLLS: u32 = 10;
const PAUSE: Duration = Duration::from_millis(500);

#[expect(clippy::missing_errors_doc, reason = "the common ones stand on the type")]
impl Reader {
    /// Restarts the reader's CPU, and returns when it answers again. Its RAM then has the EEPROM's
    /// settings, its buffer is empty, and its field is on. The interface is not restarted.
    ///
    /// Either reset mends a reader that answers everything with status `10`, as after a firmware update.
    pub async fn software_reset(&self) -> Result<()> {
        self.0.call(Needs::Reader, |reader| reader.software_reset().boxed()).await
    }

    /// Restarts the whole reader, and returns when it answers again. This makes all stored settings
    /// take effect.
    ///
    /// The handle reconnects, and follows the reader to its stored bus address and, on a serial port of
    /// its own, to its stored baud rate and parity.
    ///
    /// # Errors
    /// It cannot follow to another IP address or TCP port. The error is then one of the link, with the
    /// outcome [`Answered`](Outcome::Answered): the reset itself has run.
    pub async fn system_reset(&self) -> Result<()> {
        self.0.call(Needs::Reader, |reader| reader.system_reset().boxed()).await
    }
}

fn line(stored: &Settings) -> Option<(u32, Parity)> {
    let parity = match stored.get(PARITY).ok()? {
        settings::Parity::None => Parity::None,
        settings::Parity::Even => Parity::Even,
        settings::Parity::Odd => Parity::Odd,
        _ => return None,
    };
    Some((stored.get(BAUD).ok()?, parity))
}

/// Empty if the page is closed: a reset needs no login.
fn unless_closed(read: Result<Settings>) -> Result<Settings> {
    read.or_else(|error| error.status().map(|_| Settings::default()).ok_or(error))
}

impl Feig {
    pub(super) async fn software_reset(&mut self) -> Result<()> {
        let stored = self.stored_interface().await?;
        self.restart(SoftwareReset, &stored, None).await
    }

    async fn system_reset(&mut self) -> Result<()> {
        let stored = match self.read_pages(&[INTERFACE], Storage::Eeprom).await {
            // The manual names only the software reset as a way out of this state (3).
            Err(error) if has_status(&error, Status::EepromFailure) => {
                self.software_reset().await?;
                self.stored_interface().await?
            }
            other => unless_closed(other)?,
        };
        self.restart(SystemReset, &stored, line(&stored)).await
    }

    async fn stored_interface(&mut self) -> Result<Settings> {
        unless_closed(self.read_pages(&[INTERFACE], Storage::Eeprom).await)
    }

    async fn restart<C: Command<proto::Feig>>(
        &mut self,
        reset: C,
        stored: &Settings,
        line: Option<(u32, Parity)>,
    ) -> Result<()> {
        let (address, before) = (self.station.address(), self.station.link.port.settings());
        let stored_address = stored.get(COM_ADR).map_or(address, Into::into);
        let sent = match self.station.follow_to_address(stored_address, reset).await {
            // A reader in that state may say so even as it obeys, so its model is asked for afterwards.
            Err(error) if has_status(&error, Status::EepromFailure) => {
                self.info = ReaderInfo::UNKNOWN;
                Ok(())
            }
            Err(error) if error.outcome() != Outcome::Unknown => return Err(error),
            // Without a reply it may have run all the same, so the reader is looked for either way.
            sent => sent.map(drop),
        };
        self.station.move_to(if address == u16::from(ANY_READER) {
            address
        } else {
            stored_address
        })?;
        if let (Some((baud, parity)), Ok(())) = (line, self.station.may_retune()) {
            self.station.link.port.retune(baud, parity);
        }
        if let Err(error) = self.await_answer().await {
            // It may not have taken up those settings after all.
            self.station.link.port.retune(before.baud, before.parity);
            self.station.move_to(address)?;
            if self.station.ping().await.is_err() {
                sent?;
                let message = "the reader was reset, and does not answer again; if its IP address, \
                               port or baud rate has changed, open it with the new one";
                let error = Error::new(error.kind(), Outcome::Answered, message);
                return Err(error.during(C::NAME).at(self.station.id()));
            }
        }
        self.resume().await.map_err(Error::after_sending)?;
        sent
    }

    async fn resume(&mut self) -> Result<()> {
        self.forget_tag_parameters();
        self.learn_model().await?;
        self.learn_interface().await?;
        // A reset switches the field off (5.3, 5.4).
        self.switch_field_on().await
    }

    /// A reader that looks after its field itself may refuse the command, and that is no failure.
    pub(super) async fn switch_field_on(&mut self) -> Result<()> {
        match self.switch_field(Rf::On).await {
            Err(error) if has_status(&error, Status::Unavailable) => Ok(()),
            other => other,
        }
    }

    pub(super) async fn switch_field(&mut self, rf: Rf) -> Result<()> {
        let switched = self.send(SetRf(rf)).await;
        if !switched.as_ref().is_err_and(|it| it.kind().is_link()) {
            self.switched_field = Some((rf, Instant::now()));
        }
        switched
    }

    async fn await_answer(&mut self) -> Result<()> {
        let mut polls = 0;
        loop {
            // First, as the reader acknowledges a reset before it carries it out.
            tokio::time::sleep(PAUSE).await;
            polls += 1;
            match self.station.ping().await {
                Err(error) if error.kind().is_link() && polls < POLLS => {}
                result => return result,
            }
        }
    }
}
