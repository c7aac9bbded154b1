//! The options of a subscription.

use std::net::{IpAddr, SocketAddr, SocketAddrV4};
use std::ops::RangeBounds;
use std::time::{Duration, SystemTime};

use super::set_up::Expect;
use crate::drivers::feig::{Ack, Limits, Listener, Storage};
use crate::types::{Afi, BlockRange};

/// What becomes of the connection for commands while a subscription runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CommandConnection {
    /// It is closed, and opened for a moment whenever a call needs it. Some FEIG readers cannot notify
    /// while a host is connected, and whether the MR102 is one is not known.
    #[default]
    Close,
    /// It stays open, for readers that push their records on it. A restart is noticed sooner, too.
    Keep,
}

/// Options for [`Reader::subscribe`](crate::feig::Reader::subscribe).
///
/// By default the reader reports UIDs, waits for acknowledgements and sends a keepalive every 5 s, to a
/// free port on the address by which this host reaches it. Only its RAM is changed.
///
/// ```
/// use std::time::Duration;
/// use tagwire::feig::Subscription;
///
/// let subscription = Subscription::default().read(0..4).keepalive(Duration::from_secs(2));
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Subscription {
    pub(super) listener: Listener,
    pub(super) listen: Option<SocketAddr>,
    pub(super) advertise: Option<SocketAddrV4>,
    pub(super) keepalive: Duration,
    pub(super) blocks: Option<BlockRange>,
    pub(super) afi: Option<Afi>,
    pub(super) last_heard: Option<SystemTime>,
    pub(super) storage: Storage,
    pub(super) connection: CommandConnection,
    pub(super) mode_byte: u8,
    pub(super) expect: Expect,
}

impl Default for Subscription {
    fn default() -> Self {
        Self {
            listener: Listener::default().ack(Ack::On),
            listen: None,
            advertise: None,
            keepalive: Duration::from_secs(5),
            blocks: None,
            afi: None,
            last_heard: None,
            storage: Storage::Ram,
            connection: CommandConnection::default(),
            mode_byte: 0xC0,
            expect: Expect::Anything,
        }
    }
}

impl Subscription {
    /// Has the reader send these blocks with each UID. The range needs an end.
    ///
    /// The reader decides how many it takes. The MR102's first manual allows four, and its last 64 bytes.
    pub fn read(mut self, blocks: impl RangeBounds<usize>) -> Self {
        self.blocks = Some(BlockRange::new(&blocks));
        self
    }

    /// Has the reader report only the tags of one application family. A library's gate uses this to report only the books
    /// that are not on loan, which have the AFI `07`.
    ///
    /// ```
    /// use tagwire::Afi;
    /// use tagwire::feig::Subscription;
    ///
    /// let unlent_books = Subscription::default().afi(Afi(0x07)).read(0..4);
    /// ```
    ///
    /// The filter is put back after a restart, like the other settings. `Afi(0)` switches the reader's filter off. Without
    /// this option, the reader keeps whatever filter it has. A record holds neither the AFI nor the state of the EAS bit.
    ///
    /// The place of this setting is known only for the MR102. On another model, subscribing fails as
    /// [`Unsupported`](crate::ErrorKind::Unsupported), unless you [assume an MR102](crate::Endpoint::assume_mr102).
    pub fn afi(mut self, afi: Afi) -> Self {
        self.afi = Some(afi);
        self
    }

    /// A time before which none of the records that now wait in the reader was read. Give the
    /// [`read_time`](crate::TagEvent::read_time) of the last record that your service stored in an earlier run.
    ///
    /// The waiting records then get a `read_time` too, if this time was less than 23 hours ago. Without this option they get
    /// none, as a record's timer does not tell the day.
    pub fn last_heard(mut self, time: SystemTime) -> Self {
        self.last_heard = Some(time);
        self
    }

    /// Whether the reader waits for acknowledgements.
    pub fn ack(mut self, ack: Ack) -> Self {
        self.listener = self.listener.ack(ack);
        self
    }

    /// The time between keepalives: whole seconds, from 1 to 65535. After three without a frame the
    /// reader is reported offline, and its settings are checked.
    pub fn keepalive(mut self, interval: Duration) -> Self {
        self.keepalive = interval;
        self
    }

    /// The address to listen on. Port 0 is any free one.
    pub fn listen(mut self, address: SocketAddr) -> Self {
        self.listen = Some(address);
        self
    }

    /// The address that the reader is to connect to, where NAT or a container makes it another than the
    /// one listened on. With the IP address `0.0.0.0`, only the port is taken from here.
    pub fn advertise(mut self, address: SocketAddrV4) -> Self {
        self.advertise = Some(address);
        self
    }

    /// The addresses that the reader's connections may come from. By default only the reader's own, which is looked
    /// up anew for each connection if the URL has a host name.
    pub fn allow(mut self, peers: impl IntoIterator<Item = IpAddr>) -> Self {
        self.listener = self.listener.allow(peers);
        self
    }

    /// Replaces the listener's default limits.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.listener = self.listener.limits(limits);
        self
    }

    /// Where the reader keeps the settings. With [`Storage::Eeprom`] it notifies from power-on, so the
    /// port must be a fixed one. If that changes its stored mode, the reader is also reset.
    pub fn storage(mut self, storage: Storage) -> Self {
        self.storage = storage;
        self
    }

    /// Expects the reader to have these settings already, from an earlier run of your service. If it has not, it
    /// has restarted meanwhile and lost its buffer, which is reported as [`Loss::Restarted`](crate::Loss::Restarted).
    /// So is the very first run.
    pub fn resume(mut self) -> Self {
        self.expect = Expect::Resumed;
        self
    }

    /// Whether the connection for commands stays open.
    pub fn command_connection(mut self, connection: CommandConnection) -> Self {
        self.connection = connection;
        self
    }

    /// The value of READER-MODE (CFG1, byte 13) that means notification mode. The MR102's manual omits
    /// it, and the default, `0xC0`, is that of other FEIG readers.
    pub fn mode_byte(mut self, value: u8) -> Self {
        self.mode_byte = value;
        self
    }
}
