//! One task of an application, which checks every result against the field.

use std::cell::Cell;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Add;
use std::task::Poll;
use std::time::Duration;

use fastrand::Rng;
use futures::FutureExt;
use tagwire::mifare::{Key, Sector};
use tagwire::{BlockSize, ErrorKind, Outcome, Protocol, Reader, Result, Uid};
use tagwire_sim::{Cable, Card, Fault, Field, Iso15693Tag};
use tokio::time::{Instant, sleep, timeout};

use crate::endings::Endings;

/// Each caller has so many blocks to itself.
const BLOCKS: u8 = 8;
/// What may pass between two exchanges besides a deadline: the pauses of reopening and of the protocols.
const PAUSES: Duration = Duration::from_millis(200);
/// For a call that goes on sending for ever.
const HANG: Duration = Duration::from_secs(1200);
pub(crate) const CARD: [u8; 4] = [1, 2, 3, 4];

/// What a caller must reckon with in an episode.
pub(crate) struct Weather {
    /// No exchange may take longer.
    pub(crate) deadline: Duration,
    /// Then a bare acknowledgement proves nothing, and writes are verified.
    pub(crate) late_duplicates: bool,
    /// It tells which faults have struck.
    pub(crate) cable: Cable,
    /// It gives out the handles, and tells when it has closed them.
    pub(crate) endings: Endings,
    /// How often the executor has stalled.
    pub(crate) stalls: Cell<u64>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Score {
    pub(crate) exchanges: u64,
    pub(crate) succeeded: u64,
    pub(crate) failed: u64,
    pub(crate) cancelled: u64,
    pub(crate) parked: u64,
    /// Results that are no request's data, but damage that passed the checksum.
    pub(crate) mangled: u64,
}

impl Add for Score {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            exchanges: self.exchanges + other.exchanges,
            succeeded: self.succeeded + other.succeeded,
            failed: self.failed + other.failed,
            cancelled: self.cancelled + other.cancelled,
            parked: self.parked + other.parked,
            mangled: self.mangled + other.mangled,
        }
    }
}

/// A block that says whose it is, with a check by which it can be told from damage.
fn content(owner: u8, version: u8) -> [u8; 4] {
    let mut hasher = DefaultHasher::new();
    (owner, version).hash(&mut hasher);
    let [low, high, ..] = hasher.finish().to_le_bytes();
    [owner, version, low, high]
}

/// Every field has the same UIDs, so that only the data tells whose reply it is.
pub(crate) fn field(address: u8, tags: u64) -> Field {
    let data: Vec<_> = (0..2 * BLOCKS).flat_map(|block| content(address * 32 + block, 0)).collect();
    let field: Field = (0..tags)
        .map(|serial| Iso15693Tag::slix(serial.try_into().unwrap()).with_data(0, &data))
        .collect();
    field.insert_card(Card::classic_1k(&CARD));
    field
}

pub(crate) struct Caller<'a> {
    weather: &'a Weather,
    reader: Reader,
    /// When the latest call began.
    called: Instant,
    field: Field,
    address: u8,
    number: u8,
    rng: Rng,
    is_storm: bool,
    has_value: bool,
    pub(crate) score: Score,
}

impl<'a> Caller<'a> {
    pub(crate) fn new(
        field: Field,
        (address, number): (u8, u8),
        weather: &'a Weather,
        rng: Rng,
    ) -> Self {
        let score = Score::default();
        Self {
            weather,
            reader: weather.endings.reader(address),
            called: Instant::now(),
            field,
            address,
            number,
            rng,
            is_storm: false,
            has_value: false,
            score,
        }
    }

    pub(crate) async fn storm(&mut self, calls: u32) {
        self.is_storm = true;
        for _ in 0..calls {
            self.renew_handle();
            match self.rng.u8(..12) {
                0 => self.list().await,
                1 | 2 if self.has_value => self.increment().await,
                3..6 => self.write().await,
                _ => self.read().await,
            }
            sleep(Duration::from_millis(self.rng.u64(..2) * self.rng.u64(..2000))).await;
        }
    }

