//! Giving a reader the settings for notification mode, noticing that it has lost them, and putting back its own.

use std::time::Duration;

use tagwire_proto::feig::{GetTimer, InitializeBuffer, Storage};
use tokio::time::Instant;

use crate::drivers::feig::Feig;
use crate::drivers::feig::configure::{INTERFACE, Plan};
use crate::drivers::feig::settings::{self as s, Changes, ReaderMode, Settings};
use crate::link::Timing;
use crate::types::{Loss, Result};

/// Long enough for a burst of calls to share a connection, and short enough not to hold up a reader
/// that cannot notify beside it.
pub(super) const LINGER: Duration = Duration::from_millis(100);

/// What the driver remembers of its subscriptions.
#[derive(Default)]
pub(in crate::drivers::feig) struct Subscribed {
    /// What they have replaced.
    found: Option<Found>,
    timer: Option<TimerReading>,
    /// A repair that was begun and not finished. The settings may no longer show that it is needed.
    repair: Option<Repair>,
}

#[derive(Clone, Default)]
struct Found {
    ram: Changes,
    eeprom: Changes,
}

/// What the reader is expected to have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Expect {
    Anything,
    /// The settings, from an earlier subscriber, which may have had another port.
    Resumed,
    /// The settings, and no restart since the last check.
    Unchanged,
}

/// What is wrong with a reader.
#[derive(Clone, Copy)]
pub(super) struct Repair {
    pub(super) loss: Loss,
    /// Whether it has been notifying with other settings, so that its open connections are not to be believed.
    pub(super) distrusts_connections: bool,
    /// Whether its buffer may hold other blocks. A record does not say at which block its data starts.
    discards_buffer: bool,
}

impl Repair {
    /// `before` has the pages that differ from what is `wanted`.
    fn needed(
        wanted: &Changes,
        before: &Settings,
        expect: Expect,
        restarted: bool,
    ) -> Option<Self> {
        let mut differing: Vec<_> =
            wanted.differences(before).into_iter().map(|it| it.field).collect();
        differing.retain(|field| before.page(field.page()).is_some());
        let was_notifying = !differing.contains(&s::READER_MODE.field());
        let discards_buffer = was_notifying
            && differing.contains(&s::DB_ADR.field())
            && !differing.contains(&s::TR_DATA_DB.field());
        let has_lost_settings = match expect {
            Expect::Anything => false,
            Expect::Resumed => differing.iter().any(|it| *it != s::DEST_IP_PORT.field()),
            Expect::Unchanged => !differing.is_empty(),
        };
        let loss = if has_lost_settings || restarted {
            Loss::Restarted
        } else {
            discards_buffer.then_some(Loss::Untrusted)?
        };
        let distrusts_connections = was_notifying && !differing.is_empty();
        Some(Self { loss, distrusts_connections, discards_buffer })
    }

    fn and(self, other: Self) -> Self {
        Self {
            loss: self.loss,
            distrusts_connections: self.distrusts_connections || other.distrusts_connections,
            discards_buffer: self.discards_buffer || other.discards_buffer,
        }
    }
}

/// The reader's timer, which starts at zero when the reader does (5.12), at some moment between two instants.
#[derive(Clone, Copy)]
struct TimerReading {
    value: Duration,
    asked: Instant,
    answered: Instant,
}

impl TimerReading {
    /// Whether the timer has started again since `earlier`, and not merely run on or passed midnight.
    fn shows_restart_since(self, earlier: Self) -> bool {
        const DAY: Duration = Duration::from_secs(86_400);
        let (least, most) = (self.asked - earlier.answered, self.answered - earlier.asked);
        let drift = Duration::from_millis(20) + most / 1000;
        let lowest = (earlier.value + least).saturating_sub(drift);
        let day = DAY.as_millis();
        let ahead = (self.value.as_millis() + day - lowest.as_millis() % day) % day;
        self.value <= most + drift && ahead > (most.saturating_sub(least) + drift * 2).as_millis()
    }
}

