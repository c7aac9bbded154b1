//! With acknowledgement on, every buffered record reaches the consumer. Seeded, in paused time.
//!
//! `TAGWIRE_RECORDS` sets the length of the run, and `TAGWIRE_SEED` the seed of its first round.

use std::collections::HashSet;

use fastrand::Rng;
use futures::StreamExt;
use tagwire::feig::{Ack, Limits, Listener, Notifications};
use tagwire::{EventKind, Loss, TagEvent, Uid};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep, timeout};

use crate::network::Network;
use crate::{frame, ms, notification};

/// The records of a round, which has its own reader, runtime and seed.
const ROUND: u32 = 500;
pub(crate) const BUFFER: u16 = 100;
/// Far more simulated time than a round needs.
const DAY: u64 = 24 * 3_600_000;

#[derive(Debug, Default)]
pub(crate) struct Tally {
    records: u64,
    duplicates: u64,
    pub(crate) cuts: u64,
    restarts: u64,
    refusals: u64,
}

/// Carries tags past the reader, singly and in bursts, but never more than its buffer has room for.
async fn produce(field: &Field, sim: &Mr102, mut rng: Rng) -> Vec<Uid> {
    let (mut serials, mut passed) = (0..ROUND, Vec::new());
    let (burst, gap) = rng.choice([(2, 1500), (8, 4000), (60, 3000)]).unwrap();
    while !serials.is_empty() {
        let count = rng.usize(1..=burst).min(usize::from(BUFFER) - sim.buffered());
        let tags = serials.by_ref().take(count).map(Iso15693Tag::slix);
        let uids: Vec<_> = tags.map(|tag| field.insert(tag)).collect();
        sleep(ms(1)).await;
        for uid in uids {
            passed.push(field.remove(uid).unwrap().uid());
        }
        sleep(ms(rng.u64(..gap))).await;
    }
    while sim.buffered() > 0 {
        sleep(ms(1000)).await;
    }
    passed
}

pub(crate) struct Consumer<'a> {
    rng: Rng,
    stored: HashSet<Uid>,
    tally: &'a mut Tally,
}

impl<'a> Consumer<'a> {
    pub(crate) fn new(rng: Rng, tally: &'a mut Tally) -> Self {
        Self { rng, stored: HashSet::new(), tally }
    }

    /// Carries tags past the reader, and insists that the streams from `open` yield them all.
    pub(crate) async fn check(
        mut self,
        field: &Field,
        sim: &Mr102,
        rng: Rng,
        open: impl AsyncFnMut(Limits) -> Notifications,
    ) {
        // This ends as soon as the reader has forgotten everything, so nothing may be left in a queue.
        let passed = tokio::select! {
            biased;
            passed = timeout(ms(DAY), produce(field, sim, rng)) => passed.expect("an empty buffer"),
            () = self.run(open) => unreachable!(),
        };
        let missing: Vec<_> = passed.iter().filter(|uid| !self.stored.remove(uid)).collect();
        assert!(missing.is_empty(), "never delivered: {missing:?}");
        assert!(self.stored.is_empty(), "never read: {:?}", self.stored);
        self.tally.records += passed.len() as u64;
    }

    /// Runs one stream after another, for ever.
    async fn run(&mut self, mut open: impl AsyncFnMut(Limits) -> Notifications) {
        loop {
            let limits = Limits::default().queue(self.rng.choice([1, 8, 1024]).unwrap());
            let mut events = open(limits).await;
            let (life, closes) = (self.rng.u32(..150), self.rng.bool());
            let pace = self.rng.choice([0, 50, 1000]).unwrap();
            if self.rng.bool() {
                for _ in 0..life {
                    self.store(&events.next().await.unwrap());
                    self.dawdle(pace).await;
                }
                if closes {
                    events.close().await;
                }
            } else {
                let mut deliveries = events.manual();
                for _ in 0..life {
                    let delivery = deliveries.next().await.unwrap();
                    self.dawdle(pace).await;
                    if self.rng.u32(..100) == 0 {
                        self.tally.refusals += 1;
                    } else {
                        self.store(&delivery.ack());
                    }
                }
                if closes {
                    deliveries.close().await;
                }
            }
            self.tally.restarts += 1;
        }
    }

    async fn dawdle(&mut self, pace: u64) {
        let longest = if self.rng.u32(..50) == 0 { 40_000 } else { pace };
        if longest > 0 {
            sleep(ms(self.rng.u64(..longest))).await;
        }
    }

