//! Asking gates for their timers, by which the journal tells a restart that nobody has reported.
//!
//! The SDK reports a restart that it sees. But that `lost` event can die with the host, and a gate can restart while
//! no service runs. So the journal keeps each gate's timer, and compares it whenever the gate comes online. The
//! gate's events wait meanwhile, as a restart decides whether its records are repeats.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use tagwire::feig::Delivery;
use tagwire::{EventKind, Loss, Reader, ReaderId, ReaderState, Typed};

use super::gate::TimerReading;
use super::{Entry, millis, unix_millis};
use crate::board::Board;

/// The longest that a gate's events wait for its timer.
const DEADLINE: Duration = Duration::from_secs(3);

pub(super) struct Timers {
    board: Arc<Board>,
    /// For each gate that is being asked: the number of the question, and the events that wait for the answer.
    waiting: HashMap<ReaderId, (u64, Vec<Delivery>)>,
    waiting_events: usize,
    questions: u64,
    answers: FuturesUnordered<BoxFuture<'static, (ReaderId, u64, Option<TimerReading>)>>,
}

impl Timers {
    pub(super) fn new(board: Arc<Board>) -> Self {
        let (waiting, waiting_events, questions, answers) = Default::default();
        Self { board, waiting, waiting_events, questions, answers }
    }

    pub(super) fn waiting_events(&self) -> usize {
        self.waiting_events
    }

    /// Adds an event to `ready`, unless it has to wait for its gate's timer.
    pub(super) fn pass(&mut self, delivery: Delivery, ready: &mut Vec<Entry>) {
        let name = &delivery.event().reader;
        match delivery.event().kind {
            EventKind::Online if !self.waiting.contains_key(name) => self.ask(name),
            EventKind::Lost(Loss::Restarted) => {
                // An answer that is on its way may be from before the restart or after it, so it is not used.
                self.release(name, ready);
                self.ask(name);
                return ready.push(Entry::Event(delivery));
            }
            _ => {}
        }
        match self.waiting.get_mut(name) {
            Some((_, events)) => {
                events.push(delivery);
                self.waiting_events += 1;
            }
            None => ready.push(Entry::Event(delivery)),
        }
    }

    /// Asks every gate that is online. The older a stored reading is, the more drift must be allowed for.
    pub(super) fn refresh(&mut self) {
        for health in self.board.site.health() {
            if health.state == ReaderState::Online && !self.waiting.contains_key(&health.reader) {
                self.ask(&health.reader);
            }
        }
    }

    fn ask(&mut self, name: &ReaderId) {
        let gate = self.board.site.reader(name.as_str()).filter(|_| self.board.is_gate(name));
        let Some(gate) = gate else { return };
        self.questions += 1;
        let (name, question) = (name.clone(), self.questions);
        self.waiting.insert(name.clone(), (question, Vec::new()));
        let reading = tokio::time::timeout(DEADLINE, read_timer(gate));
        self.answers.push(reading.map(move |it| (name, question, it.ok().flatten())).boxed());
    }

    /// Waits for a gate's answer, and adds it and the gate's events to `ready`. Cancel safe.
    pub(super) async fn next_answer(&mut self, ready: &mut Vec<Entry>) {
        let Some((name, question, reading)) = self.answers.next().await else {
            return std::future::pending().await;
        };
        if self.waiting.get(&name).is_some_and(|it| it.0 == question) {
            ready.push(Entry::Timer(name.clone(), reading));
            self.release(&name, ready);
        }
    }

    fn release(&mut self, name: &ReaderId, ready: &mut Vec<Entry>) {
        let (_, events) = self.waiting.remove(name).unwrap_or_default();
        self.waiting_events -= events.len();
        ready.extend(events.into_iter().map(Entry::Event));
    }
}

/// `None` if the gate has no timer or does not answer.
async fn read_timer(gate: Reader) -> Option<TimerReading> {
    let Typed::Feig(gate) = gate.typed().await.ok()? else { return None };
    let asked = unix_millis(SystemTime::now());
    let timer = millis(gate.timer().await.ok()?.since_midnight());
    Some(TimerReading { timer, asked, answered: unix_millis(SystemTime::now()) })
}
