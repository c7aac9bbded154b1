//! What becomes of each request and reply.

use std::collections::HashMap;
use std::time::Duration;

use fastrand::Rng;
use tokio::time::Instant;

use super::Fault;
use crate::Line;
use crate::air::Tear;

/// A late reply is held back for up to 2 to the power of this, in milliseconds.
const LATEST: u32 = 14;
const USB_BATCH: Duration = Duration::from_millis(16);

/// Bytes for the host, and the time before which they do not come.
pub(super) type Piece = (Instant, Vec<u8>);

#[derive(Debug)]
pub(super) struct Dice {
    pub(super) line: Line,
    rng: Rng,
    pub(super) chances: Vec<(Fault, f64)>,
    pub(super) next: Option<Fault>,
    /// When the last reply is due.
    busy_until: Option<Instant>,
    pub(super) unplugged_until: Option<Instant>,
    /// How often it has been mended.
    pub(super) mends: u64,
    /// When each fault has last struck. For a late duplicate, that is when the copy is due.
    pub(super) last_strikes: HashMap<Fault, Instant>,
}

impl Dice {
    pub(super) fn new(line: Line, seed: u64) -> Self {
        let (chances, next, busy_until, unplugged_until) = Default::default();
        Self {
            line,
            rng: Rng::with_seed(seed),
            chances,
            next,
            busy_until,
            unplugged_until,
            mends: 0,
            last_strikes: HashMap::new(),
        }
    }

    /// Whether a connection swallows this request. `since` is the number of mends at which it went mute.
    pub(super) fn is_mute(&mut self, since: &mut Option<u64>) -> bool {
        if *since != Some(self.mends) && self.strikes(Fault::Mute) {
            *since = Some(self.mends);
        }
        *since == Some(self.mends)
    }

    fn strikes(&mut self, fault: Fault) -> bool {
        let strikes = self.next.take_if(|it| *it == fault).is_some()
            || self.chances.iter().any(|&(it, chance)| it == fault && self.rng.f64() < chance);
        self.last_strikes.extend(strikes.then(|| (fault, Instant::now())));
        strikes
    }

    /// Its echo, and whether it is lost.
    pub(super) fn request<'a>(&mut self, request: &'a [u8]) -> (Option<[&'a [u8]; 2]>, bool) {
        let restarts = self.strikes(Fault::Restart);
        let tear = self.strikes(Fault::TagLeaves).then(|| Tear::Due {
            after: self.rng.u8(..2) * self.rng.u8(..4),
            is_written: self.rng.bool(),
        });
        for reader in self.line.readers.iter() {
            *reader.field().tear() = tear;
            if restarts {
                reader.restart();
            }
        }
        let echo =
            self.strikes(Fault::Echo).then(|| request.split_at(self.rng.usize(..request.len())));
        (echo.map(Into::into), self.strikes(Fault::LostRequest))
    }

    /// What becomes of a reply, which is not empty. `None` if the connection ends.
    pub(super) fn reply(&mut self, mut bytes: Vec<u8>) -> Option<Vec<Piece>> {
        self.line.readers.iter().for_each(|reader| *reader.field().tear() = None);
        if self.strikes(Fault::Unplug) {
            self.unplugged_until = Some(Instant::now() + self.any_time());
            return None;
        }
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
        if self.strikes(Fault::Stranger) {
            bytes.splice(..0, (self.line.disguise)(&sound).unwrap_or_default());
        }
        if self.strikes(Fault::FalseStart) {
            // Every protocol has its length in one of the first three bytes.
            let mut start: Vec<_> = sound.iter().copied().take(6).collect();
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
            time += self.any_time();
        }
        let mut pieces = if self.strikes(Fault::LostReply) {
            Vec::new()
        } else if self.strikes(Fault::Batches) {
            let rest = bytes.split_off(self.rng.usize(..len).min(bytes.len()));
            vec![(time, bytes), (time + USB_BATCH, rest)]
        } else {
            vec![(time, bytes)]
        };
        if let Some((_, last)) = pieces.last_mut()
            && self.strikes(Fault::Duplicate)
        {
            last.extend(&sound);
        }
        if self.strikes(Fault::LateDuplicate) {
            time += self.any_time();
            self.last_strikes.insert(Fault::LateDuplicate, time);
            pieces.push((time, sound));
        }
        self.busy_until = Some(time);
        Some(pieces)
    }

    /// From 1 ms to 16 s, and as often short as long.
    fn any_time(&mut self) -> Duration {
        let scale = self.rng.u32(..=LATEST);
        Duration::from_millis(self.rng.u64(1..=1 << scale))
    }

    fn noise(&mut self) -> Vec<u8> {
        (0..self.rng.usize(1..=8)).map(|_| self.rng.u8(..)).collect()
    }
}
