//! With acknowledgement on, every buffered record reaches the consumer. Seeded, in paused time.
//!
//! `TAGWIRE_RECORDS` sets the length of the run, and `TAGWIRE_SEED` the seed of its first round.

use std::collections::HashSet;

use fastrand::Rng;
use futures::StreamExt;
use tagwire::feig::{Ack, Limits, Listener};
use tagwire::{EventKind, TagEvent, Uid};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep, timeout};

use crate::network::Network;
use crate::{ms, notification};

/// The records of a round, which has its own reader, runtime and seed.
const ROUND: u32 = 500;
const BUFFER: u16 = 100;
/// Far more simulated time than a round needs.
const DAY: u64 = 24 * 3_600_000;

#[derive(Debug, Default)]
struct Tally {
    records: u64,
    duplicates: u64,
    cuts: u64,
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

struct Consumer<'a> {
    rng: Rng,
    stored: HashSet<Uid>,
    tally: &'a mut Tally,
}

impl Consumer<'_> {
    /// Runs one listener after another, for ever.
    async fn run(&mut self, network: &Network) {
        loop {
            let limits = Limits::default().queue(self.rng.choice([1, 8, 1024]).unwrap());
            let mut events = network.listen(Listener::default().ack(Ack::On).limits(limits));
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
        assert!(!matches!(event.kind, EventKind::Lost(_)), "{event}");
        if let Some(uid) = event.uid() {
            self.tally.duplicates += u64::from(!self.stored.insert(uid));
        }
    }
}

async fn round(seed: u64, tally: &mut Tally) {
    let (mut rng, field) = (Rng::with_seed(seed), Field::new());
    let builder = Mr102::builder(&field).notify("127.0.0.1:1".parse().unwrap());
    let builder = builder.await_ack().buffer(BUFFER);
    let sim = if rng.bool() { builder.keepalive(ms(3000)) } else { builder }.build();
    let network = Network::new(&sim, rng.fork());
    let mut consumer = Consumer { rng: rng.fork(), stored: HashSet::new(), tally };
    // This ends as soon as the reader has forgotten everything, so nothing may be left in a queue.
    let passed = tokio::select! {
        biased;
        passed = timeout(ms(DAY), produce(&field, &sim, rng)) => passed.expect("an empty buffer"),
        () = consumer.run(&network) => unreachable!(),
    };
    let missing: Vec<_> = passed.iter().filter(|uid| !consumer.stored.remove(uid)).collect();
    assert!(missing.is_empty(), "never delivered: {missing:?}");
    assert!(consumer.stored.is_empty(), "never read: {:?}", consumer.stored);
    tally.records += passed.len() as u64;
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

#[test]
fn every_buffered_record_is_delivered_at_least_once() {
    let records = setting("TAGWIRE_RECORDS").unwrap_or(15_000);
    let (mut seed, mut tally) = (Seed(setting("TAGWIRE_SEED").unwrap_or(1)), Tally::default());
    while tally.records < records {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime.enable_time().start_paused(true);
        runtime.build().unwrap().block_on(round(seed.0, &mut tally));
        seed.0 = seed.0.wrapping_add(1);
    }
    println!("{tally:?}");
    if records >= 10 * u64::from(ROUND) {
        let Tally { duplicates, cuts, restarts, refusals, .. } = tally;
        assert!(![duplicates, cuts, restarts, refusals].contains(&0), "a fault never occurred");
    }
}
