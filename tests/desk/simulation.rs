//! Lossy air, mixed chips, and books that are snatched at any moment, from a seed and in paused time. All that the desk
//! says is checked against the simulated tags themselves. `docs/internals/simulations.md` has the command for a long run.

use std::collections::{BTreeMap, HashMap};

use fastrand::Rng;
use futures::StreamExt;
use futures::stream::BoxStream;
use tagwire::content::Content;
use tagwire::library::{Alarm, AlarmState, Item, Switch, SwitchState, TagAlarm};
use tagwire::{Eas, EventKind, Protocol, TagEvent, Uid};
use tagwire_sim::{Field, Iso15693Tag, Line, Loss, Position};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::{Instant, sleep, timeout};

use crate::{OWNER, Rig, afi_of, holding, ms, options, with_alarm};

/// Shorter than the default, so that pending switches also run out of time.
const FINISH_WITHIN: u64 = 4000;
/// How long the commands for one set may take once they have begun in time.
const ONE_ATTEMPT: u64 = 3000;

#[derive(Debug, Default)]
struct Score {
    snatches: u64,
    alarms_checked: u64,
    done_at_once: u64,
    finished_later: u64,
    failed: u64,
    overruled: u64,
}

impl Score {
    fn has_every_ending(&self) -> bool {
        self.done_at_once.min(self.finished_later).min(self.failed).min(self.overruled) > 0
    }
}

struct Episode<'a> {
    rig: Rig,
    rng: Rng,
    events: BoxStream<'static, TagEvent>,
    /// The item on each tag, which nothing may change.
    items: BTreeMap<Uid, Item>,
    in_hand: BTreeMap<Uid, Iso15693Tag>,
    /// The AFI of each tag when it was last looked at.
    afis: BTreeMap<Uid, Option<Alarm>>,
    /// When each order was given whose last event has yet to come.
    open: HashMap<String, Vec<(Alarm, Instant)>>,
    pending: HashMap<String, bool>,
    score: &'a mut Score,
}

fn library(rng: &mut Rng) -> Vec<(Iso15693Tag, Item)> {
    let chips = [Iso15693Tag::slix, Iso15693Tag::slix2, Iso15693Tag::tag_it_plus];
    let mut tags = Vec::new();
    for barcode in 0..rng.u8(1..=3) {
        let parts = rng.u8(1..=3);
        for part in 1..=parts {
            let item = Item::new(barcode.to_string()).with_owner(OWNER).with_part(part, parts);
            let tag = holding(chips[rng.usize(..chips.len())](rng.u32(..)), &item);
            tags.push((with_alarm(tag, any_alarm(rng)), item));
        }
    }
    tags
}

fn any_alarm(rng: &mut Rng) -> Alarm {
    if rng.bool() { Alarm::On } else { Alarm::Off }
}

