//! A reload changes only what has changed.

use serde_json::json;

use crate::rig::{Folder, JSON, Sim, with_desk};

#[tokio::test]
async fn only_the_readers_whose_sections_differ_give_events() {
    let [kept, changed, removed, added] =
        [Sim::gate().await, Sim::desk().await, Sim::desk().await, Sim::desk().await];
    for sim in [&changed, &removed, &added] {
        sim.admit(1);
    }
    let sections = [
        kept.section("kept", "mode = 'notify'"),
        changed.section("changed", ""),
        removed.section("removed", ""),
    ];
    let folder = Folder::new(&sections.concat());
    let running = folder.start().await;
    running.stored("online", 3).await;
    running.stored("arrived", 2).await;
    kept.reader.take_requests();

    let sections = [
        added.section("added", ""),
        changed.section("changed", "read = '0'"),
        kept.section("kept", "mode=\"notify\" # gate"),
    ];
    folder.rewrite(&sections.concat());
    let reply = running.call("POST /reload", "", "").await.json(200);
    assert_eq!(
        reply,
        json!({ "added": ["added"], "removed": ["removed"], "changed": ["changed"] })
    );
    running.stored("arrived", 4).await;
    let mut after: Vec<_> = running.journal().await[5..]
        .iter()
        .map(|it| format!("{} {}", it["reader"], it["event"]))
        .collect();
    after.sort();
    assert_eq!(
        after.join(", ").replace('"', ""),
        "added arrived, added online, changed arrived, changed online"
    );
    assert_eq!(kept.reader.take_requests().len(), 0);

    let readers = running.get("/readers").await;
    assert_eq!(
        readers.as_object().unwrap().keys().collect::<Vec<_>>(),
        ["added", "changed", "kept"]
    );
    assert_eq!(readers["changed"]["tags"]["E004015000000001"]["data"], "00000000");
    assert_eq!(running.call("GET /readers/removed/tags", "", "").await.status, 404);
}

#[tokio::test]
async fn a_bad_file_changes_nothing_and_its_error_is_reported() {
    let (desk, folder, running) = with_desk("").await;
    let (changed, other) = (desk.section("desk", ""), desk.section("other", ""));
    for (text, message) in [
        (format!("{changed}intervall = 1"), "line 6: unknown key"),
        (format!("{changed}{other}"), "is the same reader"),
        (
            format!("{changed}[[reader]]\nurl = 'sl500+tcp://127.0.0.1:1'\nmode = 'notify'"),
            "only a FEIG",
        ),
        (format!("listen = '127.0.0.1:0'\n{changed}"), "listen: a running site cannot change this"),
        (format!("{changed}[service]\njournal = 'other.db'"), "cannot change http or journal"),
        (format!("{changed}[service]\ntoken-file = 'missing'"), "token-file: cannot read"),
    ] {
        folder.rewrite(&text);
        let error =
            running.call("POST /reload", JSON, "").await.json(422)["error"]["message"].take();
        assert!(error.as_str().unwrap().contains(message), "{error}");
        assert_eq!(running.get("/status").await["reload_error"], error);
    }
    desk.admit(1);
    assert!(running.stored("arrived", 1).await[0]["data"].is_string());
    assert_eq!(running.journal().await.len(), 2);

    folder.rewrite(&changed);
    running.service.reload().await.unwrap();
    assert_eq!(running.get("/status").await["reload_error"], json!(null));
}

#[tokio::test]
async fn a_new_token_and_new_origins_take_effect_with_no_reader_touched() {
    let (desk, folder, running) = with_desk("[service]\ntoken-file = 'token'").await;
    folder.write("token", "\u{FEFF}other\r\n");
    let service = "[service]\ntoken-file = 'token'\norigins = 'https://koha.example'";
    folder.rewrite(&(desk.section("desk", "interval = '20ms'\nread = '0-'") + service));
    let changes = running.call("POST /reload", "Authorization: Bearer s3cret", "").await.json(200);
    assert_eq!(changes, json!({ "added": [], "removed": [], "changed": [] }));
    for (token, status) in [("s3cret", 401), ("other", 200)] {
        let headers = format!("Origin: https://koha.example\r\nAuthorization: Bearer {token}");
        assert_eq!(running.call("GET /health", &headers, "").await.status, status);
    }
}
