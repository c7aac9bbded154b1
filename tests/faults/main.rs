//! Faults, concurrent callers and cancellations together, from a seed and in paused time. Each answer is
//! checked against the simulated tags themselves. `docs/internals/simulations.md` has the command for a long run.
#![cfg(test)]

mod caller;
mod counters;
mod duplicates;
mod endings;
mod idle;
mod interruptions;
mod parked;

use std::cell::Cell;
use std::time::Duration;

use fastrand::Rng;
use futures::future::{join, join_all};
use tagwire::{Echo, Endpoint, Protocol, Timing};
use tagwire_sim::{Cable, Fault, Field, Line};
use tokio::time::{advance, sleep};

use caller::{Caller, Score, Weather};
use endings::Endings;
use parked::Parked;

const FAULTS: [Fault; 14] = [
    Fault::LostRequest,
    Fault::LostReply,
    Fault::Late,
    Fault::Duplicate,
    Fault::Stranger,
    Fault::CutShort,
    Fault::FlippedBit,
    Fault::NoiseAround,
    Fault::NoiseInside,
    Fault::FalseStart,
    Fault::Batches,
    Fault::Disconnect,
    Fault::Unplug,
    Fault::Mute,
];
/// Longer than a whole backlog of late replies, each of which waits behind the one before.
const CALM: Duration = Duration::from_secs(3600);
/// That of an RR9036's inventory on a network, unless a timeout is given.
const LONGEST_DEADLINE: Duration = Duration::from_millis(4100);

fn line(protocol: Protocol, fields: &[Field]) -> Line {
    Line::of(protocol, (1..).zip(fields)).unwrap()
}

fn endpoint(protocol: Protocol, cable: &Cable) -> Endpoint {
    let cable = cable.clone();
    Endpoint::connector(protocol, move || std::future::ready(cable.connect()))
}

/// Stalls the executor now and then, and restarts the readers once if they are to.
async fn mischief(cable: &Cable, weather: &Weather, readers_restart: bool, mut rng: Rng) {
    let restart = readers_restart.then(|| rng.u32(..8));
    for round in 0.. {
        sleep(Duration::from_millis(rng.u64(..6000))).await;
        if restart == Some(round) {
            cable.inject_once(Fault::Restart);
        }
        sleep(Duration::from_millis(rng.u64(..2000))).await;
        weather.stalls.set(weather.stalls.get() + 1);
        advance(Duration::from_millis(1 << rng.u8(..13))).await;
    }
}

/// One or two readers with two callers each, through storms and the calm after each.
async fn episode(protocol: Protocol, seed: u64) -> Score {
    let mut rng = Rng::with_seed(seed);
    // The link's jitter comes from this thread's generator.
    fastrand::seed(seed);
    let fields: Vec<_> =
        (1..=rng.u8(1..=2)).map(|address| caller::field(address, rng.u64(1..=9))).collect();
    let cable = Cable::new(line(protocol, &fields), seed);
    let timing = [Timing::Serial, Timing::Network, Timing::Strict][rng.usize(..3)];
    let echo = if rng.u8(..4) == 0 { Echo::Present } else { Echo::Absent };
    cable.inject(Fault::Echo, f64::from(echo == Echo::Present));
    let (late_duplicates, tags_leave, readers_restart) =
        (rng.u8(..3) == 0, rng.u8(..3) == 0, rng.u8(..3) == 0);
    let timeout = rng.bool().then(|| Duration::from_millis(rng.u64(200..1000)));
    let to_cable = cable.clone();
    let endings = Endings::open(move || {
        timeout
            .into_iter()
            .fold(endpoint(protocol, &to_cable).timing(timing).echo(echo), Endpoint::timeout)
    });
    let weather = Weather {
        deadline: timeout.unwrap_or(LONGEST_DEADLINE),
        late_duplicates,
        cable: cable.clone(),
        endings: endings.await,
        stalls: Cell::new(0),
    };
    let mut callers = Vec::new();
    for ((address, field), number) in (1..).zip(&fields).flat_map(|it| [(it, 0), (it, 1)]) {
        callers.push(Caller::new(field.clone(), (address, number), &weather, rng.fork()));
    }

    let (mut parked, readers) = (Parked::new(seed), u8::try_from(fields.len()).unwrap());
    let more = [(Fault::LateDuplicate, weather.late_duplicates), (Fault::TagLeaves, tags_leave)];
    for _ in 0..4 {
        for fault in FAULTS.into_iter().chain(more.iter().filter(|it| it.1).map(|it| it.0)) {
            cable.inject(fault, [0.0, 0.0, 0.0, 0.01, 0.03, 0.1][rng.usize(..6)]);
        }
        // Other faults hide what late replies do: a lost connection takes them with it.
        if seed.is_multiple_of(2) {
            cable.mend();
            cable.inject(Fault::Late, 0.3);
        }
        let storm = join_all(callers.iter_mut().map(|caller| caller.storm(20)));
        tokio::select! {
            biased;
            _ = join(storm, weather.endings.draw(readers, rng.fork())) => {}
            () = mischief(&cable, &weather, readers_restart, rng.fork()) => {}
            () = parked.park(|| weather.endings.reader(1), fields[0].uids()[0]) => {}
        }
        cable.mend();
        sleep(CALM).await;
        join_all(callers.iter_mut().map(Caller::calm)).await;
    }
    let exchanges = weather.endings.exchanges();
    let (parked, mangled) = parked.collect();
    callers
        .iter()
        .fold(Score { exchanges, parked, mangled, ..Score::default() }, |sum, it| sum + it.score)
}

/// Tells the seed if its episode panics.
struct Episode(Protocol, u64);

impl Drop for Episode {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{} failed with TAGWIRE_SEED={}", self.0, self.1);
        }
    }
}

async fn run(protocol: Protocol) {
    let setting = |name| std::env::var(name).ok().map(|it| it.parse::<u64>().unwrap());
    let wanted = setting("TAGWIRE_EXCHANGES").unwrap_or(30_000);
    let seeds = setting("TAGWIRE_SEED").map_or(0..=u64::MAX, |seed| seed..=seed);
    let mut total = Score::default();
    for seed in seeds {
        let _episode = Episode(protocol, seed);
        total = total + episode(protocol, seed).await;
        sleep(CALM).await;
        let tasks = tokio::runtime::Handle::current().metrics().num_alive_tasks();
        assert_eq!(tasks, 0, "a task has outlived its handle");
        if total.exchanges >= wanted {
            break;
        }
    }
    println!("{protocol}: {total:?}");
    assert!(
        total.succeeded > total.failed / 2 && total.failed > 0 && total.cancelled > 0,
        "{total:?}"
    );
    assert!(total.parked > 0, "{total:?}");
    // One checksum byte passes a 256th of what is mangled. Without any, it would be one call in fifty.
    let is_weak = matches!(protocol, Protocol::Sl500 | Protocol::Dl990);
    assert!(total.mangled <= if is_weak { 1 + total.succeeded / 1000 } else { 0 }, "{total:?}");
}

macro_rules! protocols {
    ($($name:ident: $protocol:ident),*) => {$(
        #[tokio::test(start_paused = true)]
        async fn $name() {
            run(Protocol::$protocol).await;
        }
    )*};
}

protocols!(feig: Feig, rr9036: Rr9036, sl500: Sl500, dl990: Dl990);