impl Episode<'_> {
    fn truth(&self, uid: Uid) -> Iso15693Tag {
        self.rig.field.get(uid).unwrap_or_else(|| self.in_hand[&uid].clone())
    }

    fn check_alarm(&mut self, said: TagAlarm) {
        let tag = self.truth(said.uid);
        let eas = tag.eas().map(|it| if it == Eas::On { AlarmState::On } else { AlarmState::Off });
        let is_true = |said, truth| said == AlarmState::Unknown || Some(said) == truth;
        assert!(
            is_true(said.afi, afi_of(&tag).map(AlarmState::from)),
            "{said:?} has {}",
            tag.afi()
        );
        assert!(said.eas.is_none_or(|said| is_true(said, eas)), "{said:?} has the EAS {eas:?}");
        self.score.alarms_checked += 1;
    }

    fn check_switch(&mut self, switch: &Switch) {
        let was_pending =
            self.pending.insert(switch.barcode.clone(), switch.state == SwitchState::Pending);
        switch.tags.iter().for_each(|tag| self.check_alarm(*tag));
        match switch.state {
            SwitchState::Pending => return,
            SwitchState::Done => {
                assert!(
                    switch.tags.iter().all(|tag| tag.state() == switch.alarm.into()),
                    "{switch:?}"
                );
                // Every part has been on the pad within the desk's memory.
                let parts = self.items.values().filter(|item| item.id == switch.barcode).count();
                assert_eq!(switch.tags.len(), parts, "{switch:?}");
                if was_pending == Some(true) {
                    self.score.finished_later += 1;
                } else {
                    self.score.done_at_once += 1;
                }
            }
            SwitchState::Overruled => self.score.overruled += 1,
            _ => {
                assert!(
                    switch.cause.as_ref().unwrap().1.contains("not finished within"),
                    "{switch}"
                );
                self.score.failed += 1;
            }
        }
        let (alarm, _) = self.open.get_mut(&switch.barcode).unwrap().remove(0);
        assert_eq!(alarm, switch.alarm, "orders end in their order");
    }

    /// Checks all that the desk has said and done since the last look.
    fn look(&mut self, event: Option<TagEvent>) {
        for (uid, item) in &self.items {
            let afi = afi_of(&self.truth(*uid));
            if self.afis.insert(*uid, afi).is_some_and(|before| before != afi) {
                let order = self
                    .open
                    .get(&item.id)
                    .and_then(|orders| orders.iter().find(|it| Some(it.0) == afi));
                assert!(order.is_some(), "{uid} was switched without an order in force");
            }
        }
        if let Some(EventKind::Switched(switch)) = event.map(|it| it.kind) {
            self.check_switch(&switch);
        }
        for set in self.rig.desk.stack().sets {
            for tag in set.tags {
                assert_eq!(
                    (&set.barcode, tag.part),
                    (&self.items[&tag.uid].id, self.items[&tag.uid].part)
                );
                self.check_alarm(tag);
            }
        }
        for (_, given) in self.open.values().flatten() {
            assert!(given.elapsed() < ms(FINISH_WITHIN + 4 * ONE_ATTEMPT), "an order has no end");
        }
    }

    async fn pass(&mut self, millis: u64) {
        let end = Instant::now() + ms(millis);
        while Instant::now() < end {
            // An event is checked at once, before the next order can change its tags.
            let event = timeout(ms(self.rng.u64(1..=12)), self.events.next()).await;
            self.look(event.ok().flatten());
        }
    }

    fn order(&mut self, barcode: &str) {
        let (desk, barcode, alarm) =
            (self.rig.desk.clone(), barcode.to_owned(), any_alarm(&mut self.rng));
        let orders = self.open.entry(barcode.clone()).or_default();
        if orders.len() < 2 {
            orders.push((alarm, Instant::now()));
            tokio::spawn(async move { desk.set_alarm(&barcode, alarm).await.map(drop) });
        }
    }

    fn snatch_or_return(&mut self, uid: Uid) {
        if let Some(tag) = self.rig.field.remove(uid) {
            self.score.snatches += 1;
            self.in_hand.insert(uid, tag);
            return;
        }
        let mut tag = self.in_hand.remove(&uid).unwrap();
        // Another desk has switched the book, once this desk had seen it go.
        let is_listed =
            self.rig.desk.stack().sets.iter().flat_map(|it| &it.tags).any(|it| it.uid == uid);
        if !is_listed && self.open.get(&self.items[&uid].id).is_none_or(Vec::is_empty) {
            tag = with_alarm(tag, any_alarm(&mut self.rng));
            self.afis.remove(&uid);
        }
        self.rig.field.insert(tag);
    }

    async fn run(&mut self) {
        for loss in [Loss::Request, Loss::Answer, Loss::Access, Loss::Power] {
            self.rig.field.inject(loss, [0.0, 0.0, 0.02, 0.1][self.rng.usize(..4)]);
        }
        for _ in 0..40 {
            let uid = *self.rng.choice(self.items.keys()).unwrap();
            match self.rng.u8(..8) {
                0..3 => {
                    self.order(&self.items[&uid].id.clone());
                    let moment = self.rng.u64(..400);
                    self.pass(moment).await;
                    self.snatch_or_return(uid);
                }
                3 => self.order(&self.items[&uid].id.clone()),
                4 => self
                    .rig
                    .field
                    .set_position(uid, [Position::EDGE, Position::CENTRE][self.rng.usize(..2)]),
                _ => self
                    .in_hand
                    .keys()
                    .next()
                    .copied()
                    .into_iter()
                    .for_each(|it| self.snatch_or_return(it)),
            }
            let pause = [20, 300, 1500][self.rng.usize(..3)];
            let pause = self.rng.u64(..pause);
            self.pass(pause).await;
        }
        self.rig.field.mend();
        while let Some(&uid) = self.in_hand.keys().next() {
            self.snatch_or_return(uid);
        }
        self.pass(FINISH_WITHIN + 2 * ONE_ATTEMPT).await;

        // Once all is well again, the desk knows everything and owes nothing.
        let stack = self.rig.desk.stack();
        assert!(
            stack.is_settled && stack.pending.is_empty() && stack.others.is_empty(),
            "{stack:?}"
        );
        let tags: Vec<_> = stack.sets.iter().flat_map(|set| &set.tags).collect();
        assert_eq!(tags.len(), self.items.len());
        assert!(tags.iter().all(|tag| tag.state() != AlarmState::Unknown), "{stack:?}");
        assert!(self.open.values().all(Vec::is_empty), "{:?}", self.open);
        for (uid, item) in &self.items {
            assert_eq!(
                Content::detect(self.truth(*uid).memory()).into_label().unwrap().item,
                *item
            );
        }
    }
}

