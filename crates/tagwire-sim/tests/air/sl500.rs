//! The SL500: its antenna, and its clones.

use std::collections::BTreeSet;

use tagwire_sim::sl500::{Quirk, Sl500};
use tagwire_sim::{Card, Dropout, Field, Loss, TagState};
use tokio::time::sleep;

use crate::{Host, Kind, ONE, ms, slix, state, uid};

const OFF: (&str, &str) = ("0C01 00", "00");
const ON: (&str, &str) = ("0C01 01", "00");
const FOR_TAGS: (&str, &str) = ("0801 31", "00");
const FOUND: (&str, &str) = ("0010", "00 00 01000000500104E0");
const NONE: (&str, &str) = ("0010", "14");

#[tokio::test(start_paused = true)]
async fn setting_the_mode_switches_the_antenna_on_or_does_not() {
    let field = slix([1]);
    Host::sl500(&Sl500::new(&field)).expect(&[OFF, FOR_TAGS, FOUND]).await;

    let field = slix([1]);
    let reader = Sl500::new(&field).with_quirk(Quirk::ModeLeavesAntenna);
    let mut host = Host::sl500(&reader);
    host.expect(&[FOR_TAGS, FOUND]).await;
    assert_eq!(field.times_switched_off(), 0);
    host.expect(&[OFF, FOR_TAGS, NONE]).await;
    assert!(!field.is_on());
    host.expect(&[ON, FOUND]).await;
}

#[tokio::test(start_paused = true)]
async fn its_antenna_may_start_off() {
    let field = slix([1]);
    let reader = Sl500::new(&field).with_quirk(Quirk::ModeLeavesAntenna);
    let reader = reader.with_quirk(Quirk::StartsWithAntennaOff);
    for restarts in 0..2 {
        assert_eq!((field.is_on(), field.times_switched_off()), (false, restarts));
        Host::sl500(&reader).expect(&[FOR_TAGS, NONE, ON, FOUND]).await;
        reader.restart();
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_antenna_needs_20_ms_off_and_50_ms_on() {
    let field = slix([1]);
    let mut host = Host::sl500(&Sl500::new(&field).with_quirk(Quirk::SlowAntenna)).for_tags().await;
    sleep(ms(50)).await;
    host.call(&Kind::Sl500.stay_quiet()).await;
    for (off, after) in [(19, TagState::Quiet), (20, TagState::Ready)] {
        host.expect(&[OFF]).await;
        sleep(ms(off)).await;
        host.expect(&[ON]).await;
        assert_eq!(state(&field, uid(1)), after);
    }
    sleep(ms(49)).await;
    host.expect(&[NONE]).await;
    sleep(ms(1)).await;
    host.expect(&[FOUND]).await;
}

#[tokio::test(start_paused = true)]
async fn a_reply_has_few_tags() {
    let field = slix((1..=8).rev()).with_air(0);
    let mut host = Host::sl500(&Sl500::new(&field).with_tags_per_inventory(2)).for_tags().await;
    host.expect(&[("0010", &format!("00 00 {ONE} 00 02000000500104E0")), ("0110", "14")]).await;
    let reader = Sl500::new(&field).with_varying_tags_per_inventory(1..=3);
    let (mut host, mut counts) = (Host::sl500(&reader).for_tags().await, BTreeSet::new());
    for _ in 0..50 {
        counts.insert(host.call("0010").await.len() / 18);
    }
    assert_eq!(Vec::from_iter(counts), [1, 2, 3]);
}

#[tokio::test(start_paused = true)]
async fn a_lost_answer_looks_like_a_refusal() {
    let (field, locks) = (slix([1]), format!("0D10 02 {ONE} 00 01"));
    let mut host = Host::of(Kind::Sl500, &field).await;
    field.inject_dropout(Dropout::new(Loss::Answer, 1).of_command(0x2C));
    host.expect(&[(&locks, "17"), (&locks, "00 00"), (&format!("0D10 02 {ONE} 1C 01"), "17")])
        .await;
}

/// The frames are those of the CR038's manual.
#[tokio::test(start_paused = true)]
async fn the_yhy632_gives_too_short_a_length() {
    for (quirk, len) in [(None, "0D"), (Some(Quirk::ShortUltralightLength), "0A")] {
        let field = Field::new();
        field.insert_card(Card::ultralight([0x04, 0x1F, 0xAE, 0x11, 0x14, 0x7A, 0x00]));
        let reader = quirk.into_iter().fold(Sl500::new(&field), Sl500::with_quirk);
        let mut host = Host::sl500(&reader.with_address(0x5152));
        host.expect(&[("0102 52", "00 4400")]).await;
        let reply = host.ask("AABB05000000120210").await;
        assert_eq!(reply, format!("AABB{len}005251120200041FAE11147A00D9"));
        assert!(host.ask("AABB05000000120210").await.starts_with("AABB0600"));
    }
}
