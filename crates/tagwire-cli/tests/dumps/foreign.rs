//! Files and tags as other tools write them. Those in `cases/` were made up for these tests.

use std::fs;

use serde_json::{Value, json};

use super::Folder;
use crate::run;

/// A folder with a copy of every case.
fn cases() -> Folder {
    let folder = Folder::new(&[]);
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/dumps/cases")).unwrap() {
        let entry = entry.unwrap();
        fs::copy(entry.path(), folder.0.path().join(entry.file_name())).unwrap();
    }
    folder
}

fn shown(folder: &Folder, args: &str) -> Value {
    folder.run(&format!("--json show {args}")).json().remove(0)
}

#[test]
fn each_file_is_read_as_what_it_is() {
    let card = |format, chip, uid, blocks| json!({"format": format, "kind": "classic", "chip": chip, "uid": uid, "blocks": blocks});
    let book = |format| {
        let library = json!({
            "model": "iso28560-3", "item": "11223344", "owner": "DE-705", "part": 1, "parts": 1,
            "usage": "circulating",
        });
        json!({"format": format, "kind": "raw", "blocks": 10, "block_size": 4, "library": library})
    };
    let folder = cases();
    for (file, expected) in [
        ("slix2-filled-5A.bin", json!({"kind": "raw", "blocks": 80, "block_size": 4, "uid": null})),
        ("classic-7-byte-uid-a.mfd", card("image", "Mifare Classic 1K", "04112233045566", 64)),
        ("classic-ev1-72-blocks.bin", card("image", "Mifare Classic 1K", "11223344", 72)),
        ("mfcard-without-card.json", card("proxmark-json", "Mifare Classic 1K", "11223344", 64)),
        ("classic-mini.eml", card("hex", "Mifare Mini", "11223344", 20)),
        ("classic-mini.mct", card("mct", "Mifare Mini", "11223344", 20)),
        ("ntag-i2c-1k-v4.nfc", json!({"chip": "NTAG I2C 1K"})),
        ("flipper-uid-backwards.nfc", json!({"uid": "E007C13211223344"})),
        ("pm3-15693-v1.json", book("proxmark-json")),
        ("pm3-15693-v2.json", book("proxmark-json")),
        ("pm3-15693-v3-blocks-of-8.json", json!({"kind": "raw", "blocks": 6, "block_size": 8})),
        ("book-hex-line.txt", book("hex")),
        ("ntag-odd-control-tlv.bin", json!({"ndef": [{"uri": "https://example.com"}]})),
        ("ntag-record-id.bin", json!({"ndef": [{"uri": "https://a.com", "id": "id7"}]})),
    ] {
        let shown = shown(&folder, file);
        for (name, value) in expected.as_object().unwrap() {
            assert_eq!(&shown[name], value, "{file}: {name}");
        }
        assert_eq!(shown.get("problem"), None, "{file}");
    }
}

#[test]
fn a_problem_names_its_cause() {
    let folder = cases();
    for (file, cause) in [
        ("item-part-2-of-1.nfc", "part 2 of 1, which no set has"),
        (
            "item-version-0.nfc",
            "byte 0 does not have the version 1 of ISO 28560-3, though the CRC is good",
        ),
        ("item-no-crc-no-owner.nfc", "CRC is missing"),
        ("ntag213-read-4-of-45.nfc", "the pages from 4 on were not read"),
    ] {
        let shown = shown(&folder, file);
        assert!(shown["problem"].as_str().unwrap().contains(cause), "{shown}");
    }
    let (_sim, url) = folder.sim("dl990 --load classic-one-closed-sector.mfd");
    folder
        .run(&format!("dump {url} out.mfd"))
        .fails(1, "no key opens sector 1; give the keys with --key");
    folder
        .run(&format!("dump {url} out.mfd --key-file classic-one-closed-sector.mfd --json"))
        .json();
    assert_eq!(folder.read("out.mfd"), folder.read("classic-one-closed-sector.mfd"));
}

