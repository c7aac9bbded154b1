//! Each format, and the ways in which people save it.

use tagwire_data::dump::{Dump, ErrorKind, Format, Kind, Role};
use tagwire_proto::tag::{Afi, BlockSize, Blocks, Dsfid, Uid};

use crate::{
    MINI, MINI_JSON, SLIX, SLIX_JSON, TEXTS, ULTRALIGHT, ULTRALIGHT_JSON, as_people_save_it,
    locked, parse, proxmark_tag,
};

fn flipper(dump: &Dump) -> String {
    String::from_utf8(dump.encode(Format::Flipper).unwrap()).unwrap()
}

#[test]
fn a_tag_is_the_same_in_every_format() {
    let dump = parse(SLIX);
    assert_eq!((dump.kind(), dump.uid()), (Kind::Iso15693, Some(Uid::from(0xE004_0150_0A0B_0C0D))));
    assert_eq!((dump.afi(), dump.is_afi_locked()), (Some(Afi(0xC2)), true));
    assert_eq!((dump.dsfid(), dump.is_dsfid_locked()), (Some(Dsfid(0x3E)), false));
    assert_eq!(
        (dump.block_count(), dump.block(9), locked(&dump)),
        (10, Some(&[0xB2, 0xB3][..]), vec![1, 9])
    );
    assert_eq!(flipper(&dump), SLIX);

    let (start, _) = SLIX.split_once("Capabilities").unwrap();
    let version_3 = start
        .replace("Version: 4", "Version: 3")
        .replace("SLIX", "ISO15693")
        .replace("Lock DSFID: false\nLock AFI: true\n", "")
        .replace("Status: ", "Status: 02 ");
    let others = [
        (version_3.into_bytes(), Format::Flipper),
        (SLIX_JSON.into(), Format::ProxmarkJson),
        (SLIX_JSON.replace("v4", "v5").replace("\"0A\"", "\"0A00\"").into(), Format::ProxmarkJson),
        (proxmark_tag(2139, &[10], 79), Format::ProxmarkBinary),
        (proxmark_tag(2235, &[10], 175), Format::ProxmarkBinary),
        (proxmark_tag(2332, &[10, 0], 272), Format::ProxmarkBinary),
    ];
    for (file, format) in others {
        assert_eq!((parse(&file), parse(&file).format()), (dump.clone(), Some(format)));
    }
}

#[test]
fn a_classic_keeps_its_unknown_bytes_and_hides_its_keys() {
    let (dump, whole) = (parse(MINI), parse(MINI_JSON));
    assert_eq!((dump.block(4), dump.block(5), dump.block(7)), (Some(&[4; 16][..]), None, None));
    assert_eq!((dump.byte(7 * 16 + 9), dump.byte(7 * 16 + 10)), (Some(0x69), None));
    assert_eq!(
        [0, 1, 3].map(|block| dump.role(block)),
        [Role::Manufacturer, Role::Data, Role::Trailer]
    );
    assert_eq!(flipper(&dump), MINI);
    assert_eq!(dump.encode(Format::Image).unwrap_err().kind(), ErrorKind::Unsupported);
    assert_eq!(parse(whole.encode(Format::Image).unwrap()), whole);
    assert!(flipper(&whole).contains("ATQA: 00 04\nSAK: 09\n"));
    assert_eq!(
        format!("{dump:?}"),
        "Dump { kind: Classic, uid: Some(Uid(11223344)), blocks: 20, block_size: 16, .. }"
    );

    let maps = "version: 1\nKey A map: 000000000000000D\nKey B map: 0000000000000019";
    let old = parse(flipper(&whole).replace("version: 2", maps));
    let unknown: Vec<_> = (0..20).filter(|&block| old.block(block).is_none()).collect();
    assert_eq!(unknown, [4, 5, 6, 7, 11, 19]);
}

#[test]
fn an_ultralight_is_the_same_in_every_format() {
    let dump = parse(ULTRALIGHT);
    assert_eq!((dump.block(3), locked(&dump)), (Some(&[0xE1, 0x10, 6, 0][..]), vec![4, 5]));
    assert_eq!(dump.problems(), [""; 0]);
    let written = flipper(&dump);
    assert!(written.contains(
        "ATQA: 00 44\nSAK: 00\nData format version: 2\nNTAG/Ultralight type: Mifare Ultralight\n"
    ));
    assert_eq!(flipper(&parse(ULTRALIGHT_JSON)), written);

    let header = [&[0; 11][..], &[15], &[0; 32], &[2, 1, 0, 0xBD], &[0; 8]].concat();
    assert_eq!(flipper(&parse([&header, dump.memory()].concat())), written);
    for header in [&[0; 48][..], &[]] {
        assert_eq!(parse([header, dump.memory()].concat()), dump);
    }
    let partial = parse(written.replace("Pages read: 16", "Pages read: 5"));
    assert_eq!((partial.block(4), partial.block(5)), (dump.block(4), None));
}

#[test]
fn memory_that_only_resembles_another_format_is_a_raw_image() {
    let padded = |start: &[u8], len| [start, &vec![0; len - start.len()]].concat();
    let images = [
        // As large as a Mifare Mini, and with the check bytes of an Ultralight.
        padded(&[0xE1, 0x40, 0x28, 0x01, 0x03, 0x00, 0xFE, 0x00, 0xFD], 320),
        padded(b"\xE1\x40\x0E\x01\x03\x20Filetype: a text\nPage 1\n", 112),
        padded(b"two lines\nof text", 112),
        padded(b"\xFF\xFE\x80\x81", 32),
        vec![0; 1024],
        vec![0xFF; 320],
        vec![0x55; 28],
        vec![0x11; 34],
    ];
    for image in images {
        let dump = parse(&image);
        assert_eq!((dump.kind(), dump.memory()), (Kind::Raw, &image[..]));
    }
}

#[test]
fn files_as_people_save_them_read_like_clean_ones() {
    for clean in TEXTS {
        for file in as_people_save_it(clean) {
            assert_eq!(flipper(&parse(file)), flipper(&parse(clean)));
        }
    }
    assert_eq!(parse([b"# B\xFCcherei\n", SLIX.as_bytes()].concat()), parse(SLIX));
}

#[test]
fn a_counter_is_known_by_its_chip() {
    let counters = |uid: u64, blocks: usize| -> Vec<_> {
        let memory = Blocks::new(BlockSize::FOUR, vec![0; blocks * 4]).unwrap();
        let dump = Dump::iso15693(uid.into(), &memory).unwrap();
        (0..blocks).filter(|&block| dump.role(block) == Role::Counter).collect()
    };
    assert_eq!(counters(0xE004_0108_0000_0001, 80), [79]);
    assert_eq!(counters(0xE004_0118_0000_0001, 64), [63]);
    assert_eq!(counters(0xE004_0150_0000_0001, 80), [0; 0]);
}
