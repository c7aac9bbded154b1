//! Where a reader is, and how to talk to it.

mod defaults;
mod syntax;
mod url;

use std::fmt;
use std::io;
use std::net::SocketAddr;
use std::str::FromStr;
use std::time::Duration;

use futures::{FutureExt, TryFutureExt};
use tagwire_proto::dl990::Delimiters;
use tagwire_proto::feig::{Framing, Password};
use tokio::io::{AsyncRead, AsyncWrite};

use crate::link::{
    Config, Connection, Echo, Latency, Level, Parity, PortSettings, Rs485, Settings, Sockets,
    Start, Tap, Timing, Traffic, Transport,
};
use crate::types::{Address, Error, Protocol, ReaderId, Result};
use defaults::Factory;

/// Where a reader is, and how to talk to it. Most programs pass a URL instead.
///
/// | URL | Meaning |
/// |---|---|
/// | `feig+tcp://HOST[:PORT]` | Over the network; port 10001 by default |
/// | `feig:///dev/ttyUSB0`, `rr9036://COM3`, `sl500://…`, `dl990://…` | A serial port, with that reader's factory settings |
/// | `feig+usb://[SERIAL]` | An MR102 on USB; the only one, if no serial number is given. It needs the feature `usb` |
/// | `rr9036+tcp://HOST:PORT` and likewise | A serial reader behind a TCP gateway |
///
/// Each setter but [`Self::password`] and [`Self::assume_mr102`] is also a URL option of the same name:
/// `?address=3&baud=115200&parity=none&timeout=500ms&echo=true&timing=strict&name=desk`,
/// `dtr=off&rts=on`, `rs485=on` and `latency=system` for a serial port,
/// `framing=standard` for a FEIG, and `delimiters=aabb` for a DL990.
///
/// ```
/// use tagwire::{Echo, Endpoint};
///
/// let endpoint = "feig:///dev/ttyUSB0?baud=115200".parse::<Endpoint>()?.address(3).echo(Echo::Present);
/// # Ok::<(), tagwire::Error>(())
/// ```
#[must_use]
pub struct Endpoint {
    protocol: Protocol,
    /// The URL without its options.
    location: String,
    name: Option<ReaderId>,
    address: Address,
    pub(crate) framing: Framing,
    pub(crate) delimiters: Delimiters,
    pub(crate) settings: Settings,
    pub(crate) transport: Transport,
    pub(crate) start: Start,
    pub(crate) reader_options: ReaderOptions,
    tap: Option<Tap>,
}

/// What an endpoint says about its one reader, and not about the line. The reader's driver is given it before the next call.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct ReaderOptions {
    pub(crate) password: Option<Password>,
    pub(crate) is_assumed_mr102: bool,
}

