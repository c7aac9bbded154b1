//! `item`, `items`, `alarm` and `ndef`, and what events say about content.

use std::io::Write;
use std::net::TcpStream;

use serde_json::json;
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Card, Dropout, Field, Iso15693Tag, Line, Loss};

use crate::tags::with_line;
use crate::{GATE, PROTOCOLS, Process, run};

const FIRST: &str = "E004015000000001";
/// ISO 28560-3's example B.1 (standard; quoted by Hypernova-Oy/lainuri).
const B1: &str = "1101013130303030303030353600000000000098A4444B373138353030000000";

#[test]
fn an_item_is_written_changed_and_read_on_every_reader() {
    for protocol in PROTOCOLS {
        let (_sim, url) = Process::sim_of(protocol, "--tcp 127.0.0.1:0");
        let item = |rest: &str| run(format!("item {url} {rest}").trim());
        item("").fails(1, "holds nothing, not a library item");
        item("write --part 1").fails(2, "give its identifier");
        item("write 1000000056 --owner DK-718500 --json").json();
        assert_eq!(run(&format!("read {url} --count 8 --json")).json()[0]["data"], B1);

        item("write --parts 2 --model iso28560-2 --element 17=Ulysses --json").json();
        let library = json!({
            "model": "iso28560-2", "item": "1000000056", "owner": "DK-718500", "part": 1, "parts": 2,
            "usage": "circulating", "elements": {"17": "Ulysses"},
        });
        assert_eq!(item("--json").json(), [json!({"uid": FIRST, "library": library})]);
        item("write --model iso28560-3").fails(1, "would destroy; add --overwrite");
        run(&format!("ndef {url} format")).fails(1, "holds a library item");
        item("write --part 3").fails(2, "a set of 2 has no part 3");
        assert_eq!(
            run(&format!("items {url}")).out,
            format!("1000000056 of DK-718500: lacks part 2 of 2 ({FIRST})\n")
        );

        assert_eq!(
            run(&format!("alarm {url} --json")).json(),
            [json!({"uid": FIRST, "alarm": null})]
        );
        assert_eq!(run(&format!("alarm {url} off --afi-off 9d")).out, "off\n");
        assert_eq!(run(&format!("afi {url}")).out, "9D\n");
    }
}

#[test]
fn a_bad_crc_is_shown_and_repaired_only_on_request_and_text_is_escaped() {
    let (_sim, url) = Process::sim("--tcp 127.0.0.1:0");
    run(&format!("write {url} --first 0 {} --json", B1.replace("3536", "351B"))).json();
    run(&format!("item {url}")).fails(1, "--lenient");
    run(&format!("item {url} write 7")).fails(1, "--lenient to keep its fields");
    let shown = run(&format!("item {url} --lenient")).out;
    assert!(
        shown.contains("item      100000005\\u{1b}\n") && shown.contains("CRC is A498"),
        "{shown}"
    );
    let repaired = run(&format!("item {url} write 7 --lenient --json")).json().remove(0);
    assert_eq!(
        (&repaired["library"]["owner"], repaired.get("problem")),
        (&json!("DK-718500"), None)
    );
}

#[test]
fn the_3m_layout_is_written_on_request_and_keeps_what_is_not_given() {
    let (_sim, url) = Process::sim("--tcp 127.0.0.1:0");
    let write = |rest: &str| run(&format!("item {url} write {rest} --json"));
    write("1300000001 --model 3m --type 6 --branch 2 --library 3 --custom -4").json();
    write("7").fails(1, "add --model 3m");
    write("--model 3m --owner DK-1").fails(2, "no owner");
    write("7 --model 3m").json();
    let library = json!({
        "model": "3m", "item": "7", "owner": null, "part": 1, "parts": 1, "usage": null,
        "type": 6, "branch": 9, "library": 3, "custom": -4,
    });
    assert_eq!(write("--branch 9").json()[0]["library"], library);
}

#[test]
fn a_message_is_written_read_and_seen_by_a_watch() {
    let (folder, (_sim, url)) = (tempfile::tempdir().unwrap(), Process::sim("--tcp 127.0.0.1:0"));
    std::fs::write(folder.path().join("a.bin"), [1, 2]).unwrap();
    let write =
        format!("ndef {url} write --text hej --language da --uri tel:1 --mime a/b=a.bin --json");
    Process::start_in(folder.path(), &write).end().json();
    let records = json!([{"uri": "tel:1"}, {"text": "hej", "language": "da"}, {"mime": "a/b", "payload": "0102"}]);
    assert_eq!(run(&format!("ndef {url} --json")).json(), [json!({"uid": FIRST, "ndef": records})]);

    let watched = |blocks| {
        run(&format!("watch {url} --count 1 --json --read {blocks}")).json().pop().unwrap()
    };
    assert_eq!(watched("0-")["ndef"], records);
    assert_eq!((watched("0-3").get("ndef"), watched("0-3").get("problem")), (None, None));

    run(&write).fails(1, "cannot take a.bin");
    run(&format!("ndef {url} write")).fails(2, "--uri");
    run(&format!("ndef {url} write --text {}", "x".repeat(200))).fails(1, "room for 104");
    run(&format!("item {url} write 1")).fails(1, "holds an NDEF message");
    assert_eq!(
        run(&format!("ndef {url} format")).out,
        format!("uid       {FIRST}\nndef      empty\n")
    );
}

