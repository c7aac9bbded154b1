//! Files of keys.

use tagwire_data::dump::{Dump, ErrorKind, parse_keys};

use crate::{MINI, MINI_JSON, SLIX, as_people_save_it, classic, parse};

const OWN: [u8; 6] = [0x5E, 0xC2, 0xE7, 0, 0, 1];
const LIST: &str = "# Ours\nFFFFFFFFFFFF\n\n5EC2E7000001 # door\nFFFFFFFFFFFF,//again\n";
const CACHE: &str = "\
Filetype: Flipper NFC keys
Version: 1
Mifare Classic type: 1K
Key A map: 0000000000000001
Key B map: 0000000000000001
Key A sector 0: FF FF FF FF FF FF
Key B sector 0: 5E C2 E7 00 00 01
";

#[track_caller]
fn keys(file: impl AsRef<[u8]>) -> Vec<[u8; 6]> {
    parse_keys(file.as_ref()).unwrap().iter().map(|key| *key.expose()).collect()
}

fn proxmark(sectors: usize) -> Vec<u8> {
    [[0xFF; 6].repeat(sectors), OWN.repeat(sectors)].concat()
}

#[test]
fn every_kind_of_file_gives_each_key_once_however_it_was_saved() {
    let mut card = classic(64, "");
    card[122..128].copy_from_slice(&OWN);
    let texts = [LIST, CACHE].into_iter().flat_map(as_people_save_it);
    let gbk = [b"# \xC3\xDC\xD4\xBF\xC3\xDC\xD4\xBF\xC3\xDC\n", LIST.as_bytes()].concat();
    for file in texts.chain([1, 5, 16, 18, 40].map(proxmark)).chain([card, gbk]) {
        assert_eq!(keys(&file), [[0xFF; 6], OWN], "{}", file.escape_ascii());
    }
    assert_eq!(keys(b"DOOR01".repeat(32)), [*b"DOOR01"]);
    assert_eq!(keys([0; 192]), [[0; 6]]);
    assert_eq!(keys(MINI_JSON), keys(parse(MINI_JSON).memory()));
    assert_eq!((keys(""), keys("# none\n")), (vec![], vec![]));
}

#[test]
fn a_dictionary_is_read_up_to_the_limit() {
    let list =
        |count: u32| (0..count).map(|it| format!("{it:012X}")).collect::<Vec<_>>().join("\n");
    assert_eq!(keys(list(5000)).len(), 5000);
    assert_eq!(parse_keys(list(81_000).as_bytes()).unwrap_err().kind(), ErrorKind::TooLarge);
}

#[test]
fn a_mistake_is_never_taken_for_binary_keys_or_quoted() {
    for (file, message) in [
        (&b"5EC2E700000G"[..], "line 1 is not 12 hex digits"),
        (b"5EC2E700000\n", "line 1 is not 12 hex digits"),
        (b"#\xC3\xDC\xD4\n5EC2E7000001\n5EC2E\n", "line 3 is not 12 hex digits"),
        (&[0x80; 7], "offset 7: it is no text and no dump, and ends within a key of 6 bytes"),
        (SLIX.as_bytes(), "it is a dump, but not of a Mifare Classic"),
        (MINI.replace("Block 3:", "Blocc 3:").as_bytes(), "line 13: `Block 3` is missing"),
    ] {
        assert_eq!(parse_keys(file).unwrap_err().to_string(), message);
    }
}

#[test]
fn keys_are_not_taken_for_a_tags_memory() {
    let foreign = format!("# {}\n{LIST}", "ключи ".repeat(9));
    for file in [LIST, &foreign, "FFFFFFFFFFFF\n".repeat(32).as_str()]
        .into_iter()
        .flat_map(as_people_save_it)
    {
        let error = Dump::parse(&file).unwrap_err();
        assert!(error.to_string().contains("list of Mifare Classic keys"), "{error}");
    }
    for file in [5, 16, 18, 32, 40].map(proxmark).into_iter().chain([vec![0xFF; 192]]) {
        assert!(parse(&file).is_ambiguous() && parse(&file).problems()[0].contains("keys"));
    }
    let barcode = [&b"100000005600"[..], &[0; 180]].concat();
    for image in [vec![0; 192], vec![0x5A; 192], (0..192).collect(), barcode, vec![0xFF; 112]] {
        assert!(!parse(image).is_ambiguous());
    }
}