    fn store(&mut self, event: &TagEvent) {
        // A frame that breaks off on the command connection is reported as a possible loss.
        if let EventKind::Lost(loss) = event.kind {
            assert!(matches!(loss, Loss::Missed(_)), "{event}");
        }
        if let Some(uid) = event.uid() {
            self.tally.duplicates += u64::from(!self.stored.insert(uid));
        }
    }
}

async fn round(mut rng: Rng, tally: &mut Tally) {
    let field = Field::new();
    let builder = Mr102::builder(&field).notify("127.0.0.1:1".parse().unwrap());
    let builder = builder.await_ack().buffer(BUFFER);
    let sim = if rng.bool() { builder.keepalive(ms(3000)) } else { builder }.build();
    let network = Network::new(&sim, rng.fork());
    let listen = async |limits| network.listen(Listener::default().ack(Ack::On).limits(limits));
    Consumer::new(rng.fork(), tally).check(&field, &sim, rng, listen).await;
    tally.cuts += network.cuts();
}

struct Seed(u64);

impl Drop for Seed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("repeat with TAGWIRE_SEED={} TAGWIRE_RECORDS={ROUND}", self.0);
        }
    }
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().expect(name))
}

#[tokio::test(start_paused = true)]
async fn no_acknowledgement_goes_out_while_a_repeat_may_be_on_its_way() {
    // Taken after so long, a record whose repeat never comes is acknowledged after so long.
    for (taken, acknowledged) in [(3900, 3900), (4100, 6000), (5900, 6000), (6100, 6100)] {
        let (mut reader, host) = tokio::io::duplex(64);
        let incoming = futures::stream::iter([(host, [127, 0, 0, 1].into())]);
        let mut events = Listener::default().ack(Ack::On).serve(incoming);
        reader.write_all(&notification(Iso15693Tag::slix(1).uid())).await.unwrap();
        let start = Instant::now();
        sleep(ms(taken)).await;
        while events.next().await.unwrap().uid().is_none() {}
        reader.read_exact(&mut [0; 7]).await.unwrap();
        assert_eq!(start.elapsed(), ms(acknowledged));
    }
}

#[tokio::test(start_paused = true)]
async fn a_repeat_that_has_crossed_the_acknowledgement_gets_no_second_one() {
    let (mut reader, host) = tokio::io::duplex(256);
    let incoming = futures::stream::iter([(host, [127, 0, 0, 1].into())]);
    let mut events = Listener::default().ack(Ack::On).serve(incoming);
    tokio::spawn(async move { while events.next().await.is_some() {} });
    let mut is_acknowledged = async |serials: &[u64]| {
        let record = |serial: &u64| format!("0011 030008 {} 0C1E0000", Uid::from(*serial));
        let records: String = serials.iter().map(record).collect();
        reader.write_all(&frame(&format!("21 {:04X} {records}", serials.len()))).await.unwrap();
        timeout(ms(5000), reader.read_exact(&mut [0; 7])).await.is_ok()
    };
    assert!(is_acknowledged(&[1]).await);
    assert!(!is_acknowledged(&[1, 2]).await, "the first acknowledgement will clear this");
    assert!(is_acknowledged(&[3]).await);
    for _ in 0..4 {
        assert!(!is_acknowledged(&[3]).await);
    }
    assert!(is_acknowledged(&[3]).await, "this reader has ignored the acknowledgement");
}

#[test]
fn every_buffered_record_is_delivered_at_least_once() {
    rounds(15_000, &round);
}

/// Runs rounds until so many records have passed, unless the environment asks for another number.
pub(crate) fn rounds(records: u64, round: &impl AsyncFn(Rng, &mut Tally)) {
    let records = setting("TAGWIRE_RECORDS").unwrap_or(records);
    let (mut seed, mut tally) = (Seed(setting("TAGWIRE_SEED").unwrap_or(1)), Tally::default());
    while tally.records < records {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime.enable_all().start_paused(true);
        runtime.build().unwrap().block_on(round(Rng::with_seed(seed.0), &mut tally));
        seed.0 = seed.0.wrapping_add(1);
    }
    println!("{tally:?}");
    if records >= 3 * u64::from(ROUND) {
        let Tally { duplicates, cuts, restarts, refusals, .. } = tally;
        assert!(![duplicates, cuts, restarts, refusals].contains(&0), "a fault never occurred");
    }
}
