//! Which readers are alive. A reader that hangs up is not offline; one that misses its keepalives is.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::Duration;

use tagwire_proto::feig::{Diagnostics, Push, Status};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

use super::Ack;
use super::repeats::Repeats;
use crate::types::{EventKind, ReaderId, Warning, lock};

/// A reader is offline when it has been silent for so many keepalive intervals.
pub(super) const MISSED_INTERVALS: u32 = 3;
/// Readers count their interval in seconds.
const SHORTEST_INTERVAL: Duration = Duration::from_secs(1);
/// Each look goes through all readers, so a whole site's outage is gathered into few of them.
const SHORTEST_SLEEP: Duration = Duration::from_millis(100);
/// Further readers still deliver their events, but are not followed.
const MAX_READERS: usize = 65_536;

pub(super) struct Presence {
    /// The keepalive interval, if the user has stated it.
    interval: Option<Duration>,
    state: Mutex<State>,
    sooner: Notify,
    /// Signalled when a reader has been declared offline.
    pub(super) went_offline: Notify,
}

#[derive(Default)]
struct State {
    places: HashMap<ReaderId, Place>,
    readers: Vec<(ReaderId, Health)>,
    /// When [`Presence::overdue`] will look next.
    next_look: Option<Instant>,
}

/// Where a reader is among those followed, for good. It spares each frame a search by name.
#[derive(Clone, Copy)]
pub(super) struct Place(usize);

impl State {
    fn health(&mut self, place: Option<Place>) -> Option<&mut Health> {
        Some(&mut self.readers.get_mut(place?.0)?.1)
    }

