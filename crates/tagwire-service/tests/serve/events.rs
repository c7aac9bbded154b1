//! Following the journal, by long polling and as server-sent events.

use std::time::Duration;

use serde_json::json;
use tagwire::ndef::Record;
use tagwire_sim::Iso15693Tag;

use crate::rig::{Folder, JSON, Reply, Sim, ids, until, with_desk, with_record};

const DAY: Duration = Duration::from_secs(86_400);

#[tokio::test]
async fn a_client_resumes_from_any_id_in_memory_or_on_disk() {
    let desk = Sim::desk().await;
    let folder = Folder::new(&desk.section("desk", ""));
    folder.fill(1500, DAY).await;
    let running = folder.start().await;
    desk.admit(20);
    running.stored("arrived", 20).await;
    let all = running.journal().await;
    assert_eq!(ids(&all), (1..=1521).collect::<Vec<_>>());

    let mut random = fastrand::Rng::with_seed(1);
    for after in
        (1490..=1521).chain((0..20).map(|_| fastrand::Rng::with_seed(random.u64(..)).usize(..1500)))
    {
        let limit = 1 + after % 13;
        let page = running.get(&format!("/journal?after={after}&limit={limit}")).await;
        assert_eq!(page, json!({ "events": all[after..(after + limit).min(1521)], "last": 1521 }));
    }
    assert_eq!(running.get("/journal?latest=3").await["events"], json!(all[1518..]));

    let mut follower = running.follow("Last-Event-ID: 1200").await;
    for event in &all[1200..] {
        assert_eq!(follower.message().await, (event["id"].as_u64(), event.clone()));
    }
}

#[tokio::test]
async fn a_long_poll_ends_with_the_next_event_or_with_its_time() {
    let (desk, _folder, running) = with_desk("").await;
    running.stored("online", 1).await;
    assert_eq!(running.get("/journal?after=1&wait=0.05").await["events"], json!([]));
    let waiting = running.send("GET /journal?after=1&wait=1e9", "", "").await;
    running.get("/health").await;
    let uids = desk.admit(1);
    assert_eq!(Reply::read(waiting).await.json(200)["events"][0]["uid"], uids[0]);
}

#[tokio::test]
async fn a_late_client_learns_the_present_and_then_every_change() {
    let (desk, _folder, running) = with_desk("").await;
    let uid = desk.field.insert(Iso15693Tag::slix(1));
    let mut arrival = running.stored("arrived", 1).await.remove(0);
    let id = arrival.as_object_mut().unwrap().remove("id").unwrap().as_u64();

    let mut late = running.follow("").await;
    let state = json!({ "online": true, "tags": { uid.to_string(): arrival }, "trouble": null });
    assert_eq!(
        late.message().await,
        (id, json!({ "event": "snapshot", "missed": 0, "readers": { "desk": state } }))
    );
    desk.field.remove(uid);
    assert_eq!(late.message().await.1["event"], "departed");
    assert_eq!(running.get("/readers").await["desk"]["tags"], json!({}));
}

#[tokio::test]
async fn a_client_that_asks_for_pruned_events_is_told_so() {
    let desk = Sim::desk().await;
    let folder = Folder::new(&desk.section("desk", ""));
    folder.fill(600, 31 * DAY).await;
    let running = folder.start().await;
    until("the old events are pruned", async || {
        running.get("/status").await["journal"]["last"] == 601
    })
    .await;

    let page = running.get("/journal?after=100").await["events"].take();
    let (id, streamed) = running.follow("Last-Event-ID: 100").await.message().await;
    for notice in [&page[0], &streamed] {
        let told = ["event", "reason", "count", "id"].map(|it| notice[it].clone());
        assert_eq!(told, [json!("lost"), json!("pruned"), json!(500), json!(600)]);
    }
    assert_eq!((id, &page[1]["id"]), (Some(600), &json!(601)));
    for path in ["/journal?after=600", "/journal", "/journal?latest=50"] {
        assert_eq!(running.get(path).await["events"], json!([page[1]]), "{path}");
    }
}

