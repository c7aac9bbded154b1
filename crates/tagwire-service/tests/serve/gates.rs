//! A gate's records: on disk before they are acknowledged, stored once, and never lost in silence.

use std::time::{Duration, SystemTime};

use serde_json::{Value, json};
use tagwire::feig::settings::{Changes, TR_DATA_TIMER};
use tagwire::feig::{self, Storage};
use tagwire_sim::Iso15693Tag;
use tagwire_sim::feig::Mr102;
use tokio::time::sleep;

use crate::rig::{Folder, JSON, PATIENCE, Running, Sim, uids, until};

const NOTIFY: &str = "mode = 'notify'\nkeepalive = 1";
/// Longer than the journal's tolerance for a gate's timer.
const UPTIME: Duration = Duration::from_millis(500);

async fn start(gate: &Sim, keys: &str) -> (Folder, Running) {
    let folder = Folder::new(&gate.section("gate", keys));
    let running = folder.start().await;
    running.stored("online", 1).await;
    (folder, running)
}

async fn buffering_gate() -> Sim {
    let gate =
        Sim::start(|it| Mr102::builder(it).buffered_read_mode().valid_time(PATIENCE * 60).build())
            .await;
    let reader = feig::Reader::open(gate.server.url()).await.unwrap();
    reader.assume_mr102().await.unwrap();
    let with_timer = Changes::new().set(TR_DATA_TIMER, true).unwrap();
    reader.configure(&with_timer, Storage::Ram).await.unwrap();
    reader.close().await;
    gate
}

fn restarts(events: &[Value]) -> usize {
    events.iter().filter(|it| it["event"] == "lost" && it["reason"] == "restarted").count()
}

#[tokio::test]
async fn a_record_is_neither_acknowledged_nor_shown_before_it_is_on_disk_and_its_repeat_is_not_stored()
 {
    // With other settings and `resume`, the SDK reports a restart although the gate still has its records.
    let cases = [
        (Sim::gate().await, NOTIFY, NOTIFY, 0),
        (Sim::gate().await, NOTIFY, "mode = 'notify'\nkeepalive = 2\nresume = true", 1),
        (buffering_gate().await, "mode = 'buffer'", "mode = 'buffer'", 0),
    ];
    let checks = cases.map(async |(gate, keys, later_keys, reported)| {
        let (folder, running) = start(&gate, keys).await;
        let blocker = folder.database();
        blocker.execute_batch("BEGIN IMMEDIATE").unwrap();
        gate.admit(5);
        until("the service has records", async || running.get("/health").await[0]["tags"] != 0)
            .await;
        assert_eq!((gate.reader.buffered(), running.journal().await.len()), (5, 1));

        // The commit ends only after the site has closed. So the records are stored, and the gate never learns that.
        running.service.site().close().await;
        drop(blocker);
        running.stop().await;
        let stored: i64 =
            folder.database().query_row("SELECT count(*) FROM events", [], |it| it.get(0)).unwrap();
        assert!(stored > 1 && gate.reader.buffered() == 5);

        folder.rewrite(&gate.section("gate", later_keys));
        let (running, all) = (folder.start().await, gate.admit(1));
        running.stored("read", 6).await;
        until("the gate is acknowledged", async || gate.reader.buffered() == 0).await;
        assert_eq!(uids(&running.stored("read", 0).await), all, "{later_keys}");
        assert_eq!(restarts(&running.journal().await), reported);
    });
    futures::future::join_all(checks).await;
}

#[tokio::test]
async fn a_record_that_waited_through_a_restart_of_the_service_has_its_time_of_reading() {
    let gate = Sim::gate().await;
    let (folder, running) = start(&gate, NOTIFY).await;
    sleep(UPTIME).await;
    gate.admit(1);
    running.stored("read", 1).await;
    running.stop().await;
    let before = SystemTime::now() - UPTIME;
    gate.admit(1);
    until("the gate has read the tag", async || gate.reader.buffered() > 0).await;
    sleep(2 * UPTIME).await;

    let started = SystemTime::now();
    let record = folder.start().await.stored("read", 2).await.remove(1);
    let read = humantime::parse_rfc3339(record["read_time"].as_str().unwrap()).unwrap();
    assert!((before..started).contains(&read), "{record}");
}

#[tokio::test]
async fn a_second_passage_of_a_book_is_stored() {
    let gate =
        Sim::start(|field| Mr102::builder(field).valid_time(Duration::from_millis(100)).build())
            .await;
    let (_folder, running) = start(&gate, NOTIFY).await;
    gate.admit(1);
    let records = running.stored("read", 3).await;
    assert!(
        records
            .windows(2)
            .all(|it| it[0]["uid"] == it[1]["uid"] && it[0]["timer"] != it[1]["timer"])
    );
}

#[tokio::test]
async fn a_restart_while_no_service_runs_is_reported_once() {
    for (gate, keys) in [(Sim::gate().await, NOTIFY), (buffering_gate().await, "mode = 'buffer'")] {
        let (folder, running) = start(&gate, keys).await;
        running.stop().await;
        sleep(UPTIME).await;
        gate.reader.restart();
        for run in [2, 3] {
            let running = folder.start().await;
            running.stored("online", run).await;
            let events = running.journal().await;
            assert_eq!((restarts(&events), &events[1]["event"]), (1, &json!("lost")), "{keys}");
            running.stop().await;
        }
    }
}

