//! Commands to readers and tags, while the readers are watched.

use futures::future::join_all;
use serde_json::{Value, json};
use tagwire::library::{Item, Usage};
use tagwire::ndef::Record;
use tagwire_sim::Iso15693Tag;
use tagwire_sim::feig::Mr102;

use crate::rig::{Folder, JSON, Running, Sim, until, with_desk, with_item, with_record};

async fn put(running: &Running, path: &str, body: &Value, status: u16) -> Value {
    running.call(&format!("PUT {path}"), JSON, &body.to_string()).await.json(status)
}

#[tokio::test]
async fn an_inventory_lists_the_tags_and_a_read_decodes_one() {
    let (desk, _folder, running) = with_desk("").await;
    let uid = desk.field.insert(with_item(1, &Item::new("42").with_owner("XX-DEMO")));
    assert_eq!(running.get("/readers/desk/tags").await, json!({ "tags": [uid], "complete": true }));
    assert_eq!(
        running.get(&format!("/readers/desk/tags/{uid}")).await["content"],
        json!({ "type": "item", "id": "42", "owner": "XX-DEMO", "part": 1, "parts": 1 })
    );
}

#[tokio::test]
async fn requests_that_share_a_reader_each_get_their_own_answer() {
    let (desk, _folder, running) = with_desk("").await;
    let uid = desk.field.insert(Iso15693Tag::slix(1).with_data(0, &(0..112).collect::<Vec<_>>()));
    join_all((0..28).map(async |block| {
        let data = [0, 1, 2, 3].map(|byte| format!("{:02X}", block * 4 + byte)).concat();
        assert_eq!(
            running.get(&format!("/readers/desk/tags/{uid}?first={block}&last={block}")).await,
            json!({ "uid": uid, "data": data, "block_size": 4, "content": null })
        );
    }))
    .await;
}