    /// Now every call must succeed, the first included.
    pub(crate) async fn calm(&mut self) {
        self.is_storm = false;
        self.renew_handle();
        self.read().await;
        self.list().await;
        if matches!(self.reader.protocol(), Protocol::Sl500 | Protocol::Dl990) {
            let card = self.reader.classic(card(), Key::FACTORY);
            card.set_value(self.sector(), 0).await.unwrap();
            self.has_value = true;
        }
    }

    /// The old handle may have been closed.
    fn renew_handle(&mut self) {
        self.reader = self.weather.endings.reader(self.address);
    }

    /// `None` if it chose to drop the call, at one of the points where that waits.
    async fn call<T>(&mut self, call: impl Future<Output = Result<T>>) -> Option<Result<T>> {
        let cancels = self.is_storm && self.rng.u8(..8) == 0;
        let (mut call, mut polls) = (Box::pin(call), self.rng.u32(..4) * self.rng.u32(..8));
        let mut call = std::future::poll_fn(|cx| match call.poll_unpin(cx) {
            Poll::Pending if cancels && polls == 0 => Poll::Ready(None),
            poll => {
                polls = polls.saturating_sub(1);
                poll.map(Some)
            }
        });
        let progress = || {
            let counters = self.reader.counters();
            counters.exchanges + counters.reconnects + self.weather.stalls.get()
        };
        self.called = Instant::now();
        let result = loop {
            let before = progress();
            match timeout(self.weather.deadline + PAUSES, &mut call).await {
                Ok(result) => break result,
                Err(_) => assert!(progress() > before, "an exchange has outlasted its deadline"),
            }
            assert!(self.called.elapsed() < HANG, "the call does not end");
        };
        match &result {
            None => self.score.cancelled += 1,
            Some(Ok(_)) => self.score.succeeded += 1,
            Some(Err(error)) => {
                assert!(self.is_storm, "the faults have ended: {error}");
                let was_closed = self.weather.endings.has_closed_since(self.address, self.called);
                assert!(
                    error.kind() != ErrorKind::Closed || was_closed,
                    "nobody has closed it: {error}"
                );
                self.score.failed += 1;
            }
        }
        result
    }

    fn pick(&mut self) -> (Uid, u8) {
        (self.field.uids()[0], self.number * BLOCKS + self.rng.u8(..BLOCKS))
    }

    fn holds(&self, uid: Uid, block: u8) -> Vec<u8> {
        self.field.get(uid).unwrap().memory()[usize::from(block) * 4..][..4].to_vec()
    }

    async fn read(&mut self) {
        let (uid, block) = self.pick();
        let (mut tag, at) = (self.reader.tag(uid), usize::from(block));
        if self.rng.u8(..4) > 0 {
            // Then it is a single exchange, which looks just like the read before it.
            tag = tag.with_block_size(BlockSize::FOUR);
        }
        match self.call(tag.read(at..=at)).await {
            Some(Ok(read)) if read.as_bytes() != self.holds(uid, block) => {
                let bytes = read.as_bytes();
                let is_intact = bytes.len() == 4 && bytes == content(bytes[0], bytes[1]);
                assert!(self.is_storm && !is_intact, "block {block} gave another's data: {read}");
                self.score.mangled += 1;
            }
            Some(Err(error)) => self.blame(&error, &[]),
            _ => {}
        }
    }

