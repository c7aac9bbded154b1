//! Subscriptions: setting a reader to notify this host, and keeping it so through restarts and changes of address.
//!
//! ```text
//! supervise ──when the reader is silent──> check ──> set_up ──> the reader's settings
//!                                            ^
//! listen ──a new connection──> peers ──> Gate::confirm
//! ```

mod check;
mod gate;
mod options;
mod peers;
mod relay;
mod repair;
mod routes;
mod set_up;
mod settings;
mod supervise;
#[cfg(test)]
mod tests;
mod units;

use std::net::{IpAddr, Ipv4Addr, SocketAddrV4};
use std::sync::Arc;

use futures::FutureExt;

use self::gate::Gate;
pub use self::options::{CommandConnection, Subscription};
pub(crate) use self::routes::SharedPort;
pub(super) use self::set_up::Subscribed;
use super::{Notifications, Reader, Storage};
use crate::events::{self, Reporter, Tasks};
use crate::ops::Needs;
use crate::types::{Error, Result};

impl Reader {
    /// Listens, points the reader at this host, switches it to notification mode, reads the settings
    /// back, and returns its events.
    ///
    /// While the stream lives, the reader is checked whenever it connects anew or falls silent. If it has
    /// restarted, that is reported as a loss and the settings are put back. The subscription also follows a reader whose host
    /// name comes to mean another address, and a change of this host's own address.
    ///
    /// The reader's field is switched on. The reader refuses commands to tags until [`Self::unsubscribe`].
    /// [`Notifications::manual`] has an example.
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
        let subscribed = async { Subscriber::new(self.clone(), options, None)?.subscribe().await };
        subscribed.await.map_err(|error| error.at(self.id()))
    }

    /// Ends the subscription, if there is one, and puts the reader in host mode: until it restarts, or
    /// with [`Storage::Eeprom`] for good, which also resets it if that changes its stored mode. An
    /// [AFI filter](Subscription::afi) is taken off again.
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
}

/// A subscription whose options have been checked, and that has not started yet.
pub(crate) struct Subscriber {
    reader: Reader,
    options: Subscription,
    shared_port: Option<Arc<SharedPort>>,
    /// Tells the reader from others, also if it is added to a site again under another name.
    url: Arc<str>,
    /// The TCP port and the bus address of its commands, unless the options name the addresses that it connects from.
    command_port: Option<(u16, u16)>,
    /// The addresses that it connects from, if the URL or the options name them. Otherwise each check finds its address.
    fixed_addresses: Option<Box<[IpAddr]>>,
}

impl Subscriber {
    /// Fails for what no later attempt could mend. Nothing is sent.
    fn new(
        reader: Reader,
        options: Subscription,
        shared_port: Option<Arc<SharedPort>>,
    ) -> Result<Self> {
        let any_destination = SocketAddrV4::new(Ipv4Addr::LOCALHOST, 1);
        let checked = settings::notifying(&options, any_destination).map(drop);
        checked.map_err(|error| error.during("subscribe"))?;
        let (location, bus_address) = (reader.0.port().location.to_lowercase(), reader.0.address());
        let over_tcp = location.split_once("+tcp://").and_then(|(_, it)| it.rsplit_once(':'));
        let (host, port) = over_tcp.unzip();
        let literal = host.and_then(|it| it.trim_matches(['[', ']']).parse::<IpAddr>().ok());
        let (fixed_addresses, command_port) = match &options.listener.allowed {
            Some(allowed) => (Some(allowed.iter().copied().collect()), None),
            None => (
                literal.map(|ip| [ip.to_canonical()].into()),
                port.and_then(|port| Some((port.parse().ok()?, bus_address))),
            ),
        };
        let url = match host {
            Some(_) => format!("{location} {bus_address}").into(),
            None => reader.id().as_str().into(),
        };
        let shared_port = shared_port.filter(|_| options.listen.is_none());
        Ok(Self { reader, options, shared_port, url, command_port, fixed_addresses })
    }

    /// Like [`Self::new`], for a site's reader.
    pub(crate) fn for_site(
        reader: Reader,
        options: Subscription,
        shared_port: Option<Arc<SharedPort>>,
    ) -> Result<Self> {
        let it = Self::new(reader, options, shared_port)?;
        let is_over_tcp = it.reader.0.port().location.contains("+tcp://");
        let can_be_routed = it.shared_port.is_some() && it.fixed_addresses.is_some();
        if !is_over_tcp && it.options.listen.is_none() && !can_be_routed {
            return Err(Error::invalid(
                "only a reader on the network can notify; if this one is, give the address that it connects from with `allow`",
            ));
        }
        Ok(it)
    }

    /// How many of the reader's events may wait for the consumer.
    pub(crate) fn quota(&self) -> usize {
        self.options.listener.limits.queue
    }

    /// Sets the reader up now, and returns a stream of its own.
    async fn subscribe(self) -> Result<Notifications> {
        let (reader, quota) = (self.reader.clone(), self.quota());
        let tasks = reader.0.check("subscribe", reader.0.streams().start_exclusive().await)?;
        let (sender, mut deliveries) = events::channel(&tasks, quota);
        let gate = Gate::new(self, Reporter::new(reader.id().clone(), sender), tasks.clone());
        let pushes = match gate.start().await {
            Ok(pushes) => pushes,
            Err(error) => {
                // So that the port is free for another try.
                deliveries.close().await;
                return Err(error);
            }
        };
        let address = gate.state().own_port.as_ref().map(|port| port.bound);
        reader.0.spawn_stream(&tasks, async move { gate.supervise(pushes).await });
        Ok(Notifications::new(deliveries, address))
    }

    /// Has the reader set up as soon as it answers, and report into a site's stream. `tasks` are those of the reader's
    /// exclusive stream.
    pub(crate) fn report_to(self, reporter: Reporter, tasks: &Tasks) {
        let reader = self.reader.clone();
        reader
            .0
            .spawn_stream(tasks, Gate::new(self, reporter, tasks.clone()).start_and_supervise());
    }
}
