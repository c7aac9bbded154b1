//! `afi`, `dsfid`, `lock`, `locks` and `--tag-password`, on every kind of reader.

use serde_json::json;
use tagwire::PasswordKind;
use tagwire_sim::{Field, Iso15693Tag, Line};

use crate::{PROTOCOLS, Process, run};

const SECOND: &str = "E007000000000002";

#[test]
fn the_afi_and_the_dsfid_are_shown_set_and_locked_only_with_consent() {
    for protocol in PROTOCOLS {
        let (_sim, url) = Process::sim_of(protocol, "--tcp 127.0.0.1:0 --tags 2 --chip mixed");
        for (name, value) in [("afi", "C2"), ("dsfid", "3E")] {
            let command = |rest: &str| run(&format!("{name} {url} --uid {SECOND} {rest}"));
            command("07 --lock").fails(1, "at 07 cannot be undone, so nothing was done");
            assert_eq!(command("--json").json(), [json!({"uid": SECOND, name: "00"})]);
            assert_eq!(command("07").out, "07\n");
            assert_eq!(command(&format!("{value} --lock --yes --json")).json()[0]["locked"], true);
            command("07").fails(1, &format!("write {}", name.to_uppercase()));
            assert_eq!(command("--json").json()[0][name], value, "{protocol}");
            command("7").fails(2, "two hex digits");
        }
        let family = run(&format!("inventory {url} --afi c2 --json")).json();
        assert_eq!(family, [json!({"uid": SECOND, "kind": "iso15693", "dsfid": "3E"})]);
    }
}

#[test]
fn blocks_are_locked_only_with_consent_and_shown() {
    for protocol in PROTOCOLS {
        let (_sim, url) = Process::sim_of(protocol, "--tcp 127.0.0.1:0");
        run(&format!("lock {url} --first 0 --count 9")).fails(1, "blocks 0-8 of E004015000000001");
        assert_eq!(run(&format!("locks {url} --json")).json()[0]["locked"], json!([]));
        run(&format!("lock {url} --first 2 --count 3 --yes --json")).json();
        run(&format!("lock {url} --first 7 --yes --json")).json();
        assert_eq!(
            run(&format!("locks {url}")).out,
            "E004015000000001: locked among blocks 0-27: blocks 2-4, 7\n"
        );
        let some = run(&format!("locks {url} --first 4 --count 3 --json")).json();
        assert_eq!((&some[0]["count"], &some[0]["locked"]), (&3.into(), &json!([4])));
        run(&format!("write {url} --first 7 01020304")).fails(1, "block 7");
    }
}

/// Runs `test` with the URL of a simulated reader in this process.
pub(crate) fn with_line(line: impl FnOnce() -> Line, test: impl FnOnce(&str)) {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let server = runtime.block_on(async { line().serve_tcp("127.0.0.1:0").await }).unwrap();
    test(server.url());
}

#[test]
fn a_third_book_is_not_locked_as_the_only_tag_beside_two_that_collide() {
    use tagwire_sim::{dl990, sl500};

    let field = || [0x01, 0x11, 0x02].into_iter().map(Iso15693Tag::slix).collect::<Field>();
    let fields = [field(), field(), field()];
    let one_pass = |field| sl500::Sl500::new(field).with_quirk(sl500::Quirk::OnePass);
    let lines: [(Line, _); 3] = [
        (one_pass(&fields[0]).into(), "3 tags are in the field"),
        (
            one_pass(&fields[1]).with_quirk(sl500::Quirk::NoTransceive).into(),
            "other tags may be in the field",
        ),
        (
            dl990::Dl990::new(&fields[2]).with_quirk(dl990::Quirk::OnePass).into(),
            "3 tags are in the field",
        ),
    ];
    for ((line, refusal), field) in lines.into_iter().zip(&fields) {
        with_line(|| line, |url| run(&format!("lock {url} --first 0 --yes")).fails(1, refusal));
        assert!(field.uids().iter().all(|&uid| !field.get(uid).unwrap().is_locked(0)));
    }
}

#[test]
fn a_tag_password_opens_protected_blocks_for_read_write_and_dump() {
    for protocol in ["feig", "sl500", "dl990"] {
        let tag = Iso15693Tag::slix2(1).with_read_protection(0..2).with_write_protection(0..2);
        let tag = tag
            .with_password(PasswordKind::Read, [1, 2, 3, 4])
            .with_password(PasswordKind::Write, [1, 2, 3, 4]);
        let (field, folder) = (Field::from_iter([tag]), tempfile::TempDir::new().unwrap());
        with_line(
            || Line::of(protocol, [(0, &field)]).unwrap(),
            |url| {
                let fresh = |command: &str, rest: &str| {
                    field.insert(field.remove(field.uids()[0]).unwrap());
                    Process::start_in(folder.path(), &format!("{command} {url} {rest} --json"))
                        .end()
                };
                fresh("write", "--first 0 AABBCCDD").fails(1, "write");
                fresh("write", "--first 0 AABBCCDD --tag-password 01020304").json();
                fresh("read", "--count 1").fails(1, "read");
                fresh("read", "--count 1 --tag-password 09090909")
                    .fails(1, "did not accept the password");
                assert_eq!(
                    fresh("read", "--count 1 --tag-password 01020304").json()[0]["data"],
                    "AABBCCDD"
                );
                fresh("dump", "a.bin").fails(1, "refuses blocks 0-1");
                assert_eq!(fresh("dump", "a.nfc").json()[0]["unknown"], json!([0, 1]));
                assert_eq!(
                    fresh("dump", "b.nfc --tag-password 01020304").json()[0]["unknown"],
                    json!([])
                );
            },
        );
    }
}
