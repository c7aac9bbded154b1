//! Lossy air, every reader's quirks, and hosts that are killed, from a seed and in paused time. Each answer is
//! checked against the simulated tags themselves. `docs/internals/simulations.md` has the command for a long run.

use fastrand::Rng;
use tagwire::dump::Backup;
use tagwire::{Afi, Protocol, Reader, Uid};
use tagwire_sim::dl990::{self, Dl990};
use tagwire_sim::rr9036::{self, Rr9036};
use tagwire_sim::sl500::{self, Sl500};
use tagwire_sim::{Field, Iso15693Tag, Line, Loss, Position};
use tokio::time::timeout;

use crate::collisions::hides_from_a_silent_dl990;
use crate::{Host, all_of, line, ms, sorted};

#[derive(Debug, Default)]
struct Score {
    exchanges: u64,
    kills: u64,
    complete_lists: u64,
    incomplete_lists: u64,
    succeeded: u64,
    failed: u64,
}

fn field(rng: &mut Rng) -> Field {
    let chips: [fn(u32) -> Iso15693Tag; 4] = [
        Iso15693Tag::slix,
        Iso15693Tag::slix2,
        Iso15693Tag::tag_it_plus,
        Iso15693Tag::tag_it_standard,
    ];
    let (kinds, count) = (rng.usize(1..=chips.len()), rng.u32(1..=12));
    let tag = |_| {
        let tag = chips[rng.usize(..kinds)](rng.u32(..)).with_data(0, &rng.u128(..).to_be_bytes());
        let afi = Afi([0x07, 0xC2][rng.usize(..2)]);
        if tag.has_command(0x27) { tag.with_afi(afi) } else { tag }.with_locked(0..1)
    };
    (0..count).map(tag).collect::<Field>().with_air(rng.u64(..))
}

/// What a reader's quirks mean for the checks.
#[derive(Clone, Copy, Default)]
#[expect(clippy::struct_excessive_bools, reason = "any of them can come together")]
struct Limits {
    /// A DL990 without masks must make tags quiet, and cannot switch its field off, so nothing could find them after
    /// its host has been killed.
    must_not_be_killed: bool,
    /// Its lists may be incomplete in good air too.
    is_one_pass: bool,
    /// It is a DL990 that makes one pass, and reports collisions like silence.
    is_silent_dl990: bool,
    /// It has no raw frames, which are the only way to a Tag-it Standard's locks.
    lacks_transceive: bool,
}

/// A reader with some of its quirks.
fn reader(protocol: Protocol, field: &Field, rng: &mut Rng) -> (Line, Limits) {
    let mut limits = Limits::default();
    let line: Line = match protocol {
        Protocol::Rr9036 => {
            let quirks = [rr9036::Quirk::ResetAlwaysSucceeds, rr9036::Quirk::ResetMissesQuietTags];
            quirks
                .into_iter()
                .filter(|_| rng.bool())
                .fold(Rr9036::new(field), Rr9036::with_quirk)
                .into()
        }
        Protocol::Sl500 => {
            use sl500::Quirk::{
                ModeDropsField, ModeLeavesAntenna, NoTransceive, OnePass, ShortSystemInfo,
                SlowAntenna, StartsWithAntennaOff,
            };
            let all = [
                ModeLeavesAntenna,
                ShortSystemInfo,
                SlowAntenna,
                StartsWithAntennaOff,
                OnePass,
                ModeDropsField,
            ];
            let mut quirks: Vec<_> = all.into_iter().filter(|_| rng.bool()).collect();
            limits.is_one_pass = quirks.contains(&OnePass);
            // With neither the size nor Transceive, the host could not know how many blocks a SLIX2 reports.
            quirks.extend(
                (!quirks.contains(&ShortSystemInfo) && rng.u8(..3) == 0).then_some(NoTransceive),
            );
            limits.lacks_transceive = quirks.contains(&NoTransceive);
            let sim = Sl500::new(field).with_varying_tags_per_inventory(1..=4);
            quirks.into_iter().fold(sim, Sl500::with_quirk).into()
        }
        Protocol::Dl990 => {
            use dl990::Quirk::{FailuresAsNoTag, IgnoresMasks, OnePass, RefusesMasks};
            let without_masks = [IgnoresMasks, RefusesMasks].get(rng.usize(..6)).copied();
            let quirks: Vec<_> =
                [FailuresAsNoTag, OnePass].into_iter().filter(|_| rng.bool()).collect();
            limits = Limits {
                must_not_be_killed: without_masks.is_some(),
                is_one_pass: quirks.contains(&OnePass),
                is_silent_dl990: quirks == [FailuresAsNoTag, OnePass],
                ..limits
            };
            let sim = Dl990::new(field).with_varying_tags_per_inventory(2..=6);
            without_masks.into_iter().chain(quirks).fold(sim, Dl990::with_quirk).into()
        }
        _ => return (line(protocol, field), limits),
    };
    (line.paced(38_400), limits)
}

struct Episode<'a> {
    field: Field,
    limits: Limits,
    rng: Rng,
    score: &'a mut Score,
}

