//! Every tag in the field, once each, and the same again.

use futures::FutureExt;
use tagwire::{Afi, Dsfid, Inventory, Result, Uid};
use tagwire_sim::Iso15693Tag;

use crate::rig::{Case, Rig};

#[track_caller]
fn assert_lists(inventory: Result<Inventory>, expected: &[Uid]) {
    let inventory = inventory.unwrap();
    let (mut found, mut expected): (Vec<_>, _) =
        (inventory.iter().map(|seen| seen.uid).collect(), expected.to_vec());
    found.sort();
    expected.sort();
    assert_eq!(found, expected);
    assert!(inventory.is_complete());
}

/// More than one call of a serial reader holds, so the chip has to be made quiet and woken.
pub(crate) async fn several_of_a_chip(case: &Case) {
    let numbered = |serial| {
        let (_, tag) = Iso15693Tag::every_chip(serial).into_iter().find(|it| it.0 == case.name)?;
        Some(tag.with_afi(Afi(if serial == 3 { 0x07 } else { 0xC2 })))
    };
    let mut uids = case.present((1..=5).filter_map(numbered));
    let others = [&uids[..2], &uids[3..]].concat();
    for (afi, family) in
        [(0x07, &uids[2..3]), (0xC0, &others), (0xC0, &others), (0x07, &uids[2..3])]
    {
        assert_lists(case.reader.inventory_by_afi(Afi(afi)).await, family);
    }
    for _ in 0..2 {
        assert_lists(case.reader.inventory().await, &uids);
    }
    assert_lists(case.reader.inventory_by_afi(Afi(0xC2)).await, &others);
    drop(case.field.remove(uids.remove(0)));
    assert_lists(case.reader.inventory().await, &uids);
}

pub(crate) async fn more_than_a_call_holds(rig: &Rig) {
    for count in [0, 1, 3, 4, 60] {
        let tag = |serial: u8| Iso15693Tag::slix(serial.into()).with_dsfid(Dsfid(serial));
        let uids = rig.present((0..count).map(tag));
        assert_lists(rig.reader.inventory().await, &uids);
        let again = rig.reader.inventory().await;
        for seen in again.as_ref().unwrap() {
            assert_eq!(seen.dsfid, Some(rig.field.get(seen.uid).unwrap().dsfid()));
        }
        assert_lists(again, &uids);
    }
}

/// Drops an inventory each time that it waits, until one has run to its end.
pub(crate) async fn after_a_cancelled_call(rig: &Rig) {
    let uids = rig.present((0..5).map(Iso15693Tag::slix).chain([Iso15693Tag::tag_it_standard(1)]));
    for polls in 1.. {
        let (mut call, mut left) = (rig.reader.inventory().boxed(), polls);
        let ended = std::future::poll_fn(|cx| {
            left -= 1;
            match call.poll_unpin(cx) {
                std::task::Poll::Pending if left > 0 => std::task::Poll::Pending,
                poll => std::task::Poll::Ready(poll.is_ready()),
            }
        })
        .await;
        drop(call);
        assert_lists(rig.reader.inventory().await, &uids);
        if ended {
            assert!(polls > 2, "no call was cancelled half way");
            break;
        }
    }
}

pub(crate) async fn by_afi(rig: &Rig) {
    let afis = [0xC2, 0xC2, 0xC2, 0xC2, 0xC2, 0xC2, 0xC1, 0x07, 0x00];
    let uids = rig.present((0..).zip(afis).map(|(n, afi)| Iso15693Tag::slix(n).with_afi(Afi(afi))));
    // A zero low half stands for a whole family, and zero for all.
    for (afi, found) in [(0xC2, 0..6), (0x07, 7..8), (0xC0, 0..7), (0x31, 0..0), (0x00, 0..9)] {
        assert_lists(rig.reader.inventory_by_afi(Afi(afi)).await, &uids[found]);
    }
    assert_lists(rig.reader.inventory_by_afi(Afi(0x07)).await, &uids[7..8]);
    assert_lists(rig.reader.inventory().await, &uids);
}
