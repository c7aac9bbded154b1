//! A connection on which the reader takes commands.

use std::io;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tagwire_proto::feig::RequestDecoder;
use tagwire_proto::{Decoded, Resync};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{broadcast, mpsc};
use tokio::time::{Instant, sleep};
use tokio_util::codec::Decoder;
use tokio_util::sync::CancellationToken;

use super::{Mr102, Shared};
use crate::line::WorkTimer;
use crate::log::{self, Entry};

const STARTING_DELAY: Duration = Duration::from_millis(5);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Interface {
    Network,
    /// With wide margins, for real time.
    #[cfg_attr(not(unix), allow(dead_code, reason = "only a pty has it"))]
    Serial,
    /// With the manual's timing, for paused time.
    StrictSerial,
}

/// The rate at which the host sends, if the connection has one.
type Baud<S> = fn(&S) -> Option<u32>;

/// Hears scan mode's records from this call on, not only from the first poll.
pub(super) fn serve<S: AsyncRead + AsyncWrite + Unpin>(
    reader: Mr102,
    io: S,
    interface: Interface,
    baud: Baud<S>,
) -> impl Future<Output = ()> {
    let scans = reader.shared.device().serial.subscribe();
    run(reader, io, interface, baud, scans)
}

async fn run<S: AsyncRead + AsyncWrite + Unpin>(
    reader: Mr102,
    io: S,
    interface: Interface,
    baud: Baud<S>,
    mut scans: broadcast::Receiver<Bytes>,
) {
    let (host, mut pushes) = mpsc::channel(1);
    let down = reader.shared.change(|device| match interface {
        Interface::Network => {
            device.host = Some(host);
            device.network.clone()
        }
        _ => CancellationToken::new(),
    });
    let mut port = Port::new(io, interface, baud);
    loop {
        let result = tokio::select! {
            biased;
            () = down.cancelled() => break,
            Some(frame) = pushes.recv() => port.io.write_all(&frame).await,
            Ok(records) = scans.recv(), if interface != Interface::Network => {
                log::push(&records);
                port.io.write_all(&records).await
            }
            read = port.read() => match read {
                Ok(()) => port.answer(&reader.shared).await,
                Err(cause) => Err(cause),
            },
        };
        if let Err(cause) = result {
            tracing::debug!(%cause, "the simulated reader's connection ended");
            break;
        }
    }
    // A reader that waited for the host to leave can now notify.
    reader.shared.change(|_| drop(pushes));
}

/// Requests in, replies out.
pub(super) struct Port<S> {
    pub(super) io: S,
    interface: Interface,
    baud: Baud<S>,
    decoder: RequestDecoder,
    buffer: BytesMut,
    /// Until then, the reader does not listen.
    deaf_until: Option<Instant>,
    timer: WorkTimer,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Port<S> {
    pub(super) fn new(io: S, interface: Interface, baud: Baud<S>) -> Self {
        Self {
            io,
            interface,
            baud,
            decoder: RequestDecoder::new(),
            buffer: BytesMut::new(),
            deaf_until: None,
            timer: WorkTimer::default(),
        }
    }

    /// Waits for bytes. Fails when the connection ends. Cancel safe.
    pub(super) async fn read(&mut self) -> io::Result<()> {
        let patience = match self.interface {
            _ if self.buffer.is_empty() => None,
            Interface::Network => None,
            Interface::Serial => Some(Duration::from_millis(250)),
            Interface::StrictSerial => Some(Duration::from_millis(12)),
        };
        self.buffer.reserve(512);
        let discard = tokio::select! {
            biased;
            read = self.io.read_buf(&mut self.buffer) => match read? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                _ => self.deaf_until.is_some_and(|until| Instant::now() < until),
            },
            () = sleep(patience.unwrap_or_default()), if patience.is_some() => true,
        };
        if discard {
            self.buffer.clear();
            self.decoder.reset();
        }
        Ok(())
    }

    /// Answers the requests that have come whole. Damaged ones get no reply.
    pub(super) async fn answer(&mut self, shared: &Shared) -> io::Result<()> {
        while let Some(item) = self.decoder.decode(&mut self.buffer)? {
            let Decoded::Frame(request) = item else {
                log::ignored("are no request");
                continue;
            };
            if !shared.device().is_tuned_to((self.baud)(&self.io)) {
                log::ignored("come at another baud rate");
                continue;
            }
            let entry = Entry::of(&request).inspect(Entry::request);
            let (reply, time) = shared.change(|device| {
                let (time, start) = (device.time_for(&request), device.antenna.field.air_time());
                let reply = device.answer(request);
                (reply, time + device.antenna.field.air_time().saturating_sub(start))
            });
            if let Some(reply) = reply {
                entry.inspect(|entry| entry.reply(&reply));
                self.timer.wait(time).await;
                self.io.write_all(&reply).await?;
                if self.interface == Interface::StrictSerial {
                    self.deaf_until = Some(Instant::now() + STARTING_DELAY);
                }
            }
        }
        Ok(())
    }
}
