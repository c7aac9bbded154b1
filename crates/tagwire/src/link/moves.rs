//! Following a reader to another address or baud rate.

use std::sync::atomic::Ordering;

use tagwire_proto::Command;

use super::{Address, Driver, Parity, Station, Turn};
use crate::{Error, ErrorKind, Outcome, Result};

impl<D: Driver> Turn<'_, D> {
    /// Sends a command that gives the reader a new address, and follows it there. A handle for "any
    /// reader" stays that.
    pub(crate) async fn change_address<C: Command<D::Frames>>(
        &self,
        new: Address,
        command: C,
    ) -> Result<()> {
        let Station { link, address, id, .. } = self.station;
        let old = self.station.address();
        if old == new || old == D::ANY_READER {
            return self.send(command).await.map(drop);
        }
        link.claim_instead(old, new).map_err(|error| error.during(C::NAME).at(id))?;
        // Whichever of the two it is not at in the end, also if the call is dropped.
        let _other = OnDrop(|| link.release(if self.station.address() == new { old } else { new }));
        let go = |to| address.store(to, Ordering::Relaxed);
        self.follow(command, || go(new), || go(old)).await
    }

    /// Takes the reader to be at another address from now on. Nothing is sent.
    pub(crate) fn move_to(&self, new: Address) -> Result<()> {
        let Station { link, address, id, .. } = self.station;
        let old = self.station.address();
        if old != new {
            link.claim_instead(old, new).map_err(|error| error.at(id))?;
            address.store(new, Ordering::Relaxed);
            link.release(old);
        }
        Ok(())
    }

    /// Sends a command that changes the reader's baud rate at once, and follows it.
    pub(crate) async fn change_baud<C: Command<D::Frames>>(
        &self,
        baud: u32,
        command: C,
    ) -> Result<()> {
        self.may_retune().map_err(|error| error.during(C::NAME))?;
        let old = self.station.link.settings();
        self.follow(command, || self.retune(baud, old.parity), || self.retune(old.baud, old.parity))
            .await
    }

    /// If the command's reply is lost, finds out whether it ran by looking for the reader.
    async fn follow<C: Command<D::Frames>>(
        &self,
        command: C,
        go: impl Fn(),
        back: impl Fn(),
    ) -> Result<()> {
        let error = match self.send(command).await {
            Err(error) if error.outcome() == Outcome::Unknown => error,
            result => return result.map(|_| go()),
        };
        go();
        if self.is_there().await {
            return Ok(());
        }
        back();
        Err(error)
    }

    /// Whether this handle may change the line's rate or parity.
    pub(crate) fn may_retune(&self) -> Result<()> {
        let reason = match &self.station.link {
            link if !link.is_serial_port => {
                "only on a serial port can the host follow a change of baud rate"
            }
            link if link.is_shared() => "other readers share the line, and would be cut off",
            _ => return Ok(()),
        };
        Err(Error::new(ErrorKind::Unsupported, Outcome::NotSent, reason).at(&self.station.id))
    }

    /// Sets the port to another rate and parity, from the next exchange on.
    pub(crate) fn retune(&self, baud: u32, parity: Parity) {
        self.station
            .link
            .wishes
            .send_modify(|wishes| (wishes.settings.baud, wishes.settings.parity) = (baud, parity));
    }
}

struct OnDrop<F: Fn()>(F);

impl<F: Fn()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}
