//! Any readers of a line die, fall ill and come back, from a seed. Isolation, truth and recovery must hold, within times
//! that follow from the changes that were drawn. `docs/internals/simulations.md` has the command for a long run.

use std::time::Duration;

use fastrand::Rng;
use futures::StreamExt;
use tagwire::{ErrorKind, EventKind, Protocol};
use tagwire_sim::Ailment;
use tokio::time::{Instant, sleep, timeout_at};

use crate::rig::{self, Rig, Via, address_of};
use crate::{ms, setting};

const AILMENTS: [Ailment; 5] = [
    Ailment::PowerOff,
    Ailment::CableCut,
    Ailment::Garbled,
    Ailment::OnlyProbes,
    Ailment::NoInventory,
];
/// What a try costs at most, for a reader that fails at probes.
const SHORT_TRY: Duration = Duration::from_millis(150);
/// What the probes before a command can take, after commands have gone unanswered.
const RESYNC: Duration = Duration::from_millis(700);

fn answers_probes(ailment: Ailment) -> bool {
    matches!(ailment, Ailment::OnlyProbes | Ailment::NoInventory)
}

#[derive(Clone, Default, Debug)]
struct Truth {
    ailment: Option<Ailment>,
    /// Each ailment that it has had since the line was last settled.
    history: Vec<Ailment>,
    is_reported_offline: bool,
}

struct Run {
    rig: Rig,
    rng: Rng,
    readers: Vec<Truth>,
    /// What a try costs at most, for a reader that answers probes.
    long_try: Duration,
    /// That of the whole line, while all are well.
    round: Duration,
    /// Inventories a second: of the whole line, and of a reader that has the line to itself.
    rates: (f64, f64),
}

impl Run {
    async fn start(protocol: Protocol, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        fastrand::seed(seed);
        let (via, count) = ([Via::Serial, Via::Gateway][usize::from(seed % 2 == 1)], rng.u8(2..=8));
        let alone =
            Rig::new(protocol, via, 1).await.watched().await.poll_rate(&[1], ms(5000)).await;
        let (rig, all) =
            (Rig::new(protocol, via, count).await.watched().await, (1..=count).collect::<Vec<_>>());
        let (round, rate) =
            (rig.longest_gap(&all, ms(3000)).await, rig.poll_rate(&all, ms(5000)).await);
        let (readers, long_try) =
            (vec![Truth::default(); count.into()], rig::deadline(protocol, via) + RESYNC);
        Self { rig, rng, readers, long_try, round, rates: (rate, alone) }
    }

    fn addresses(&self, is_chosen: impl Fn(&Truth) -> bool) -> Vec<u8> {
        (1..).zip(&self.readers).filter(|(_, it)| is_chosen(it)).map(|(at, _)| at).collect()
    }

    fn count(&self, is_chosen: impl Fn(&Truth) -> bool) -> u32 {
        self.addresses(is_chosen).len().try_into().unwrap()
    }

    /// Gives a random part of the line one ailment, or each reader its own, or cures that part.
    fn change(&mut self) {
        let (share, common) = (self.rng.f64(), self.rng.usize(..9));
        for (index, truth) in self.readers.iter_mut().enumerate() {
            if self.rng.f64() < share {
                let choice = if common == 8 { self.rng.usize(..8) } else { common };
                truth.ailment = AILMENTS.get(choice).copied();
                truth.history.extend(truth.ailment);
                match truth.ailment {
                    Some(ailment) => self.rig.line.afflict(index, ailment),
                    None => self.rig.line.cure(index),
                }
            }
        }
    }

    /// Takes in the next event, if one comes by `until`.
    async fn follow(&mut self, until: Instant) -> Option<()> {
        let event = timeout_at(until, self.rig.events.next()).await.ok()?.unwrap();
        let truth = &mut self.readers[usize::from(address_of(&event)) - 1];
        assert!(!truth.history.is_empty(), "a reader that has been well all along gave: {event}");
        match event.kind {
            EventKind::Offline => truth.is_reported_offline = true,
            EventKind::Online => truth.is_reported_offline = false,
            EventKind::Warning(_) => {}
            _ => panic!("no tag has moved: {event}"),
        }
        Some(())
    }