#[tokio::test]
async fn an_id_is_not_used_again_after_every_event_has_been_pruned() {
    let (_desk, folder, running) = with_desk("[service]\nkeep = '1s'").await;
    until("the journal is empty", async || running.get("/status").await["journal"]["pruned"] == 1)
        .await;
    assert_eq!(running.get("/journal?after=0").await["events"][0]["reason"], "pruned");
    running.stop().await;
    let running = folder.start().await;
    assert_eq!(running.get("/journal?after=1&wait=60").await["events"][0]["id"], 2);
}

#[tokio::test]
async fn the_oldest_events_are_pruned_when_the_journal_is_too_large() {
    let desk = Sim::desk().await;
    let folder = Folder::new(&(desk.section("desk", "") + "[service]\nkeep-bytes = '1MB'"));
    folder.fill(3000, DAY).await;
    let running = folder.start().await;
    until("events are pruned", async || running.get("/status").await["journal"]["pruned"] != 0)
        .await;
    let journal = running.get("/status").await["journal"].take();
    assert!((500_000..=1_000_000).contains(&journal["bytes"].as_u64().unwrap()), "{journal}");
}

#[tokio::test]
async fn a_client_whose_id_is_from_another_journal_is_told_so() {
    let (_desk, _folder, running) = with_desk("").await;
    let error = running.call("GET /journal?after=1000&wait=60", JSON, "").await.json(409);
    assert_eq!(error["error"]["kind"], "conflict");
    let mut follower = running.follow("Last-Event-ID: 1000").await;
    assert_eq!(follower.message().await.1["reason"], "unknown-id");
    assert_eq!(follower.message().await.1["event"], "snapshot");
}

#[tokio::test]
async fn text_from_a_tag_stays_text() {
    let (desk, _folder, running) = with_desk("").await;
    let mut client = running.follow("").await;
    let text = "</script><img src=x onerror=alert(1)>\r\n\r\nid: 99\ndata: {}\n\n";
    let uid = desk.field.insert(with_record(1, Record::text(text, "en").unwrap()));
    assert_eq!(client.wait_for("arrived").await["content"]["records"], json!([text]));

    // A browser takes no answer that holds it for a page, and the page is the same with any tag.
    let reply = running.call(&format!("GET /readers/desk/tags/{uid}"), "", "").await;
    assert_eq!(reply.json(200)["content"]["records"], json!([text]));
    assert_eq!(reply.header("x-content-type-options"), Some("nosniff"));
    let page = running.call("GET /", "", "").await;
    assert_eq!(page.body, include_str!("../../page/index.html"));
    let policy = page.header("content-security-policy").unwrap();
    assert!(policy.contains("default-src 'self'") && policy.contains("require-trusted-types-for"));
    let script = running.call("GET /page.js", "", "").await;
    assert_eq!(script.status, 200);
    for parser in [
        "innerHTML",
        "outerHTML",
        "AdjacentHTML",
        "document.write",
        "DOMParser",
        "ContextualFragment",
        "eval(",
    ] {
        assert!(!script.body.contains(parser), "the script uses {parser}");
    }
    assert!(!running.call("GET /metrics", "", "").await.body.contains("script"));
}

#[tokio::test]
async fn stopping_ends_the_streams_and_long_polls_and_frees_the_port() {
    let (_desk, _folder, running) = with_desk("").await;
    running.stored("online", 1).await;
    let (waiting, address) =
        (running.send("GET /journal?after=1&wait=300", "", "").await, running.address);
    let mut follower = running.follow("Last-Event-ID: 1").await;
    running.get("/health").await;
    running.stop().await;
    assert_eq!(Reply::read(waiting).await.json(200)["events"], json!([]));
    assert_eq!(follower.line().await, None);
    tokio::net::TcpListener::bind(address).await.unwrap();
}
