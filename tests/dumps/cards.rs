//! Dumping and restoring Mifare Classic, Ultralight and NTAG.

use tagwire::dump::{Backup, Dump, Part, Reason, Restore, Role};
use tagwire::{ErrorKind, Outcome, Permanently, Protocol, Secret};
use tagwire_sim::Card;

use crate::{CARD_READERS, LONG, OTHER, desk};

const KEY_A: [u8; 6] = [0x5E, 0xC2, 0xE7, 0, 0, 0xA];
const KEY_B: [u8; 6] = [0x5E, 0xC2, 0xE7, 0, 0, 0xB];
/// Either key reads the data, and key B writes it and the trailer.
const WRITTEN_BY_B: [u8; 4] = [0x78, 0x77, 0x88, 0x69];
const READ_ONLY: [u8; 4] = [0x07, 0x8F, 0x0F, 0x69];

fn keyed(card: Card, sector: usize, access: [u8; 4]) -> Card {
    card.with_data(sector * 4 + 3, &[&KEY_A[..], &access, &KEY_B].concat())
}

fn used() -> Card {
    keyed(Card::classic_1k(&[1, 2, 3, 4]), 1, WRITTEN_BY_B)
        .with_data(1, b"open")
        .with_data(5, b"keyed")
}

pub(crate) fn dump_of(card: &Card) -> Dump {
    let memory: Vec<_> = card.memory().iter().copied().map(Some).collect();
    Dump::classic(card.uid(), &memory)
        .or_else(|_| Dump::ultralight(card.uid(), card.memory()))
        .unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_classic_is_dumped_as_far_as_its_keys_reach() {
    for protocol in CARD_READERS {
        let (reader, field) = desk(protocol).await;
        let uid = field.insert_card(used());
        for (keys, unknown) in [
            (&[KEY_A, KEY_B][..], 0..0),
            (&[KEY_A], 122..128),
            (&[KEY_B], 112..118),
            (&[], 64..128),
        ] {
            let backup = Backup::default().keys(keys.iter().copied().map(Secret::new));
            assert!(!format!("{backup:?}").contains("194"));
            let dump = reader.dump(uid, backup).await.unwrap();
            let card = used();
            let expected = card
                .memory()
                .iter()
                .enumerate()
                .map(|(at, &byte)| (!unknown.contains(&at)).then_some(byte));
            assert!((0..1025).map(|at| dump.byte(at)).eq(expected.chain([None])), "{unknown:?}");
        }
        let mini = Dump::classic(
            uid,
            &[1, 2, 3, 4, 4, 0x09].map(Some).into_iter().chain([None; 314]).collect::<Vec<_>>(),
        );
        field.insert_dump(&mini.unwrap()).unwrap();
        assert_eq!(reader.dump(uid, Backup::default()).await.unwrap().block_count(), 20);

        field.insert_card((0..16).fold(used(), |card, sector| keyed(card, sector, READ_ONLY)));
        assert_eq!(
            reader.dump(uid, Backup::default()).await.unwrap_err().kind(),
            ErrorKind::Authentication
        );
        field.remove_card(uid);
        let large = Card::classic_4k(&LONG).with_data(254, b"last");
        assert_eq!(
            reader.dump(field.insert_card(large.clone()), Backup::default()).await.unwrap(),
            dump_of(&large)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_classics_trailers_are_written_only_when_asked_and_known() {
    for protocol in CARD_READERS {
        let (reader, field) = desk(protocol).await;
        let blank = Card::classic_1k(&[5, 6, 7, 8]);
        let uid = field.insert_card(blank.clone());
        let mut memory: Vec<_> =
            used().with_data(11, &[0; 6]).memory().iter().copied().map(Some).collect();
        (memory[12 * 16], memory[12 * 16 + 1], memory[15 * 16]) = (Some(1), None, None);
        let dump = Dump::classic(used().uid(), &memory).unwrap();

        let report = reader.restore(uid, &dump, Restore::default()).await.unwrap();
        let expected = blank.with_data(1, b"open").with_data(5, b"keyed");
        assert_eq!(field.get_card(uid).unwrap().memory(), expected.memory());
        assert!(report.left_out.contains(&(Part::Block(7), Reason::NotAsked(Role::Trailer))));

        let report =
            reader.restore(uid, &dump, Restore::default().trailers(Permanently)).await.unwrap();
        let expected = keyed(expected, 1, WRITTEN_BY_B);
        assert_eq!(field.get_card(uid).unwrap().memory(), expected.memory());
        let left_out = [
            (0, Reason::Never(Role::Manufacturer)),
            (12, Reason::Unknown),
            (15, Reason::Unknown),
            (11, Reason::ZeroKey),
        ];
        assert_eq!(report.left_out, left_out.map(|(block, reason)| (Part::Block(block), reason)));

        // The dump's own key B now writes the sector.
        field.insert_card(expected.clone().with_data(5, b"other"));
        assert_eq!(
            reader.restore(uid, &dump, Restore::default()).await.unwrap().changed,
            [Part::Block(5)]
        );
        assert_eq!(field.get_card(uid).unwrap().memory(), expected.memory());
    }
}

#[tokio::test(start_paused = true)]
async fn nothing_is_written_to_a_card_that_cannot_take_it_all() {
    use ErrorKind::{Authentication, Tag, Unsupported};

    let (classic, ntag) = (Card::classic_1k(&[5, 6, 7, 8]), Card::ntag213(LONG));
    let filled = Card::ntag213(OTHER).with_data(4, &[1; 144]);
    let broken = used().with_data(7, &[1; 16]);
    let cases = [
        (used(), keyed(classic.clone(), 1, READ_ONLY), Tag),
        (used(), classic.clone().with_data(63, &[9; 6]), Authentication),
        (broken, classic.clone(), Unsupported),
        (Card::classic_4k(&LONG).with_data(1, b"4K"), classic.clone(), Authentication),
        (used(), ntag.clone(), Unsupported),
        (filled.clone(), classic, Unsupported),
        (Card::ntag215(OTHER), ntag.clone(), Unsupported),
        (filled.clone(), ntag.clone().with_data(40, &[0, 0x08]), Tag),
        (filled.clone(), ntag.with_data(41, &[4, 0, 0, 39]), Authentication),
        (filled, Card::ntag215(LONG), Tag),
    ];
    for protocol in CARD_READERS {
        let (reader, field) = desk(protocol).await;
        for (index, (old, new, kind)) in cases.iter().enumerate() {
            let uid = field.insert_card(new.clone());
            let options = Restore::default().trailers(Permanently).one_time_bits(Permanently);
            let error = reader.restore(uid, &dump_of(old), options).await.unwrap_err();
            assert_eq!(
                (error.kind(), error.outcome()),
                (*kind, Outcome::NotSent),
                "{index}: {error}"
            );
            assert_eq!(field.remove_card(uid).unwrap().memory(), new.memory());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_ntags_locks_and_one_time_bits_are_set_only_when_asked() {
    let old = Card::ntag213(OTHER).with_data(2, &[0x44, 0, 0x18, 0, 0xE1, 0x10, 0x12, 0x0F]);
    let old = old.with_data(39, b"last\x01\0\0\xBD\x04\0\0\x10");
    for protocol in CARD_READERS {
        let (reader, field) = desk(protocol).await;
        let dump = reader.dump(field.insert_card(old.clone()), Backup::default()).await.unwrap();
        assert_eq!(dump.memory()[..172], old.memory()[..172]);

        let uid = field.insert_card(Card::ntag213(LONG));
        let report = reader.restore(uid, &dump, Restore::default()).await.unwrap();
        let expected = Card::ntag213(LONG).with_data(39, b"last");
        assert_eq!(field.get_card(uid).unwrap().memory(), expected.memory());
        let left_out: Vec<_> = report.left_out.iter().map(|it| it.0).collect();
        assert_eq!(left_out, [0, 1, 41, 40, 3, 2].map(Part::Block));

        let options = Restore::default().locks(Permanently).one_time_bits(Permanently);
        assert_eq!(
            reader.restore(uid, &dump, options).await.unwrap().changed,
            [40, 3, 2].map(Part::Block)
        );
        let card = field.get_card(uid).unwrap();
        assert_eq!(
            (&card.memory()[10..164], card.block(41)),
            (&old.memory()[10..164], expected.block(41))
        );
    }
    let (reader, field) = desk(Protocol::Sl500).await;
    let uid = field.insert_dump(&dump_of(&old)).unwrap();
    assert_eq!(field.get_card(uid).unwrap().memory(), old.memory());
    assert_eq!(reader.ultralight(uid).write(4, b"page").await.unwrap_err().kind(), ErrorKind::Tag);
}
