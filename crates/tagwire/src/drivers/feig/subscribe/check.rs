//! One check of a subscribed reader: which unit answers, at which address, where it is to connect to, and whether it has its
//! settings. Nothing is remembered from the start of the subscription that could have changed since.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4};
use std::sync::Arc;
use std::time::Duration;

use tagwire_proto::feig::{GetDeviceInfo, ReaderInfo};
use tokio::time::Instant;
use tokio_util::sync::DropGuard;

use super::gate::Gate;
use super::peers::{Directory, GatePeers};
use super::routes::Conflict;
use super::set_up::Expect;
use super::settings::notifying;
use super::units::Unit;
use crate::drivers::feig::listen::{self, Moment};
use crate::drivers::feig::{Ack, Feig, Storage};
use crate::events::Tasks;
use crate::link::Sockets;
use crate::ops::Needs;
use crate::types::{Error, ErrorKind, EventKind, Loss, Outcome, Result, Warning, lock};

/// A port that one gate has to itself. Dropping this closes it.
pub(super) struct OwnPort {
    /// Its port is 0 for any free one.
    requested: SocketAddr,
    pub(super) bound: SocketAddr,
    _server: DropGuard,
}

/// The reader that answers may not be the gate. That passes when a name server catches up, so it counts as a fault of the link.
fn in_doubt(message: String) -> Error {
    Error::new(ErrorKind::BadReply, Outcome::Answered, message)
}

impl Gate {
    /// Gives the reader its settings for the first time, and reports it online.
    pub(super) async fn set_up(self: &Arc<Self>) -> Result<()> {
        self.call(self.options.expect).await?;
        self.report_ready();
        self.state().is_started = true;
        Ok(())
    }

    /// Checks the reader, and mends and reports whatever has changed.
    pub(super) async fn check(self: &Arc<Self>) -> Result<()> {
        self.reporter().room().await;
        let checked = Box::pin(self.call(Expect::Unchanged)).await;
        checked.inspect_err(|error| tracing::debug!(%error, "cannot check the reader"))?;
        if self.state().unreported.is_some() {
            self.report_ready();
        }
        Ok(())
    }

    fn report_ready(&self) {
        self.report_loss();
        self.notifier.expect_keepalives();
    }

    async fn call(self: &Arc<Self>, expect: Expect) -> Result<()> {
        let gate = self.clone();
        let checked = self.reader.0.call(Needs::Reader, move |feig| {
            Box::pin(async move { gate.procedure(feig, expect).await })
        });
        checked.await
    }

    async fn procedure(self: &Arc<Self>, feig: &mut Feig, expect: Expect) -> Result<()> {
        if self.tasks().is_stopped() {
            return Err(Error::new(
                ErrorKind::Closed,
                Outcome::NotSent,
                "the stream has been ended",
            ));
        }
        if expect == Expect::Unchanged {
            let is_ours = self.check_unit(feig).await;
            self.state().was_reached = is_ours.is_ok();
            is_ours?;
        } else {
            self.state().was_reached = true;
        }
        let sockets = feig.station.link.port.connection().sockets;
        let destination = self.destination(sockets).await?;
        let wanted = notifying(&self.options, destination)?;
        let on_repair = |loss| self.state().unreported = Some(loss);
        let found = feig.set_up(&wanted, self.options.storage, expect, on_repair).await?;
        if expect != Expect::Unchanged {
            let serial = self.serial_number(feig).await?;
            self.state().unit = serial.map(|it| Unit::new(it, self.reader.id().clone()));
        }

        let connection = feig.station.link.port.connection();
        if connection.sockets.map(|it| it.peer) != sockets.map(|it| it.peer) {
            return Err(in_doubt("the reader's address has changed during its check".into()));
        }
        self.state().checked_on = Some(connection.id);
        let mut heard = self.notifier.state();
        heard.clock.timer_was_read(found.timer);
        if !found.was_notifying {
            heard.clock.nothing_is_older_than(Duration::ZERO, Instant::now());
        }
        if let Some(repair) = found.repair {
            heard.recent.forget();
            drop(heard);
            if let Some(host) = repair.other_host {
                self.reporter().report(EventKind::Warning(Warning::OtherHost(host)));
            }
            if repair.distrusts_connections {
                self.distrust_connections();
            }
        }
        Ok(())
    }

    fn distrust_connections(&self) {
        self.distrust_incoming_connections();
        self.was_repaired.notify_one();
    }

    fn distrust_incoming_connections(&self) {
        let now = Moment::now();
        self.notifier.distrust_connections(now);
        if let Some(port) = &self.shared_port {
            lock(&port.distrusted).insert(self.url.clone(), now);
        }
    }

