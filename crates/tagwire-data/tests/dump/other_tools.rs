//! Mifare Classic Tool's files, hex, and Proxmark3's older JSON.

use tagwire_data::dump::{Dump, ErrorKind, Format, Kind, Role};
use tagwire_proto::hex;

use crate::{SLIX, ULTRALIGHT, as_people_save_it, classic, parse, proxmark_tag};

const ONE_K: &str = "11223344 44 08 0400";
/// ISO 28560-3's example B.1 (standard; quoted by Hypernova-Oy/lainuri).
const BOOK: &str = "1101013130303030303030353600000000000098A4444B373138353030000000";

fn lines(memory: &[u8], width: usize) -> String {
    memory.chunks(width).map(|line| hex::encode(line) + "\n").collect()
}

/// The sectors of a card with their blocks, in hex.
fn sectors(first: &str, numbers: &[usize]) -> Vec<(usize, Vec<(usize, String)>)> {
    let card = classic(256, first);
    let block = |number: usize| (number, hex::encode(&card[number * 16..][..16]));
    let blocks = |sector: usize| match sector.checked_sub(32) {
        None => sector * 4..sector * 4 + 4,
        Some(large) => 128 + large * 16..144 + large * 16,
    };
    numbers.iter().map(|&sector| (sector, blocks(sector).map(block).collect())).collect()
}

fn mct(first: &str, numbers: &[usize]) -> String {
    let mut lines = Vec::new();
    for (sector, blocks) in sectors(first, numbers) {
        lines.push(format!("+Sector: {sector}"));
        lines.extend(blocks.into_iter().map(|it| it.1));
    }
    lines.join("\n") + "\n"
}

fn json(kind: &str, blocks: impl Iterator<Item = (usize, String)>) -> String {
    let blocks: Vec<_> = blocks.map(|(number, hex)| format!("\"{number}\": \"{hex}\"")).collect();
    format!("{{\n\"FileType\": \"{kind}\",\n\"blocks\": {{\n{}\n}}\n}}\n", blocks.join(",\n"))
}

fn mct_json(first: &str, numbers: &[usize]) -> String {
    json("mfcard", sectors(first, numbers).into_iter().flat_map(|it| it.1))
}

#[test]
fn a_classic_of_each_size_is_the_same_in_every_format() {
    for (sectors, blocks) in [(5, 20), (16, 64), (18, 72), (32, 128), (40, 256)] {
        let (card, all) = (classic(blocks, ONE_K), (0..sectors).collect::<Vec<_>>());
        assert_eq!((parse(&card).kind(), parse(&card).block_count()), (Kind::Classic, blocks));
        for (text, format) in [
            (mct(ONE_K, &all), Format::MifareClassicTool),
            (mct_json(ONE_K, &all), Format::ProxmarkJson),
            (lines(&card, 16), Format::Hex),
        ] {
            assert_eq!((parse(&text), parse(&text).format()), (parse(&card), Some(format)));
        }
    }
    let ev1 = parse(classic(72, ONE_K));
    assert_eq!(
        [63, 64, 71].map(|it| ev1.role(it)),
        [Role::Trailer, Role::Manufacturer, Role::Manufacturer]
    );
    assert!(ev1.is_secret(71 * 16));
}

#[test]
fn what_was_not_read_is_unknown_and_the_sak_gives_the_size() {
    for (first, numbers, blocks) in [
        (ONE_K, &[0, 2][..], 64),
        (ONE_K, &[4, 0], 64),
        (ONE_K, &[0, 17], 128),
        ("11223344 44 09 0400", &[0, 2], 20),
        ("11223344 44 18 0200", &[0, 2], 256),
    ] {
        for dump in [parse(mct(first, numbers)), parse(mct_json(first, numbers))] {
            assert_eq!(
                (dump.block_count(), dump.block(4), dump.block(1)),
                (blocks, None, Some(&[0; 16][..]))
            );
        }
    }
    let closed = mct(ONE_K, &[1]).replace("FFFFFFFFFFFF\n", "------------\n");
    let dump = parse(format!("+Sector: 0\n*No keys found or dead sector\n{closed}"));
    assert_eq!(
        (dump.uid(), dump.byte(7 * 16 + 9), dump.byte(7 * 16 + 10)),
        (None, Some(0x69), None)
    );
    assert_eq!(dump.encode(Format::Flipper).unwrap_err().kind(), ErrorKind::Unsupported);

    let eml = lines(&classic(20, ONE_K), 16).replace("FFFFFFFFFFFF\n", "------------\n");
    assert_eq!((parse(&eml).byte(57), parse(&eml).byte(58)), (Some(0x69), None));
}

