//! Records, formatting, and what a write of a message keeps and refuses.

use tagwire_data::ndef::{Encoding, Message, Record, TagType, Value};
use tagwire_data::{Content, Problem};

use crate::{applied, blocks, hex, image, sized, states};

/// Pages 0 to 2 of an NTAG216.
const TYPE2: &str = "045869BD D29C3980 F7480000";

fn link() -> Message {
    Record::uri("https://example.com/a").into()
}

#[track_caller]
fn written(encoding: &Encoding, tag_type: TagType, tag: &[u8]) -> Vec<u8> {
    let after = applied(&encoding.plan(&link(), tag_type, tag).unwrap(), tag);
    assert_eq!(Content::detect(&after), Content::Ndef(link()));
    after
}

#[test]
fn utf_16_chunks_and_identifiers_are_read() {
    let only = |bytes| Message::from_bytes(&hex(bytes)).unwrap().records()[0].clone();
    let hi = Value::Text { text: "hé".into(), language: "en" };
    for text in [
        "D10107 54 82656E 006800E9",
        "D10109 54 82656E FFFE6800E900",
        "D10109 54 82656E FEFF006800E9",
    ] {
        assert_eq!(only(text).value(), hi);
    }
    assert_eq!(only("B20301 612F62 01  360001 02  560001 03"), Record::mime("a/b", [1, 2, 3]));
    let named = only("DC030102 613A62 6964 FF");
    assert_eq!((named.value(), &named.id[..]), (Value::Other, &b"id"[..]));
    assert_eq!(Message::from(named).to_bytes().unwrap(), hex("DC030102 613A62 6964 FF"));
    for broken in ["D10102 55 2461", "D10102 55 00FF", "D10102 54 0565", "D10100 54"] {
        assert_eq!(only(broken).value(), Value::Other);
    }
}

#[test]
fn a_broken_list_of_records_is_refused() {
    let huge = "C101FFFFFFFF55";
    for bytes in
        ["D1", "D10105 55 00", huge, "500000", "900000", "D00000 D00000", "F50000", "D60000"]
    {
        assert!(
            matches!(Message::from_bytes(&hex(bytes)), Err(Problem::Malformed { .. })),
            "{bytes}"
        );
    }
    assert!(Record::text("", "").is_err() && Record::text("", &"e".repeat(64)).is_err());
    assert!(Message::from(Record::mime(&"a".repeat(256), [])).to_bytes().is_err());
}

#[test]
fn records_are_displayed_escaped() {
    let records = [
        Record::uri("a\x1Bb"),
        Record::text("a\nb", "en").unwrap(),
        Record::mime("a\rb", [0]),
        Record::new(4, "a\x07", []),
    ];
    assert_eq!(
        records.map(|record| record.to_string()),
        [
            r"uri a\u{1b}b",
            r#"text "a\nb" (en)"#,
            r"a\rb, 1 bytes",
            r#"type "a\x07" of format 4, 0 bytes"#
        ]
    );
}

#[test]
fn a_blank_type_5_tag_is_formatted_for_its_size_and_chip() {
    let formatted = |uid: u64, size| {
        let (encoding, blank) = (Encoding::default().for_chip(uid.into()), vec![0; size]);
        applied(&encoding.plan_format(TagType::Type5, &blank).unwrap(), &blank)
    };
    // As on the SLIX2 of images.tsv.
    assert_eq!(formatted(0xE004_0108_0000_0001, 316)[..8], hex("E1402701 0300FE00"));
    assert_eq!(formatted(0xE007_0000_0000_0001, 256)[..8], hex("E1401F11 0300FE00"));
    assert_eq!(formatted(0xE002_2600_0000_0001, 8192)[..12], hex("E2400001 000003FF 0300FE00"));
}

#[test]
fn formatting_that_was_cut_short_can_be_taken_up_again() {
    for blank in [[0; 112], [0xFF; 112]] {
        for state in
            states(&Encoding::default().plan(&link(), TagType::Type5, &blank).unwrap(), &blank)
        {
            written(&Encoding::default(), TagType::Type5, &state);
        }
    }
}

#[test]
fn a_type_2_tag_is_formatted_only_on_request_and_its_one_time_page_last() {
    let (blank, encoding) = (sized(hex(TYPE2), 64), Encoding::default().overwrite());
    assert_eq!(encoding.plan(&link(), TagType::Type2, &blank), Err(Problem::Unformatted));
    let plan = encoding.plan_format(TagType::Type2, &blank).unwrap();
    assert_eq!(blocks(&plan), [4, 3]);
    assert_eq!(applied(&plan, &blank)[12..20], hex("E1100600 0300FE00"));
    let spent = sized(hex(&format!("{TYPE2} 02000000")), 64);
    assert!(matches!(encoding.plan_format(TagType::Type2, &spent), Err(Problem::Invalid(_))));
}

#[test]
fn control_tlvs_and_the_bytes_that_they_reserve_are_left_alone() {
    // Memory control for 3 bytes at 32, and lock control for 9 bits at 38.
    let mut tag = sized(hex(&format!("{TYPE2} E1100600 0203200304 0103260944 0300FE")), 64);
    tag[32..35].fill(0xAA);
    tag[38..40].fill(0xBB);
    let after = written(&Encoding::default(), TagType::Type2, &tag);
    assert_eq!(after[..26], tag[..26]);
    assert_eq!(after[26..42], hex("0312 D1010E55 AAAAAA 046578 BBBB 616D"));
}

#[test]
fn the_end_of_an_old_message_stays_unless_it_is_wiped() {
    let tag = image("ndef-type5", 0, 320);
    assert_eq!(written(&Encoding::default(), TagType::Type5, &tag)[28..], tag[28..]);
    assert_eq!(written(&Encoding::default().wipe(), TagType::Type5, &tag)[25..], [0; 295]);
}

#[test]
fn a_message_may_fill_the_tag_but_a_size_that_counts_the_container_is_not_believed() {
    let tag = image("ndef-type5", 4, 112);
    let plan = |len| {
        Encoding::default().plan(&Record::new(5, "", vec![7; len]).into(), TagType::Type5, &tag)
    };
    assert_eq!(applied(&plan(103).unwrap(), &tag)[111], 7);
    assert!(matches!(plan(104), Err(Problem::TooLarge { needed: 109, room: 108, .. })));
}

#[test]
fn nothing_else_is_destroyed_without_leave() {
    let mut late = vec![0; 112];
    late[111] = 1;
    for (tag, what) in [
        (image("iso28560-3", 0, 112), "a library item"),
        (late, "data in an unknown format"),
        (sized(hex("E1400D01 0300 FD020102 FE"), 112), "more data after its NDEF message"),
        (sized(hex("E1400D01 FD7F"), 112), "damaged data"),
    ] {
        let refusal = Encoding::default().plan(&link(), TagType::Type5, &tag).unwrap_err();
        assert!(matches!(refusal, Problem::Occupied { found, .. } if found == what), "{refusal}");
        written(&Encoding::default().overwrite(), TagType::Type5, &tag);
    }
    let before = sized(hex("E1400D01 FD020102 FE"), 112);
    assert_eq!(
        written(&Encoding::default(), TagType::Type5, &before)[..9],
        hex("E1400D01 FD020102 03")
    );
    let read_only = sized(hex("E1430D01 0300FE"), 112);
    let plan = Encoding::default().overwrite().plan(&link(), TagType::Type5, &read_only);
    assert_eq!(plan, Err(Problem::ReadOnly));
}
