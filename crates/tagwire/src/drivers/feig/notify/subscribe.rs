//! Starting and ending a subscription.

use std::net::{IpAddr, SocketAddr, SocketAddrV4};
use std::sync::Arc;

use futures::FutureExt;
use futures::future::ready;

use super::hub::Hub;
use super::settings::notifying;
use super::{Listener, Notifications, Subscription, supervise};
use crate::drivers::feig::settings::{Changes, READER_MODE, ReaderMode};
use crate::drivers::feig::{Reader, Storage};
use crate::link::Sockets;
use crate::ops::Needs;
use crate::types::{Error, Result};

impl Reader {
    /// Listens, points the reader at this host, switches it to notification mode, reads the settings
    /// back, and returns its events.
    ///
    /// While the stream lives, a reader that falls silent is reported offline and checked. If it has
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
        self.0.stream().vacant().await.map_err(context)?;

        let sockets = self.0.port().connection().sockets;
        let listen = options.listen_address(sockets).map_err(context)?;
        let mut listener = self.listener(&options);
        if let (None, Some(sockets)) = (&listener.allowed, sockets) {
            listener = listener.allow([sockets.peer.ip()]);
        }
        let (events, hub) = listener.bind_hub(listen).await.map_err(|error| error.at(self.id()))?;
        let bound = events.local_addr().unwrap_or(listen);
        let destination = options.destination(bound, sockets).map_err(context)?;
        self.begin(&options, destination, events, hub).await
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
        let (stream, host_mode) =
            (self.0.stream().clone(), Changes::new().set(READER_MODE, ReaderMode::Host)?);
        stream.stop().await;
        let switched = self.0.call(Needs::Reader, move |reader| {
            Box::pin(async move {
                // Another task may have started a stream meanwhile.
                stream.cancel();
                reader.establish(&host_mode, storage).await
            })
        });
        switched.await
    }

    fn listener(&self, options: &Subscription) -> Listener {
        Listener {
            reader: Some(self.id().clone()),
            ..options.listener.clone().keepalive(options.keepalive)
        }
    }

    async fn begin(
        &self,
        options: &Subscription,
        destination: SocketAddrV4,
        mut events: Notifications,
        hub: Arc<Hub>,
    ) -> Result<Notifications> {
        let established = async {
            self.0.check("subscribe", self.0.stream().fill(hub.tasks.clone()))?;
            let wanted = self.0.check("subscribe", notifying(options, destination))?;
            // From before the mode is switched, as the first record may follow at once.
            let pushes = self
                .0
                .call(Needs::Reader, |it| ready(Ok(it.station.link.pushes())).boxed())
                .await?;
            self.establish(&wanted, options.storage, &hub.tasks.stop).await?;
            Ok::<_, Error>((wanted, pushes))
        };
        match established.await {
            Ok((wanted, pushes)) => {
                hub.presence.expect(self.id());
                hub.spawn(supervise::relay(self.clone(), hub.clone(), pushes));
                hub.spawn(supervise::guard(self.clone(), hub.clone(), wanted, options));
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
    fn listen_address(&self, sockets: Option<Sockets>) -> Result<SocketAddr> {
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
    fn destination(&self, bound: SocketAddr, sockets: Option<Sockets>) -> Result<SocketAddrV4> {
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
