//! The DL990: slots, masks, and few tags a reply.

use std::collections::BTreeSet;

use tagwire_sim::dl990::{Dl990, Quirk};
use tagwire_sim::{BlockSize, Dsfid, Field, Iso15693Tag, TagState};

use crate::{Host, ONE, slix, state};

/// The low bytes of the UIDs in the reply to an inventory.
async fn listed(host: &mut Host, request: &str) -> Vec<u8> {
    let reply = tagwire_proto::hex::parse(&host.call(request).await).unwrap();
    assert_eq!(reply[0], 0, "{reply:02X?}");
    reply[2..].chunks(10).map(|tag| tag[2]).collect()
}

/// 9.1.1 lists its four tags by their last hex digit, as slots do.
#[tokio::test(start_paused = true)]
async fn slots_give_the_order_of_the_manual_s_example() {
    let tag = |low: u64| Iso15693Tag::new(0xE007_0000_11E9_8000 | low, 64, BlockSize::FOUR);
    let tags = [tag(0x3F), tag(0x3E), tag(0x4A).with_dsfid(Dsfid(1)), tag(0x3B)];
    let field = Field::from_iter(tags).with_air(0);
    let mut host = Host::dl990(&Dl990::new(&field).with_tags_per_inventory(6));
    assert_eq!(
        host.ask("02 00 04 10 06 00 00 12 03").await,
        "020029000400014A80E911000007E000003B80E911000007E000003E80E911000007E000003F80E911000007BC03"
    );
}

#[tokio::test(start_paused = true)]
async fn tags_that_collide_come_after_those_that_do_not() {
    let serials = [0x121, 0x021, 0x11, 0x05, 0x32, 0x02];
    for (field, order) in [
        (slix(serials), [0x21, 0x21, 0x11, 0x05, 0x32, 0x02]),
        (slix(serials).with_air(0), [0x05, 0x11, 0x21, 0x21, 0x02, 0x32]),
    ] {
        let mut host = Host::dl990(&Dl990::new(&field).with_tags_per_inventory(6));
        assert_eq!(listed(&mut host, "10 06 00 00").await, order);
    }
}

#[tokio::test(start_paused = true)]
async fn a_mask_is_honoured_ignored_or_refused() {
    for field in [slix([0x01, 0x12, 0x122, 0x23]), slix([0x01, 0x12, 0x122, 0x23]).with_air(0)] {
        let reader = || Dl990::new(&field).with_tags_per_inventory(6);
        let mut host = Host::dl990(&reader());
        assert_eq!(listed(&mut host, "10 06 00 04 02").await, [0x12, 0x22]);
        assert_eq!(listed(&mut host, "10 06 00 01 FF").await, [0x01, 0x23]);
        assert_eq!(listed(&mut host, "10 06 00 09 2201000000000000").await, [0x22]);
        assert_eq!(listed(&mut host, &format!("10 26 00 40 {ONE}")).await, [0x01]);
        host.expect(&[
            ("10 06 00 09 2200", "01 83"),
            ("10 06 00 09 22", "01 85"),
            (&format!("10 06 00 3D {ONE}"), "01 85"),
            (&format!("10 26 00 FF {ONE}"), "01 85"),
            (&format!("10 06 00 04 {ONE}00"), "01 85"),
            ("10 06 00", "01 85"),
        ])
        .await;
        let mut host = Host::dl990(&reader().with_quirk(Quirk::IgnoresMasks));
        assert_eq!(listed(&mut host, "10 06 00 04 02").await.len(), 4);
        let mut host = Host::dl990(&reader().with_quirk(Quirk::RefusesMasks));
        host.expect(&[("10 06 00 04 02", "01 85")]).await;
        assert_eq!(listed(&mut host, "10 06 00 00").await.len(), 4);
    }
}

#[tokio::test(start_paused = true)]
async fn tags_collide_in_one_slot_and_a_raw_request_hears_only_the_first_of_16() {
    let mut host = Host::dl990(&Dl990::new(&slix([0x01, 0x10]).with_air(0)));
    host.expect(&[
        ("10 26 00 00", "01 84"),
        ("1D 03 26 01 00", "01 84"),
        ("1D 04 26 01 04 01", &format!("00 0000 {ONE}")),
        ("1D 05 26 01 04 0100", "01 83"),
        ("1D 03 06 01 00", "00 0000 10000000500104E0"),
    ])
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_reply_has_few_tags() {
    let field = slix(1..=8).with_air(3);
    let mut host = Host::dl990(&Dl990::new(&field).with_tags_per_inventory(2));
    assert_eq!(listed(&mut host, "10 06 00 00").await, [1, 2]);
    let mut host = Host::dl990(&Dl990::new(&field).with_varying_tags_per_inventory(2..=5));
    let mut counts = BTreeSet::new();
    for _ in 0..50 {
        counts.insert(listed(&mut host, "10 06 00 00").await.len());
    }
    assert_eq!(Vec::from_iter(counts), [2, 3, 4, 5]);
}

#[tokio::test(start_paused = true)]
async fn a_tag_it_standard_stays_quiet_until_it_loses_power() {
    let field = Field::new();
    let uid = field.insert(Iso15693Tag::tag_it_standard(1));
    let reader = Dl990::new(&field);
    Host::dl990(&reader)
        .expect(&[
            ("14 22 0100000000C007E0", "01 80"),
            ("16 22 0100000000C007E0", "01 90"),
            ("15 22 0100000000C007E0", "01 90"),
            ("16 02", "01 83"),
            ("10 06 00 00", "01 83"),
        ])
        .await;
    assert_eq!(state(&field, uid), TagState::Quiet);
    reader.restart();
    assert_eq!((state(&field, uid), field.times_switched_off()), (TagState::Ready, 1));
}

#[tokio::test(start_paused = true)]
async fn a_refusal_can_look_like_silence() {
    let (field, beyond) = (slix([1]), format!("11 22 1C 01 {ONE}"));
    Host::dl990(&Dl990::new(&field)).expect(&[(&beyond, "01 93")]).await;
    let reader = Dl990::new(&field).with_quirk(Quirk::FailuresAsNoTag);
    Host::dl990(&reader).expect(&[(&beyond, "01 83")]).await;
}
