//! How each reader on a shared line has been doing, and how much of the line it may therefore use.
//!
//! ```text
//!            another reader misses a full deadline
//! Trusted ─────────────────────────────────────────> Suspect ── a probe is answered ──> Trusted
//!    │ a failure                                        │ a failure
//!    └──────────────────> Failed once <─────────────────┘
//!                              │ another failure
//!                              v
//!                           Failing ── real work succeeds ──> Trusted
//! ```
//!
//! A reader in any state but `Trusted` must answer a short probe before it is sent a command.
//!
//! A failing reader has a budget. Its commands fail at once, with its last fault, except for one try now and then.
//! All readers that fail at probes share a tenth of the line for those tries. All readers that answer probes and
//! fail at commands share another tenth, so that their long deadlines do not delay the return of the others.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::Instant;

use crate::link::fault::Fault;
use crate::link::settings::Settings;
use crate::types::Address;

/// The least time that a short probe is given, besides the time of [`PROBE_BYTES`] on the wire.
const SHORT_DEADLINE: Duration = Duration::from_millis(100);
const PROBE_BYTES: usize = 32;
/// A reader is failing after so many failures. A single one may be a lost frame.
const FAILING: u32 = 2;
/// After a failed try, the others of its kind wait so many times as long as that try took.
const REST: u32 = 9;
/// A reader's pauses grow to this, or to [`REST`] times its try if that is longer.
const LONG_PAUSE: Duration = Duration::from_secs(4);
/// For so long after a reader has begun to fail at probes, one missed probe shows that another has failed with it.
const TOGETHER: Duration = Duration::from_secs(1);
/// A failing reader keeps its place in the order of tries for so long after a command for it was refused.
const PLACE_KEPT: Duration = Duration::from_secs(2);
/// A reader that does other work for so long has recovered, even if the command that failed is never sent again.
const PROBATION: Duration = Duration::from_secs(10);

/// What is done with a command.
#[derive(Clone, Debug)]
pub(in crate::link::core) enum Admission {
    Send,
    /// Its reader must first answer a probe within this time.
    ProbeFirst(Duration),
    /// It fails unsent.
    Refuse(Fault),
}

/// The kind of request that went unanswered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::link::core) enum Step {
    Probe,
    /// The command of this name.
    Command(&'static str),
}

/// A try that has ended without a reply.
#[derive(Clone, Debug)]
pub(in crate::link::core) struct Failure {
    pub(in crate::link::core) step: Step,
    pub(in crate::link::core) fault: Fault,
    /// How long the try had the line, and when it ended.
    pub(in crate::link::core) cost: Duration,
    pub(in crate::link::core) at: Instant,
}

#[derive(Debug, Default)]
pub(in crate::link::core) struct Readers {
    by_address: BTreeMap<Address, Reader>,
    /// How often a reader that was trusted has missed a full deadline. Each time, all others become suspect.
    alarms: u64,
    /// When a reader last began to fail at probes.
    last_death: Option<Instant>,
}

#[derive(Debug, Default)]
struct Reader {
    /// The value of [`Readers::alarms`] when the reader last answered.
    alarms: u64,
    has_missed_last_request: bool,
    /// How long it took to begin its answer to the last probe.
    latency: Option<Duration>,
    /// Its failures since real work last succeeded.
    failures: u32,
    last_failure: Option<Failure>,
    /// When a command for it was last refused.
    refused_at: Option<Instant>,
    /// When it first answered a command after its last failure.
    working_since: Option<Instant>,
}

impl Reader {
    /// Its last failure, if it is failing.
    fn failing(&self) -> Option<&Failure> {
        self.last_failure.as_ref().filter(|_| self.failures >= FAILING)
    }

    /// The pauses are 1, 4 and 16 times as long as the try, up to a limit.
    fn is_paused(&self, now: Instant) -> bool {
        self.failing().is_some_and(|Failure { cost, at, .. }| {
            let growing = cost.saturating_mul(4_u32.saturating_pow(self.failures - FAILING));
            now < *at + growing.min(LONG_PAUSE.max(*cost * REST))
        })
    }

    fn failed_probe(&mut self) -> Option<&mut Failure> {
        self.last_failure.as_mut().filter(|it| it.step == Step::Probe)
    }
}

impl Readers {
    /// Decides on a command for a reader that shares its line.
    pub(in crate::link::core) fn admit(
        &mut self,
        address: Address,
        settings: &Settings,
        now: Instant,
    ) -> Admission {
        let reader = self.by_address.entry(address).or_default();
        let is_outage = self.last_death.is_some_and(|it| now < it + TOGETHER);
        if is_outage && reader.failures < FAILING && reader.failed_probe().is_some() {
            (reader.failures, self.last_death) = (FAILING, Some(now));
            if let Some(failure) = reader.failed_probe() {
                failure.at = now;
            }
        }
        let is_trusted = reader.alarms == self.alarms && !reader.has_missed_last_request;
        match self.over_budget(address, now).map(|failure| failure.fault.clone()) {
            Some(fault) => {
                self.by_address.entry(address).or_default().refused_at = Some(now);
                Admission::Refuse(Fault::Offline(fault.into()))
            }
            None if is_trusted => Admission::Send,
            None => Admission::ProbeFirst(self.short_deadline(address, settings)),
        }
    }

