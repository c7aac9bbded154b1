//! A serial line with one or more simulated readers on it.

mod ailment;
mod clock;
mod firmware;

use std::fmt::{Debug, Display};
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::BytesMut;
use futures::FutureExt;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, DuplexStream};
use tokio::net::ToSocketAddrs;
use tokio::time::timeout;

use crate::dl990::Dl990;
use crate::feig::Mr102;
use crate::rr9036::Rr9036;
use crate::sl500::Sl500;
use crate::{Field, Server, lock, log};
pub use ailment::Ailment;
use clock::Clock;
pub(crate) use clock::WorkTimer;
use firmware::Member;
pub(crate) use firmware::{Firmware, Output, forged};

/// A gap in a request that a reader puts up with in real time, where schedulers add their own.
const LENIENT_GAP: Duration = Duration::from_millis(250);

/// Readers of one kind on one RS485 line: collect them into it. A single reader has the same methods.
///
/// All hear each request. If several answer, their replies are garbled.
///
/// ```
/// use tagwire_sim::{Field, Line, rr9036::Rr9036};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
///
/// let line: Line = (1..=3).map(|address| Rr9036::new(&Field::new()).with_address(address)).collect();
/// let stream = line.connect();
/// # }
/// ```
#[derive(Clone)]
pub struct Line {
    scheme: &'static str,
    gap: Duration,
    bits: u32,
    is_deaf_while_busy: bool,
    /// The time of one byte. Zero if it is not paced.
    byte: Duration,
    pub(crate) readers: Arc<[Arc<dyn Member>]>,
    /// One for each reader.
    ailments: Arc<Mutex<Vec<Option<Ailment>>>>,
    pub(crate) disguise: fn(&[u8]) -> Option<BytesMut>,
}

impl Debug for Line {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Line").field("protocol", &self.scheme).finish_non_exhaustive()
    }
}

impl Line {
    pub(crate) fn new<F: Firmware>(readers: Vec<Arc<Mutex<F>>>) -> Self {
        Self {
            scheme: F::SCHEME,
            gap: F::GAP,
            bits: F::BITS,
            is_deaf_while_busy: F::IS_DEAF_WHILE_BUSY,
            byte: Duration::ZERO,
            ailments: Arc::new(Mutex::new(vec![None; readers.len()])),
            readers: readers.into_iter().map(|reader| -> Arc<dyn Member> { reader }).collect(),
            disguise: F::disguise,
        }
    }

    /// Readers as they come from the factory, but for their addresses, each in front of its field. `protocol` is a name
    /// as in URLs, or the SDK's `Protocol`.
    ///
    /// # Errors
    /// If there is no such protocol.
    ///
    /// # Panics
    /// For FEIG readers, outside a Tokio runtime.
    pub fn of<'a>(
        protocol: impl Display,
        readers: impl IntoIterator<Item = (u8, &'a Field)>,
    ) -> io::Result<Self> {
        let readers = readers.into_iter();
        Ok(match protocol.to_string().as_str() {
            "feig" => readers.map(|(at, it)| Mr102::builder(it).address(at).build()).collect(),
            "rr9036" => readers.map(|(at, it)| Rr9036::new(it).with_address(at)).collect(),
            "sl500" => readers.map(|(at, it)| Sl500::new(it).with_address(at.into())).collect(),
            "dl990" => readers.map(|(at, it)| Dl990::new(it).with_address(at)).collect(),
            other => {
                return Err(io::Error::new(
                    io::ErrorKind::InvalidInput,
                    format!("no simulated reader is called {other:?}"),
                ));
            }
        })
    }

    /// Makes requests and replies take as long as they do at this baud rate, with the factory's parity. Otherwise,
    /// and with 0, they take no time.
    #[must_use]
    pub fn paced(mut self, baud: u32) -> Self {
        self.byte = Duration::from_secs(self.bits.into()).checked_div(baud).unwrap_or_default();
        self
    }

    /// Gives one reader an ailment, in place of any other, on all connections to this line and its clones. `reader` counts
    /// from 0, in the order in which the readers were collected.
    ///
    /// ```
    /// use tagwire_sim::{Ailment, Field, Line};
    ///
    /// let line = Line::of("rr9036", [(1, &Field::new()), (2, &Field::new())])?;
    /// line.afflict(1, Ailment::Garbled); // the reader at address 2
    /// line.cure(1);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    ///
    /// # Panics
    /// If the line has no such reader.
    pub fn afflict(&self, reader: usize, ailment: Ailment) {
        self.set_ailment(reader, Some(ailment));
    }

    /// Ends a reader's [ailment](Self::afflict).
    ///
    /// # Panics
    /// If the line has no such reader.
    pub fn cure(&self, reader: usize) {
        self.set_ailment(reader, None);
    }

    fn set_ailment(&self, reader: usize, ailment: Option<Ailment>) {
        assert!(reader < self.readers.len(), "the line has only {} readers", self.readers.len());
        let before =
            lock(&self.ailments).get_mut(reader).and_then(|it| std::mem::replace(it, ailment));
        if before == Some(Ailment::PowerOff) && ailment != before {
            self.readers.get(reader).inspect(|it| it.restart());
        }
    }