#[test]
fn a_smart_poster_shows_its_uri_and_title_beside_its_bytes() {
    let folder = cases();
    let text = folder.run("show ntag-smart-poster.bin").out;
    assert!(
        text.contains("ndef      smart poster https://example.com/ \"Hours\" (en)\n"),
        "{text}"
    );
    let record = &shown(&folder, "ntag-smart-poster.bin")["ndef"][0];
    let fields = ["type", "uri", "title"].map(|name| record[name].as_str().unwrap());
    assert_eq!(fields, ["Sp", "https://example.com/", "Hours"]);
}

#[test]
fn an_item_with_a_problem_is_given_with_it() {
    let folder = cases();
    let (_sim, url) = folder.sim("feig --load item-no-crc-no-owner.nfc");
    run(&format!("item {url}")).fails(1, "--lenient");
    let read = run(&format!("item {url} --lenient --json")).json().remove(0);
    assert_eq!(read["library"]["item"], "11223344");
    assert!(read["problem"].as_str().unwrap().contains("CRC"));

    let (_sim, url) = folder.sim("feig --load item-part-2-of-1.nfc");
    let set = run(&format!("items {url} --json")).json().remove(0);
    assert_eq!(
        (&set["item"], &set["parts"], &set["missing"]),
        (&json!("11223344"), &json!(2), &json!([2]))
    );
    assert!(set["problem"].as_str().unwrap().contains("part 2 of 1"));
}

#[test]
fn an_ambiguous_file_is_restored_only_with_the_flag_that_settles_it() {
    let folder = cases();
    fs::write(folder.0.path().join("letters.bin"), [b'A'; 256]).unwrap();
    let (_sim, url) = folder.sim("feig --blocks 64");
    let restore = |args: &str| folder.run(&format!("restore {url} {args}"));
    assert!(restore("tagit-filled-A5.bin --dry-run").out.contains("would write blocks 0-63"));

    assert!(shown(&folder, "pm3-key.bin")["problem"].as_str().unwrap().contains("keys"));
    assert_eq!(shown(&folder, "pm3-key.bin --raw").get("problem"), None);
    restore("pm3-key.bin").fails(1, "add --raw");
    restore("classic-7-byte-uid-a.mfd").fails(1, "add --raw");
    restore("letters.bin").fails(1, "add --raw");
    restore("letters.bin --raw --json").json();
    assert!(folder.run(&format!("dump {url} again.bin")).err.contains("give --raw"));
    assert_eq!(folder.read("again.bin"), [b'A'; 256]);
}

#[test]
fn binary_keys_and_a_long_list_open_a_card() {
    let folder = cases();
    let others = (0..2000).map(|it| format!("A0{it:010} # one of many\n"));
    let list: String =
        ["FFFFFFFFFFFF\n010203040506\n060504030201\n".into()].into_iter().chain(others).collect();
    fs::write(folder.0.path().join("long.dic"), list).unwrap();
    let binary =
        [&[0xFF; 6][..], &[1, 2, 3, 4, 5, 6], &[0xFF; 90], &[6, 5, 4, 3, 2, 1], &[0xFF; 84]];
    fs::write(folder.0.path().join("own.bin"), binary.concat()).unwrap();

    let (_sim, url) = folder.sim("dl990 --load classic-one-closed-sector.mfd");
    let dump =
        |keys| folder.run(&format!("dump {url} out.nfc --overwrite --json --key-file {keys}"));
    assert_eq!(dump("pm3-key.bin").json()[0]["unknown"], json!([4, 5, 6, 7]));
    assert_eq!(dump("own.bin").json()[0]["unknown"], json!([]));
    let restored = folder.run(&format!(
        "restore {url} classic-7-byte-uid-a.mfd --dry-run --json --key-file long.dic"
    ));
    assert!(restored.err.contains("each of the 2003 keys"), "{}", restored.err);
    assert_eq!(restored.json()[0]["written"], json!([]));
}

#[test]
fn the_last_sectors_of_an_ev1_are_not_restored() {
    let folder = cases();
    let (_sim, url) = folder.sim("dl990 --tags 0 --cards 1");
    let restore = format!("restore {url} classic-ev1-72-blocks.bin --trailers --yes");
    assert!(folder.run(&restore).out.contains("64-71"));
}