    fn health_of(&mut self, reader: &ReaderId) -> Option<&mut Health> {
        self.health(self.places.get(reader).copied())
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Liveness {
    #[default]
    Unheard,
    Online,
    Offline,
}

#[derive(Default)]
struct Health {
    liveness: Liveness,
    silent_since: Option<Instant>,
    /// Its frames that wait for room in the queue. While any do, its keepalives are not being read.
    visits: usize,
    rhythm: Rhythm,
    repeats: Repeats,
    diagnostics: Diagnostics,
    trouble: Option<Status>,
}

/// A keepalive interval, learned.
#[derive(Default)]
struct Rhythm {
    last: Option<Instant>,
    last_gap: Option<Duration>,
    interval: Option<Duration>,
}

impl Rhythm {
    /// The interval never shrinks, as keepalives that were held up arrive in a burst. And it grows only
    /// with two long gaps in a row, as one is an outage.
    fn beat(&mut self, now: Instant) {
        if let Some(gap) = self.last.replace(now).map(|last| now - last) {
            let confirmed = self.last_gap.replace(gap).map_or(gap, |before| before.min(gap));
            self.interval = self.interval.max(Some(confirmed));
        }
    }
}

impl Health {
    fn deadline(&self, stated: Option<Duration>) -> Option<Instant> {
        let interval = stated.or(self.rhythm.interval)?.max(SHORTEST_INTERVAL);
        let watched = self.liveness != Liveness::Offline && self.visits == 0;
        self.silent_since.filter(|_| watched).map(|since| since + interval * MISSED_INTERVALS)
    }

    /// The warning that a frame calls for, if it differs from the last of its kind.
    fn warning(&mut self, push: &Push) -> Option<Warning> {
        match push {
            Push::Keepalive(flags) => {
                let changed = std::mem::replace(&mut self.diagnostics, *flags) != *flags;
                (changed && !flags.is_empty()).then_some(Warning::Diagnostics(*flags))
            }
            Push::Records(notification) => {
                let trouble = match notification.status {
                    Status::Ok
                    | Status::MoreData
                    | Status::BufferEmpty
                    | Status::BufferOverflow => None,
                    other => Some(other),
                };
                let changed = std::mem::replace(&mut self.trouble, trouble) != trouble;
                trouble.filter(|_| changed).map(Warning::Status)
            }
        }
    }
}

impl Presence {
    pub(super) fn new(interval: Option<Duration>) -> Self {
        Self {
            interval,
            state: Mutex::default(),
            sooner: Notify::new(),
            went_offline: Notify::new(),
        }
    }

    /// Follows a reader from now on, unless there are too many.
    pub(super) fn follow(&self, reader: &ReaderId) -> Option<Place> {
        let State { places, readers, .. } = &mut *lock(&self.state);
        if readers.len() < MAX_READERS && !places.contains_key(reader) {
            places.insert(reader.clone(), Place(readers.len()));
            readers.push((reader.clone(), Health::default()));
        }
        places.get(reader).copied()
    }

    /// Notes a frame from a reader, which counts as alive for as long as the result is kept.
    pub(super) fn visit(
        &self,
        place: Option<Place>,
        push: &Push,
        ack: Ack,
        now: Instant,
    ) -> Visit<'_> {
        let mut state = lock(&self.state);
        let mut unfollowed = Health { liveness: Liveness::Online, ..Health::default() };
        let health = state.health(place).unwrap_or(&mut unfollowed);
        health.visits += 1;
        let mismatch = match push {
            Push::Keepalive(_) => {
                health.rhythm.beat(now);
                None
            }
            Push::Records(frame) => frame
                .records
                .first()
                .and_then(|first| health.repeats.frame_came(first, ack, now))
                .map(Box::new),
        };
        let was = std::mem::replace(&mut health.liveness, Liveness::Online);
        let came_online = was != Liveness::Online;
        Visit { presence: self, place, came_online, warning: health.warning(push), mismatch }
    }

    /// Marks a reader online and calls `report`, unless it is online. Either way, keepalives are expected from now.
    pub(super) fn declare_online(&self, reader: &ReaderId, report: impl FnOnce()) {
        let (place, mut state) = (self.follow(reader), lock(&self.state));
        if let Some(health) = state.health(place)
            && std::mem::replace(&mut health.liveness, Liveness::Online) != Liveness::Online
        {
            report();
        }
        self.restart_clock(&mut state, place, Instant::now());
    }

    pub(super) fn expect_repeat(&self, place: Option<Place>) {
        if let Some(health) = lock(&self.state).health(place) {
            health.repeats.expect();
        }
    }

    /// Whether a valid frame has ever come from there.
    pub(super) fn knows(&self, reader: &ReaderId) -> bool {
        lock(&self.state).places.contains_key(reader)
    }

    pub(super) fn is_offline(&self, reader: &ReaderId) -> bool {
        lock(&self.state)
            .health_of(reader)
            .is_some_and(|health| health.liveness == Liveness::Offline)
    }

    /// Waits until some readers have been silent for too long.
    pub(super) async fn overdue(&self) -> Vec<ReaderId> {
        loop {
            let next_look = {
                let now = Instant::now();
                let mut state = lock(&self.state);
                let deadlines = state
                    .readers
                    .iter()
                    .filter_map(|(id, it)| Some((id, it.deadline(self.interval)?)));
                let overdue: Vec<_> =
                    deadlines.clone().filter(|it| it.1 <= now).map(|it| it.0.clone()).collect();
                if !overdue.is_empty() {
                    return overdue;
                }
                state.next_look = deadlines.map(|it| it.1.max(now + SHORTEST_SLEEP)).min();
                state.next_look
            };
            match next_look {
                Some(time) => {
                    tokio::select! { () = sleep_until(time) => {}, () = self.sooner.notified() => {} }
                }
                None => self.sooner.notified().await,
            }
        }
    }

    /// Marks a reader offline and calls `report`, unless it has been heard from meanwhile.
    pub(super) fn declare_offline(&self, reader: &ReaderId, report: impl FnOnce()) {
        let mut state = lock(&self.state);
        if let Some(health) = state.health_of(reader)
            && health.deadline(self.interval).is_some_and(|deadline| deadline <= Instant::now())
        {
            health.liveness = Liveness::Offline;
            report();
            self.went_offline.notify_one();
        }
    }

    fn restart_clock(&self, state: &mut State, place: Option<Place>, now: Instant) {
        let Some(health) = state.health(place) else { return };
        health.silent_since = Some(now);
        if let Some(deadline) = health.deadline(self.interval)
            && state.next_look.is_none_or(|look| deadline < look)
        {
            state.next_look = Some(deadline);
            self.sooner.notify_one();
        }
    }
}

/// A frame that is being delivered.
pub(super) struct Visit<'a> {
    presence: &'a Presence,
    place: Option<Place>,
    came_online: bool,
    warning: Option<Warning>,
    /// About acknowledgement. It is rare, so it is on the heap.
    mismatch: Option<Box<EventKind>>,
}

impl Visit<'_> {
    /// The next thing that the frame says about the reader itself.
    pub(super) fn news(&mut self) -> Option<EventKind> {
        let online = std::mem::take(&mut self.came_online).then_some(EventKind::Online);
        online
            .or_else(|| self.warning.take().map(EventKind::Warning))
            .or_else(|| self.mismatch.take().map(|it| *it))
    }

    /// The reader's silence counts from now. Dropping the visit does the same, but has to read the clock.
    pub(super) fn end(&mut self, now: Instant) {
        let Some(place) = self.place.take() else { return };
        let mut state = lock(&self.presence.state);
        if let Some(health) = state.health(Some(place)) {
            health.visits = health.visits.saturating_sub(1);
        }
        self.presence.restart_clock(&mut state, Some(place), now);
    }
}

impl Drop for Visit<'_> {
    fn drop(&mut self) {
        if self.place.is_some() {
            self.end(Instant::now());
        }
    }
}