impl Endpoint {
    /// A reader at the other end of any byte stream. When the stream ends, so does the link.
    pub fn stream<S>(protocol: Protocol, stream: S) -> Self
    where
        S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        let transport = Transport::Stream(Some(Connection::new(stream)));
        Self::new(protocol, format!("{protocol}+stream"), transport)
    }

    /// A reader behind a byte stream that `connect` can open again, such as a TLS tunnel.
    pub fn connector<F, S>(
        protocol: Protocol,
        mut connect: impl FnMut() -> F + Send + 'static,
    ) -> Self
    where
        F: Future<Output = io::Result<S>> + Send + 'static,
        S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        let connect = Box::new(move || connect().map_ok(Connection::new).boxed());
        Self::new(protocol, format!("{protocol}+stream"), Transport::Connector(connect))
    }

    fn new(protocol: Protocol, location: String, transport: Transport) -> Self {
        let Factory { baud, parity, .. } = protocol.factory();
        let is_device = matches!(transport, Transport::Device(_));
        let timing = if is_device { Timing::Serial } else { Timing::Network };
        let (port, delivery) = (PortSettings::default(), transport.delivery());
        let settings =
            Settings { baud, parity, echo: Echo::Absent, timing, timeout: None, port, delivery };
        let (framing, delimiters) = Default::default();
        Self {
            protocol,
            location,
            name: None,
            address: protocol.any_reader(),
            framing,
            delimiters,
            settings,
            transport,
            start: Start::Now,
            reader_options: ReaderOptions::default(),
            tap: None,
        }
    }

    /// The reader's protocol.
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// What events and errors call the reader. By default its URL, with no option but the address.
    pub fn name(mut self, name: impl Into<ReaderId>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// The reader's bus address. By default the protocol's "any reader".
    pub fn address(mut self, address: u16) -> Self {
        self.address = address;
        self
    }

    /// The line's rate in bits a second. Behind a gateway it only goes into the deadlines.
    pub fn baud(mut self, baud: u32) -> Self {
        self.settings.baud = baud;
        self
    }

    /// The line's parity.
    pub fn parity(mut self, parity: Parity) -> Self {
        self.settings.parity = parity;
        self
    }

    /// How long to wait for each reply, from 1 ms to 1 hour. By default it is worked out for each
    /// command: the reader's own time for it, the time on the wire, and a margin.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.settings.timeout = Some(timeout);
        self
    }

    /// Whether the adapter echoes what is sent.
    pub fn echo(mut self, echo: Echo) -> Self {
        self.settings.echo = echo;
        self
    }

    /// Which of the protocol's timing rules to keep.
    pub fn timing(mut self, timing: Timing) -> Self {
        self.settings.timing = timing;
        self
    }

    /// A serial port's DTR line, which is on by default. Unix switches it on for a moment whenever a port is opened.
    pub fn dtr(mut self, level: Level) -> Self {
        self.settings.port.dtr = Some(level);
        self
    }

    /// A serial port's RTS line, like [`Self::dtr`]. To switch it with each request, see [`Self::rs485`].
    pub fn rts(mut self, level: Level) -> Self {
        self.settings.port.rts = Some(level);
        self
    }

    /// Linux's RS485 mode, for a UART with a bare transceiver. By default the port keeps the mode that it has.
    /// A port that does not have the mode cannot be opened. The mode stays when the port is closed.
    pub fn rs485(mut self, mode: Rs485) -> Self {
        self.settings.port.rs485 = Some(mode);
        self
    }

    /// How soon an FTDI adapter hands over what it has received.
    pub fn latency(mut self, latency: Latency) -> Self {
        self.settings.port.latency = latency;
        self
    }

    /// The framing of requests to a FEIG reader. Replies are understood in either.
    pub fn framing(mut self, framing: Framing) -> Self {
        self.framing = framing;
        self
    }

    /// The password of a FEIG reader whose settings are protected. The handle logs in whenever the reader asks for that, so
    /// unlike [`login`](crate::feig::Reader::login) this works for a reader that is still switched off.
    ///
    /// ```
    /// let gate = "feig+tcp://gate-1.example".parse::<tagwire::Endpoint>()?.password("1A2B3C4D".parse()?);
    /// # Ok::<(), tagwire::Error>(())
    /// ```
    ///
    /// The password never shows in a URL, a log or an error.
    pub fn password(mut self, password: Password) -> Self {
        self.reader_options.password = Some(password);
        self
    }

    /// The same as [`feig::Reader::assume_mr102`](crate::feig::Reader::assume_mr102), for a reader that may still be
    /// switched off.
    pub fn assume_mr102(mut self) -> Self {
        self.reader_options.is_assumed_mr102 = true;
        self
    }

    /// The bytes around requests to a DL990. Replies are understood with either pair.
    pub fn delimiters(mut self, delimiters: Delimiters) -> Self {
        self.delimiters = delimiters;
        self
    }

    /// Shows the link's traffic to `tap`, unless the port is open already. For `tagwire check`.
    #[doc(hidden)]
    pub fn tap(mut self, tap: impl FnMut(Traffic<'_>) + Send + 'static) -> Self {
        self.tap = Some(Box::new(tap));
        self
    }

    /// Makes its connections with `connect`, which also gives each one's local and remote address. For simulating a network
    /// in which addresses change.
    #[doc(hidden)]
    pub fn simulated_network<S>(
        mut self,
        mut connect: impl FnMut() -> io::Result<(S, SocketAddr, SocketAddr)> + Send + 'static,
    ) -> Self
    where
        S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        let between = |(stream, local, peer)| Connection::between(stream, Sockets { local, peer });
        let connect = move || std::future::ready(connect().map(between)).boxed();
        self.transport = Transport::Connector(Box::new(connect));
        self
    }

    pub(crate) fn into_config(self) -> Config {
        let Self { protocol, location, transport, settings, start, tap, .. } = self;
        Config { location, transport, settings, any_reader: protocol.any_reader(), start, tap }
    }

    /// The host that it is reached at over TCP, if it is.
    pub fn host(&self) -> Option<&str> {
        match &self.transport {
            Transport::Tcp { host, .. } => Some(host),
            _ => None,
        }
    }

    /// What events and errors will call the reader.
    pub fn id(&self) -> ReaderId {
        match &self.name {
            Some(name) => name.clone(),
            None if self.address == self.protocol.any_reader() => self.location.as_str().into(),
            None => ReaderId::addressed(&self.location, self.address),
        }
    }

    /// The bus address, once all settings have been found in range.
    pub(crate) fn checked_address(&self) -> Result<Address> {
        const TIMEOUTS: std::ops::RangeInclusive<Duration> =
            Duration::from_millis(1)..=Duration::from_secs(3600);
        let port = self.settings.port;
        if port != PortSettings::default() && !self.transport.is_serial_port() {
            Err(Error::invalid("dtr, rts, rs485 and latency are only for serial ports"))
        } else if port.rts.is_some() && port.rs485.is_some_and(|mode| mode != Rs485::Off) {
            Err(Error::invalid("in RS485 mode the kernel sets RTS; leave out rts"))
        } else if self.protocol != Protocol::Feig && self.reader_options != ReaderOptions::default()
        {
            Err(Error::invalid("a password and assume_mr102 are only for FEIG readers"))
        } else if self.settings.baud == 0 {
            Err(Error::invalid("the baud rate must not be 0"))
        } else if self.settings.timeout.is_some_and(|timeout| !TIMEOUTS.contains(&timeout)) {
            Err(Error::invalid("the timeout must be from 1ms to 1h"))
        } else {
            self.protocol.check_address(self.address)
        }
    }
}

impl FromStr for Endpoint {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let endpoint = url::parse(text).map_err(Error::invalid)?;
        endpoint.checked_address()?;
        Ok(endpoint)
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Endpoint")
            .field("location", &self.location)
            .field("address", &self.address)
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}

/// An [`Endpoint`], or a URL that names one.
pub trait IntoEndpoint {
    /// Converts.
    ///
    /// # Errors
    /// If a URL is not valid. The message lists the known schemes or options.
    fn into_endpoint(self) -> Result<Endpoint>;
}

impl IntoEndpoint for Endpoint {
    fn into_endpoint(self) -> Result<Endpoint> {
        Ok(self)
    }
}

impl<T: AsRef<str>> IntoEndpoint for T {
    fn into_endpoint(self) -> Result<Endpoint> {
        self.as_ref().parse()
    }
}