impl Feig {
    /// Makes sure that the reader has these settings. `on_repair` hears of a loss before anything is written.
    pub(super) async fn set_up(
        &mut self,
        wanted: &Changes,
        storage: Storage,
        expect: Expect,
        on_repair: impl FnOnce(Repair) + Send,
    ) -> Result<Option<Repair>> {
        self.require_notification_pages()?;
        let timer = if expect == Expect::Unchanged { self.read_timer().await? } else { None };
        let restarted = timer
            .zip(self.subscribed.timer)
            .is_some_and(|(now, then)| now.shows_restart_since(then));
        let plan = Plan::new(self, wanted, storage).await?;
        let before = plan.before(Storage::Ram);
        let needed = Repair::needed(wanted, &before, expect, restarted);
        let repair = self.subscribed.repair.into_iter().chain(needed).reduce(Repair::and);
        self.subscribed.repair = repair;
        repair.map(on_repair);

        // What was found first is what is put back.
        let earlier = self.subscribed.found.take().unwrap_or_default();
        self.subscribed.found = Some(Found {
            ram: values_of(wanted, &before).and(&earlier.ram),
            eeprom: values_of(wanted, &plan.before(Storage::Eeprom)).and(&earlier.eeprom),
        });
        plan.carry_out(self).await?;
        if plan.stores(INTERFACE) {
            // Other programs reset the reader after they store a mode, so it may be needed.
            self.software_reset().await?;
        } else if repair.is_some_and(|it| it.discards_buffer) {
            self.send(InitializeBuffer).await?;
        }
        self.subscribed.timer =
            if expect == Expect::Unchanged { timer } else { self.read_timer().await? };
        Ok(self.subscribed.repair.take())
    }

    /// `None` if the reader refuses. A restart then shows only in its settings.
    async fn read_timer(&mut self) -> Result<Option<TimerReading>> {
        let asked = Instant::now();
        match self.send(GetTimer).await {
            Ok(time) => Ok(Some(TimerReading {
                value: time.since_midnight(),
                asked,
                answered: Instant::now(),
            })),
            Err(error) if error.status().is_some() => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub(super) async fn leave_notification_mode(&mut self, storage: Storage) -> Result<()> {
        self.establish(&Changes::new().set(s::READER_MODE, ReaderMode::Host)?, storage).await?;
        self.subscribed = Subscribed::default();
        self.station.link.port.release_after(None);
        Ok(())
    }

    pub(super) async fn restore_found_settings(&mut self) -> Result<()> {
        let Some(Found { ram, eeprom }) = self.subscribed.found.clone() else { return Ok(()) };
        self.establish(&eeprom, Storage::Eeprom).await?;
        self.establish(&ram, Storage::Ram).await?;
        self.subscribed = Subscribed::default();
        if ram.get(s::READER_MODE).is_some_and(|mode| mode != ReaderMode::Notification) {
            self.station.link.port.release_after(None);
        }
        Ok(())
    }

    /// Keeps the connection closed between calls, if the reader is notifying somebody else.
    pub(in crate::drivers::feig) fn let_it_notify(&self, interface: &Settings) {
        let port = &self.station.link.port;
        if interface.get(s::READER_MODE) == Ok(ReaderMode::Notification)
            && self.subscribed.found.is_none()
            && port.settings().timing == Timing::Network
        {
            tracing::info!(
                reader = %self.station.id(),
                "the reader is in notification mode, and some models cannot notify during a call"
            );
            port.release_after(Some(LINGER));
        }
    }
}

/// The values in `settings` of the fields that `changes` sets.
fn values_of(changes: &Changes, settings: &Settings) -> Changes {
    let value =
        |field: s::Field| Changes::new().parse(&field.to_string(), &settings.text(field)?).ok();
    changes.fields().filter_map(value).fold(Changes::new(), |all, one| all.and(&one))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timer_that_runs_on_or_passes_midnight_shows_no_restart() {
        let start = Instant::now();
        let reading = |at: u64, value: u64| TimerReading {
            value: Duration::from_secs(value),
            asked: start + Duration::from_secs(at),
            answered: start + Duration::from_secs(at) + Duration::from_millis(5),
        };
        for (before, elapsed, after, restarted) in [
            (100, 60, 160, false),
            (100, 60, 30, true),
            (0, 60, 59, true),
            (86_390, 60, 50, false),
            (86_390, 60, 5, true),
            (100, 3 * 86_400, 110, false),
            (100, 3 * 86_400, 7200, true),
            // Somebody has set it to the time of day.
            (100, 60, 43_200, false),
        ] {
            let shown = reading(elapsed, after).shows_restart_since(reading(0, before));
            assert_eq!(shown, restarted, "{before} s, then {after} s");
        }
    }
}
