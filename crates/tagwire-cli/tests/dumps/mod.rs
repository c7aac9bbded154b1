//! `show`, `dump`, `restore` and `sim --load`.

mod foreign;

use std::{fs, io};

use serde_json::json;

use crate::{Process, first_line, run};

/// A Type 5 tag with the URI `https://a.test`, its second block locked.
const TAG: &str = "\
Filetype: Flipper NFC device
Version: 4
Device type: ISO15693-3
UID: E0 07 00 00 00 00 00 2A
DSFID: 00
AFI: 07
IC Reference: 8B
Lock DSFID: false
Lock AFI: false
Block Count: 5
Block Size: 04
Data Content: E1 40 02 00 03 0B D1 01 07 55 04 61 2E 74 65 73 74 FE 00 00
Security Status: 00 01 00 00 00
";

struct Folder(tempfile::TempDir);

impl Folder {
    fn new(files: &[(&str, &[u8])]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        for (name, content) in files {
            fs::write(folder.path().join(name), content).unwrap();
        }
        Self(folder)
    }

    fn run(&self, args: &str) -> crate::Ended {
        Process::start_in(self.0.path(), args).end()
    }

    fn sim(&self, args: &str) -> (Process, String) {
        let mut sim = Process::start_in(self.0.path(), &format!("sim {args} --tcp 127.0.0.1:0"));
        let url = first_line(sim.0.stdout.as_mut().unwrap());
        (sim, url)
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }
}

#[test]
fn show_explains_a_file_and_names_what_is_wrong() {
    let (damaged, cut) = (TAG.replace("D1 01 07", "D1 01 70"), TAG.replace(" 00 00\nSec", "\nSec"));
    let folder = Folder::new(&[
        ("tag", TAG.as_bytes()),
        ("damaged", damaged.as_bytes()),
        ("cut", cut.as_bytes()),
    ]);
    let shown = &folder.run("show tag --json").json()[0];
    assert_eq!(
        (&shown["ndef"], &shown["locked"]),
        (&json!([{"uri": "https://a.test"}]), &json!([1]))
    );
    assert_eq!(shown["data"], "E1400200030BD101075504612E74657374FE0000");
    assert!(
        folder
            .run("show tag")
            .out
            .contains("\n    1  030BD101  ....  locked\n    2  07550461  .U.a\n")
    );

    let shown = &folder.run("show damaged --json").json()[0];
    assert!(shown["problem"].as_str().unwrap().contains("NDEF") && shown["data"].is_string());
    folder.run("show cut").fails(1, "cut: line 12: Data Content: it has 18 bytes");
    assert_eq!(folder.run("show cut --raw --json").json()[0]["kind"], "raw");
}

#[test]
fn a_loaded_tag_is_dumped_to_the_same_file_and_restored_to_another() {
    let folder = Folder::new(&[("tag.nfc", TAG.as_bytes()), ("old.nfc", b"precious")]);
    let (_sim, url) = folder.sim("rr9036 --load tag.nfc");
    assert!(run(&format!("read {url}")).out.contains("    1  030BD101  ....  locked\n"));
    folder.run(&format!("dump {url} old.nfc")).fails(1, "--overwrite");
    assert_eq!(folder.read("old.nfc"), b"precious");
    let saved = folder.run(&format!("dump {url} old.nfc --overwrite"));
    assert_eq!((saved.err.as_str(), folder.read("old.nfc")), ("", TAG.into()));
    folder.run(&format!("dump {url} tag.bin --json")).json();
    assert_eq!(folder.read("tag.bin").len(), 20);

    let (_sim, url) = folder.sim("feig");
    folder.run(&format!("restore {url} tag.nfc --locks")).fails(1, "--yes");
    assert_eq!(
        folder.run(&format!("restore {url} tag.nfc")).out,
        "E004015000000001: wrote and verified blocks 0-4, the AFI\n\
         left out the lock of block 1: locks were not asked for (--locks)\n"
    );
    assert_eq!(
        folder.run(&format!("restore {url} tag.bin --json")).json()[0]["changed"],
        json!([])
    );

    let (_sim, url) = folder.sim("dl990 --blocks 4");
    folder.run(&format!("restore {url} tag.nfc")).fails(1, "it has 5 blocks, and the tag 4");
}

#[test]
fn a_classics_keys_open_it_and_are_not_shown() {
    const KEY: &str = "5EC2E75EC2E7";
    let trailer = b"\x5E\xC2\xE7\x5E\xC2\xE7\xFF\x07\x80\x69\xFF\xFF\xFF\xFF\xFF\xFF";
    let mut card = [&[0; 48][..], trailer].concat().repeat(5);
    card[..6].copy_from_slice(&[1, 2, 3, 4, 4, 0x09]);
    let keys = format!("\u{FEFF}# ours\r\n{KEY} \r\n");
    let folder =
        Folder::new(&[("card.mfd", &card), ("keys", keys.as_bytes()), ("bad", b"\n5EC2E75E")]);
    folder.run("sim feig --tcp 127.0.0.1:0 --load card.mfd").fails(2, "reads cards");
    assert!(!folder.run("show card.mfd").out.contains(KEY));
    assert!(folder.run("show card.mfd --reveal").out.contains(KEY));

    let (_sim, url) = folder.sim("dl990 --load card.mfd");
    folder
        .run(&format!("dump {url} new.mfd --key-file bad"))
        .fails(1, "bad: line 2 is not 12 hex digits");
    let mut saving =
        Process::start_in(folder.0.path(), &format!("dump {url} new.mfd --key-file keys -vv"));
    // The log is more than a pipe holds, so it is read first.
    let log = io::read_to_string(saving.0.stderr.as_mut().unwrap()).unwrap();
    assert_eq!(saving.end().status, Some(0));
    assert_eq!(folder.read("new.mfd"), card);
    assert!(log.contains("exchange") && !log.replace(' ', "").contains(KEY));
}