#[tokio::test]
async fn a_failure_has_its_status_and_is_text_unless_the_client_accepts_json() {
    let (desk, _folder, running) = with_desk("").await;
    let tag = format!("/readers/desk/tags/{}", desk.field.insert(Iso15693Tag::slix(1)));
    for (request, body, status, kind) in [
        ("GET /attic", "", 404, "not-found"),
        ("GET /readers/attic/tags", "", 404, "not-found"),
        ("GET /readers/desk/tags/E004015000000099", "", 404, "no-tag"),
        ("GET /readers/desk/tags/book", "", 400, "invalid-input"),
        ("GET TAG?first=-1", "", 400, "invalid-input"),
        ("GET TAG?frist=1", "", 400, "invalid-input"),
        ("GET TAG?first=5&last=2", "", 400, "invalid-input"),
        ("GET TAG?last=18446744073709551615", "", 400, "invalid-input"),
        ("GET TAG?first=100&last=100", "", 422, "tag"),
        ("GET TAG/item", "", 422, "content"),
        ("DELETE TAG", "", 405, "invalid-input"),
        ("PUT TAG/blocks", "{", 400, "invalid-input"),
        ("PUT TAG/blocks", r#"{"first": 0}"#, 422, "invalid-input"),
        ("PUT TAG/blocks", r#"{"first": 0, "data": "xyz"}"#, 400, "invalid-input"),
        (
            "PUT TAG/blocks",
            r#"{"first": 18446744073709551615, "data": "00000000"}"#,
            400,
            "invalid-input",
        ),
        ("PUT TAG/item", "{}", 400, "invalid-input"),
        ("PUT TAG/ndef", r#"[{"uri": "a", "text": "b"}]"#, 400, "invalid-input"),
        ("POST /readers/desk/relays/1", r#"{"seconds": -1}"#, 400, "invalid-input"),
        ("GET /readers/desk/counters", "", 501, "unsupported"),
        ("GET /journal?wait=NaN", "", 400, "invalid-input"),
        ("GET /journal?limit=0", "", 400, "invalid-input"),
    ] {
        let request = request.replace("TAG", &tag);
        let error = running.call(&request, JSON, body).await.json(status)["error"].take();
        assert_eq!(error["kind"], kind, "{request}: {error}");
        assert!(error["outcome"].is_string());
        let plain = running.call(&request, "Content-Type: application/json", body).await;
        assert_eq!(plain.status, status);
        assert!(status == 405 || plain.body == error["message"], "{plain:?}");
    }
    assert_eq!(
        desk.field.get(desk.field.uids()[0]).unwrap().memory(),
        Iso15693Tag::slix(1).memory()
    );
}

#[tokio::test]
async fn a_reader_that_is_off_gives_503_or_504() {
    let (desk, _folder, running) = with_desk("").await;
    drop(desk);
    running.stored("offline", 1).await;
    assert!(matches!(running.call("GET /readers/desk/tags", "", "").await.status, 503 | 504));
    assert_eq!(running.get("/readers").await["desk"]["online"], false);
}

#[tokio::test]
async fn a_write_that_fails_halfway_tells_its_progress() {
    let (desk, _folder, running) = with_desk("").await;
    let path = format!("/readers/desk/tags/{}/blocks", desk.field.insert(Iso15693Tag::slix(1)));
    let error =
        put(&running, &path, &json!({ "first": 27, "data": "0102030405060708" }), 422).await;
    assert_eq!(error["error"]["progress"]["done"], json!({ "start": 27, "end": 28 }));
}

#[tokio::test]
async fn a_write_is_on_the_tag_in_the_journal_and_at_readers() {
    let (desk, _folder, running) = with_desk("").await;
    let uid = desk.field.insert(Iso15693Tag::slix(1));
    running.stored("arrived", 1).await;
    let tag = format!("/readers/desk/tags/{uid}");

    put(&running, &format!("{tag}/item"), &json!({ "item": "3000184467" }), 200).await;
    assert_eq!(
        running.get("/readers").await["desk"]["tags"][uid.to_string()]["barcode"],
        "3000184467"
    );
    let blocks = put(
        &running,
        &format!("{tag}/blocks"),
        &json!({ "first": 20, "data": "ca:fe f0 0d" }),
        200,
    )
    .await;
    assert_eq!(blocks, json!({ "first": 20, "data": "CAFEF00D" }));
    assert_eq!(desk.field.get(uid).unwrap().memory()[80..84], [0xCA, 0xFE, 0xF0, 0x0D]);
    running.call(&format!("POST {tag}/alarm"), JSON, r#"{"alarm": false}"#).await.json(200);

    assert_eq!(running.stored("switched", 1).await[0]["alarm"], false);
    let written = running.stored("written", 2).await;
    assert_eq!((&written[0]["barcode"], &written[1]["blocks"]), (&json!("3000184467"), &blocks));

    desk.field.remove(uid);
    running.stored("departed", 1).await;
    assert_eq!(running.get("/readers").await["desk"]["tags"], json!({}));
}

#[tokio::test]
async fn an_item_is_written_in_either_json_in_which_it_is_read() {
    let (desk, _folder, running) = with_desk("").await;
    let card = Item::new("42").with_owner("XX-DEMO").with_part(2, 3).with_usage(Usage::PATRON_CARD);
    let [source, copy] = [with_item(1, &card), Iso15693Tag::slix(2)]
        .map(|tag| format!("/readers/desk/tags/{}", desk.field.insert(tag)));
    let (mut item, path) = (running.get(&format!("{source}/item")).await, format!("{copy}/item"));
    assert_eq!(put(&running, &path, &item, 200).await, item);
    assert_eq!(running.get(&copy).await["data"], running.get(&source).await["data"]);

    // A tag's `content` has no usage, which must then stay as it is.
    let mut content = running.get(&copy).await["content"].take();
    (content["id"], content["owner"]) = (json!("43"), Value::Null);
    (item["item"], item["owner"]) = (json!("43"), Value::Null);
    put(&running, &path, &content, 200).await;
    assert_eq!(running.get(&path).await, item);
}

#[tokio::test]
async fn an_ndef_message_is_written_in_the_json_in_which_it_is_read() {
    let (desk, _folder, running) = with_desk("").await;
    let tag = format!("/readers/desk/tags/{}", desk.field.insert(Iso15693Tag::slix(1)));
    let path = format!("{tag}/ndef");
    let message = json!([
        { "uri": "https://example.com/", "id": "a" },
        { "text": "Grüße", "language": "de" },
        { "mime": "a/b", "payload": "0102" },
        { "tnf": 4, "type": "example.com:t", "payload": "" },
    ]);
    for body in [&message, &json!({ "ndef": message })] {
        assert_eq!(put(&running, &path, body, 200).await, message);
        assert_eq!(running.get(&path).await, message);
    }
    let content = json!({ "type": "ndef", "records": ["https://example.com/", "Seat 12"] });
    let records = put(&running, &path, &content, 200).await;
    assert_eq!(
        records,
        json!([{ "uri": "https://example.com/" }, { "text": "Seat 12", "language": "en" }])
    );
    assert_eq!(running.get(&tag).await["content"], content);
}

#[tokio::test]
async fn content_of_another_kind_is_replaced_only_with_overwrite() {
    let (desk, _folder, running) = with_desk("").await;
    let tag =
        format!("/readers/desk/tags/{}", desk.field.insert(with_record(1, Record::uri("tel:1"))));
    let refusal =
        put(&running, &format!("{tag}/item"), &json!({ "item": "42" }), 422).await["error"].take();
    assert_eq!((&refusal["kind"], &refusal["outcome"]), (&json!("content"), &json!("not-sent")));
    assert!(refusal["message"].as_str().unwrap().contains("?overwrite=true"));
    assert_eq!(running.get(&tag).await["content"]["type"], "ndef");
    put(&running, &format!("{tag}/item?overwrite=true"), &json!({ "item": "42" }), 200).await;
    assert_eq!(running.get(&tag).await["content"]["id"], "42");
}

#[tokio::test]
async fn only_if_blank_keeps_another_item_and_may_be_repeated() {
    let (desk, _folder, running) = with_desk("").await;
    let path = format!("/readers/desk/tags/{}/item", desk.field.insert(Iso15693Tag::slix(1)));
    for (barcode, status) in [("42", 200), ("42", 200), ("43", 422)] {
        put(&running, &path, &json!({ "item": barcode, "only_if_blank": true }), status).await;
    }
    assert_eq!(running.get(&path).await["item"], "42");
}

#[tokio::test]
async fn a_write_is_finished_when_its_client_goes_away() {
    let slow =
        |field: &_| Mr102::builder(field).air_time(std::time::Duration::from_millis(30)).build();
    let desk = Sim::start(slow).await;
    let folder = Folder::new(&desk.section("desk", ""));
    let (running, uid) = (folder.start().await, desk.field.insert(Iso15693Tag::slix(1)));
    let body = json!({ "first": 0, "data": "AB".repeat(112) }).to_string();
    let client = running.send(&format!("PUT /readers/desk/tags/{uid}/blocks"), JSON, &body).await;
    until("the write begins", async || desk.field.get(uid).unwrap().memory()[0] == 0xAB).await;
    drop(client);
    running.stored("written", 1).await;
    assert_eq!(desk.field.get(uid).unwrap().memory(), [0xAB; 112]);
}

#[tokio::test]
async fn a_notifying_gate_takes_a_signal_and_a_relay_and_gives_its_counters() {
    use tagwire::feig::{Output, OutputState};

    let gate = Sim::gate().await;
    gate.reader.count_people([12, 9, 0, 1]);
    let folder = Folder::new(&gate.section("gate", "mode = 'notify'"));
    let running = folder.start().await;
    running.stored("online", 1).await;
    assert_eq!(running.get("/readers/gate/counters").await, json!({ "counters": [12, 9, 0, 1] }));
    running.call("POST /readers/gate/relays/1", JSON, r#"{"seconds": 60}"#).await.json(200);
    assert_eq!(gate.reader.relay(1), Some(OutputState::On));
    running.call("POST /readers/gate/signal", JSON, r#"{"signal": "accept"}"#).await.json(200);
    assert_eq!(gate.reader.output(Output::GreenLed), Some(OutputState::On));
}

#[tokio::test]
async fn health_is_given_as_json_and_for_prometheus_whatever_a_reader_is_named() {
    let desk = Sim::desk().await;
    let folder = Folder::new(&desk.section(r#"a"b\c/d"#, ""));
    let running = folder.start().await;
    desk.admit(1);
    running.stored("arrived", 1).await;
    let health = running.get("/health").await;
    assert_eq!((&health[0]["state"], &health[0]["tags"]), (&json!("online"), &json!(1)));
    assert_eq!(running.get("/readers/a%22b%5Cc%2Fd/tags").await["complete"], true);
    let text = running.call("GET /metrics", "", "").await.body;
    for line in [
        "# TYPE tagwire_reader_up gauge",
        r#"tagwire_reader_up{reader="a\"b\\c/d"} 1"#,
        r#"tagwire_reader_tag_events_total{reader="a\"b\\c/d"} 1"#,
        "tagwire_journal_up 1",
        "tagwire_journal_events_total 2",
    ] {
        assert!(text.lines().any(|it| it == line), "{line} is not in {text}");
    }
}