#[tokio::test]
async fn a_restart_whose_lost_event_died_with_the_host_is_reported_by_the_next_run() {
    let gate = Sim::gate().await;
    let (folder, running) = start(&gate, NOTIFY).await;
    sleep(UPTIME).await;
    folder.set_disk_full(true);
    gate.reader.restart();
    // The gate then has its settings again, so that only its timer shows the restart.
    until("the SDK reports it", async || running.get("/health").await[0]["losses"] == 1).await;
    until("the commit fails", async || {
        running.get("/status").await["journal"]["error"].is_string()
    })
    .await;
    assert!(running.service.stop().await.unwrap_err().to_string().contains("disk is full"));

    folder.set_disk_full(false);
    let running = folder.start().await;
    running.stored("online", 2).await;
    assert_eq!(restarts(&running.journal().await), 1);
}

#[tokio::test]
async fn a_restart_that_the_sdk_reports_is_not_reported_again() {
    let gate = Sim::gate().await;
    let (folder, running) = start(&gate, NOTIFY).await;
    sleep(UPTIME).await;
    gate.reader.restart();
    let online = running.stored("lost", 1).await[0]["id"].clone();
    running.stop().await;
    let (running, all) = (folder.start().await, gate.admit(1));
    assert_eq!(uids(&running.stored("read", 1).await), all);
    assert_eq!(restarts(&running.journal().await), 1, "the first is {online}");
}

#[tokio::test]
async fn a_polled_feig_that_restarts_has_lost_nothing() {
    let desk = Sim::desk().await;
    let (folder, running) = start(&desk, "").await;
    running.stop().await;
    sleep(UPTIME).await;
    desk.reader.restart();
    let running = folder.start().await;
    running.stored("online", 2).await;
    assert_eq!(restarts(&running.journal().await), 0);
}

#[tokio::test]
async fn while_the_disk_is_full_gates_keep_their_records_and_the_desk_goes_on() {
    let (gate, desk) = (Sim::gate().await, Sim::desk().await);
    let folder = Folder::new(&(desk.section("desk", "") + &gate.section("gate", NOTIFY)));
    let running = folder.start().await;
    running.stored("online", 2).await;
    folder.set_disk_full(true);
    let all = gate.admit(30);
    until("health says so", async || running.get("/health").await[1]["journal_error"].is_string())
        .await;
    assert!(running.get("/health").await[1]["cause"].as_str().unwrap().contains("disk is full"));
    assert!(running.call("GET /metrics", "", "").await.body.contains("tagwire_journal_up 0"));

    let uid = desk.field.insert(Iso15693Tag::slix(99)).to_string();
    until("the book shows", async || {
        running.get("/readers").await["desk"]["tags"][&uid].is_object()
    })
    .await;
    running
        .call(&format!("POST /readers/desk/tags/{uid}/alarm"), JSON, r#"{"alarm": false}"#)
        .await
        .json(200);
    assert_eq!((gate.reader.buffered(), running.journal().await.len()), (30, 2));

    folder.set_disk_full(false);
    running.stored("read", 30).await;
    until("the gate is acknowledged", async || gate.reader.buffered() == 0).await;
    assert_eq!(uids(&running.stored("read", 0).await), all);
    assert_eq!(running.stored("arrived", 1).await[0]["uid"], uid);
    assert_eq!(running.stored("switched", 1).await[0]["uid"], uid);
    assert_eq!(running.get("/health").await[1].get("journal_error"), None);
}

#[tokio::test]
async fn events_that_do_not_fit_in_memory_while_the_disk_is_full_are_reported_as_lost() {
    let (gate, shelves) =
        (Sim::gate().await, futures::future::join_all((0..10).map(|_| Sim::desk())).await);
    let section = |(number, it): (usize, &Sim)| {
        it.section(&format!("shelf-{number}"), "interval = '10ms'\ndebounce = 1")
    };
    let folder = Folder::new(
        &(gate.section("gate", NOTIFY)
            + &shelves.iter().enumerate().map(section).collect::<String>()),
    );
    let running = folder.start().await;
    running.stored("online", 11).await;
    folder.set_disk_full(true);
    let site = running.service.site();
    // 400 events a round, so that those of the last round do not fit.
    for round in 1..=26 {
        for shelf in &shelves {
            shelf.admit(20);
        }
        site.wait_for(|all| all[1..].iter().all(|it| it.tags == round * 40 - 20)).await;
        for (shelf, uid) in
            shelves.iter().flat_map(|it| it.field.uids().into_iter().map(move |uid| (it, uid)))
        {
            shelf.field.remove(uid);
        }
        site.wait_for(|all| all[1..].iter().all(|it| it.tags == round * 40)).await;
    }
    let all = gate.admit(3);
    site.wait_for(|all| all[0].tags > 0).await;

    folder.set_disk_full(false);
    until("the gate is acknowledged", async || gate.reader.buffered() == 0).await;
    let events = running.journal().await;
    let of_kind =
        |kind: &str| events.iter().filter(|it| it["event"] == kind).cloned().collect::<Vec<_>>();
    assert_eq!(uids(&of_kind("read")), all);
    assert_eq!(of_kind("arrived").len() + of_kind("departed").len(), 10_000);
    let lost: Vec<_> =
        of_kind("lost").iter().map(|it| json!([it["reader"], it["reason"]])).collect();
    assert_eq!(
        lost,
        (0..10).map(|it| json!([format!("shelf-{it}"), "overrun"])).collect::<Vec<_>>()
    );
}