    /// The tags are there and willing. So an error that is not the link's is a wrong answer, unless a fault that explains it
    /// has struck during this very call. `of_writes` are the faults that explain something only for a write.
    fn blame(&mut self, error: &tagwire::Error, of_writes: &[Fault]) {
        let has_struck = |fault| {
            (fault == Fault::Restart || of_writes.contains(&fault))
                && self.weather.cable.has_struck_since(fault, self.called)
        };
        let is_explained = match error.kind() {
            // A reader that has restarted has its field off, or is in another mode.
            ErrorKind::NoTag | ErrorKind::Tag => {
                has_struck(Fault::TagLeaves) || has_struck(Fault::Restart)
            }
            // The copy of an earlier "done" has passed for the reply to a write that was lost.
            ErrorKind::Mismatch => has_struck(Fault::LateDuplicate),
            kind => kind.is_link() || kind == ErrorKind::Closed,
        };
        if is_explained {
            return;
        }
        println!("{error}");
        self.score.mangled += 1;
    }

    async fn write(&mut self) {
        let (uid, first) = self.pick();
        let blocks = first..(first + self.rng.u8(1..=3)).min((self.number + 1) * BLOCKS);
        let before: Vec<_> = blocks.clone().map(|block| self.holds(uid, block)).collect();
        let wanted: Vec<_> = blocks
            .clone()
            .zip(&before)
            .map(|(block, old)| content(self.address * 32 + block, old[1].wrapping_add(1)))
            .collect();
        let (tag, data, verifies) =
            (self.reader.tag(uid), wanted.concat(), self.weather.late_duplicates);
        let write = async {
            if verifies {
                tag.write_verified(first.into(), &data).await
            } else {
                tag.write(first.into(), &data).await
            }
        };
        let result = self.call(write).await;
        let (done, uncertain) = match result.clone() {
            Some(Ok(())) => (0..usize::MAX, 0..0),
            Some(Err(error)) => {
                self.blame(&error, &[Fault::TagLeaves, Fault::LateDuplicate]);
                match error.progress() {
                    Some(progress) if verifies => (0..0, 0..progress.uncertain.end),
                    Some(progress) => (progress.done.clone(), progress.uncertain.clone()),
                    None => (0..0, 0..0),
                }
            }
            None => (0..0, 0..usize::MAX),
        };
        // A dropped call may have a request on its way.
        sleep(Duration::from_millis(1)).await;
        for ((block, old), new) in blocks.zip(before).zip(wanted) {
            if done.contains(&block.into()) {
                assert_eq!(self.holds(uid, block), new, "a write only seemed to succeed");
            } else if !uncertain.contains(&block.into()) {
                assert_eq!(self.holds(uid, block), old, "it was written after all: {result:?}");
            }
        }
    }

    async fn list(&mut self) {
        let reader = self.reader.clone();
        let Some(Ok(inventory)) = self.call(reader.inventory()).await else { return };
        let (mut seen, there): (Vec<_>, _) =
            (inventory.iter().map(|it| it.uid).collect(), self.field.uids());
        seen.sort();
        if self.is_storm && seen.iter().any(|uid| !there.contains(uid)) {
            self.score.mangled += 1;
        } else if inventory.is_complete() || !self.is_storm {
            assert_eq!(seen, there);
        }
    }

    fn sector(&self) -> Sector {
        Sector::new(self.number + 1).unwrap()
    }

    fn value(&self) -> i32 {
        let card = self.field.get_card(card()).unwrap();
        let start = (usize::from(self.number + 1) * 4 + 1) * 16;
        i32::from_le_bytes(card.memory()[start..][..4].try_into().unwrap())
    }

    async fn increment(&mut self) {
        let (card, before) = (self.reader.classic(card(), Key::FACTORY), self.value());
        let result = self.call(card.increment(self.sector(), 1)).await;
        sleep(Duration::from_millis(1)).await;
        let applied = self.value() - before;
        match result {
            Some(Ok(value)) => {
                assert_eq!(applied, 1);
                self.score.mangled += u64::from(value != before + 1);
            }
            Some(Err(error)) if error.outcome() == Outcome::NotSent => {
                assert_eq!(applied, 0, "{error}")
            }
            _ => assert!(matches!(applied, 0 | 1), "it was applied {applied} times"),
        }
    }
}

fn card() -> Uid {
    CARD[..].try_into().unwrap()
}
