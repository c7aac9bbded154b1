//! What a write keeps, what it refuses, and sets.

use tagwire_data::library::{BlockOrder, Encoding, Item, Model, NibbleOrder, Set, Usage};
use tagwire_data::{Content, Problem};

use crate::{blocks, hex, image, label, sized, written};

fn with_id(memory: &[u8], id: &str) -> Item {
    let mut item = label(memory).item;
    item.id = id.into();
    item
}

#[test]
fn a_new_identifier_changes_its_blocks_and_the_crc_and_keeps_the_extensions() {
    let tag = image("iso28560-3", 3, 112);
    let item = with_id(&tag, "1000000137");
    assert_eq!(blocks(&Encoding::default().plan(&item, &tag).unwrap()), [3, 4, 5]);
    assert_eq!(written(&Encoding::default(), &item, &tag)[21..], tag[21..]);

    let turned = written(&Encoding::default().block_order(BlockOrder::Reversed), &item, &tag);
    assert_eq!(
        (&turned[..4], label(&turned).extensions),
        (&hex("31010111")[..], label(&tag).extensions)
    );
}

#[test]
fn the_orders_of_nibbles_and_blocks_are_kept() {
    let card = Item::new("7").with_usage(Usage::PATRON_CARD);
    let low = written(&Encoding::default().nibble_order(NibbleOrder::UsageLow), &card, &[0; 32]);
    assert_eq!((low[0], label(&low).item), (0x18, card.clone()));
    assert_eq!(
        written(&Encoding::default(), &card.clone().with_usage(Usage::DISCARDED), &low)[0],
        0x17
    );
    let reversed = image("iso28560-3-reversed", 0, 112);
    assert_eq!(written(&Encoding::default(), &card, &reversed)[..4], hex("37010181"));
}

#[test]
fn old_data_behind_a_32_byte_block_is_ignored_and_then_zeroed() {
    let mut tag = image("iso28560-3", 0, 112);
    tag[32..40].copy_from_slice(b"leftover");
    let found = label(&tag);
    assert_eq!((found.item.owner.as_deref(), found.rest), (Some("DE-AB269"), None));
    assert_eq!(written(&Encoding::default(), &found.item, &tag)[32..40], *b"\0\0\0\0over");
}

#[test]
fn fields_that_escape_to_extension_block_1_are_read_and_kept() {
    let payload = b"\x01a-very-long-identifier\0WXYZ-ABCD";
    let mut block = [&[4 + 33, 1, 0, 0][..], payload].concat();
    block[3] = block.iter().fold(0, |sum, byte| sum ^ byte);
    let mut tag = sized([sized(hex("11 01 01 01"), 34), block].concat(), 112);
    tag[23] = 1;
    let crc =
        crc::Crc::<u16>::new(&crc::CRC_16_IBM_3740).checksum(&[&tag[..19], &tag[21..34]].concat());
    tag[19..21].copy_from_slice(&crc.to_le_bytes());

    let item = Item::new("a-very-long-identifier").with_owner("WXYZ-ABCD");
    assert_eq!(label(&tag).item, item);
    let item = item.with_part(1, 2);
    assert_eq!(label(&written(&Encoding::default(), &item, &tag)).item, item);
}

#[test]
fn iso_28560_2_leaves_other_elements_where_they_are() {
    // The standard's example, whose blocks 6 to 8 are meant to be locked.
    let tag = image("iso28560-2", 2, 112);
    let after = written(&Encoding::default(), &with_id(&tag, "77"), &tag);
    assert_eq!((&after[..8], &after[8..]), (&hex("9104014D 80808080")[..], &tag[8..]));
    let part = label(&tag).item.with_part(4, 12);
    assert_eq!(blocks(&Encoding::default().plan(&part, &tag).unwrap()), [3]);

    let titled = written(&Encoding::default().element(17, "Ærø").element(6, ""), &part, &tag);
    let elements: Vec<_> =
        label(&titled).elements.iter().map(|it| format!("{} {it}", it.oid())).collect();
    assert_eq!(elements, ["1 123456789012", "2 C002", "4 1204", "3 US-InU-Mu", "17 Ærø"]);
}

#[test]
fn iso_28560_2_is_written_as_in_the_standards_example() {
    let mut item = Item::new("123456789012").with_owner("US-InU-Mu").with_part(3, 12);
    item.usage = None;
    let encoding = Encoding::default().model(Model::Part2).element(6, "QA268.L55");
    // Its elements, without the padding for locks and with the owner before the others.
    let expected = "11051CBE991A14 0201D0 0307ACC09EBAA06F6B 140204B3 4607441CB6E2E335D6";
    assert_eq!(written(&encoding, &item, &[0; 64]), sized(hex(expected), 64));
}