    /// A connection in memory, on which the readers keep the manual's timing. This works with Tokio's
    /// paused time.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub fn connect(&self) -> DuplexStream {
        let (near, far) = tokio::io::duplex(4096);
        tokio::spawn(self.clone().serve(far, self.gap, |_| None));
        near
    }

    /// Offers the line on a TCP port, as a gateway does, to one host at a time.
    ///
    /// # Errors
    /// If the address cannot be listened on.
    pub async fn serve_tcp(&self, address: impl ToSocketAddrs) -> io::Result<Server> {
        let line = self.clone();
        Server::tcp(self.scheme, address, move |stream| {
            line.clone().serve(stream, LENIENT_GAP, |_| None)
        })
        .await
    }

    /// Offers the line on a new pty, which programs open like a serial port. A reader whose baud rate has
    /// been changed hears only a host that has that rate.
    ///
    /// # Errors
    /// If the system has no pty to give.
    #[cfg(unix)]
    pub fn serve_pty(&self) -> io::Result<Server> {
        Server::pty(self.scheme, |master| {
            self.clone().serve(master, LENIENT_GAP, crate::server::pty_baud_rate)
        })
    }

    async fn serve<S: AsyncRead + AsyncWrite + Unpin>(
        self,
        mut io: S,
        gap: Duration,
        baud: fn(&S) -> Option<u32>,
    ) {
        let readers = self.readers.iter().enumerate();
        let mut readers: Vec<_> = readers.map(|(n, reader)| reader.clone().uart(n == 0)).collect();
        let mut clock = Clock::new(self.byte);
        let (mut chunk, mut idle) = ([0; 512], true);
        // What was read while readers were busy, and which those were.
        let (mut early, mut busy) = (None, Vec::new());
        loop {
            let deaf = if early.is_some() { std::mem::take(&mut busy) } else { Vec::new() };
            let read = match early.take() {
                Some(read) => Ok(read),
                None if idle => Ok(io.read(&mut chunk).await),
                None => timeout(gap, io.read(&mut chunk)).await,
            };
            idle = read.is_err();
            let input = match read {
                Ok(Ok(len @ 1..)) => chunk.get(..len).unwrap_or_default(),
                Ok(_) => return,
                Err(_) => {
                    for reader in &mut readers {
                        reader.discard();
                    }
                    continue;
                }
            };
            clock.received(input.len());
            let (baud, mut output) = (baud(&io), Output::default());
            busy.clear();
            for (n, reader) in readers.iter_mut().enumerate() {
                if deaf.contains(&n) {
                    log::ignored("come while it is busy");
                    continue;
                }
                let own =
                    reader.receive(input, baud, lock(&self.ailments).get(n).copied().flatten());
                busy.extend((self.is_deaf_while_busy && !own.delay.is_zero()).then_some(n));
                output = overlay(output, own);
            }
            clock.work(output.delay).await;
            if !busy.is_empty() {
                early = io.read(&mut chunk).now_or_never();
            }
            if clock.send(&mut io, &output.bytes).await.is_err() {
                return;
            }
        }
    }
}

/// Two readers sending at once. They are never quite in step, so even equal replies are damaged.
fn overlay(mut one: Output, mut other: Output) -> Output {
    if one.bytes.len() < other.bytes.len() {
        std::mem::swap(&mut one, &mut other);
    }
    one.bytes.iter_mut().zip(other.bytes).for_each(|(byte, other)| *byte &= other.rotate_left(1));
    one
}

/// Gives a reader, which wraps its shared firmware, the methods of a line with just it.
macro_rules! on_a_line {
    ($reader:ident) => {
        impl FromIterator<$reader> for $crate::Line {
            fn from_iter<I: IntoIterator<Item = $reader>>(readers: I) -> Self {
                Self::new(readers.into_iter().map(|reader| reader.0).collect())
            }
        }

        impl From<$reader> for $crate::Line {
            fn from(reader: $reader) -> Self {
                reader.alone()
            }
        }

        impl $reader {
            fn alone(&self) -> $crate::Line {
                $crate::Line::new(vec![self.0.clone()])
            }

            fn with(self, change: impl FnOnce(&mut Device)) -> Self {
                change(&mut $crate::lock(&self.0));
                self
            }

            /// See [`Line::connect`](crate::Line::connect).
            pub fn connect(&self) -> tokio::io::DuplexStream {
                self.alone().connect()
            }

            /// See [`Line::serve_tcp`](crate::Line::serve_tcp).
            ///
            /// # Errors
            /// If the address cannot be listened on.
            pub async fn serve_tcp(
                &self,
                address: impl tokio::net::ToSocketAddrs,
            ) -> std::io::Result<$crate::Server> {
                self.alone().serve_tcp(address).await
            }

            /// See [`Line::serve_pty`](crate::Line::serve_pty).
            ///
            /// # Errors
            /// If the system has no pty to give.
            #[cfg(unix)]
            pub fn serve_pty(&self) -> std::io::Result<$crate::Server> {
                self.alone().serve_pty()
            }

            /// Cuts its power until [`Self::restart`]. It answers nothing, and its tags lose their power too.
            pub fn power_off(&self) {
                let mut device = $crate::lock(&self.0);
                $crate::line::Firmware::restart(&mut *device);
                device.is_off = true;
            }

            /// The number of requests that it has answered.
            pub fn exchanges(&self) -> u64 {
                $crate::lock(&self.0).exchanges
            }
        }
    };
}

pub(crate) use on_a_line;
