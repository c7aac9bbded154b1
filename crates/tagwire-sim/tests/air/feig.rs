//! The MR102: its field, its time limit, and reading by itself.

use futures::StreamExt;
use tagwire_sim::feig::{Builder, Mr102, Quirk};
use tagwire_sim::{Field, Iso15693Tag, Loss, Position, TagState};
use tokio::time::{sleep, timeout};

use crate::{Host, Kind, ONE_E0_FIRST, ms, slix, state, uid};

fn with_quirk(field: &Field, quirk: Option<Quirk>) -> Host {
    Host::feig(&quirk.into_iter().fold(Mr102::builder(field), Builder::quirk).build())
}

#[tokio::test(start_paused = true)]
async fn its_field_comes_back_after_a_reset_or_does_not() {
    for (quirk, is_on) in [(None, true), (Some(Quirk::FieldOffAfterReset), false)] {
        let field = slix([1]);
        let mut host = with_quirk(&field, quirk);
        host.expect(&[("63", "00")]).await;
        assert_eq!((field.is_on(), field.times_switched_off()), (is_on, 1));
        assert_eq!(host.call("B0 01 00").await != "01", is_on);
        host.expect(&[("6A 01", "00"), ("69", "00")]).await;
        assert_eq!((field.is_on(), field.times_switched_off()), (true, 2));
    }
}

#[tokio::test(start_paused = true)]
async fn the_persistence_reset_comes_without_a_request() {
    let variants =
        [(None, TagState::Selected), (Some(Quirk::PersistenceResetsField), TagState::Ready)];
    for (quirk, selected) in variants {
        let field = slix([1, 2]);
        let mut host = with_quirk(&field, quirk);
        host.call("B0 01 00").await;
        host.expect(&[(&format!("B0 25 01 {ONE_E0_FIRST}"), "00")]).await;
        sleep(ms(199)).await;
        assert_eq!(state(&field, uid(2)), TagState::Quiet);
        sleep(ms(2)).await;
        assert_eq!((state(&field, uid(1)), state(&field, uid(2))), (selected, TagState::Ready));
    }
}

#[tokio::test(start_paused = true)]
async fn replies_vary_in_address_and_framing() {
    for (quirk, start) in [
        (None, "0200130066"),
        (Some(Quirk::AnswersFromBroadcastAddress), "020013FF66"),
        (Some(Quirk::AnswersInOtherFraming), "110066"),
    ] {
        let reply = with_quirk(&Field::new(), quirk).ask("020008FF66008812").await;
        assert!(reply.starts_with(&format!("{start}000206000B4D000901180200")), "{reply}");
    }
    for (quirk, is_silent) in [(None, false), (Some(Quirk::NoReplyToAcknowledgement), true)] {
        let reply = with_quirk(&Field::new(), quirk).ask("020007FF325447").await;
        assert_eq!(reply.is_empty(), is_silent);
    }
}

#[tokio::test(start_paused = true)]
async fn it_gives_up_when_its_response_time_has_gone_on_the_air() {
    let field = slix(1..=200).with_air(0);
    let reply = Host::of(Kind::Feig, &field).await.call("B0 01 00").await;
    assert!(reply.starts_with("83"), "{reply}");

    // A block takes 27.04 ms, so the 56th ends after 1.5 s.
    let field = Field::from_iter([Iso15693Tag::slix2(1)]).with_air(0);
    let write = format!("B0 24 01 E004010800000001 00 3A 04 {}", "77".repeat(58 * 4));
    Host::of(Kind::Feig, &field).await.expect(&[(&write, "83")]).await;
    let tag = field.get(field.uids()[0]).unwrap();
    assert_eq!(tag.memory().iter().position(|&byte| byte == 0), Some(56 * 4));
}

#[tokio::test(start_paused = true)]
async fn a_notification_waits_until_the_tag_can_be_read() {
    let field = slix([1]);
    field.set_position(uid(1), Position::CENTRE.with_loss(Loss::Access, 1.0));
    let reader = Mr102::builder(&field).notify("127.0.0.1:1".parse().unwrap()).blocks(0, 1).build();
    let mut connections = reader.notifications();
    assert!(timeout(ms(600), connections.next()).await.is_err());
    field.set_position(uid(1), Position::CENTRE);
    let (line, _) = timeout(ms(21), connections.next()).await.unwrap().unwrap();
    assert!(Host { kind: Kind::Feig, line }.receive().await.contains(ONE_E0_FIRST));
}