    /// The reader's last failure, if it may not be tried now. Of the readers that want a try, the one that has
    /// waited longest gets it.
    fn over_budget(&self, address: Address, now: Instant) -> Option<&Failure> {
        let reader = self.by_address.get(&address)?;
        let own = reader.failing()?;
        let sharing_budget = self.by_address.iter().filter_map(|(&other, reader)| {
            let theirs = reader.failing()?;
            let is_same_budget = (theirs.step == Step::Probe) == (own.step == Step::Probe);
            is_same_budget.then_some((other, reader, theirs))
        });
        let must_wait = sharing_budget.clone().any(|(other, reader, theirs)| {
            let is_resting = now < theirs.at + theirs.cost * REST;
            let is_ahead = theirs.at < own.at
                && reader.refused_at.is_some_and(|it| now < it + PLACE_KEPT)
                && !reader.is_paused(now);
            other != address && (is_resting || is_ahead)
        });
        // A reader that is seldom asked keeps no place, and could be asked just after another's try every time.
        let all_tries: Duration =
            sharing_budget.map(|(_, _, theirs)| theirs.cost * (REST + 1)).sum();
        let is_overdue = now >= own.at + all_tries * 2;
        (reader.is_paused(now) || must_wait && !is_overdue).then_some(own)
    }

    /// At least twice the reader's latency, so that a slow network does not make it seem dead. A reader that has
    /// never answered is taken to be as fast as the fastest.
    fn short_deadline(&self, address: Address, settings: &Settings) -> Duration {
        let own = self.by_address.get(&address).and_then(|it| it.latency);
        let latency = own.or_else(|| self.by_address.values().filter_map(|it| it.latency).min());
        (SHORT_DEADLINE + settings.wire_time(PROBE_BYTES)).max(latency.unwrap_or_default() * 2)
    }

    /// An answered probe lets a silent reader try a command. It does not end the budget.
    pub(in crate::link::core) fn probe_answered(&mut self, address: Address, latency: Duration) {
        let reader = self.answered(address);
        reader.latency = Some(latency);
        reader.last_failure.take_if(|it| it.step == Step::Probe);
    }

    /// A probe that has timed out was answered after all. If a longer wait is possible, the reader is given it at once.
    pub(in crate::link::core) fn probe_answered_late(
        &mut self,
        address: Address,
        latency: Duration,
        was_short: bool,
    ) {
        if let Some(reader) = self.by_address.get_mut(&address) {
            reader.latency = Some(latency);
            reader.last_failure.take_if(|it| was_short && it.step == Step::Probe);
        }
    }

    /// After a command has failed, only a command of the same name ends the budget at once. A reader that fails every
    /// inventory may well answer the reset before it.
    pub(in crate::link::core) fn command_answered(
        &mut self,
        address: Address,
        name: &'static str,
        now: Instant,
    ) {
        let reader = self.answered(address);
        let has_proved_itself = match reader.last_failure.as_ref().map(|it| it.step) {
            Some(Step::Command(failed)) if failed != name => {
                now >= *reader.working_since.get_or_insert(now) + PROBATION
            }
            _ => true,
        };
        if has_proved_itself {
            (reader.failures, reader.last_failure) = (0, None);
        }
    }

    fn answered(&mut self, address: Address) -> &mut Reader {
        let reader = self.by_address.entry(address).or_default();
        (reader.alarms, reader.has_missed_last_request) = (self.alarms, false);
        reader
    }

    /// A try that was [admitted](Self::admit) has failed.
    pub(in crate::link::core) fn failed(&mut self, address: Address, failure: Failure) {
        let reader = self.by_address.entry(address).or_default();
        let had_full_deadline = failure.step != Step::Probe || reader.alarms == self.alarms;
        if reader.failures == 0 && had_full_deadline {
            self.alarms += 1;
        }
        reader.failures = reader.failures.saturating_add(1);
        if reader.failures == FAILING && failure.step == Step::Probe {
            self.last_death = Some(failure.at);
        }
        (reader.last_failure, reader.working_since) = (Some(failure), None);
        reader.has_missed_last_request = true;
    }

    /// A request has gone unanswered that had no need of admission, such as a scan's.
    pub(in crate::link::core) fn missed(&mut self, address: Address) {
        self.by_address.entry(address).and_modify(|it| it.has_missed_last_request = true);
    }

    /// The readers' silence may have been the old connection's, so their pauses end.
    pub(in crate::link::core) fn reconnected(&mut self) {
        self.last_death = None;
        for failure in self.by_address.values_mut().filter_map(Reader::failed_probe) {
            failure.cost = Duration::ZERO;
        }
    }

    /// The readers that answered when they were last asked.
    pub(in crate::link::core) fn well(&self) -> impl Iterator<Item = Address> {
        let is_well = |it: &Reader| {
            it.latency.is_some() && !it.has_missed_last_request && it.failing().is_none()
        };
        self.by_address.iter().filter(move |(_, it)| is_well(it)).map(|(&address, _)| address)
    }
}
