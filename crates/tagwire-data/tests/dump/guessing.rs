//! What a file does not say is guessed only on strong evidence.

use tagwire_data::dump::{Dump, Format, Kind, Role};
use tagwire_data::ndef::{Encoding, Message, Record, TagType};
use tagwire_proto::hex;
use tagwire_proto::tag::Uid;

use crate::{SLIX, SLIX_JSON, classic, parse};

const SIZES: [usize; 7] = [32, 112, 256, 320, 1024, 2048, 4096];

#[track_caller]
fn assert_raw(image: &[u8]) {
    let dump = Dump::parse(image).unwrap_or_else(|it| panic!("{it}: {}", hex::encode(image)));
    assert_eq!((dump.kind(), dump.memory(), dump.is_ambiguous()), (Kind::Raw, image, false));
}

#[test]
fn a_filled_tag_is_a_raw_image_unless_it_is_hex_too() {
    for (fill, size) in (0..=u8::MAX).flat_map(|fill| SIZES.map(|size| (fill, size))) {
        let image = vec![fill; size];
        if fill.is_ascii_hexdigit() {
            assert!(Dump::parse(&image).unwrap_err().is_ambiguous(), "{fill:02X}");
        } else {
            assert_raw(&image);
        }
    }
    // Valid access bits at the place of every trailer, and a check byte at the start.
    assert_raw(&hex::parse("1122334444 08FF0780 69000000000000").unwrap().repeat(20));
    assert_raw(&[&[1, 2, 3, 4, 4][..], &[0; 43], &[0xA5; 272]].concat());
    // The check bytes of an Ultralight.
    assert_raw(&[&[0x08, 0, 0, 0x80][..], &[0; 108]].concat());
}

#[test]
fn a_long_message_is_a_raw_image_whatever_it_holds() {
    let texts = ["x", "-", "Z", "i", "K<", "a line\n------------------------------\n"];
    let texts = texts.map(|it| Record::text(&it.repeat(280 / it.len()), "en").unwrap());
    let card = classic(20, "");
    let cards = (0..64).map(|shift| Record::mime("a/b", &card[shift..][..250]));
    for record in texts.into_iter().chain(cards) {
        for mut image in [vec![0; 320], vec![0; 2048]] {
            let message = Message::from(record.clone());
            Encoding::default().plan(&message, TagType::Type5, &image).unwrap().apply(&mut image);
            assert_raw(&image);
        }
    }
}

#[test]
fn a_classic_is_told_by_its_trailers_also_if_it_is_filled_or_hardly_read() {
    let mut filled = classic(64, "04112233445566");
    let data = filled.chunks_mut(16).enumerate().filter(|(block, _)| *block != 0 && block % 4 != 3);
    data.for_each(|(_, block)| block.fill(0x5A));
    let start = |sectors: usize, first, fill| {
        [&classic(64, first)[..sectors * 64], &vec![fill; 1024 - sectors * 64]].concat()
    };
    for image in [filled, start(1, "1122334444", 0), start(2, "", 0), start(2, "1122334444", 7)] {
        assert_eq!(parse(image).kind(), Kind::Classic);
    }
    let doubtful = parse(start(2, "", 7));
    assert_eq!((doubtful.kind(), doubtful.is_ambiguous()), (Kind::Raw, true));
    assert!(Dump::parse(&classic(20, "")[..256]).unwrap_err().is_ambiguous());
}

#[test]
fn the_length_of_a_uid_goes_by_the_sak_and_atqa_before_the_check_byte() {
    for (block, uid, problems) in [
        ("11223344 44 08 0400 6263", "11223344", 0),
        ("11223344 44 00 0000", "11223344", 0),
        ("11223344 45 08 0400", "11223344", 1),
        ("00000000 00 18 0200", "00000000", 0),
        ("04112233045566 08 4400", "04112233045566", 0),
        ("04112233045566 98 4200", "04112233045566", 0),
        ("04112233445566", "04112233445566", 0),
    ] {
        let dump = parse(classic(64, block));
        assert_eq!((dump.uid(), dump.problems().len()), (uid.parse().ok(), problems), "{block}");
    }
}

#[test]
fn a_uid_is_turned_round_only_if_that_makes_it_a_known_chips() {
    let with = |uid| parse(SLIX.replace("E0 04 01 50 0A 0B 0C 0D", uid));
    assert_eq!(with("0D 0C 0B 0A 50 01 04 E0"), parse(SLIX));
    let json = SLIX_JSON.replace("0D0C0B0A500104E0", "E00401500A0B0C0D");
    assert!(json != SLIX_JSON && parse(json) == parse(SLIX));
    for (uid, problems) in [
        ("0D 0C 0B 0A 50 01 7E E0", 1),
        ("60 05 00 00 50 01 04 E0", 0),
        ("E0 04 01 50 50 01 04 E0", 0),
    ] {
        assert_eq!((with(uid).uid(), with(uid).problems().len()), (uid.parse().ok(), problems));
    }
}

#[test]
fn a_chip_is_not_named_against_its_file() {
    let start = hex::parse("041122BF 33445566 44480000").unwrap();
    let pages = |count: usize| [&start[..], &vec![0; count * 4 - 12]].concat();
    let proxmark = |version, count: usize| {
        let last = u8::try_from(count - 1).unwrap();
        parse(
            [hex::parse(version).unwrap(), vec![0, 0, 0, last], vec![0; 44], pages(count)].concat(),
        )
    };
    for (dump, chip, password) in [
        (proxmark("0004040201001303", 231), "NTAG216", Some(229)),
        (proxmark("0004040502011303", 231), "NTAG I2C 1K", None),
        (proxmark("0004040502021303", 236), "NTAG I2C Plus 1K", Some(229)),
        (proxmark("0004040201000F03", 16), "NTAG213", None),
        (proxmark("0004030101000B03", 20), "Mifare Ultralight EV1 or NTAG210", Some(18)),
    ] {
        for dump in [parse(dump.encode(Format::Flipper).unwrap()), dump] {
            let found = (0..dump.block_count()).find(|&page| dump.role(page) == Role::Password);
            assert_eq!((dump.chip(), found), (Some(chip), password));
        }
    }
    assert_eq!(proxmark("0004040201000F03", 135).chip(), None);
    // The name that a Flipper file has to give is not taken for a fact when it is read again.
    let uid: Uid = "04112233445566".parse().unwrap();
    let odd = Dump::ultralight(uid, &pages(100)).unwrap();
    assert_eq!(parse(odd.encode(Format::Flipper).unwrap()).chip(), None);
}