    /// `None` if this model does not tell its serial number in the MR102's way.
    async fn serial_number(&self, feig: &mut Feig) -> Result<Option<u32>> {
        let has_told_before = self.state().unit.is_some();
        match feig.send(GetDeviceInfo).await {
            Ok(info) => Ok(Some(info.device_id)),
            Err(error) if error.status().is_some() => Ok(None),
            Err(error) if error.kind() == ErrorKind::BadReply && !has_told_before => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Fails if the unit that answers belongs to another subscription. Any other new unit is a replacement.
    async fn check_unit(&self, feig: &mut Feig) -> Result<()> {
        let Some(serial) = self.serial_number(feig).await? else { return Ok(()) };
        let known = self.state().unit.as_ref().map(|unit| unit.serial);
        if known == Some(serial) {
            return Ok(());
        }
        if known.is_some() {
            if let Some(other) = Unit::name_of(serial) {
                self.leave_address();
                return Err(in_doubt(format!(
                    "the unit that answers here is {other}, by its serial number; check the name server and \
                     the readers' addresses, or if the units were swapped on purpose, subscribe both anew"
                )));
            }
            feig.info = ReaderInfo::UNKNOWN;
            feig.learn_model().await?;
            feig.note_replacement();
            self.reporter().report(EventKind::Warning(Warning::Replaced));
        }
        self.state().unit = Some(Unit::new(serial, self.reader.id().clone()));
        Ok(())
    }

    /// Gives up the address at which the reader was last found. A connection that is waiting may then be from whichever reader
    /// had one of the two addresses when it was made.
    fn leave_address(&self) {
        let Some(old) = self.state().address.take() else { return };
        self.shared_port.iter().for_each(|port| port.release(&self.url, old));
        self.distrust_connections();
        if self.notifier.ack == Ack::Off {
            self.state().unreported.get_or_insert(Loss::Unidentified);
        }
    }

    /// Notes the address at which the reader has answered, and returns what stands against its use of the shared port.
    fn take_address(self: &Arc<Self>, sockets: Option<Sockets>) -> Option<Conflict> {
        let found = sockets.map(|it| it.peer.ip().to_canonical()).filter(|_| self.can_move());
        if self.state().address != found {
            self.leave_address();
            self.state().address = found;
            if self.state().is_started {
                self.distrust_incoming_connections();
            }
        }
        let (port, fixed) = (self.shared_port.as_ref()?, self.fixed_addresses.as_deref());
        let addresses = fixed.unwrap_or(found.as_slice());
        addresses.iter().fold(None, |conflict, &address| port.claim(self, address).or(conflict))
    }

    /// Where the reader is to connect to. This opens a port for it if it needs one.
    async fn destination(self: &Arc<Self>, sockets: Option<Sockets>) -> Result<SocketAddrV4> {
        let any = SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0));
        let shared = self.shared_port.as_ref().map(|port| port.address.unwrap_or(any));
        let bound = match (self.take_address(sockets), shared) {
            (None, Some(shared)) => {
                self.state().own_port = None;
                shared
            }
            (Some(Conflict::SameReader(other)), _) => {
                self.distrust_connections();
                return Err(in_doubt(format!(
                    "{other} was last found at this address too; if that lasts, check the name server"
                )));
            }
            (Some(Conflict::SameAddress), _)
                if self.options.advertise.is_some() || self.options.storage == Storage::Eeprom =>
            {
                return Err(Error::invalid(
                    "another reader connects from the same address; give each a fixed port of its own with `listen`",
                ));
            }
            (_, shared) => {
                let interface = shared.map(|it| it.ip()).filter(|ip| !ip.is_unspecified());
                self.open_own_port(self.options.listen_address(interface, sockets)?).await?
            }
        };
        self.options.destination(bound, sockets)
    }

    /// Returns the address of a port that is open as `requested`. That changes when this host gets another IP address.
    async fn open_own_port(self: &Arc<Self>, requested: SocketAddr) -> Result<SocketAddr> {
        if let Some(port) = self.state().own_port.as_ref().filter(|it| it.requested == requested) {
            return Ok(port.bound);
        }
        let (socket, bound) = listen::bind(requested).await?;
        let server = Tasks { stop: self.tasks().stop.child_token(), ..self.tasks().clone() };
        let peers = GatePeers::new(Directory::Own(Arc::downgrade(self)));
        listen::serve(listen::incoming(socket), Some(bound), peers, &server);
        let port = OwnPort { requested, bound, _server: server.stop.drop_guard() };
        self.state().own_port = Some(Box::new(port));
        Ok(bound)
    }
}

impl super::Subscription {
    /// `interface` is the IP address to listen on if the options name none.
    fn listen_address(
        &self,
        interface: Option<IpAddr>,
        sockets: Option<Sockets>,
    ) -> Result<SocketAddr> {
        let ip = interface.or(sockets.map(|it| it.local.ip()));
        let address = self.listen.or(ip.map(|ip| (ip, 0).into())).ok_or_else(|| {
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

    /// The address under which the reader reaches a port that is `bound` here.
    fn destination(&self, bound: SocketAddr, sockets: Option<Sockets>) -> Result<SocketAddrV4> {
        let own = match sockets {
            Some(sockets) if bound.ip().is_unspecified() => sockets.local.ip(),
            _ => bound.ip(),
        };
        let own = match own.to_canonical() {
            IpAddr::V4(own) => {
                Some(SocketAddrV4::new(own, self.advertise.map_or(bound.port(), |it| it.port())))
            }
            IpAddr::V6(_) => None,
        };
        self.advertise.filter(|it| !it.ip().is_unspecified()).or(own).filter(|it| !it.ip().is_unspecified() && it.port() != 0).ok_or_else(|| {
            Error::invalid("the reader needs an IPv4 address and port of this host; give them with Subscription::advertise")
        })
    }
}
