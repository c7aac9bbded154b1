//! A tag is lifted at every step of every kind of write, and the call is repeated.

use fastrand::Rng;
use tagwire::content::{Content, Problem};
use tagwire::dump::{Dump, Restore};
use tagwire::library::{AfiPair, Alarm, BlockOrder, Encoding, Item, Model};
use tagwire::ndef::{self, Record};
use tagwire::{
    Afi, BlockSize, Blocks, Dsfid, ErrorKind, Outcome, Permanently, Protocol, Reader, Result, Uid,
};
use tagwire_sim::{Dropout, Field, Iso15693Tag, Loss};

use crate::{open, present};

#[derive(Clone, Debug)]
enum Write {
    Item(Item, Encoding),
    Ndef(&'static str),
    Blocks,
    Lock,
    Alarm,
    Restore,
}

impl Write {
    async fn run(&self, reader: &Reader, uid: Uid) -> Result<()> {
        let tag = reader.tag(uid);
        match self {
            Self::Item(item, encoding) => tag.write_item(item, encoding.clone()).await,
            Self::Ndef(uri) => {
                tag.write_ndef(&Record::uri(uri).into(), ndef::Encoding::default()).await
            }
            Self::Blocks => tag.write_verified(3, b"twelve bytes").await,
            Self::Lock => tag.lock(2..6, Permanently).await,
            Self::Alarm => tag.set_alarm(Alarm::On, AfiPair::default()).await,
            Self::Restore => {
                let dump = Dump::iso15693(
                    uid,
                    &Blocks::new(BlockSize::FOUR, &b"twelve bytes"[..]).unwrap(),
                )
                .unwrap();
                let dump = dump.with_afi(Afi(7)).with_dsfid(Dsfid(6)).with_locked(0..2);
                reader.restore(uid, &dump, Restore::default().locks(Permanently)).await.map(drop)
            }
        }
    }
}

fn book(id: &str) -> Item {
    Item::new(id).with_owner("DK-718500").with_part(2, 3)
}

fn model(model: Model) -> Encoding {
    Encoding::default().model(model)
}

/// A tag whose DSFID is still `00`.
fn holding(item: &Item, encoding: &Encoding) -> Iso15693Tag {
    let mut memory = [0; 112];
    encoding.plan(item, &memory).unwrap().apply(&mut memory);
    Iso15693Tag::slix(1).with_data(0, &memory)
}

fn with_shelf_mark(id: &str) -> Iso15693Tag {
    holding(&book(id), &model(Model::Part2).element(6, "QA268.L55"))
}

/// The tag hears so many requests on the air. If `loses_answer`, its answer to the last of them is lost.
fn lift_after(field: &Field, requests: u32, loses_answer: bool) {
    field.inject_dropout(Dropout::new(Loss::Request, u32::MAX).after(requests));
    if loses_answer {
        field.inject_dropout(Dropout::new(Loss::Answer, 1).after(requests.saturating_sub(1)));
    }
}

fn put_back(field: &Field, uid: Uid) {
    field.mend();
    field.insert(field.remove(uid).unwrap());
}

/// The tag as it is after a moment without power.
fn stored(field: &Field, uid: Uid) -> Iso15693Tag {
    put_back(field, uid);
    field.get(uid).unwrap()
}

/// `is_repeated_elsewhere` gives the repeat to a reader that knows nothing of the first try.
async fn is_finished_by_a_repeat(before: &Iso15693Tag, write: &Write, is_repeated_elsewhere: bool) {
    let uid = before.uid();
    for protocol in Protocol::all() {
        let field = Field::from_iter([before.clone()]);
        let reader = open(protocol, &field).await;
        write.run(&reader, uid).await.unwrap();
        let untorn = stored(&field, uid);
        assert_ne!(untorn, *before);
        for (requests, loses_answer) in (0..).flat_map(|it| [(it, true), (it, false)]) {
            field.insert(before.clone());
            lift_after(&field, requests, loses_answer);
            let first = write.run(&reader, uid).await;
            let torn = stored(&field, uid);
            if first.is_ok() && !loses_answer {
                assert!(
                    requests > 1 && torn == untorn,
                    "{protocol} {write:?} succeeded after {requests} requests"
                );
                break;
            }
            let elsewhere =
                if is_repeated_elsewhere { Some(open(protocol, &field).await) } else { None };
            let repeat = write.run(elsewhere.as_ref().unwrap_or(&reader), uid).await;
            let context = format!(
                "{protocol} {write:?} after {requests} requests, {loses_answer}: {repeat:?}"
            );
            // A range that is all locked is refused, as ever.
            assert!(repeat.is_ok() || matches!(write, Write::Lock) && torn == untorn, "{context}");
            assert_eq!(stored(&field, uid), untorn, "{context}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn any_reader_finishes_a_torn_item_on_a_blank_tag() {
    let three_m_blank = Iso15693Tag::slix(1).with_data(0, &[0x55; 24]);
    for (blank, item, encoding) in [
        (Iso15693Tag::slix(1), book("1000000056"), Encoding::default()),
        (Iso15693Tag::slix(1), Item::new("56"), Encoding::default().only_if_blank()),
        (
            Iso15693Tag::slix(1),
            book("1000000056"),
            model(Model::Part2).element(6, "QA268.L55").only_if_blank(),
        ),
        (
            three_m_blank.clone(),
            book("1000000056"),
            Encoding::default().block_order(BlockOrder::Reversed),
        ),
        (three_m_blank, Item::new("1000000056"), model(Model::ThreeM)),
    ] {
        is_finished_by_a_repeat(&blank, &Write::Item(item, encoding), true).await;
    }
}

#[tokio::test(start_paused = true)]
async fn any_reader_finishes_a_torn_change_of_barcode() {
    let three_m = |id| Item::new(id).with_part(2, 3);
    for (before, item, encoding) in [
        (
            holding(&book("1000000056"), &Encoding::default()),
            book("2999999999"),
            Encoding::default(),
        ),
        (with_shelf_mark("1000000056"), book("2999999999"), Encoding::default()),
        (with_shelf_mark("AB-1000000056"), book("77"), Encoding::default()),
        (
            holding(&three_m("1000000056"), &model(Model::ThreeM)),
            three_m("2999999999"),
            model(Model::ThreeM),
        ),
        (
            holding(&three_m("1000000056123456"), &model(Model::ThreeM)),
            three_m("77"),
            model(Model::ThreeM),
        ),
    ] {
        is_finished_by_a_repeat(&before, &Write::Item(item, encoding), true).await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_same_reader_finishes_a_torn_item_whose_fields_move() {
    let bare = |id| Item::new(id);
    for (before, item, encoding) in [
        (with_shelf_mark("56"), book("AB-2999999999"), Encoding::default()),
        (
            with_shelf_mark("1000000056"),
            book("1000000056"),
            Encoding::default().element(6, "Z711.4 .B47 1999"),
        ),
        (
            holding(&book("1000000056"), &Encoding::default()),
            book("2999999999"),
            model(Model::Part2),
        ),
        (
            holding(&book("1000000056"), &model(Model::Part2)),
            book("2999999999"),
            model(Model::Part3),
        ),
        (holding(&bare("1000000056123456"), &Encoding::default()), bare("7"), Encoding::default()),
    ] {
        is_finished_by_a_repeat(&before, &Write::Item(item, encoding), false).await;
    }
}

#[tokio::test(start_paused = true)]
async fn any_reader_finishes_a_torn_message_lock_alarm_or_restore() {
    let (blank, link) = (Iso15693Tag::slix(1), Write::Ndef("https://example.com/a"));
    for write in [link.clone(), Write::Blocks, Write::Lock, Write::Alarm, Write::Restore] {
        is_finished_by_a_repeat(&blank, &write, true).await;
    }
    let field = Field::from_iter([blank.clone()]);
    link.run(&open(Protocol::Feig, &field).await, blank.uid()).await.unwrap();
    is_finished_by_a_repeat(
        &stored(&field, blank.uid()),
        &Write::Ndef("tel:+4512345678901234567"),
        true,
    )
    .await;
}

#[tokio::test(start_paused = true)]
async fn torn_writes_of_different_items_in_a_row_lose_no_field_and_show_no_mixture() {
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let protocol = rng.choice(Protocol::all().collect::<Vec<_>>()).unwrap();
        let (tag, field, uid) = present(protocol, with_shelf_mark("1000000056")).await;
        let mut items = vec![book("1000000056")];
        for is_last in [false, false, false, false, true] {
            items
                .push(book(&(0..rng.usize(2..16)).map(|_| rng.alphanumeric()).collect::<String>()));
            if !is_last {
                lift_after(&field, rng.u32(..25), rng.bool());
            }
            let written = tag.write_item(items.last().unwrap(), Encoding::default()).await;
            let content = Content::detect(stored(&field, uid).memory());
            assert!(written.is_ok() || !is_last, "seed {seed}: {written:?}");
            if let Content::Library(label) = content {
                let shelf = label
                    .elements
                    .iter()
                    .find(|it| it.oid() == 6)
                    .and_then(tagwire::library::Element::text);
                assert!(items.contains(&label.item), "seed {seed}: {label:?}");
                assert_eq!(shelf.as_deref(), Some("QA268.L55"), "seed {seed}");
            }
        }
        assert_eq!(tag.read_item().await.unwrap(), items[5], "seed {seed}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_torn_write_is_not_taken_up_after_someone_else_has_written_to_the_tag() {
    let (tag, field, uid) = present(Protocol::Rr9036, with_shelf_mark("56")).await;
    field.inject_dropout(Dropout::new(Loss::Request, u32::MAX).of_command(0x21).after(2));
    tag.write_item(&book("AB-2999999999"), Encoding::default()).await.unwrap_err();
    let foreign = stored(&field, uid).with_data(0, b"somebody's own notes");
    field.insert(foreign.clone());
    let error = tag.write_item(&book("AB-2999999999"), Encoding::default()).await.unwrap_err();
    assert!(matches!(error.problem(), Some(Problem::Occupied { .. })), "{error}");
    assert_eq!(stored(&field, uid), foreign);
}

#[tokio::test(start_paused = true)]
async fn a_block_that_was_erased_and_not_written_is_finished_too() {
    let (tag, field, uid) = present(Protocol::Rr9036, with_shelf_mark("56")).await;
    field.inject_dropout(Dropout::new(Loss::Request, u32::MAX).of_command(0x21).after(2));
    tag.write_item(&book("AB-2999999999"), Encoding::default()).await.unwrap_err();
    field.insert(stored(&field, uid).with_data(2, &[0; 4]));
    tag.write_item(&book("AB-2999999999"), Encoding::default()).await.unwrap();
    assert_eq!(stored(&field, uid).memory(), with_shelf_mark("AB-2999999999").memory());
}

#[tokio::test(start_paused = true)]
async fn only_if_blank_never_replaces_another_item() {
    let encoding = Encoding::default().only_if_blank().overwrite();
    let other_owner = book("1001").with_owner("DK-710100");
    let sound = holding(&book("1002"), &Encoding::default());
    let others = [book("1002"), book("1001").with_part(1, 3), other_owner]
        .map(|it| holding(&it, &Encoding::default()));
    let damaged = [sound.with_data(5, &[0xAA]), Iso15693Tag::slix(1).with_data(0, b"notes")];
    for protocol in Protocol::all() {
        for before in others.iter().chain(&damaged) {
            let (tag, field, uid) = present(protocol, before.clone()).await;
            let error = tag.write_item(&book("1001"), encoding.clone()).await.unwrap_err();
            assert_eq!(
                (error.kind(), error.outcome()),
                (ErrorKind::Content, Outcome::NotSent),
                "{error}"
            );
            assert_eq!(stored(&field, uid), *before);
        }
        for before in [Iso15693Tag::slix(1), with_shelf_mark("1001")] {
            let (tag, ..) = present(protocol, before).await;
            tag.write_item(&book("1001"), encoding.clone()).await.unwrap();
            assert_eq!(tag.read_item().await.unwrap(), book("1001"));
        }
    }
}