#[test]
fn blocks_from_the_middle_of_a_tag_are_not_decoded() {
    let (_sim, url) = Process::sim("--tcp 127.0.0.1:0");
    run(&format!("write {url} --first 4 {B1} --json")).json();
    let arrived = run(&format!("watch {url} --count 1 --json --read 4-11")).json().pop().unwrap();
    assert_eq!((&arrived["data"], arrived.get("library")), (&json!(B1), None));
}

#[test]
fn an_ultralight_is_formatted_only_with_consent() {
    let (runtime, field) = (tokio::runtime::Runtime::new().unwrap(), Field::new());
    let uid = field.insert_card(Card::ultralight([4, 1, 2, 3, 4, 5, 6]));
    let server = runtime.block_on(Sl500::new(&field).serve_tcp("127.0.0.1:0")).unwrap();
    let ndef = |rest: &str| run(&format!("ndef {} {rest}", server.url()));
    ndef("write --uri tel:1 --overwrite").fails(1, "not formatted");
    ndef("format").fails(1, "cannot be undone");
    assert_eq!(field.get_card(uid).unwrap().block(3), [0; 4]);
    ndef("format --yes --json").json();
    ndef("write --uri tel:1 --json").json();
    assert_eq!(ndef(&format!("--uid {uid} --json")).json()[0]["ndef"], json!([{"uri": "tel:1"}]));
}

#[test]
fn a_real_gates_notification_has_its_item() {
    let (listener, address) = Process::listen("--count 1");
    let mut gate = TcpStream::connect(address).unwrap();
    gate.write_all(&tagwire_proto::hex::parse(GATE).unwrap()).unwrap();
    let out = listener.end().out;
    // This library has put its whole ISIL behind the prefix.
    assert!(
        out.ends_with("; item 201123463 of DE-DE-526, part 1 of 4, usage not-circulating\n"),
        "{out}"
    );
}

#[test]
fn a_torn_item_is_finished_by_what_its_error_advises_and_loses_no_field() {
    const FIELDS: &str = "--owner DK-718500 --part 2 --parts 3";
    let shelved = format!("56 {FIELDS} --model iso28560-2 --element 6=QA268");
    for (first, torn, is_repeat_enough) in [
        (None, format!("1000000056 {FIELDS}"), true),
        (Some(format!("1000000056 {FIELDS}")), "2999999999".to_owned(), true),
        (Some(shelved.replace("56 ", "1000000056 ")), "2999999999".to_owned(), true),
        (Some(shelved), "AB-2999999999".to_owned(), false),
    ] {
        let field = Field::from_iter([Iso15693Tag::slix(1)]);
        with_line(
            || Line::of("rr9036", [(0, &field)]).unwrap(),
            |url| {
                let write = |rest: &str| run(&format!("item {url} write {rest} --json"));
                if let Some(first) = &first {
                    write(first).json();
                }
                let before = field.get(field.uids()[0]).unwrap();
                let untorn = write(&torn).json();
                for blocks_written in 1..=2 {
                    field.insert(before.clone());
                    field.inject_dropout(
                        Dropout::new(Loss::Request, u32::MAX)
                            .of_command(0x21)
                            .after(blocks_written),
                    );
                    let failed = write(&torn);
                    failed.fails(1, "repeat the command");
                    field.mend();
                    let advice = failed.err.lines().next().unwrap();
                    let repeat = write(&format!(
                        "{torn}{}",
                        if advice.contains("with --lenient") { " --lenient" } else { "" }
                    ));
                    if is_repeat_enough {
                        assert_eq!(repeat.json(), untorn, "{advice}");
                    } else {
                        repeat.fails(1, "further elements that it had are lost");
                        assert_eq!(
                            write(advice.rsplit_once(": ").unwrap().1).json(),
                            untorn,
                            "{advice}"
                        );
                    }
                }
                write("3001 --only-if-blank").fails(1, "another library item");
            },
        );
    }
}