    /// Makes up to three changes in quick succession, and waits until the events tell the truth.
    async fn upset(&mut self) {
        let (start, changes) = (Instant::now(), self.rng.u32(1..=3));
        self.rig.forget_polls();
        for _ in 0..changes {
            let until = Instant::now() + ms(self.rng.u64(..4000));
            while self.follow(until).await.is_some() {}
            self.change();
        }
        let slow = self.count(|it| it.history.iter().copied().any(answers_probes));
        let quick = self.count(|it| it.history.iter().any(|it| !answers_probes(*it)));
        // Each change can cost one full deadline. A reader that answers probes can cost two, and any other two short tries.
        let onset = self.long_try * (changes + 2 * slow) + SHORT_TRY * 2 * quick + self.round * 2;
        // A failing reader has its next try within 4 s, or when all that share its tenth of the line have had one.
        let wait = ms(4000) + (self.long_try * slow + SHORT_TRY * quick) * 10;
        let last_step = Instant::now();
        let is_unreported = |it: &Truth| it.ailment.is_some() && !it.is_reported_offline;
        while self.count(is_unreported) > 0 {
            let event = self.follow(last_step + onset).await;
            assert!(event.is_some(), "truth: not offline after {onset:?}: {:#?}", self.readers);
        }
        // An event may still be on its way from before the last change.
        while self.follow(last_step + self.long_try * 2).await.is_some() {}
        while self.count(|it| it.ailment.is_some() != it.is_reported_offline) > 0 {
            let event = self.follow(last_step + onset + wait).await;
            assert!(event.is_some(), "recovery: not online after {wait:?}: {:#?}", self.readers);
        }
        let gap = self.rig.longest_gap_since(&self.addresses(|it| it.history.is_empty()), start);
        assert!(
            gap <= onset,
            "isolation: unpolled for {gap:?}, not {onset:?}: {:#?}",
            self.readers
        );
    }

    /// Nothing changes for a while. The readers that are well keep their share of the line, and serve callers.
    async fn rest(&mut self) {
        let well = self.addresses(|it| it.ailment.is_none());
        let has =
            |kind| self.count(|it| it.ailment.is_some_and(|it| answers_probes(it) == kind)) > 0;
        let span = if has(true) { self.long_try * 15 } else { ms(15_000) };
        let mut lost = Duration::ZERO;
        // A tenth for each kind of failure, and the tries whose pauses are still growing.
        for (kind, cost) in [(true, self.long_try), (false, SHORT_TRY)] {
            lost += (span / 10 + cost * 3) * u32::from(has(kind));
        }
        let rate = self.rig.poll_rate(&well, span).await;
        let undisturbed =
            self.rates.0.min(self.rates.1 * f64::from(self.count(|it| it.ailment.is_none())));
        // The rates are counts of whole polls, and good to 5%.
        let least = undisturbed * (0.95 - lost.div_duration_f64(span));
        assert!(
            rate >= least,
            "isolation: {rate} polls a second, not {least}: {:#?}",
            self.readers
        );

        while self.follow(Instant::now()).await.is_some() {}
        for (address, truth) in (1..).zip(&mut self.readers) {
            assert_eq!(
                truth.is_reported_offline,
                truth.ailment.is_some(),
                "truth: reader {address}"
            );
            if truth.ailment.is_none() {
                self.rig.write(address, address).await;
            } else if truth.history.iter().all(|it| Some(*it) == truth.ailment) {
                let error =
                    self.rig.bus.reader(address.into()).unwrap().inventory().await.unwrap_err();
                let is_garbled = truth.ailment == Some(Ailment::Garbled);
                let kind = if is_garbled { ErrorKind::BadReply } else { ErrorKind::Timeout };
                assert_eq!(error.kind(), kind, "truth: {error}");
            }
            // The link may not yet have tried an ill reader since its earlier ailments.
            truth.history.retain(|_| truth.ailment.is_some());
        }
    }
}

async fn isolation_truth_and_recovery_hold_as_readers_fail_and_return(protocol: Protocol) {
    let seeds = match setting("TAGWIRE_SEED") {
        Some(seed) => seed..seed + 1,
        None => 0..setting("TAGWIRE_RUNS").unwrap_or(4),
    };
    for seed in seeds {
        println!("TAGWIRE_SEED={seed}");
        let mut run = Run::start(protocol, seed).await;
        for _ in 0..3 {
            run.upset().await;
            run.rest().await;
        }
        drop(run);
        sleep(ms(10_000)).await;
    }
}

on_each_protocol!(isolation_truth_and_recovery_hold_as_readers_fail_and_return);
