//! Tagging new books.

use futures::StreamExt;
use tagwire::content::Content;
use tagwire::library::{Alarm, AlarmState, Item, SwitchState, Usage};
use tagwire::{ErrorKind, EventKind, Protocol, Uid};
use tagwire_sim::{Dropout, Iso15693Tag, Loss};
use tokio::time::sleep;

use crate::{OWNER, Rig, barcodes, book, holding, ms};

fn item_on(rig: &Rig, uid: Uid) -> Option<Item> {
    Content::detect(rig.field.get(uid).unwrap().memory()).into_label().ok().map(|it| it.item)
}

fn item(barcode: &str, part: u8, parts: u8) -> Item {
    Item::new(barcode).with_owner(OWNER).with_part(part, parts)
}

#[tokio::test(start_paused = true)]
async fn blank_books_are_tagged_one_after_another_with_their_alarm_on() {
    for protocol in Protocol::all() {
        let rig = Rig::new(protocol, []).await;
        for (tag, barcode) in [(Iso15693Tag::slix(1), "1"), (Iso15693Tag::tag_it_plus(2), "2")] {
            // No poll has seen the tag yet, and the last book is still there.
            let uid = rig.field.insert(tag);
            let tagging = rig.desk.write_set(barcode, 1).await.unwrap();
            assert!(tagging.switch.is_done(), "{protocol}: {tagging:?}");
            assert_eq!(tagging.written.iter().map(|it| it.uid).collect::<Vec<_>>(), [uid]);
            assert_eq!(
                (item_on(&rig, uid), rig.afi(uid)),
                (Some(item(barcode, 1, 1)), Some(Alarm::On))
            );
        }
        let stack = rig.settled().await;
        assert_eq!(barcodes(&stack), ["1", "2"]);
        assert!(stack.sets.iter().all(|set| set.alarm() == AlarmState::On));
    }
}

#[tokio::test(start_paused = true)]
async fn the_parts_of_a_set_are_tagged_together_or_one_at_a_time() {
    let rig = Rig::new(Protocol::Sl500, [1, 2].map(Iso15693Tag::slix)).await;
    let mut uids = rig.field.uids();
    assert_eq!(rig.desk.write_set("set", 3).await.unwrap().switch.missing, [3]);
    assert_eq!([0, 1].map(|it| item_on(&rig, uids[it]).unwrap().part), [1, 2]);

    uids.drain(..).for_each(|uid| drop(rig.field.remove(uid)));
    rig.settled().await;
    let last = rig.field.insert(Iso15693Tag::slix(3));
    assert_eq!(rig.desk.write_set("set", 3).await.unwrap().switch.missing, [0; 0]);
    assert_eq!(item_on(&rig, last), Some(item("set", 3, 3)));
    assert_eq!(rig.desk.write_set("set", 3).await.unwrap().written, [], "a repeat writes nothing");
}

#[tokio::test(start_paused = true)]
async fn tagging_is_refused_with_nothing_written_unless_the_tag_is_clear() {
    let slix = Iso15693Tag::slix;
    let card = holding(slix(1), &Item::new("card").with_usage(Usage::PATRON_CARD));
    for (tags, barcode, parts, kind) in [
        (vec![], "new", 1, ErrorKind::NoTag),
        (vec![book(1, "old")], "new", 1, ErrorKind::NoTag),
        (vec![card], "new", 1, ErrorKind::NoTag),
        (vec![slix(1).with_data(0, b"other data..")], "new", 1, ErrorKind::NoTag),
        (vec![slix(1), slix(2)], "new", 1, ErrorKind::SeveralTags),
        (vec![book(1, "old"), slix(2)], "old", 1, ErrorKind::SeveralTags),
        (vec![book(1, "old"), slix(2)], "old", 2, ErrorKind::Content),
        (vec![slix(1)], "new", 0, ErrorKind::InvalidInput),
        (vec![slix(1)], "", 1, ErrorKind::InvalidInput),
        (vec![slix(1)], "more than sixteen bytes", 1, ErrorKind::InvalidInput),
    ] {
        let rig = Rig::new(Protocol::Feig, tags.clone()).await;
        let error = rig.desk.write_set(barcode, parts).await.unwrap_err();
        assert_eq!(error.kind(), kind, "{error}");
        for tag in tags {
            if tag.memory().iter().any(|byte| *byte != 0) {
                let error = rig.desk.write_item(tag.uid(), &Item::new("new")).await.unwrap_err();
                assert_eq!(error.kind(), ErrorKind::Content, "{error}");
            }
            assert_eq!(rig.field.get(tag.uid()).unwrap().memory(), tag.memory());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_tag_lifted_at_any_moment_of_tagging_is_finished_by_a_repeat() {
    for protocol in Protocol::all() {
        let (rig, mut failures) = (Rig::new(protocol, []).await, 0);
        for serial in 0..36 {
            let (uid, barcode) =
                (rig.field.insert(Iso15693Tag::slix(serial)), format!("10000000{serial}"));
            let lift = async {
                sleep(ms(u64::from(serial) * 23)).await;
                rig.field.remove(uid).unwrap()
            };
            let (first, tag) = tokio::join!(rig.desk.write_set(&barcode, 1), lift);
            failures += u32::from(first.is_err());
            sleep(ms(u64::from(serial % 2) * 1000)).await;
            rig.field.insert(tag);
            let repeat = rig.desk.write_set(&barcode, 1).await;
            assert!(repeat.is_ok(), "{protocol}, {serial}: {first:?}, then {repeat:?}");
            rig.settled().await;
            let tag = rig.field.get(uid).unwrap();
            assert_eq!(item_on(&rig, uid), Some(item(&barcode, 1, 1)));
            assert_eq!(
                (rig.afi(uid), tag.dsfid().0),
                (Some(Alarm::On), 0x3E),
                "{protocol}, {serial}"
            );
            rig.field.remove(uid);
        }
        assert!((5..36).contains(&failures), "{protocol}: {failures}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_repeat_arms_a_tag_that_was_written_but_taken_away_before_its_alarm_was_on() {
    let rig = Rig::new(Protocol::Feig, [Iso15693Tag::slix(1)]).await;
    let (uid, mut events) = (rig.field.uids()[0], rig.desk.events());
    rig.field.inject_dropout(Dropout::new(Loss::Request, 1000).of_command(0x27));
    let lift = async {
        while !matches!(events.next().await.unwrap().kind, EventKind::Written(_)) {}
        rig.field.remove(uid).unwrap()
    };
    let (first, tag) = tokio::join!(rig.desk.write_set("4711", 1), lift);
    assert_eq!(first.unwrap().switch.state, SwitchState::Pending);
    sleep(ms(31_000)).await;
    assert_eq!(rig.desk.write_set("4711", 1).await.unwrap_err().kind(), ErrorKind::SeveralTags);

    rig.field.mend();
    rig.field.insert(tag);
    assert_eq!(rig.afi(uid), None);
    let repeat = rig.desk.write_set("4711", 1).await.unwrap();
    assert_eq!((repeat.written, repeat.switch.state), (vec![], SwitchState::Done));
    assert_eq!(rig.afi(uid), Some(Alarm::On));
}
