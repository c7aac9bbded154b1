//! Files that are damaged, and dumps that are.

use tagwire_data::dump::{Dump, Kind, Place};

use crate::{MINI, MINI_JSON, SLIX, SLIX_JSON, TEXTS, ULTRALIGHT, parse, proxmark_tag};

#[test]
fn damage_is_named_with_its_line_and_no_key_is_quoted() {
    let cases = [
        (SLIX, "A3 A4", "A3", "line 12: Data Content: it has 19 bytes, and should have 20"),
        (
            SLIX,
            "Count: 10",
            "Count: 99999999999999999999",
            "line 10: Block Count: it is not a number from 1 to 256",
        ),
        (SLIX, "E7 AB", "E7 AG", "line 15: Password Privacy: byte 4 is not two hex digits"),
        (SLIX, "AFI: C2", "AFI C2", "line 6: it is neither `Key: value` nor a comment"),
        (SLIX, "Version: 4", "Version: 5", "line 2: Version: only versions 2 to 4 are supported"),
        (MINI, "Block 3:", "Block 2:", "line 12: it repeats the key of line 11"),
        (MINI, "Block 3:", "Blocc 3:", "line 13: `Block 3` is missing"),
        (MINI, "MINI", "1K", "line 28: the file ends without `Block 20`"),
        (ULTRALIGHT, "total: 16", "total: 15", "line 32: the header allows only 15 of these"),
        (
            MINI_JSON,
            "\"3\": \"5E",
            "\"3\": \"",
            "line 13: \"3\": it has 15 bytes, and should have 16",
        ),
        (MINI_JSON, "\"19\"", "\"18\"", "line 29: \"18\" is there twice"),
        (MINI_JSON, "\"7\"", "\"70\"", "line 9: \"7\" is missing"),
        (
            SLIX_JSON,
            "\"0A\"",
            "\"0B\"",
            "line 11: \"pagescount\": it does not match the 10 blocks in the file",
        ),
        (
            SLIX_JSON,
            "\"3E\",",
            "\"3E\"",
            "line 7: it is not valid JSON: expected `,` or `}`, in column 5",
        ),
    ];
    for (clean, from, to, message) in cases {
        let error = Dump::parse(clean.replacen(from, to, 1).as_bytes()).unwrap_err();
        assert_eq!(error.to_string(), message);
    }
}

#[test]
fn what_is_left_of_a_text_dump_is_never_a_raw_image_or_other_memory() {
    for text in TEXTS {
        let (file, whole) = (text.as_bytes(), parse(text));
        let blanked = |len| [&vec![0; len], &file[len..]].concat();
        let cut = (0..file.len()).map(|len| file[..len].to_vec());
        let beheaded = (1..file.len() - 8).step_by(3).map(|len| file[len..].to_vec());
        for rest in
            cut.chain(beheaded).chain([blanked(1), blanked(200), [&[0x9C; 99], file].concat()])
        {
            match Dump::parse(&rest) {
                Ok(dump) => assert_eq!(dump, whole, "{}", rest.escape_ascii()),
                Err(error) => assert!(error.place().is_some() || rest.is_empty(), "{error}"),
            }
        }
    }
}

#[test]
fn a_damaged_binary_file_is_named_with_its_offset() {
    let changed = |offset: usize, byte| {
        let mut file = proxmark_tag(2235, &[200], 175);
        file[offset] = byte;
        file
    };
    let cases = [
        (changed(12, 4)[..2000].to_vec(), 2000),
        (changed(7, 0), 7),
        (changed(12, 0), 12),
        (changed(12, 32), 13),
        (parse(MINI_JSON).memory()[..300].to_vec(), 300),
        ([&[0; 11][..], &[16], &[0; 44], parse(ULTRALIGHT).memory()].concat(), 120),
        (vec![0x80; 8193], 8192),
        (vec![b'#'; (1 << 20) + 1], 1 << 20),
    ];
    for (file, offset) in cases {
        assert_eq!(Dump::parse(&file).unwrap_err().place(), Some(Place::Offset(offset)));
    }
}

#[test]
fn memory_that_no_chip_could_hold_is_read_and_its_problem_named() {
    let edited = parse(ULTRALIGHT.replace("04 01 02 8F", "04 01 03 8F"));
    let expected = [
        "the check bytes in pages 0 and 2 do not fit the UID",
        "the memory begins with the UID 04010303040506, not 04010203040506",
    ];
    assert_eq!(edited.problems(), expected);

    let mut image = parse(MINI_JSON).memory().to_vec();
    image[7 * 16 + 8] ^= 1;
    assert_eq!(parse(&image).kind(), Kind::Classic);
    assert_eq!(parse(&image).problems(), ["the access bits of sector 1 contradict themselves"]);
}