impl Episode<'_> {
    fn spoil_the_air(&mut self) {
        for loss in [Loss::Request, Loss::Answer, Loss::Access, Loss::Power] {
            self.field.inject(loss, [0.0, 0.0, 0.02, 0.1][self.rng.usize(..4)]);
        }
        for uid in self.field.uids() {
            self.field.set_position(
                uid,
                if self.rng.u8(..4) == 0 { Position::EDGE } else { Position::CENTRE },
            );
        }
    }

    async fn work(&mut self, reader: &Reader) {
        for _ in 0..15 {
            let uid = self.rng.choice(self.field.uids()).unwrap();
            let result = match self.rng.u8(..8) {
                0..3 => self.list(reader, Afi(0)).await,
                3 => self.list(reader, Afi(7)).await,
                4 | 5 => self.read(reader, uid).await,
                6 => self.write(reader, uid).await,
                _ => self.dump(reader, uid).await,
            };
            match result {
                Ok(()) => self.score.succeeded += 1,
                Err(error) if error.kind().is_link() => panic!("the wire is sound: {error}"),
                Err(_) => self.score.failed += 1,
            }
        }
    }

    async fn list(&mut self, reader: &Reader, family: Afi) -> tagwire::Result<()> {
        let of_family =
            |uid: &Uid| family == Afi(0) || self.field.get(*uid).unwrap().afi() == family;
        let wanted: Vec<_> = self.field.uids().into_iter().filter(of_family).collect();
        let losses: Vec<_> = wanted.iter().map(|&uid| self.field.losses(uid)).collect();
        let list = reader.inventory_by_afi(family).await?;
        assert!(list.iter().all(|seen| wanted.contains(&seen.uid)), "{list:?}");
        if !list.is_complete() {
            self.score.incomplete_lists += 1;
            return Ok(());
        }
        self.score.complete_lists += 1;
        let mut missing = self.field.uids();
        missing.retain(|&uid| list.iter().all(|seen| seen.uid != uid));
        for (uid, before) in wanted.into_iter().zip(losses).filter(|it| missing.contains(&it.0)) {
            let is_stated_doubt = self.limits.is_silent_dl990
                && hides_from_a_silent_dl990(uid, &missing)
                || self.limits.is_one_pass && list.is_empty() && self.is_whole_field_hidden();
            assert!(
                self.field.losses(uid) > before || is_stated_doubt,
                "{uid} was steadily readable"
            );
        }
        Ok(())
    }

    /// The guide's doubt about an empty list: every tag collides with another, and not all have Reset to Ready.
    fn is_whole_field_hidden(&self) -> bool {
        let (uids, slot) = (self.field.uids(), |uid: &Uid| uid.as_bytes()[7] & 0x0F);
        uids.iter().all(|uid| uids.iter().filter(|other| slot(other) == slot(uid)).count() > 1)
            && uids.iter().any(|&uid| !self.field.get(uid).unwrap().has_command(0x26))
    }

    async fn read(&self, reader: &Reader, uid: Uid) -> tagwire::Result<()> {
        let blocks = reader.tag(uid).read(..).await?;
        assert_eq!(blocks.as_bytes(), self.field.get(uid).unwrap().memory());
        Ok(())
    }

    async fn write(&mut self, reader: &Reader, uid: Uid) -> tagwire::Result<()> {
        let (data, before) = (self.rng.u128(..).to_be_bytes(), self.field.get(uid).unwrap());
        let result = reader.tag(uid).write(1, &data).await;
        let (done, untouched) = match result.as_ref().map_err(tagwire::Error::progress) {
            Ok(()) => (5, 5),
            Err(Some(progress)) => (progress.done.end, progress.uncertain.end),
            Err(None) => (1, 1),
        };
        let after = self.field.get(uid).unwrap();
        assert_eq!(after.memory()[4..done * 4], data[..(done - 1) * 4], "{result:?}");
        assert_eq!(after.memory()[untouched * 4..], before.memory()[untouched * 4..], "{result:?}");
        result
    }

    async fn dump(&self, reader: &Reader, uid: Uid) -> tagwire::Result<()> {
        let (dump, tag) =
            (reader.dump(uid, Backup::default()).await?, self.field.get(uid).unwrap());
        assert_eq!(dump.memory(), tag.memory());
        assert_eq!(dump.afi(), tag.has_command(0x2B).then_some(tag.afi()));
        let tells_locks = tag.has_command(0x2C) || !self.limits.lacks_transceive;
        assert!(dump.is_locked(0) == tells_locks && !dump.is_locked(1));
        Ok(())
    }
}

async fn episode(protocol: Protocol, seed: u64, score: &mut Score) {
    let mut rng = Rng::with_seed(seed);
    let field = field(&mut rng);
    let (sim, limits) = reader(protocol, &field, &mut rng);
    let may_be_killed = !limits.must_not_be_killed;
    let mut episode = Episode { field: field.clone(), limits, rng: rng.fork(), score };
    for _ in 0..4 {
        let host = Host::start(protocol, &sim).await;
        // In good air, every tag is found, whatever the last host has left.
        if limits.is_one_pass {
            episode.list(&host.reader, Afi(0)).await.unwrap();
        } else {
            let list = host.reader.inventory().await;
            if may_be_killed || list.as_ref().unwrap().is_complete() {
                assert_eq!(all_of(list), sorted(field.uids()), "a tag is hidden");
            }
        }
        episode.spoil_the_air();
        let life = if may_be_killed { rng.u64(..6000) } else { 3_600_000 };
        episode.score.kills +=
            u64::from(timeout(ms(life), episode.work(&host.reader)).await.is_err());
        episode.score.exchanges += host.reader.counters().exchanges;
        field.mend();
        if !may_be_killed {
            host.reader.clone().close().await;
        }
        host.kill().await;
    }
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
    let (wanted, mut score) = (setting("TAGWIRE_EXCHANGES").unwrap_or(20_000), Score::default());
    for seed in setting("TAGWIRE_SEED").map_or(0..=u64::MAX, |seed| seed..=seed) {
        let _seed = Seed(protocol, seed);
        episode(protocol, seed, &mut score).await;
        if score.exchanges >= wanted {
            break;
        }
    }
    println!("{protocol}: {score:?}");
    assert!(
        score.succeeded > score.failed && score.complete_lists > score.incomplete_lists,
        "{score:?}"
    );
    assert!(score.kills > 0 && score.failed > 0, "{score:?}");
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
