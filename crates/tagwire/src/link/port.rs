//! The part of a link's handle that is the same for every protocol.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use super::counters::Tally;
use super::fault::Fault;
use super::inbox::Control;
use super::new_polls::NewPolls;
use super::runtime::Runtime;
use super::settings::{Parity, Settings};
use super::transport::Sockets;
use super::unframed::{self, Unframed};
use crate::types::{Address, Result};

/// Tells one of a port's connections from the others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ConnectionId(u64);

impl ConnectionId {
    pub(super) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// A port's latest connection.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Connected {
    pub(crate) id: ConnectionId,
    pub(crate) sockets: Option<Sockets>,
}

/// A serial port, a socket or a stream. It does not keep the link's actor alive.
pub(crate) struct Port {
    /// The URL without its options.
    pub(crate) location: String,
    pub(crate) tally: Tally,
    pub(crate) runtime: Runtime,
    /// Cancelled to close the link.
    pub(crate) stop: CancellationToken,
    /// Cancelled when the actor has ended and the port is free.
    pub(super) ended: CancellationToken,
    pub(super) control: watch::Sender<Control>,
    pub(super) new_polls: Arc<NewPolls>,
    pub(super) connected: watch::Receiver<Connected>,
    /// How the first attempt to open it has ended, once it has.
    pub(super) opened: watch::Receiver<Option<Result<(), Fault>>>,
    pub(super) is_serial: bool,
    pub(crate) is_usb: bool,
    pub(crate) can_reopen: bool,
    /// The address that every reader answers to.
    pub(crate) any_reader: Address,
}

impl Port {
    /// Whether the first attempt to open it is under way.
    pub(crate) fn is_opening(&self) -> bool {
        self.opened.borrow().is_none()
    }

    /// How the first attempt to open it ends, or has ended.
    pub(crate) fn opening(&self) -> impl Future<Output = Result<()>> + use<> {
        let (mut opened, runtime) = (self.opened.clone(), self.runtime.clone());
        async move {
            let result = match runtime.wait(opened.wait_for(Option::is_some)).await {
                Ok(Ok(result)) => result.clone().unwrap_or(Ok(())),
                Ok(Err(_)) => Err(Fault::RuntimeEnded),
                Err(fault) => Err(fault),
            };
            result.map_err(|fault| fault.unsent().into_error().during("open"))
        }
    }

    /// Fails what is queued, finishes what is on the wire, and returns once the port is free.
    pub(crate) async fn close(&self) {
        self.stop.cancel();
        // A runtime that is idle closes the port when it next runs.
        drop(self.runtime.wait(self.ended.cancelled()).await);
    }

    /// Waits until the scheduler lets a poll begin, or the link has ended.
    pub(crate) async fn turn_to_poll(&self) {
        let turn = self.new_polls.wait_for_turn();
        // If the link cannot run, the poll's own call will say why.
        drop(self.runtime.wait(self.ended.run_until_cancelled(turn)).await);
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.stop.is_cancelled() || self.ended.is_cancelled()
    }

    pub(crate) fn settings(&self) -> Settings {
        self.control.borrow().settings
    }

    /// Sets a serial port to another rate and parity, from the next exchange on.
    pub(crate) fn retune(&self, baud: u32, parity: Parity) {
        self.control.send_modify(|it| (it.settings.baud, it.settings.parity) = (baud, parity));
    }

    pub(crate) fn connection(&self) -> Connected {
        *self.connected.borrow()
    }

    /// Changes whenever the port has been opened again.
    pub(crate) fn reconnections(&self) -> watch::Receiver<Connected> {
        let mut connected = self.connected.clone();
        connected.mark_unchanged();
        connected
    }

    /// Starts collecting the bytes that are no reply, in place of any earlier collector. Until it is
    /// dropped, frames are looked for only during an exchange.
    pub(crate) fn unframed(&self) -> mpsc::Receiver<Unframed> {
        let (sender, receiver) = unframed::channel();
        self.control.send_modify(|control| control.unframed = Some(sender));
        receiver
    }

    /// Closes the connection whenever it has been idle for so long, if it can be reopened.
    pub(crate) fn release_after(&self, idle: Option<Duration>) {
        self.control.send_modify(|control| control.release_after = idle);
    }
}
