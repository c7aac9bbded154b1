//! A connection that goes wrong, from a seed.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use crate::lock;

/// A late reply is held back for up to 2 to the power of this, in milliseconds.
const LATEST: u32 = 14;
const USB_BATCH: Duration = Duration::from_millis(16);
/// Replies that may wait behind a late one. Beyond that the reader is held up.
const BACKLOG: usize = 64;

/// Something that a [`Cable`] does to an exchange.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Fault {
    /// The request does not reach the reader.
    LostRequest,
    /// The reply does not reach the host.
    LostReply,
    /// The reply comes from 1 ms to 16 s late. Later ones wait behind it, as a reader answers in order.
    Late,
    /// The reply comes twice, with no gap between.
    Duplicate,
    /// The end of the reply is missing.
    CutShort,
    /// One bit of the reply is wrong.
    FlippedBit,
    /// Up to 8 random bytes come before the reply or after it.
    NoiseAround,
    /// They come inside it.
    NoiseInside,
    /// The reply comes behind the first bytes of a frame that never ends.
    FalseStart,
    /// The reply comes in two batches, 16 ms apart, as from a USB adapter.
    Batches,
    /// The request comes back in pieces. An adapter that does so, does so always: give it the chance 1.
    Echo,
    /// The connection ends, just before the reply.
    Disconnect,
}

/// Stands between a host and a simulated reader in memory, and injects [`Fault`]s. With Tokio's paused time,
/// one seed gives one course of faults. Clones are the same cable.
///
/// ```
/// use tagwire_sim::{Cable, Fault, Field, dl990::Dl990};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
///
/// let cable = Cable::new(7);
/// cable.inject(Fault::LostReply, 0.05);
/// let stream = cable.connect(Dl990::new(&Field::new()).connect());
/// cable.mend();
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Cable(Arc<Mutex<Dice>>);

#[derive(Debug)]
struct Dice {
    rng: Rng,
    chances: Vec<(Fault, f64)>,
    next: Option<Fault>,
    /// When the last reply is due.
    busy_until: Option<Instant>,
}

/// Bytes for the host, and the time before which they do not come.
type Piece = (Instant, Vec<u8>);

impl Cable {
    /// A cable that is sound so far.
    pub fn new(seed: u64) -> Self {
        Self(Arc::new(Mutex::new(Dice {
            rng: Rng::with_seed(seed),
            chances: Vec::new(),
            next: None,
            busy_until: None,
        })))
    }

    /// Gives each exchange from now on this chance of the fault, from 0 to 1. Several can strike one.
    pub fn inject(&self, fault: Fault, chance: f64) {
        let chances = &mut lock(&self.0).chances;
        chances.retain(|it| it.0 != fault);
        chances.push((fault, chance));
    }

    /// Makes the fault strike the next exchange.
    pub fn inject_once(&self, fault: Fault) {
        lock(&self.0).next = Some(fault);
    }

    /// Ends all faults but [`Fault::Echo`]. What is late still comes late.
    pub fn mend(&self) {
        lock(&self.0).chances.retain(|it| it.0 == Fault::Echo);
    }

