//! A connection that goes wrong, from a seed.

mod dice;
mod fault;

use std::io;
use std::sync::{Arc, Mutex};

use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use crate::{Line, lock};
use dice::{Dice, Piece};
pub use fault::Fault;

/// Replies that may wait behind a late one. Beyond that the reader is held up.
const BACKLOG: usize = 64;

/// Stands between a host and simulated readers in memory, and injects [`Fault`]s. With Tokio's paused time,
/// one seed gives one course of faults. Clones are the same cable.
///
/// ```
/// use tagwire_sim::{Cable, Fault, Field, dl990::Dl990};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
///
/// let cable = Cable::new(Dl990::new(&Field::new()), 7);
/// cable.inject(Fault::LostReply, 0.05);
/// let stream = cable.connect().expect("it is plugged in");
/// cable.mend();
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Cable(Arc<Mutex<Dice>>);

impl Cable {
    /// A cable to a reader or a [`Line`] of them, which is sound so far. It does not pace bytes.
    pub fn new(line: impl Into<Line>, seed: u64) -> Self {
        Self(Arc::new(Mutex::new(Dice::new(line.into().paced(0), seed))))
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

    /// Whether the fault has struck at `time` or later, so that a test can excuse only what the fault explains.
    #[doc(hidden)]
    pub fn has_struck_since(&self, fault: Fault, time: Instant) -> bool {
        lock(&self.0).last_strikes.get(&fault).is_some_and(|last| *last >= time)
    }

    /// Ends all faults but [`Fault::Echo`]. What is late still comes late.
    pub fn mend(&self) {
        let mut dice = lock(&self.0);
        dice.chances.retain(|it| it.0 == Fault::Echo);
        (dice.next, dice.unplugged_until) = (None, None);
        dice.mends += 1;
    }

    /// A new connection for the host: what the SDK's `Endpoint::connector` asks for.
    ///
    /// # Errors
    /// While [`Fault::Unplug`] lasts.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub fn connect(&self) -> io::Result<DuplexStream> {
        let dice = lock(&self.0);
        if dice.unplugged_until.is_some_and(|until| Instant::now() < until) {
            return Err(io::Error::new(
                io::ErrorKind::NotFound,
                "the simulated cable is unplugged",
            ));
        }
        let (near, far) = tokio::io::duplex(4096);
        tokio::spawn(self.clone().carry(far, dice.line.connect()));
        Ok(near)
    }

    async fn carry(self, host: DuplexStream, reader: DuplexStream) -> Option<()> {
        let ((mut from_host, to_host), (mut from_reader, mut to_reader)) =
            (tokio::io::split(host), tokio::io::split(reader));
        let (to_host, (pieces, mut due)) =
            (tokio::sync::Mutex::new(to_host), mpsc::channel::<Piece>(BACKLOG));
        let down = async {
            let (mut chunk, mut mute_since) = ([0; 4096], None);
            while let Ok(len @ 1..) = from_host.read(&mut chunk).await {
                if lock(&self.0).is_mute(&mut mute_since) {
                    continue;
                }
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
