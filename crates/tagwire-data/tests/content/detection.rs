//! Detection gives no wrong answer: not for chance, not for damage, and not for a part of the memory.

use tagwire_data::library::{Encoding, Item, Model};
use tagwire_data::{Content, Memory, Problem};

use crate::{hex, image, label, rows, sized, written};

const WHOLE: [&str; 6] =
    ["iso28560-3", "iso28560-3-reversed", "iso28560-2", "3m", "ndef-type5", "ndef-type2"];

/// How many of so many random memories are taken for an item, and how many for a damaged one.
fn mistaken(images: u32) -> (u32, u32) {
    let (mut random, mut memory, mut counts) = (fastrand::Rng::with_seed(28560), [0; 112], (0, 0));
    for _ in 0..images {
        random.fill(&mut memory);
        match Content::detect(&memory) {
            Content::Library(_) => counts.0 += 1,
            Content::Damaged(Problem::Malformed { format: "NDEF", .. }) => {}
            Content::Damaged(_) => counts.1 += 1,
            _ => {}
        }
    }
    counts
}

#[test]
fn random_memory_is_no_item() {
    assert_eq!(mistaken(30_000).0, 0);
}

#[test]
#[ignore = "measures the figure in docs/reference/library.md; wants --release"]
fn random_memory_is_hardly_ever_an_item() {
    let (items, damaged) = mistaken(20_000_000);
    println!("of 20,000,000: {items} items, {damaged} damaged items");
    assert!(items < 100);
}

#[test]
fn blanks_and_plain_text_are_no_item() {
    let three_m = sized(vec![0x55; 24], 112);
    let ultralight = sized(hex("045869BD D29C3980 F7480000 00000000 FFFFFFFF"), 64);
    for blank in [vec![0; 112], vec![0xFF; 112], three_m, ultralight, vec![]] {
        assert_eq!(Content::detect(&blank), Content::Blank);
    }
    for first in b' '..=b'~' {
        for rest in [
            "",
            "1",
            "234567890",
            "A book about tags",
            "twenty bytes in all",
            "A LINE OF UNBROKEN-UPPERCASE-TEXT",
        ] {
            let memory = sized([&[first], rest.as_bytes()].concat(), 112);
            assert_eq!(Content::detect(&memory), Content::Unknown, "{first:02X} {rest}");
        }
    }
}

#[test]
fn the_start_of_a_memory_reads_like_the_whole_or_not_at_all() {
    // The first two would pass for the ISO 28560-2 items 78130 and 305.
    let lookalikes = [Item::new("12").with_part(1, 3), Item::new("1").with_part(1, 2)];
    let ours = lookalikes.iter().flat_map(|item| {
        [Model::Part3, Model::Part2]
            .map(|it| written(&Encoding::default().model(it), item, &[0; 64]))
    });
    for memory in rows(&WHOLE).into_iter().map(|row| sized(row.bytes, 320)).chain(ours) {
        let whole = Content::detect(&memory);
        for len in 0..=memory.len() {
            match (Content::detect(Memory::start(&memory[..len])), &whole) {
                (Content::Library(part), Content::Library(whole)) => {
                    let mut item = part.item;
                    item.usage = item.usage.or(whole.item.usage.filter(|_| part.rest.is_some()));
                    assert_eq!(item, whole.item);
                    assert!(part.rest.is_some() || part.elements == whole.elements);
                    assert!(part.rest.is_some() || part.extensions == whole.extensions);
                }
                (Content::Damaged(Problem::Truncated { needed, .. }), _) => assert!(needed > len),
                (Content::Unknown | Content::Blank, _) => assert!(len < 16, "{len}: {whole:?}"),
                (part, whole) => assert_eq!(&part, whole, "{len}"),
            }
        }
    }
}

#[test]
fn eight_blocks_give_an_item_whose_owner_fits_them() {
    let short = image("iso28560-3", 0, 32);
    assert_eq!(Content::detect(Memory::start(&short)).into_label().unwrap().item.id, "25020013");
    let long =
        written(&Encoding::default(), &Item::new("1").with_owner("DE-12345678901"), &[0; 36]);
    let cut = Content::detect(Memory::start(&long[..32]));
    assert!(matches!(cut, Content::Damaged(Problem::Truncated { needed: 36, .. })));
}

#[test]
fn any_wrong_bit_in_a_basic_block_is_a_bad_crc() {
    for row in rows(&["iso28560-3", "iso28560-3-reversed"]) {
        for bit in (0..32 * 8).filter(|_| row.expected["crc_ok"] == true) {
            let mut memory = sized(row.bytes.clone(), 112);
            memory[bit / 8] ^= 1 << (bit % 8);
            let found = Content::detect(&memory);
            assert!(matches!(found, Content::Damaged(Problem::BadCrc { .. })), "{bit}: {found:?}");
        }
    }
}

#[test]
fn damage_is_named_with_its_place() {
    let damaged = |format, offset: usize, byte| {
        let mut memory = image(format, 2, 64);
        memory[offset] = byte;
        let Content::Damaged(problem) = Content::detect(&memory) else { panic!("{format}") };
        problem.to_string()
    };
    assert_eq!(
        damaged("iso28560-2", 16, 0x7F),
        "damaged ISO 28560-2 at byte 15: an element runs past the end"
    );
    assert_eq!(
        damaged("ndef-type2", 17, 0x70),
        "damaged NDEF at byte 18: the data runs past the end of the tag"
    );
    assert_eq!(
        damaged("ndef-type2", 17, 0x01),
        "damaged NDEF at byte 18: a record is longer than the message"
    );

    let mut memory = image("iso28560-3", 3, 112);
    memory[50] ^= 1;
    let label = label(&memory);
    assert_eq!((label.item.id.as_str(), label.extensions.len()), ("1000000136", 1));
    assert_eq!(
        label.rest.unwrap().to_string(),
        "damaged ISO 28560-3 at byte 39: an extension block fails its checksum"
    );
}

#[test]
fn a_type_2_file_with_an_edited_uid_is_still_read() {
    let mut memory = image("ndef-type2", 0, 64);
    memory[1] ^= 0xFF;
    assert_eq!(Content::detect(&memory).into_message().unwrap().records().len(), 1);
}

#[test]
fn padding_to_the_end_of_the_tag_is_read_before_it_is_judged() {
    let memory = sized(hex("916A03 300000"), 112);
    let start = Content::detect(Memory::start(&memory[..36]).with_size(112));
    assert!(matches!(start, Content::Damaged(Problem::Truncated { needed: 112, .. })), "{start:?}");
    assert_eq!(label(&memory).item.id, "3145728");
}
