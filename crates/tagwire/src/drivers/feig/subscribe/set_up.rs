//! Giving a reader the settings for notification mode, noticing that it has lost them, and putting back its own.

use std::net::SocketAddrV4;
use std::time::Duration;

use tagwire_proto::feig::{GetTimer, InitializeBuffer, Storage};
use tokio::time::Instant;

use super::repair::Repair;
use crate::drivers::feig::Feig;
use crate::drivers::feig::configure::{INTERFACE, Plan};
use crate::drivers::feig::listen::TimerReading;
use crate::drivers::feig::settings::{self as s, Changes, ReaderMode, Settings};
use crate::link::Timing;
use crate::types::{Loss, Result, Rf};

/// A field that was switched on so recently is taken to be on still.
const FIELD_STAYS_ON: Duration = Duration::from_secs(10);
/// Long enough for a burst of calls to share a connection, and short enough not to hold up a reader
/// that cannot notify beside it.
pub(super) const LINGER: Duration = Duration::from_millis(100);

/// What the driver remembers of its subscriptions.
#[derive(Default)]
pub(in crate::drivers::feig) struct Subscribed {
    /// The values that the subscriptions have replaced.
    found: Option<Found>,
    timer: Option<TimerReading>,
    /// Where the reader was last told to connect to.
    destination: Option<SocketAddrV4>,
    /// A repair that was begun and not finished. The settings may no longer show that it is needed.
    repair: Option<Repair>,
    /// Whether the EEPROM may lack the settings. It is read only then.
    must_check_eeprom: bool,
    has_afi_filter: bool,
}

impl Subscribed {
    /// Whether a subscription has set the reader's AFI filter.
    pub(in crate::drivers::feig) fn has_afi_filter(&self) -> bool {
        self.has_afi_filter
    }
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

/// What a set-up has found in the reader.
pub(super) struct Findings {
    pub(super) repair: Option<Repair>,
    pub(super) was_notifying: bool,
    pub(super) timer: Option<TimerReading>,
}

impl Feig {
    /// Makes sure that the reader has these settings. `on_loss` hears of a loss before anything is written.
    pub(super) async fn set_up(
        &mut self,
        wanted: &Changes,
        storage: Storage,
        expect: Expect,
        on_loss: impl Fn(Loss) + Send + Sync,
    ) -> Result<Findings> {
        self.require_notification_pages()?;
        self.subscribed.has_afi_filter = wanted.get(s::AFI_ENABLE).is_some();
        if self.subscribed.has_afi_filter {
            let advice = "or set the AFI filter with FEIG's own tool, and subscribe without one";
            self.require_mr102_settings().await.map_err(|error| error.with_note(advice))?;
        }
        let is_first = expect != Expect::Unchanged;
        let timer = if is_first { None } else { self.read_timer().await? };
        let has_restarted =
            timer.zip(self.subscribed.timer).map(|(now, then)| now.shows_restart_since(then));
        let plan = Plan::new(self, wanted, Storage::Ram).await?;
        let before = plan.before(Storage::Ram);
        let was_notifying = before.page(INTERFACE).is_none();

        let needed =
            Repair::needed(wanted, &before, expect, self.subscribed.destination, has_restarted);
        let repair = self.subscribed.repair.into_iter().chain(needed).reduce(Repair::and);
        self.subscribed.repair = repair;
        repair.inspect(|it| on_loss(it.loss));
        let has_changed = !plan.differences.is_empty() || repair.is_some();
        // Two hosts that take a reader from each other must not wear out its EEPROM.
        self.subscribed.must_check_eeprom |=
            is_first || has_changed && repair.is_none_or(|it| it.other_host.is_none());

        // RAM comes first, so that a reader which refuses a setting does so before its EEPROM is written.
        self.note_found(wanted, &plan, Storage::Ram);
        plan.carry_out(self).await?;
        let mut needs_reset = false;
        if storage == Storage::Eeprom && self.subscribed.must_check_eeprom {
            needs_reset = self.store(wanted, &plan).await?;
        }
        if needs_reset {
            if was_notifying {
                on_loss(Loss::Restarted);
            }
            self.software_reset().await?;
        } else if repair.is_some_and(|it| it.discards_buffer) {
            self.send(InitializeBuffer).await?;
        }
        let is_known_on = |(rf, at): (Rf, Instant)| rf == Rf::On && at.elapsed() < FIELD_STAYS_ON;
        if has_changed || is_first && !self.switched_field.is_some_and(is_known_on) {
            self.switch_field_on().await?;
        }

        let timer = if is_first || needs_reset { self.read_timer().await? } else { timer };
        let destination = wanted.get(s::DEST_IP_ADDRESS).zip(wanted.get(s::DEST_IP_PORT));
        let subscribed = &mut self.subscribed;
        (subscribed.timer, subscribed.must_check_eeprom) = (timer, false);
        subscribed.destination = destination.map(|(ip, port)| SocketAddrV4::new(ip, port));
        Ok(Findings { repair: subscribed.repair.take(), was_notifying, timer })
    }

    /// Writes the pages that the EEPROM lacks. If the reader refuses, the changes of `in_ram` are undone too. Returns whether
    /// the stored mode has changed: other programs reset the reader after that, so a reset may be needed.
    async fn store(&mut self, wanted: &Changes, in_ram: &Plan<'_>) -> Result<bool> {
        let stored = async {
            // A reader that will not store the mode then costs one refused write, and no page that has to be put back.
            let plan = Plan::new(self, wanted, Storage::Eeprom).await?.with_mode_first();
            self.note_found(wanted, &plan, Storage::Eeprom);
            plan.carry_out(self).await.map(|()| plan.stores(INTERFACE))
        };
        let stored = stored.await;
        if stored.as_ref().is_err_and(Plan::is_refusal) {
            in_ram.undo(self).await;
        }
        stored
    }

    /// The values that were found first are the ones to put back.
    fn note_found(&mut self, wanted: &Changes, plan: &Plan<'_>, storage: Storage) {
        let found = self.subscribed.found.get_or_insert_default();
        let found = if storage == Storage::Ram { &mut found.ram } else { &mut found.eeprom };
        // The clone has no spare capacity, which counts in a site of many gates.
        *found = values_of(wanted, &plan.before(storage)).and(found).clone();
    }

    /// Another unit answers, so the old unit's settings and buffer are gone.
    pub(super) fn note_replacement(&mut self) {
        self.forget_tag_parameters();
        self.subscribed = Subscribed { repair: Some(Repair::REPLACEMENT), ..Subscribed::default() };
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
        // An AFI filter would go on hiding tags from inventories.
        let Found { ram, eeprom } = self.subscribed.found.clone().unwrap_or_default();
        if storage == Storage::Eeprom {
            self.establish(&afi_filter_in(&eeprom)?, Storage::Eeprom).await?;
        }
        self.establish(&Changes::new().set(s::READER_MODE, ReaderMode::Host)?, storage).await?;
        self.establish(&afi_filter_in(&ram)?, Storage::Ram).await?;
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
    pub(in crate::drivers::feig) fn disconnect_when_idle(&self, interface: &Settings) {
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

/// The part of `changes` that is about the AFI filter.
fn afi_filter_in(changes: &Changes) -> Result<Changes> {
    let filter = changes
        .get(s::AFI_ENABLE)
        .map_or(Ok(Changes::new()), |it| Changes::new().set(s::AFI_ENABLE, it))?;
    Ok(changes.get(s::AFI).into_iter().try_fold(filter, |filter, it| filter.set(s::AFI, it))?)
}
