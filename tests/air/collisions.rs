//! Firmware that makes one pass over the 16 slots, and so does not list tags that collide.

use fastrand::Rng;
use futures::{FutureExt, StreamExt};
use tagwire::{Afi, ErrorKind, EventKind, Inventory, Protocol, Reader, Typed, Uid, Watch};
use tagwire_sim::dl990::{self, Dl990};
use tagwire_sim::sl500::{self, Sl500};
use tagwire_sim::{Field, Iso15693Tag, Line};
use tokio::time::sleep;

use crate::{all_of, ms, open, sorted};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Firmware {
    Sl500(&'static [sl500::Quirk]),
    Dl990(&'static [dl990::Quirk]),
}

const SILENT_DL990: Firmware = Firmware::Dl990(&[dl990::Quirk::FailuresAsNoTag]);
/// One-pass firmware that has the means to find hidden tags.
const SEARCHABLE: [Firmware; 4] = [
    Firmware::Sl500(&[]),
    Firmware::Sl500(&[sl500::Quirk::ModeDropsField]),
    Firmware::Dl990(&[]),
    SILENT_DL990,
];
const UNSEARCHABLE: [Firmware; 4] = [
    Firmware::Sl500(&[sl500::Quirk::NoTransceive]),
    Firmware::Sl500(&[sl500::Quirk::NoTransceive, sl500::Quirk::ModeDropsField]),
    Firmware::Dl990(&[dl990::Quirk::RefusesMasks, dl990::Quirk::FailuresAsNoTag]),
    Firmware::Dl990(&[dl990::Quirk::IgnoresMasks]),
];

impl Firmware {
    async fn open(self, field: &Field) -> Reader {
        let (protocol, line): (_, Line) = match self {
            Self::Sl500(quirks) => {
                let sim = Sl500::new(field).with_quirk(sl500::Quirk::OnePass);
                (Protocol::Sl500, quirks.iter().copied().fold(sim, Sl500::with_quirk).into())
            }
            Self::Dl990(quirks) => {
                let sim = Dl990::new(field).with_quirk(dl990::Quirk::OnePass);
                (Protocol::Dl990, quirks.iter().copied().fold(sim, Dl990::with_quirk).into())
            }
        };
        open(protocol, line.paced(19_200)).await
    }
}

fn books(serials: &[u32]) -> Field {
    serials.iter().copied().map(Iso15693Tag::slix).collect::<Field>().with_air(1)
}

fn uids(list: &Inventory) -> Vec<Uid> {
    sorted(list.iter().map(|seen| seen.uid).collect())
}

const STACKS: [&[u32]; 6] = [
    &[0x01, 0x11],
    &[0x01, 0x11, 0x02],
    &[0x01, 0x11, 0x03],
    &[0x005, 0x205, 0x00D],
    &[0x07, 0x17, 0x27, 0x37, 0x47],
    &[0x0A, 0x4A, 0x1B, 0x9B, 0x01, 0x02, 0x03, 0x04, 0x05],
];

#[tokio::test(start_paused = true)]
async fn tags_whose_uids_end_in_the_same_digit_are_all_listed() {
    for (firmware, stack) in SEARCHABLE.into_iter().flat_map(|it| STACKS.map(|stack| (it, stack))) {
        let field = books(stack);
        let reader = firmware.open(&field).await;
        for _ in 0..2 {
            let list = reader.inventory().await.unwrap();
            assert_eq!(
                (uids(&list), list.why_incomplete()),
                (sorted(field.uids()), None),
                "{firmware:?}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_cannot_find_hidden_tags_gives_an_incomplete_list() {
    for (firmware, stack) in UNSEARCHABLE.into_iter().flat_map(|it| STACKS.map(|stack| (it, stack)))
    {
        let reader = firmware.open(&books(stack)).await;
        for _ in 0..2 {
            let list = reader.inventory().await.unwrap();
            assert!(!list.is_complete(), "{firmware:?} {stack:X?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_tag_is_not_the_only_one_beside_a_pair_that_no_search_separates() {
    let colliding = [
        Firmware::Sl500(&[sl500::Quirk::EqualAnswersCollide]),
        Firmware::Dl990(&[dl990::Quirk::EqualAnswersCollide, dl990::Quirk::FailuresAsNoTag]),
    ];
    for firmware in SEARCHABLE.into_iter().chain(UNSEARCHABLE).chain(colliding) {
        for chip in [Iso15693Tag::slix, Iso15693Tag::tag_it_standard] {
            let field =
                [0x0100_0001, 0x0200_0001, 2].into_iter().map(chip).collect::<Field>().with_air(1);
            let error = firmware.open(&field).await.inventory().await.unwrap().only().unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Radio, "{firmware:?}");
            assert!(error.to_string().contains("other tags may be in the field"), "{error}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_empty_field_and_a_lone_tag_are_complete_lists_with_one_pass_firmware() {
    let trusting = Firmware::Sl500(&[sl500::Quirk::ResetAlwaysSucceeds]);
    for firmware in SEARCHABLE.into_iter().chain(UNSEARCHABLE).chain([trusting]) {
        let protected = Iso15693Tag::slix2(1).with_read_protection(0..8);
        for tag in [
            None,
            Some(Iso15693Tag::slix(1)),
            Some(Iso15693Tag::tag_it_standard(1)),
            Some(protected),
        ] {
            let field = Field::from_iter(tag);
            let reader = firmware.open(&field).await;
            for _ in 0..2 {
                let list = reader.inventory().await.unwrap();
                assert_eq!(
                    (uids(&list), list.why_incomplete()),
                    (field.uids(), None),
                    "{firmware:?}"
                );
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn hidden_tags_are_listed_by_their_family_too() {
    for firmware in SEARCHABLE {
        let book = |(serial, afi)| Iso15693Tag::slix(serial).with_afi(Afi(afi));
        let field = [(0x01, 7), (0x11, 7), (0x02, 0xC2)]
            .into_iter()
            .map(book)
            .collect::<Field>()
            .with_air(1);
        let list = firmware.open(&field).await.inventory_by_afi(Afi(7)).await;
        assert_eq!(all_of(list), field.uids()[..2], "{firmware:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_infineon_list_that_lacks_colliding_tags_is_incomplete() {
    let infineon = |serial: u64| {
        Iso15693Tag::new(0xE005_0000_0000_0000 | serial, 32, tagwire::BlockSize::EIGHT)
    };
    let reader =
        Firmware::Sl500(&[]).open(&[0x01, 0x11, 0x02].into_iter().map(infineon).collect()).await;
    let Typed::Sl500(reader) = reader.typed().await.unwrap() else { panic!() };
    assert!(!reader.inventory_infineon(Afi(0)).await.unwrap().is_complete());
}

#[tokio::test(start_paused = true)]
async fn a_watch_searches_for_hidden_tags_once_and_not_in_each_poll() {
    let (found_late, never_found) = ([0x001, 0x201, 0x002], [0x0100_0001, 0x0200_0001, 2]);
    for (firmware, stack) in
        SEARCHABLE.into_iter().flat_map(|it| [(it, found_late), (it, never_found)])
    {
        let reader = firmware.open(&books(&stack)).await;
        let cost = async || {
            let before = reader.counters().exchanges;
            reader.inventory().await.unwrap();
            reader.counters().exchanges - before
        };
        let (first, second, third) = (cost().await, cost().await, cost().await);
        assert!(
            first > 80 && second <= 30 && third <= 30,
            "{firmware:?} {stack:X?}: {first}, {second}, {third}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_watch_reports_each_of_two_colliding_books_once() {
    for firmware in SEARCHABLE {
        let field = books(&[0x01]);
        let mut watch = firmware.open(&field).await.watch(Watch::default());
        let mut events = async || {
            sleep(ms(10_000)).await;
            std::iter::from_fn(|| watch.next().now_or_never().flatten())
                .map(|it| it.kind)
                .collect::<Vec<_>>()
        };
        assert_eq!(events().await.len(), 2);
        let second = field.insert(Iso15693Tag::slix(0x41));
        let arrival = events().await;
        assert!(
            matches!(&arrival[..], [EventKind::Arrived(it)] if it.uid == Some(second)),
            "{firmware:?} {arrival:?}"
        );
        field.remove(second);
        let departure = events().await;
        assert!(
            matches!(&departure[..], [EventKind::Departed(it)] if it.uid == Some(second)),
            "{firmware:?} {departure:?}"
        );
    }
}

/// The doubt that the guide states for a DL990 that reports collisions like silence: this tag's UID ends in the same byte
/// as that of another tag that is missing.
pub(crate) fn hides_from_a_silent_dl990(uid: Uid, missing: &[Uid]) -> bool {
    missing.iter().any(|other| *other != uid && other.as_bytes().last() == uid.as_bytes().last())
}

/// With `TAGWIRE_STACKS` and `--nocapture`, this gives the figures in `docs/guide/desk.md`.
#[tokio::test(start_paused = true)]
async fn a_complete_list_of_a_random_stack_lacks_no_tag_beyond_the_stated_doubt() {
    let stacks = std::env::var("TAGWIRE_STACKS").map_or(32, |it| it.parse().unwrap());
    let firmwares = [SEARCHABLE[0], SEARCHABLE[2], SILENT_DL990, UNSEARCHABLE[0], UNSEARCHABLE[2]];
    for (firmware, is_kept_open) in
        firmwares.map(|it| (it, false)).into_iter().chain([(SILENT_DL990, true)])
    {
        let (mut incomplete, mut short, mut rng, field) = (0, 0, Rng::with_seed(1), books(&[]));
        let mut reader = firmware.open(&field).await;
        for _ in 0..stacks {
            if !is_kept_open {
                reader = firmware.open(&field).await;
            }
            let stack: Vec<_> =
                (0..rng.u8(2..=10)).map(|_| field.insert(Iso15693Tag::slix(rng.u32(..)))).collect();
            let list = reader.inventory().await.unwrap();
            let missing: Vec<_> =
                stack.iter().copied().filter(|uid| !uids(&list).contains(uid)).collect();
            if !list.is_complete() {
                assert!(!missing.is_empty(), "{firmware:?} doubts a whole list: {list:?}");
                incomplete += 1;
            } else if !missing.is_empty() {
                let is_stated_doubt =
                    missing.iter().all(|&uid| hides_from_a_silent_dl990(uid, &missing));
                assert!(
                    firmware == SILENT_DL990 && is_stated_doubt && list.len() > 1,
                    "{firmware:?} lacks {missing:?}"
                );
                short += 1;
            }
            for uid in stack {
                field.remove(uid);
            }
        }
        println!(
            "{firmware:?}, kept open {is_kept_open}: of {stacks} lists, {incomplete} incomplete, {short} wrongly complete"
        );
        assert!(!SEARCHABLE.contains(&firmware) || (incomplete + short) * 8 <= stacks);
    }
}

#[tokio::test(start_paused = true)]
async fn a_book_is_the_only_one_as_soon_as_the_books_that_hid_beside_it_are_lifted() {
    for firmware in SEARCHABLE {
        let field = books(&[0x001, 0x101, 0x002]);
        let reader = firmware.open(&field).await;
        let [first, second, third] = all_of(reader.inventory().await)[..] else {
            panic!("{firmware:?}")
        };
        field.remove(first);
        field.remove(third);
        assert_eq!(reader.inventory().await.unwrap().only().unwrap().uid, second, "{firmware:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_search_that_fails_ends_within_half_a_minute() {
    for firmware in SEARCHABLE {
        let (reader, start) =
            (firmware.open(&books(&[0x0100_0001, 0x0200_0001])).await, tokio::time::Instant::now());
        assert!(!reader.inventory().await.unwrap().is_complete(), "{firmware:?}");
        println!("{firmware:?}: {:?} at 19200 baud", start.elapsed());
        assert!(start.elapsed() < ms(30_000), "{firmware:?}");
    }
}
