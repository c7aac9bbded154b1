//! A serial line with one or more simulated readers on it.

use std::fmt::Debug;
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::BytesMut;
use tagwire_proto::{Decoded, Resync};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream};
use tokio::net::ToSocketAddrs;
use tokio::time::{sleep, timeout};
use tokio_util::codec::Decoder;

use crate::{Server, lock};

/// A gap in a request that a reader puts up with in real time, where schedulers add their own.
const LENIENT_GAP: Duration = Duration::from_millis(250);

/// What a reader does with requests.
pub(crate) trait Firmware: Debug + Send + 'static {
    type Decoder: Resync + Debug + Default + Send;
    const SCHEME: &'static str;
    /// The longest gap between two bytes of a request.
    const GAP: Duration = LENIENT_GAP;

    /// What it sends, which is nothing if the request is not for it.
    fn answer(&mut self, request: <Self::Decoder as Resync>::Frame) -> Output;

    /// Its baud rate, once that has been changed. Until then it goes along with any.
    fn baud(&self) -> Option<u32> {
        None
    }
}

#[derive(Default)]
pub(crate) struct Output {
    pub(crate) delay: Duration,
    pub(crate) bytes: BytesMut,
}

/// A reader of any protocol, with the bytes that it has received so far.
trait Uart: Debug + Send {
    /// `baud` is the host's rate, where that can be seen.
    fn receive(&mut self, bytes: &[u8], baud: Option<u32>) -> Output;
    fn discard(&mut self);
}

#[derive(Debug)]
struct Receiver<F: Firmware> {
    firmware: Arc<Mutex<F>>,
    decoder: F::Decoder,
    buffer: BytesMut,
}

impl<F: Firmware> Uart for Receiver<F> {
    fn receive(&mut self, bytes: &[u8], baud: Option<u32>) -> Output {
        let (mut firmware, mut all) = (lock(&self.firmware), Output::default());
        if baud.zip(firmware.baud()).is_none_or(|(host, own)| host == own) {
            self.buffer.extend_from_slice(bytes);
        }
        while let Ok(Some(item)) = self.decoder.decode(&mut self.buffer) {
            if let Decoded::Frame(request) = item {
                let output = firmware.answer(request);
                all.delay += output.delay;
                all.bytes.extend(output.bytes);
            }
        }
        all
    }

    fn discard(&mut self) {
        self.buffer.clear();
        self.decoder.reset();
    }
}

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
    receivers: Arc<dyn Fn() -> Vec<Box<dyn Uart>> + Send + Sync>,
}

impl Debug for Line {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Line").field("protocol", &self.scheme).finish_non_exhaustive()
    }
}

impl Line {
    pub(crate) fn new<F: Firmware>(readers: Vec<Arc<Mutex<F>>>) -> Self {
        let receiver = |firmware: &Arc<Mutex<F>>| -> Box<dyn Uart> {
            Box::new(Receiver {
                firmware: firmware.clone(),
                decoder: F::Decoder::default(),
                buffer: BytesMut::new(),
            })
        };
        Self {
            scheme: F::SCHEME,
            gap: F::GAP,
            receivers: Arc::new(move || readers.iter().map(receiver).collect()),
        }
    }

    /// A connection in memory, on which the readers keep the manual's timing. This works with Tokio's
    /// paused time.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub fn connect(&self) -> DuplexStream {
        let (near, far) = tokio::io::duplex(4096);
        tokio::spawn(serve((self.receivers)(), far, self.gap, |_| None));
        near
    }

    /// Offers the line on a TCP port, as a gateway does, to one host at a time.
    ///
    /// # Errors
    /// If the address cannot be listened on.
    pub async fn serve_tcp(&self, address: impl ToSocketAddrs) -> io::Result<Server> {
        let receivers = self.receivers.clone();
        Server::tcp(self.scheme, address, move |stream| {
            serve(receivers(), stream, LENIENT_GAP, |_| None)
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
        use tokio_serial::SerialPort;

        Server::pty(self.scheme, |master| {
            serve((self.receivers)(), master, LENIENT_GAP, |pty| pty.baud_rate().ok())
        })
    }
}

async fn serve<S: AsyncRead + AsyncWrite + Unpin>(
    mut readers: Vec<Box<dyn Uart>>,
    mut io: S,
    gap: Duration,
    baud: fn(&S) -> Option<u32>,
) {
    let (mut chunk, mut idle) = ([0; 512], true);
    loop {
        let read = io.read(&mut chunk);
        let read = if idle { Ok(read.await) } else { timeout(gap, read).await };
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
        let baud = baud(&io);
        let output = readers
            .iter_mut()
            .map(|reader| reader.receive(input, baud))
            .fold(Output::default(), overlay);
        if !output.delay.is_zero() {
            sleep(output.delay).await;
        }
        if io.write_all(&output.bytes).await.is_err() {
            return;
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

            /// The number of requests that it has answered.
            pub fn exchanges(&self) -> u64 {
                $crate::lock(&self.0).exchanges
            }
        }
    };
}

pub(crate) use on_a_line;