    /// Takes the stream from a reader's `connect`, and returns the one for the host.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub fn connect(&self, reader: DuplexStream) -> DuplexStream {
        let (near, far) = tokio::io::duplex(4096);
        tokio::spawn(self.clone().carry(far, reader));
        near
    }

    async fn carry(self, host: DuplexStream, reader: DuplexStream) -> Option<()> {
        let ((mut from_host, to_host), (mut from_reader, mut to_reader)) =
            (tokio::io::split(host), tokio::io::split(reader));
        let (to_host, (pieces, mut due)) =
            (tokio::sync::Mutex::new(to_host), mpsc::channel::<Piece>(BACKLOG));
        let down = async {
            let mut chunk = [0; 4096];
            while let Ok(len @ 1..) = from_host.read(&mut chunk).await {
                let request = chunk.get(..len)?;
                let (echo, is_lost) = lock(&self.0).request(request);
                for piece in echo.into_iter().flatten() {
                    to_host.lock().await.write_all(piece).await.ok()?;
                    tokio::task::yield_now().await;
                }
                to_reader.write_all(if is_lost { &[] } else { request }).await.ok()?;
            }
            None
        };
        let up = async {
            let mut chunk = [0; 4096];
            while let Ok(len @ 1..) = from_reader.read(&mut chunk).await {
                let damaged = lock(&self.0).reply(chunk.get(..len)?.to_vec())?;
                for piece in damaged {
                    pieces.send(piece).await.ok()?;
                }
            }
            None
        };
        let deliver = async {
            while let Some((time, bytes)) = due.recv().await {
                if time > Instant::now() {
                    sleep_until(time).await;
                }
                to_host.lock().await.write_all(&bytes).await.ok()?;
            }
            None
        };
        tokio::select! {
            biased;
            end = down => end,
            end = up => end,
            end = deliver => end,
        }
    }
}

impl Dice {
    fn strikes(&mut self, fault: Fault) -> bool {
        self.next.take_if(|it| *it == fault).is_some()
            || self.chances.iter().any(|&(it, chance)| it == fault && self.rng.f64() < chance)
    }

    /// Its echo, and whether it is lost.
    fn request<'a>(&mut self, request: &'a [u8]) -> (Option<[&'a [u8]; 2]>, bool) {
        let echo =
            self.strikes(Fault::Echo).then(|| request.split_at(self.rng.usize(..request.len())));
        (echo.map(Into::into), self.strikes(Fault::LostRequest))
    }

    /// What becomes of a reply, which is not empty. `None` if the connection ends.
    fn reply(&mut self, mut bytes: Vec<u8>) -> Option<Vec<Piece>> {
        if self.strikes(Fault::Disconnect) {
            return None;
        }
        let (sound, len) = (bytes.clone(), bytes.len());
        if self.strikes(Fault::FlippedBit) {
            *bytes.get_mut(self.rng.usize(..len))? ^= 1 << self.rng.u8(..8);
        }
        if self.strikes(Fault::NoiseInside) {
            let at = self.rng.usize(..len);
            bytes.splice(at..at, self.noise());
        }
        if self.strikes(Fault::CutShort) {
            bytes.truncate(self.rng.usize(..len));
        }
        if self.strikes(Fault::Duplicate) {
            bytes.extend(&sound);
        }
        if self.strikes(Fault::FalseStart) {
            // Every protocol has its length in one of the first three bytes.
            let mut start: Vec<_> = sound.into_iter().take(6).collect();
            if let Some(byte) = start.get_mut(self.rng.usize(..3)) {
                *byte |= 0x70;
            }
            bytes.splice(..0, start);
        }
        if self.strikes(Fault::NoiseAround) {
            let at = if self.rng.bool() { 0 } else { bytes.len() };
            bytes.splice(at..at, self.noise());
        }
        // A reader that was held up takes its usual time for each request that has waited.
        let mut time = match self.busy_until.filter(|&busy| busy > Instant::now()) {
            Some(busy) => busy + Duration::from_millis(self.rng.u64(1..=40)),
            None => Instant::now(),
        };
        if self.strikes(Fault::Late) {
            let scale = self.rng.u32(..=LATEST);
            time += Duration::from_millis(self.rng.u64(1..=1 << scale));
        }
        self.busy_until = Some(time);
        Some(if self.strikes(Fault::LostReply) {
            Vec::new()
        } else if self.strikes(Fault::Batches) {
            let rest = bytes.split_off(self.rng.usize(..len).min(bytes.len()));
            vec![(time, bytes), (time + USB_BATCH, rest)]
        } else {
            vec![(time, bytes)]
        })
    }

    fn noise(&mut self) -> Vec<u8> {
        (0..self.rng.usize(1..=8)).map(|_| self.rng.u8(..)).collect()
    }
}
