//! Starting and ending a subscription.

use std::net::{IpAddr, SocketAddr, SocketAddrV4};

use futures::future::ready;
use futures::{FutureExt, Stream};

use super::accept::{self, Arrival};
use super::guard::Guard;
use super::settings::notifying;
use super::{Listener, Notifications, Subscription, listener, relay};
use crate::drivers::feig::{Reader, Storage};
use crate::link::Sockets;
use crate::ops::Needs;
use crate::types::{Error, Result};

impl Reader {
    /// Listens, points the reader at this host, switches it to notification mode, reads the settings
    /// back, and returns its events.
    ///
    /// While the stream lives, the reader is checked whenever it connects anew or falls silent. If it has
    /// restarted, that is reported as a loss and the settings are put back. The reader refuses commands
    /// to tags until [`Self::unsubscribe`]. [`Notifications::manual`] has an example.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) for an option out of range or a second
    /// subscription; [`Listen`](crate::ErrorKind::Listen); [`Reader`](crate::ErrorKind::Reader) or
    /// [`Mismatch`](crate::ErrorKind::Mismatch) if the reader does not take the settings, and it then
    /// has its old ones again.
    ///
    /// # Cancel safety
    /// If the call is dropped or the link fails, the reader may be left notifying a closed port.
    /// Subscribing again or unsubscribing mends that.
    pub async fn subscribe(&self, options: Subscription) -> Result<Notifications> {
        let context = |error: Error| error.during("subscribe").at(self.id());
        self.0.streams().wait_for_stopped().await;

        let sockets = self.0.port().connection().sockets;
        let listen = options.listen_address(sockets).map_err(context)?;
        let options = match (&options.listener.allowed, sockets) {
            (None, Some(sockets)) => options.allow([sockets.peer.ip()]),
            _ => options,
        };
        let (socket, bound) = listener::bind(listen).await.map_err(|error| error.at(self.id()))?;
        let destination = options.destination(bound, sockets).map_err(context)?;
        self.begin(options, destination, accept::incoming(socket), Some(bound)).await
    }

    /// Ends the subscription, if there is one, and puts the reader in host mode: until it restarts, or
    /// with [`Storage::Eeprom`] for good, which also resets it if that changes its stored mode.
    ///
    /// The stream yields what it had received, and ends. Records that the reader has not delivered are
    /// not fetched; [`Self::buffer_info`] tells beforehand whether there are any.
    ///
    /// # Errors
    /// If the reader does not answer or does not take the setting. The stream has ended all the same.
    pub async fn unsubscribe(&self, storage: Storage) -> Result<()> {
        let stream = self.0.streams().clone();
        stream.stop_exclusive();
        stream.wait_for_stopped().await;
        let switched = self.0.call(Needs::Reader, move |reader| {
            // Another task may have started a stream meanwhile.
            stream.stop_exclusive();
            reader.leave_notification_mode(storage).boxed()
        });
        switched.await
    }

    /// Like [`Self::unsubscribe`], but gives the reader back every setting that subscribing has replaced, its mode
    /// included. A reader that was notifying another host does so again.
    ///
    /// It knows of the subscriptions of this handle and its clones, also of one that has ended or failed. If there
    /// was none, it changes nothing.
    ///
    /// # Errors
    /// If the reader does not answer or does not take the settings. The call can then be repeated.
    pub async fn unsubscribe_and_restore(&self) -> Result<()> {
        let stream = self.0.streams().clone();
        stream.stop_exclusive();
        stream.wait_for_stopped().await;
        let restored = self.0.call(Needs::Reader, move |reader| {
            stream.stop_exclusive();
            reader.restore_found_settings().boxed()
        });
        restored.await
    }

    /// Points the reader at `destination`, and serves its connections from `incoming`.
    pub(super) async fn begin(
        &self,
        options: Subscription,
        destination: SocketAddrV4,
        incoming: impl Stream<Item = Arrival> + Send + 'static,
        address: Option<SocketAddr>,
    ) -> Result<Notifications> {
        let wanted = self.0.check("subscribe", notifying(&options, destination))?;
        let listener = options.listener.clone().keepalive(options.keepalive);
        let listener = Listener { reader: Some(self.id().clone()), ..listener };
        let guard = Guard::new(self.clone(), options, wanted);
        let tasks = self.0.check("subscribe", self.0.streams().start_exclusive().await)?;
        let (mut events, hub) = listener.start(incoming, address, Some(guard.clone()), tasks);
        let established = async {
            // From before the mode is switched, as the first record may follow at once.
            let pushes = self
                .0
                .call(Needs::Reader, |it| ready(Ok(it.station.link.pushes())).boxed())
                .await?;
            guard.set_up(&hub).await.map(|()| pushes)
        };
        match established.await {
            Ok(pushes) => {
                hub.spawn(relay::run(guard.clone(), hub.clone(), pushes));
                hub.spawn(guard.run(hub.clone()));
                Ok(events)
            }
            Err(error) => {
                // So that the port is free for another try.
                events.close().await;
                Err(error.at(self.id()))
            }
        }
    }
}

impl Subscription {
    pub(super) fn listen_address(&self, sockets: Option<Sockets>) -> Result<SocketAddr> {
        let address = self.listen.or(sockets.map(|it| (it.local.ip(), 0).into())).ok_or_else(|| {
            Error::invalid(
                "only a reader on the network can notify; if this one is, say where with Subscription::listen",
            )
        })?;
        if address.port() == 0 && (self.storage == Storage::Eeprom || self.advertise.is_some()) {
            return Err(Error::invalid(
                "a stored or advertised address needs a fixed port in Subscription::listen",
            ));
        }
        Ok(address)
    }

    /// Where the reader is to connect to.
    pub(super) fn destination(
        &self,
        bound: SocketAddr,
        sockets: Option<Sockets>,
    ) -> Result<SocketAddrV4> {
        let own = match sockets {
            Some(sockets) if bound.ip().is_unspecified() => sockets.local.ip(),
            _ => bound.ip(),
        };
        let own = match own.to_canonical() {
            IpAddr::V4(own) => Some(SocketAddrV4::new(own, bound.port())),
            IpAddr::V6(_) => None,
        };
        self.advertise.or(own).filter(|it| !it.ip().is_unspecified() && it.port() != 0).ok_or_else(|| {
            Error::invalid("the reader needs an IPv4 address and port of this host; give them with Subscription::advertise")
        })
    }
}

#[cfg(test)]
#[path = "subscribe_tests.rs"]
mod tests;
