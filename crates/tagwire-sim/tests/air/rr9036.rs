//! The RR9036: waking tags, and its field.

use tagwire_sim::rr9036::{Quirk, Rr9036};
use tagwire_sim::{Dropout, Field, Iso15693Tag, Line, Loss, TagState};
use tokio::time::sleep;

use crate::{Host, Kind, ONE, ms, slix, state, uid};

const RESET_ALL: &str = "26 01";

#[tokio::test(start_paused = true)]
async fn reset_to_ready_fails_in_an_empty_field() {
    let field = Field::new();
    Host::rr9036(&Rr9036::new(&field)).await.expect(&[(RESET_ALL, "0E")]).await;
    let reader = Rr9036::new(&field).with_quirk(Quirk::ResetAlwaysSucceeds);
    Host::rr9036(&reader).await.expect(&[(RESET_ALL, "00")]).await;
}

#[tokio::test(start_paused = true)]
async fn reset_to_ready_wakes_quiet_tags_or_misses_them() {
    let (field, found) = (slix([1]), format!("00 00 {ONE}"));
    let tag_it = field.insert(Iso15693Tag::tag_it_standard(2));
    let mut host = Host::rr9036(&Rr9036::new(&field)).await;
    host.expect(&[("01 00", &found), ("01 00", "00 00 0200000000C007E0"), (RESET_ALL, "00")]).await;
    assert_eq!(state(&field, tag_it), TagState::Quiet);
    host.expect(&[("01 00", &found)]).await;
    let reader = Rr9036::new(&field).with_quirk(Quirk::ResetMissesQuietTags);
    let by_uid = format!("26 00 {ONE}");
    let calls = [(RESET_ALL, "0E"), ("01 00", "0E"), (&by_uid, "00"), ("01 00", &found)];
    Host::rr9036(&reader).await.expect(&calls).await;
}

#[tokio::test(start_paused = true)]
async fn a_tag_that_misses_its_stay_quiet_is_listed_again() {
    let (field, found) = (slix([1]).with_air(0), format!("00 00 {ONE}"));
    field.inject_dropout(Dropout::new(Loss::Request, 1).of_command(0x02));
    let mut host = Host::of(Kind::Rr9036, &field).await;
    host.expect(&[("01 00", &found), ("01 00", &found), ("01 00", "0E")]).await;
}

#[tokio::test(start_paused = true)]
async fn the_field_tells_how_it_was_switched() {
    let field = slix([1]);
    let mut host = Host::of(Kind::Rr9036, &field).await;
    host.call("01 00").await;
    assert_eq!((field.is_on(), field.times_switched_off()), (true, 0));
    host.expect(&[("01 F0", "00"), ("01 F0", "00"), ("01 00", "05")]).await;
    assert_eq!((field.is_on(), field.times_switched_off()), (false, 1));
    host.expect(&[("02 F0", "00")]).await;
    assert_eq!((field.is_on(), state(&field, uid(1))), (true, TagState::Ready));
}

/// Section 2.
#[tokio::test(start_paused = true)]
async fn it_is_deaf_while_it_works_and_its_neighbour_is_not() {
    const INVENTORY_AT_0: &str = "05 00 01 00 AE 74";
    let [busy, other] = [0, 1].map(|address| Rr9036::new(&Field::new()).with_address(address));
    let line = Line::from_iter([busy.clone(), other.clone()]);
    let mut host = Host { kind: Kind::Rr9036, line: line.connect() };
    busy.time_out_inventories(1);
    host.send(INVENTORY_AT_0).await;
    sleep(ms(100)).await;
    host.send("05 FF 01 00 5D B2").await;
    sleep(ms(10_000)).await;
    assert_eq!((busy.exchanges(), other.exchanges()), (1, 1));
    host.receive().await;
    assert!(host.ask(INVENTORY_AT_0).await.starts_with("04000E"));
}