/// Each request takes 1 ms to reach the reader. So the test sees an event before the desk's next command has any effect.
fn delayed(reader: DuplexStream) -> DuplexStream {
    let (near, far) = tokio::io::duplex(4096);
    let ((mut from_host, mut to_host), (mut from_reader, mut to_reader)) =
        (tokio::io::split(far), tokio::io::split(reader));
    tokio::spawn(async move { tokio::io::copy(&mut from_reader, &mut to_host).await });
    tokio::spawn(async move {
        let mut request = [0; 512];
        while let Ok(len @ 1..) = from_host.read(&mut request).await {
            sleep(ms(1)).await;
            to_reader.write_all(&request[..len]).await.unwrap();
        }
    });
    near
}

/// Tells the seed if its episode panics.
struct Seed(Protocol, u64);

impl Drop for Seed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{} failed with TAGWIRE_SEED={}", self.0, self.1);
        }
    }
}

async fn run(protocol: Protocol) {
    let setting = |name| std::env::var(name).ok().map(|it| it.parse::<u64>().unwrap());
    let (wanted, mut score) = (setting("TAGWIRE_SNATCHES").unwrap_or(100), Score::default());
    for seed in setting("TAGWIRE_SEED").map_or(0..=u64::MAX, |seed| seed..=seed) {
        let (_seed, mut rng) = (Seed(protocol, seed), Rng::with_seed(seed));
        let library = library(&mut rng);
        let items = library.iter().map(|(tag, item)| (tag.uid(), item.clone())).collect();
        let options = options(protocol).finish_within(ms(FINISH_WITHIN));
        let field = library.into_iter().map(|it| it.0).collect::<Field>().with_air(seed);
        let line = Line::of(protocol, [(1, &field)]).unwrap().paced(38_400);
        let rig = Rig::on(protocol, delayed(line.connect()), field, options).await;
        let (events, (in_hand, afis, open, pending)) =
            (rig.desk.events().boxed(), Default::default());
        Episode { rig, rng, events, items, in_hand, afis, open, pending, score: &mut score }
            .run()
            .await;
        if score.snatches >= wanted && (score.has_every_ending() || seed > 100) {
            break;
        }
    }
    println!("{protocol}: {score:?}");
    assert!(score.has_every_ending() || setting("TAGWIRE_SEED").is_some(), "{score:?}");
}

macro_rules! protocols {
    ($($name:ident: $protocol:ident),*) => {$(
        #[tokio::test(start_paused = true)]
        async fn $name() {
            run(Protocol::$protocol).await;
        }
    )*};
}

protocols!(
    a_feig_desk_reports_only_true_alarms: Feig,
    an_rr9036_desk_reports_only_true_alarms: Rr9036,
    an_sl500_desk_reports_only_true_alarms: Sl500,
    a_dl990_desk_reports_only_true_alarms: Dl990
);