#[test]
fn hex_is_read_as_its_bytes_would_be() {
    let (book, pages) = (hex::parse(BOOK).unwrap(), parse(ULTRALIGHT));
    let joined = |prefix: &str, between| {
        book.iter().map(|byte| format!("{prefix}{byte:02x}")).collect::<Vec<_>>().join(between)
    };
    let forms =
        [("", ""), ("", " "), ("", ":"), ("", "-"), ("0x", ", ")].map(|it| joined(it.0, it.1));
    for text in forms.into_iter().chain([4, 12].map(|width| lines(&book, width))) {
        assert_eq!(parse(&text), parse(&book), "{text}");
    }
    let header = [&[0; 11][..], &[15], &[0; 44]].concat();
    assert_eq!(parse(lines(&[&header, pages.memory()].concat(), 4)), pages);
    assert_eq!(parse(hex::encode(&proxmark_tag(2235, &[10], 175))), parse(SLIX));
    // As large as Proxmark3's binary file.
    assert_eq!(parse(format!("{BOOK:2234}\n")), parse(&book));
}

#[test]
fn the_older_json_of_a_tag_is_a_raw_image() {
    let book = hex::parse(BOOK).unwrap();
    let blocks = |size| book.chunks(size).map(hex::encode).enumerate();
    let first = format!("{{\"FileType\": \"15693\", \"raw\": \"{BOOK}\"}}");
    for text in [first, json("15693 v2", blocks(4))] {
        assert_eq!(parse(text), parse(&book));
    }
    let of_eight = parse(json("15693 v3", blocks(8)));
    assert_eq!(
        (of_eight.kind(), of_eight.memory(), of_eight.block_size().get()),
        (Kind::Raw, &book[..], 8)
    );
}

#[test]
fn each_reads_the_same_however_it_was_saved() {
    let tag = lines(&[0xA5; 112], 4);
    for clean in [
        mct(ONE_K, &[0, 33]),
        mct_json(ONE_K, &[0, 1]),
        lines(&classic(20, ONE_K), 16),
        tag,
        format!("{BOOK}\n"),
    ] {
        for file in as_people_save_it(&clean) {
            assert_eq!(parse(&file), parse(&clean), "{}", file.escape_ascii());
        }
    }
}

#[test]
fn damage_is_named_with_its_line() {
    let (two, eml) = (mct(ONE_K, &[0, 1]), lines(&classic(20, ONE_K), 16));
    for (text, message) in [
        (two.replace(": 1", ": 40"), "line 6: a sector's number is from 0 to 39"),
        (two.repeat(2), "line 11: sector 0 comes again; if these are several dumps, keep one"),
        (two.replace(": 1", ": 32"), "line 6: sector 32 has 4 of its 16 blocks"),
        (
            two.replace("+Sector: 1\n", ""),
            "line 6: the sector before is complete, so `+Sector: N` is due",
        ),
        (two.replace("8069", "80"), "line 5: it has 15 bytes, and should have 16"),
        ("+Sector: 0\n*".into(), "line 1: it has no sector that was read"),
        (mct_json(ONE_K, &[0]).replace("\"2\"", "\"256\""), "line 3: \"2\" is missing"),
        (eml.replace("8069", "80"), "line 4: it has 15 bytes, and the first line 16"),
        (eml.replace("8069", "806G"), "line 4: byte 10 is not two hex digits"),
        (
            lines(&classic(12, ONE_K), 16),
            "line 12: a Mifare Classic has 320, 1024, 1152, 2048 or 4096 bytes, not 192",
        ),
        (
            "E0 04 01 50 0A 0B 0C 0D\n".into(),
            "line 1: 8 bytes in hex are too few for a tag's memory",
        ),
        (
            lines(&[7; 8196], 4),
            "line 2049: 8196 bytes are more than any tag's memory, which has up to 8192",
        ),
    ] {
        assert_eq!(Dump::parse(text.as_bytes()).unwrap_err().to_string(), message);
    }
    // Taken as a raw image, hex would be written to a tag as its characters.
    assert!(!Dump::parse(eml.replace("8069", "80").as_bytes()).unwrap_err().is_ambiguous());
    assert!(!parse(lines(&[0xFF; 192], 4)).is_ambiguous());
}
