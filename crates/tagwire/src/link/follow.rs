//! Following a reader to another address or baud rate. Once the command has gone out, that is finished
//! whatever becomes of the caller.

use tagwire_proto::Command;

use super::station::Station;
use super::wire::Wire;
use crate::types::{Address, Error, ErrorKind, Outcome, Result};

impl<W: Wire> Station<W> {
    /// Like [`Self::follow_to_address`], but first refuses an address at which another reader answers.
    pub(crate) async fn change_address<C: Command<W::Frames>>(
        &mut self,
        new: Address,
        command: C,
    ) -> Result<()> {
        // A reader that answers as "any reader" is alone on its line, or its replies would be garbled.
        if ![new, W::ANY_READER].contains(&self.address()) {
            let _reservation = self.check(C::NAME, self.address.reserve(new))?;
            self.check(C::NAME, self.require_unused(new).await)?;
        }
        self.follow_to_address(new, command).await
    }

    /// Sends a command that moves the reader to an address, and follows it there. A handle for "any reader" stays that.
    pub(crate) async fn follow_to_address<C: Command<W::Frames>>(
        &mut self,
        new: Address,
        command: C,
    ) -> Result<()> {
        self.finish_once_sent();
        let (old, address) = (self.address(), self.address.clone());
        if old == new || old == W::ANY_READER {
            return self.send(command).await.map(drop);
        }
        let _reservation = self.check(C::NAME, address.reserve(new))?;
        self.follow(command, || address.set(new), || address.set(old)).await
    }

    /// Fails if a reader answers at `address`. It is asked twice, as one request may be lost.
    async fn require_unused(&self, address: Address) -> Result<()> {
        // This reader itself answers to "any reader".
        for _ in (0..2).filter(|_| address != W::ANY_READER) {
            let answer = self.link.probe_address(address).await.map_err(|error| {
                error.with_note(format_args!(
                    "that was when asking whether address {address} is in use"
                ))
            });
            if answer? {
                return Err(Error::invalid(format!("another reader answers at address {address}")));
            }
        }
        Ok(())
    }

    /// Takes the reader to be at another address from now on. Nothing is sent.
    pub(crate) fn move_to(&mut self, new: Address) -> Result<()> {
        if self.address() != new {
            let _reservation = self.address.reserve(new).map_err(|error| error.at(self.id()))?;
            self.address.set(new);
        }
        Ok(())
    }

    /// Sends a command that changes the reader's baud rate at once, and follows it.
    pub(crate) async fn change_baud<C: Command<W::Frames>>(
        &mut self,
        baud: u32,
        command: C,
    ) -> Result<()> {
        self.check(C::NAME, self.may_retune())?;
        self.finish_once_sent();
        let port = self.link.port.clone();
        let old = port.settings();
        self.follow(command, || port.retune(baud, old.parity), || port.retune(old.baud, old.parity))
            .await
    }

    /// Whether this reader may change the line's rate or parity.
    pub(crate) fn may_retune(&self) -> Result<()> {
        let reason = match &self.link.port {
            port if !port.is_serial => {
                "only on a serial port can the host follow a change of baud rate"
            }
            _ if self.address.has_neighbours() => {
                "other readers share the line, and would be cut off"
            }
            _ => return Ok(()),
        };
        Err(Error::new(ErrorKind::Unsupported, Outcome::NotSent, reason).at(self.id()))
    }

    /// If the command's reply is lost, finds out whether it ran by looking for the reader.
    async fn follow<C: Command<W::Frames>>(
        &mut self,
        command: C,
        go: impl Fn(),
        back: impl Fn(),
    ) -> Result<()> {
        let error = match self.send(command).await {
            Err(error) if error.outcome() == Outcome::Unknown => error,
            result => return result.map(|_| go()),
        };
        go();
        if self.ping().await.is_ok() {
            return Ok(());
        }
        back();
        Err(error)
    }
}
