//! The desk's task, which takes the watch's events and the callers' commands, and decides what to do next.

use futures::StreamExt;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use super::feed::Publisher;
use super::pad::Pad;
use super::switching::Order;
use super::{DeskOptions, Stack, Tagging};
use crate::api::{Hold, PollControl, Reader, Watch};
use crate::data::library::Item;
use crate::types::{Alarm, EventKind, Result, Switch, TagEvent, Uid};

/// The blocks that hold an item in ISO 28560-3. The watch reads them, so that each arrival has its barcode.
pub(super) const ITEM_BLOCKS: usize = 9;

type Reply<T> = oneshot::Sender<Result<T>>;

pub(super) enum Command {
    SetAlarm(String, Alarm, Reply<Switch>),
    SetTagAlarm(Uid, Alarm, Reply<Switch>),
    WriteSet(String, u8, Reply<Tagging>),
    WriteItem(Uid, Item, Reply<Tagging>),
    Refresh(Uid, Reply<()>),
}

/// Work that no caller waits for.
#[derive(Clone, Copy)]
enum Chore {
    Read(Uid),
    /// Tries to finish the pending order at this index, or ends the order if its time is up.
    Resume(usize),
}

pub(super) struct Task {
    pub(super) reader: Reader,
    pub(super) pad: Pad,
    /// The pending switches, oldest first. No tag is in two of them.
    pub(super) orders: Vec<Order>,
    pub(super) control: PollControl,
    events: Publisher,
    stacks: watch::Sender<Stack>,
}

impl Task {
    pub(super) fn new(
        reader: Reader,
        options: DeskOptions,
        control: PollControl,
        stacks: watch::Sender<Stack>,
        events: Publisher,
    ) -> Self {
        let pad = Pad::new(options, Instant::now());
        Self { reader, pad, orders: Vec::new(), control, events, stacks }
    }

    pub(super) async fn run(
        mut self,
        mut commands: mpsc::Receiver<(Command, Hold)>,
        stop: CancellationToken,
    ) {
        let options = Watch::default().interval(self.pad.options.interval).read(0..ITEM_BLOCKS);
        let mut events = self.reader.controlled_watch(options, Some(self.control.clone()));
        let (mut polls, mut hold) = (self.control.polls(), None);
        loop {
            self.pad.forget_departed(Instant::now());
            self.publish();
            // New tags are read without a poll between them. Further tries take turns with the polls.
            let has_new_tag = self.pad.next_unread().is_some_and(|(_, it)| it.is_first_try());
            hold = has_new_tag.then(|| hold.take().unwrap_or_else(|| self.control.hold()));
            let chore = self.next_chore();
            // Events come first, so that nothing is decided on a stack that is known to be outdated.
            tokio::select! {
                biased;
                () = stop.cancelled() => break,
                event = events.next() => match event {
                    Some(event) => self.take(event),
                    None => break,
                },
                Ok(()) = polls.changed() => {
                    if let Some(poll) = *polls.borrow_and_update() {
                        self.pad.poll_ended(poll);
                    }
                }
                command = commands.recv() => match command {
                    Some((command, _hold)) => self.obey(command).await,
                    None => break,
                },
                Some(chore) = when_due(chore) => match chore {
                    Chore::Read(uid) => self.read(uid).await,
                    Chore::Resume(index) => self.resume(index).await,
                },
            }
        }
        drop(commands);
        events.close().await;
        while let Some(event) = events.next().await {
            self.take(event);
        }
        self.fail_orders();
        self.stacks.send_replace(Stack::default());
    }

    fn next_chore(&self) -> Option<(Instant, Chore)> {
        let read = self.pad.next_unread().map(|(uid, retry)| (retry.due, Chore::Read(uid)));
        let orders = self.orders.iter().enumerate();
        let orders = orders.map(|(index, order)| (order.due(&self.pad), Chore::Resume(index)));
        orders.chain(read).min_by_key(|(due, _)| *due)
    }

    fn take(&mut self, event: TagEvent) {
        let now = Instant::now();
        match (&event.kind, event.uid()) {
            (EventKind::Arrived(sighting), Some(uid)) => {
                self.pad.arrived(uid, now);
                self.take_data(uid, sighting);
                self.orders.iter_mut().for_each(|order| order.tag_arrived(uid, now));
            }
            (EventKind::Departed(_), Some(uid)) => self.pad.departed(uid, now),
            (EventKind::Online | EventKind::Offline, _) => {
                self.pad.is_online = event.kind == EventKind::Online;
                self.pad.doubt_all(now);
            }
            (EventKind::Lost(_), _) => self.pad.doubt_all(now),
            _ => {}
        }
        self.send(event);
    }

    async fn obey(&mut self, command: Command) {
        match command {
            Command::SetAlarm(barcode, alarm, reply) => {
                let result = self.set_alarm(barcode, alarm).await;
                self.reply(reply, result);
            }
            Command::SetTagAlarm(uid, alarm, reply) => {
                let result = self.set_tag_alarm(uid, alarm).await;
                self.reply(reply, result);
            }
            Command::WriteSet(barcode, parts, reply) => {
                let result = self.write_set(&barcode, parts).await;
                self.reply(reply, result);
            }
            Command::WriteItem(uid, item, reply) => {
                let result = self.write_item(uid, item).await;
                self.reply(reply, result);
            }
            Command::Refresh(uid, reply) => {
                self.overrule(|order| order.includes(uid));
                self.pad.doubt(uid, Instant::now());
                self.reply(reply, Ok(()));
            }
        }
    }

    fn reply<T>(&self, reply: Reply<T>, result: Result<T>) {
        self.publish();
        // The caller may have gone.
        drop(reply.send(result));
    }

    pub(super) fn emit(&self, kind: EventKind) {
        self.send(TagEvent::now(self.reader.id(), kind));
    }

    /// Whoever gets an event finds its effect in the stack.
    fn send(&self, event: TagEvent) {
        self.publish();
        self.events.send(event);
    }

    /// Makes what is known now the stack that callers get.
    pub(super) fn publish(&self) {
        let pending = self.orders.iter().map(Order::report).collect();
        let stack = Stack { pending, ..self.pad.stack() };
        self.stacks.send_if_modified(|old| std::mem::replace(old, stack) != *old);
    }
}

async fn when_due(chore: Option<(Instant, Chore)>) -> Option<Chore> {
    let (due, chore) = chore?;
    // A timer would round even a past time up to the next millisecond.
    if due > Instant::now() {
        sleep_until(due).await;
    }
    Some(chore)
}
