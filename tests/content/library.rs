//! Items, sets and the alarm.

use futures::StreamExt;
use tagwire::content::{Content, Problem};
use tagwire::feig::Listener;
use tagwire::library::{AfiPair, Alarm, BlockOrder, Encoding, Item, Model, Usage};
use tagwire::{Afi, BlockSize, Dsfid, ErrorKind, Outcome, Permanently, Protocol, Target};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag};

use crate::{hex, observed, open, present, traffic};

/// ISO 28560-3's example B.2, with two extension blocks (standard; quoted by Hypernova-Oy/lainuri).
const B2: &str = "110101313030303030303133360000000000003615444B3731383530300000000000050100050122020071426F67766F676E656E00313233343536373839300000613738393635366300";

fn b2() -> Iso15693Tag {
    Iso15693Tag::slix(1).with_data(0, &hex(B2))
}

fn book() -> Item {
    Item::new("3001234567")
        .with_owner("DE-Ab269")
        .with_part(2, 3)
        .with_usage(Usage::NOT_CIRCULATING)
}

/// What a FEIG reader that is set to send so many blocks notifies of the tag in `field`.
async fn notified(field: &Field, blocks: u8) -> Content {
    let host = "127.0.0.1:10005".parse().unwrap();
    let gate = Mr102::builder(field).max_blocks(blocks).blocks(0, blocks).notify(host).build();
    let mut events = Listener::default().serve(gate.notifications());
    loop {
        if let Some(seen) = events.next().await.unwrap().sighting() {
            return seen.content().unwrap();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_item_written_through_any_reader_reads_the_same_through_all_and_in_a_notification() {
    let encodings = [
        (Encoding::default(), 0x3E),
        (Encoding::default().block_order(BlockOrder::Reversed), 0x3E),
        (Encoding::default().model(Model::Part2), 0x06),
    ];
    for writer in Protocol::all() {
        for (encoding, dsfid) in &encodings {
            let (tag, field, uid) = present(writer, Iso15693Tag::slix(1)).await;
            tag.write_item(&book(), encoding.clone()).await.unwrap();
            assert_eq!(field.get(uid).unwrap().dsfid(), Dsfid(*dsfid));
            for reader in Protocol::all() {
                let read = open(reader, &field).await.tag(uid).read_item().await;
                assert_eq!(read.unwrap(), book(), "{writer} to {reader}");
            }
            let copy = || Field::from_iter(field.get(uid));
            assert_eq!(notified(&copy(), 9).await.into_label().unwrap().item, book());
            let cut = notified(&copy(), 4).await;
            assert!(matches!(cut, Content::Damaged(Problem::Truncated { .. })), "{cut:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn every_reader_writes_the_standards_bytes_to_chips_of_every_shape() {
    let unknown = |blocks| {
        Iso15693Tag::new(0xE055_0000_0000_0001, blocks, BlockSize::FOUR).without_command(0x2B)
    };
    let item = Item::new("1000000136").with_owner("DK-718500");
    for protocol in Protocol::all() {
        let mut chips = vec![Iso15693Tag::slix2(1), Iso15693Tag::tag_it_standard(1), unknown(28)];
        // It writes only blocks of four bytes, and does not say why a tag refuses a block.
        if protocol != Protocol::Sl500 {
            chips.extend([Iso15693Tag::mb89r118(1), unknown(8)]);
        }
        for chip in chips {
            let (tag, field, uid) = present(protocol, chip).await;
            tag.write_item(&item, Encoding::default()).await.unwrap();
            assert_eq!(field.get(uid).unwrap().memory()[..32], hex(B2)[..32], "{protocol} {uid}");
            assert_eq!(tag.read_item().await.unwrap(), item);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn no_more_blocks_are_read_or_written_than_it_takes() {
    let (tag, sim) = observed(b2()).await;
    let item = tag.read_item().await.unwrap();
    assert_eq!(traffic(&sim), [(0..9).collect(), vec![]]);

    let label = tag.read_content().await.unwrap().into_label().unwrap();
    assert_eq!((label.extensions.len(), label.rest), (2, None));
    tag.write_item(&item, Encoding::default()).await.unwrap();
    assert_eq!(traffic(&sim)[1], [0; 0]);

    tag.write_item(&item.with_part(1, 2), Encoding::default()).await.unwrap();
    let [read, written] = traffic(&sim);
    assert_eq!(written, [0, 4, 5]);
    assert!(read.ends_with(&written), "{read:?}");
    assert_eq!(
        tag.read_content().await.unwrap().into_label().unwrap().extensions,
        label.extensions
    );
}

#[tokio::test(start_paused = true)]
async fn a_bad_crc_is_an_error_that_has_the_item() {
    let (tag, ..) = present(Protocol::Rr9036, b2().with_data(1, b"9999")).await;
    let error = tag.read_item().await.unwrap_err();
    let Some(Problem::BadCrc { unverified, .. }) = error.problem() else { panic!("{error}") };
    assert_eq!((error.kind(), unverified.item.id.as_str()), (ErrorKind::Content, "1999900136"));
    assert!(error.to_string().contains("read item: the ISO 28560-3 CRC is 1536, but"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn a_refused_write_changes_nothing() {
    for protocol in Protocol::all() {
        for (chip, item, kind) in [
            (Iso15693Tag::slix(1).with_data(0, b"someone's data"), book(), ErrorKind::Content),
            (b2().with_locked(5..6), book(), ErrorKind::Tag),
            (b2(), Item::new("longer than 16 bytes"), ErrorKind::InvalidInput),
        ] {
            let (tag, field, uid) = present(protocol, chip.clone()).await;
            let error = tag.write_item(&item, Encoding::default()).await.unwrap_err();
            assert_eq!((error.kind(), error.outcome()), (kind, Outcome::NotSent), "{error}");
            assert_eq!(field.get(uid).unwrap().memory(), chip.memory());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_locked_dsfid_does_not_stop_an_item_and_any_tag_will_do_as_a_target() {
    let field = Field::from_iter([Iso15693Tag::slix(1)]);
    let tag = open(Protocol::Feig, &field).await.tag(Target::Any);
    tag.lock_dsfid(Permanently).await.unwrap();
    tag.write_item(&book(), Encoding::default()).await.unwrap();
    assert_eq!(tag.read_item().await.unwrap(), book());
}

#[tokio::test(start_paused = true)]
async fn the_alarm_is_switched_with_any_pair() {
    let three_m = AfiPair { on: Afi(0xD7), off: Afi(0xDA) };
    for protocol in Protocol::all() {
        let (tag, field, uid) = present(protocol, Iso15693Tag::tag_it_plus(1)).await;
        for (alarm, pair, afi) in [
            (Alarm::On, AfiPair::default(), 0x07),
            (Alarm::Off, AfiPair::default(), 0xC2),
            (Alarm::On, three_m, 0xD7),
        ] {
            tag.set_alarm(alarm, pair).await.unwrap();
            assert_eq!(field.get(uid).unwrap().afi(), Afi(afi));
            assert_eq!(tag.alarm(pair).await.unwrap(), Some(alarm));
        }
        assert_eq!(tag.alarm(AfiPair::default()).await.unwrap(), None);
        let same = tag.set_alarm(Alarm::Off, AfiPair { on: Afi(1), off: Afi(1) }).await;
        assert_eq!(same.unwrap_err().kind(), ErrorKind::InvalidInput);
        tag.lock_afi(Permanently).await.unwrap();
        assert_eq!(tag.set_alarm(Alarm::Off, three_m).await.unwrap_err().kind(), ErrorKind::Tag);
    }
}

#[tokio::test(start_paused = true)]
async fn an_alarm_that_does_not_hold_is_a_mismatch() {
    let (tag, field, uid) = present(Protocol::Rr9036, Iso15693Tag::slix(1)).await;
    let afi = || vec![field.get(uid).unwrap().afi().0];
    let forget = || {
        field.insert(Iso15693Tag::slix(1));
    };
    let set = crate::pulled_away(tag.set_alarm(Alarm::Off, AfiPair::default()), 1, afi, forget);
    assert_eq!(set.await.unwrap_err().kind(), ErrorKind::Mismatch);
}

#[tokio::test(start_paused = true)]
async fn the_field_is_grouped_into_sets() {
    for protocol in Protocol::all() {
        let field: Field = (1..=4).map(Iso15693Tag::slix).collect();
        let (reader, uids) = (open(protocol, &field).await, field.uids());
        for (uid, (id, part)) in uids.iter().zip([("box", 2), ("box", 1), ("discs", 2)]) {
            let item = Item::new(id).with_part(part, 2);
            reader.tag(*uid).write_item(&item, Encoding::default()).await.unwrap();
        }
        let mut items = reader.items().await.unwrap();
        items.sets.sort_by(|a, b| a.id.cmp(&b.id));
        let sets: Vec<_> =
            items.sets.iter().map(|it| (&*it.id, it.members[0].0, it.missing())).collect();
        assert_eq!(sets, [("box", uids[1], vec![]), ("discs", uids[2], vec![1])]);
        let [(blank, error)] = &items.others[..] else { panic!() };
        assert!(*blank == uids[3] && matches!(error.problem(), Some(Problem::Absent { .. })));
    }
}