#[test]
fn nothing_else_is_destroyed_without_leave() {
    let mut late = vec![0; 112];
    late[30] = 1;
    for (tag, model, what) in [
        (image("ndef-type5", 3, 112), Model::Part3, "an NDEF message"),
        (sized(b"hello".to_vec(), 112), Model::Part3, "data in an unknown format"),
        (late, Model::Part2, "data in an unknown format"),
        (image("3m", 0, 112), Model::Part3, "an item in 3M's layout"),
        (image("iso28560-3", 3, 112), Model::Part2, "extension blocks"),
        (image("iso28560-2", 2, 112), Model::Part3, "further ISO 28560-2 elements"),
    ] {
        let (encoding, item) = (Encoding::default().model(model), Item::new("4711"));
        let refusal = encoding.plan(&item, &tag).unwrap_err();
        assert!(matches!(refusal, Problem::Occupied { found, .. } if found == what), "{refusal}");
        let after = label(&written(&encoding.overwrite(), &item, &tag));
        assert_eq!(
            (after.item, after.model, after.extensions, after.rest),
            (item, model, vec![], None)
        );
    }
    let plain = image("iso28560-3", 0, 112);
    let converted = written(&Encoding::default().model(Model::Part2), &label(&plain).item, &plain);
    assert_eq!((label(&converted).item, &converted[24..]), (label(&plain).item, &[0; 88][..]));
}

#[test]
fn a_bad_crc_is_repaired_by_a_write() {
    let tag = image("iso28560-3", 5, 112);
    let Content::Damaged(Problem::BadCrc { unverified, .. }) = Content::detect(&tag) else {
        panic!()
    };
    assert_eq!(blocks(&Encoding::default().plan(&unverified.item, &tag).unwrap()), [4, 5]);
}

#[test]
fn what_a_model_cannot_hold_is_refused() {
    let (part3, part2) = (Encoding::default(), Encoding::default().model(Model::Part2));
    let item = || Item::new("1");
    for (encoding, item, size, reason) in [
        (&part3, Item::new(""), 112, "no item identifier"),
        (&part3, Item::new("a\0b"), 112, "no item identifier"),
        (&part3, Item::new("12345678901234567"), 112, "16 bytes"),
        (&part3, item().with_part(3, 2), 112, "no part 3"),
        (&part3, item().with_usage(Usage(16)), 112, "0 to 15"),
        (&part3, item().with_owner("OCLC-DLC"), 112, "prefix of 1 or 2"),
        (&part3, item().with_owner("DE-1234567890"), 32, "up to 9 more"),
        (&part3, item(), 28, "needs 32 bytes, and the tag has room for 28"),
        (&part3.clone().element(6, "A"), item(), 112, "only ISO 28560-2"),
        (&part2, item().with_owner("DK 1"), 112, "no ISIL"),
        (&part2, Item::new("é".repeat(32)), 112, "too long"),
        (&part2.clone().element(17, "x".repeat(200)), item(), 112, "room for 112"),
        (&part2.clone().element(3, "A"), item(), 112, "6 to 127"),
        (&part2.clone().model(Model::ThreeM), item().with_owner("DK-1"), 112, "no owner"),
    ] {
        let refusal = encoding.plan(&item, &vec![0; size]).unwrap_err().to_string();
        assert!(refusal.contains(reason), "{refusal}");
    }
}

#[test]
fn parts_are_grouped_by_identifier_and_owner() {
    let part = |id, part, parts| Item::new(id).with_part(part, parts);
    let items = [
        part("box", 2, 2),
        part("discs", 3, 4),
        part("box", 1, 2).with_owner("DK-1"),
        part("box", 1, 2),
        part("discs", 3, 4),
        part("kit", 0, 5),
        part("open", 1, 0),
        part("", 1, 2),
        part("", 2, 2),
    ];
    let summary = |set: &Set<usize>| {
        let keys: Vec<_> = set.members.iter().map(|(key, _)| *key).collect();
        (keys, set.is_complete(), set.missing())
    };
    assert_eq!(
        Set::group(items.into_iter().enumerate()).iter().map(summary).collect::<Vec<_>>(),
        [
            (vec![3, 0], true, vec![]),
            (vec![1, 4], false, vec![1, 2, 4]),
            (vec![2], false, vec![2]),
            (vec![5], true, vec![]),
            (vec![6], false, vec![]),
            (vec![7], false, vec![2]),
            (vec![8], false, vec![1]),
        ]
    );
}

#[test]
fn control_characters_are_displayed_escaped() {
    let item = Item::new("a\x1B[2J").with_owner("b\n").with_part(1, 2).with_usage(Usage(3));
    assert_eq!(item.to_string(), r"a\u{1b}[2J of b\n, part 1 of 2, usage 3");
}

#[test]
fn turning_the_blocks_round_stops_at_the_end_mark_and_at_a_damaged_extension() {
    let turn = Encoding::default().block_order(BlockOrder::Reversed);
    let mut tag = image("iso28560-3", 0, 112);
    tag[36..40].copy_from_slice(b"mine");
    let item = label(&tag).item;
    assert_eq!(written(&turn, &item, &tag)[36..40], *b"mine");
    tag[34] = 9;
    assert!(matches!(turn.plan(&item, &tag), Err(Problem::Occupied { .. })));
    assert_eq!(label(&written(&turn.overwrite(), &item, &tag)).rest, None);
}

#[test]
fn an_identifier_that_starts_like_a_basic_block_is_planned_from_nine_blocks() {
    // It is stored as 11 04 01 31 32 33, which could go on as part 1 of 4 of the item 123.
    let mut item = Item::new("20001331");
    item.usage = None;
    let (encoding, blank) = (Encoding::default().model(Model::Part2), [0; 112]);
    let plan = encoding.plan(&item, tagwire_data::Memory::start(&blank[..16]));
    assert!(matches!(plan, Err(Problem::Truncated { needed: 36, .. })), "{plan:?}");
    assert_eq!(label(&written(&encoding, &item, &blank)).item, item);
}
