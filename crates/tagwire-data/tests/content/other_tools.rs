//! Content that other systems write, or that other decoders read.

use tagwire_data::library::{BlockOrder, Encoding, Item, Model, Set, ThreeM, Usage};
use tagwire_data::ndef::{self, Message, Record, TagType};
use tagwire_data::{Content, Problem};

use crate::{hex, image, label, sized, states, written};

fn unverified(memory: &[u8]) -> (String, String) {
    match Content::detect(memory) {
        Content::Damaged(ref problem @ Problem::BadCrc { ref unverified, .. }) => {
            (unverified.item.id.clone(), problem.to_string())
        }
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_barcode_without_crc_and_owner_is_an_unverified_item() {
    // One that starts with 2 is also a valid list of ISO 28560-2, for the item 1.
    for id in ('0'..='9').chain('A'..='Z').map(|first| format!("{first}5020013")) {
        for size in [32, 36, 112] {
            let straight = sized([&[0x11, 1, 1], id.as_bytes()].concat(), size);
            let reversed = straight.chunks(4).flat_map(|it| it.iter().rev().copied()).collect();
            for memory in [straight, reversed] {
                let (found, problem) = unverified(&memory);
                assert!(found == id && problem.contains("CRC is missing"), "{id}: {problem}");
            }
        }
    }
    assert_eq!(label(&sized(hex("1105 0131323334"), 112)).model, Model::Part2);
    assert_eq!(Content::detect(&sized(b"1543217890".to_vec(), 112)), Content::Unknown);
}

#[test]
fn a_wrong_version_is_not_blamed_on_the_crc() {
    let block = "00010131313232333334340000000000000000D2A34445373035000000000000";
    for rest in ["", "00000000", "DEADBEEF"] {
        let (id, problem) = unverified(&hex(&format!("{block}{rest}")));
        assert!(id == "11223344" && problem.starts_with("byte 0 does not have the version"));
    }
}

#[test]
fn a_set_with_swapped_numbers_is_counted_and_its_problem_named() {
    for (tags, parts, missing, has_problem) in [
        (&[(2, 1), (2, 2)][..], 2, &[][..], true),
        (&[(2, 1)], 2, &[2], true),
        (&[(3, 3), (3, 1)], 3, &[2], true),
        // Only the number of parts is wrong.
        (&[(1, 1), (2, 1)], 2, &[], true),
        (&[(2, 2)], 2, &[1], false),
        (&[(2, 0)], 0, &[], false),
    ] {
        let items = tags.iter().map(|&(part, parts)| ((), Item::new("1").with_part(part, parts)));
        let set = Set::group(items).remove(0);
        assert_eq!(
            (set.parts, &set.missing()[..], set.problem().is_some()),
            (parts, missing, has_problem)
        );
    }
}

#[test]
fn the_3m_layout_encodes_to_its_published_bytes_and_never_tears() {
    let published = image("3m", 0, 112);
    let (item, fields) = (label(&published).item, label(&published).three_m.unwrap());
    let blank = sized(vec![0x55; 24], 112);
    for tag in [blank, image("iso28560-3", 0, 112)] {
        assert_eq!(written(&Encoding::default().three_m(fields), &item, &tag), published);
    }
    let new = Item::new("1300000001").with_part(2, 15);
    let kept = written(&Encoding::default().model(Model::ThreeM), &new, &published);
    assert_eq!((&kept[..8], &kept[20..]), (&b"\x04\x2F\0\x001300"[..], &published[20..]));

    let mut other = ThreeM::default();
    (other.item_type, other.branch, other.library, other.custom) = (6, 0x123, 0x45678, -2);
    for item in [&item, &new] {
        let plan = Encoding::default().three_m(other).plan(item, &published).unwrap();
        let mut states = states(&plan, &published);
        assert_eq!(states.pop().unwrap()[20..28], hex("12345678 FFFFFFFE"));
        assert!(states.iter().all(|it| Content::detect(it).into_label().is_err()));
    }
}

#[test]
fn what_the_3m_layout_cannot_hold_is_refused() {
    let (mut branch, mut library) = (ThreeM::default(), ThreeM::default());
    (branch.branch, library.library) = (4096, 1 << 20);
    let (plain, item) = (Encoding::default().model(Model::ThreeM), || Item::new("1"));
    for (encoding, item, reason) in [
        (plain.clone(), Item::new("12345678901234567"), "16 ASCII"),
        (plain.clone(), Item::new("é"), "16 ASCII"),
        (plain.clone(), item().with_owner("DK-1"), "no owner"),
        (plain.clone(), item().with_usage(Usage::DISCARDED), "no type of usage"),
        (plain.clone(), item().with_part(1, 16), "15 parts"),
        (plain.clone().three_m(branch), item(), "4095"),
        (plain.clone().three_m(library), item(), "1048575"),
        (plain.clone().block_order(BlockOrder::Reversed), item(), "only ISO 28560-3"),
        (plain.three_m(ThreeM::default()).model(Model::Part3), item(), "only 3M's"),
    ] {
        let refusal = encoding.plan(&item, &[0; 112]).unwrap_err().to_string();
        assert!(refusal.contains(reason), "{refusal}");
    }
}

#[test]
fn a_control_tlv_of_the_wrong_length_is_read_past_but_not_written_past() {
    for control in ["0100", "0104FFFFFFFF", "0202A010"] {
        let start = format!("041122BF 33445566 44480000 E1100600 {control}");
        let tag = sized(hex(&format!("{start} 0306 D101025505 31 FE")), 64);
        assert_eq!(Content::detect(&tag), Content::Ndef(Record::uri("tel:1").into()));
        let plan = ndef::Encoding::default().plan(&Message::default(), TagType::Type2, &tag);
        assert!(matches!(plan, Err(Problem::Occupied { .. })));
    }
}

#[test]
fn a_smart_poster_gives_its_one_uri_and_all_its_titles() {
    let poster = |records: &[Record]| {
        Record::new(1, "Sp", records.iter().cloned().collect::<Message>().to_bytes().unwrap())
    };
    let (uri, action) = (Record::uri("tel:1"), Record::new(1, "act", [0]));
    let [english, danish] =
        [("Call\n", "en"), ("Ring", "da")].map(|it| Record::text(it.0, it.1).unwrap());
    let mut whole = poster(&[english.clone(), action, uri.clone(), danish]);
    whole.id = b"a\x1B".into();
    assert_eq!(whole.to_string(), r#"smart poster tel:1 "Call\n" (en) "Ring" (da), id "a\x1b""#);
    for broken in [poster(&[english]), poster(&[uri.clone(), uri]), Record::new(1, "Sp", [0xD1])] {
        assert_eq!(broken.smart_poster(), None);
    }
}
