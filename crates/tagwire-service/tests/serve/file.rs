//! The journal as a stored format.

use std::time::Duration;

use serde_json::json;
use tagwire_service::{Config, Service};

use crate::rig::{Folder, Sim, with_desk};

/// A journal of version 1, which must open in every later release.
const VERSION_1: &str = r#"
    PRAGMA application_id = 1413564247;
    PRAGMA user_version = 1;
    CREATE TABLE events (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, reader TEXT, previous_record INTEGER,
        json TEXT NOT NULL) STRICT;
    CREATE TABLE gates (reader TEXT PRIMARY KEY, last_record INTEGER, restart_reported INTEGER, timer INTEGER,
        timer_asked INTEGER, timer_answered INTEGER) STRICT, WITHOUT ROWID;
    CREATE TABLE positions (name TEXT PRIMARY KEY, id INTEGER NOT NULL) STRICT, WITHOUT ROWID;
    INSERT INTO events VALUES (8, 1798154873773, 'gate', NULL,
        '{"id":8,"event":"read","reader":"gate","time":"2026-12-24T23:27:53.773Z","uid":"E004015000000002","timer":"00:00:03.607"}');
    INSERT INTO gates VALUES ('gate', 8, NULL, 40, 1798154870205, 1798154870207);
    INSERT INTO positions VALUES ('pruned', 7);
"#;

#[tokio::test]
async fn a_journal_of_version_1_opens_and_goes_on() {
    let desk = Sim::desk().await;
    let folder = Folder::new(&(desk.section("desk", "") + "[service]\nkeep = '500years'"));
    folder.database().execute_batch(VERSION_1).unwrap();
    let running = folder.start().await;
    assert_eq!(running.stored("online", 1).await[0]["id"], 9);
    let events = running.get("/journal?after=5").await["events"].take();
    assert_eq!((&events[0]["count"], &events[1]["timer"]), (&json!(2), &json!("00:00:03.607")));
}

#[tokio::test]
async fn a_newer_damaged_or_foreign_file_is_refused_untouched_and_so_are_the_readers() {
    let desk = Sim::desk().await;
    let folder = Folder::new(&desk.section("desk", ""));
    folder.fill(200, Duration::ZERO).await;
    let good = std::fs::read(folder.path("events.db")).unwrap();
    let changed =
        |at: usize, bytes: &[u8]| [&good[..at], bytes, &good[at + bytes.len()..]].concat();
    desk.reader.take_requests();
    for (content, message) in [
        // SQLite's header has the user version at byte 60, and the application's id at 68.
        (changed(60, &[0, 0, 0, 99]), "it has version 99"),
        (changed(68, b"OTHR"), "another program's database"),
        (changed(4096 * 20, &[0xFF; 4096]), "damaged"),
        (good[..good.len() / 2].to_vec(), "damaged"),
        (b"version = 1\n".repeat(100), "damaged, or is no journal"),
    ] {
        folder.write("events.db", &content);
        let error = folder.try_start().await.err().unwrap().to_string();
        assert!(error.contains(message) && error.contains("events.db"), "{error}");
        assert!(
            std::fs::read(folder.path("events.db")).unwrap() == content,
            "{message}: the file was changed"
        );
    }
    assert_eq!(desk.reader.take_requests().len(), 0);
}

#[tokio::test]
async fn a_second_service_is_refused_under_any_name_of_the_journal() {
    let (_desk, folder, running) = with_desk("").await;
    let mut names = vec![folder.path("events.db")];
    #[cfg(unix)]
    names.extend(
        std::os::unix::fs::symlink(&names[0], folder.path("link.db"))
            .map(|()| folder.path("link.db")),
    );
    for name in names {
        let config =
            Config::load(folder.path("site.toml")).unwrap().http(([127, 0, 0, 1], 0).into());
        let error = Service::start(config.journal(name)).await.unwrap_err().to_string();
        assert!(error.contains("another service is using it"), "{error}");
    }
    running.stored("online", 1).await;
    running.stop().await;
    folder.start().await.stored("online", 2).await;
}

#[tokio::test]
async fn after_an_orderly_stop_the_main_file_alone_has_every_event() {
    let desk = Sim::desk().await;
    let [folder, copy] = [(); 2].map(|()| Folder::new(&desk.section("desk", "")));
    folder.fill(5, Duration::ZERO).await;
    let running = folder.start().await;
    running.stored("online", 6).await;
    running.stop().await;
    std::fs::copy(folder.path("events.db"), copy.path("events.db")).unwrap();
    let last =
        copy.database().query_row("SELECT max(id) FROM events", [], |row| row.get::<_, i64>(0));
    assert_eq!(last.unwrap(), 6);
}

#[tokio::test]
async fn a_journal_in_a_missing_folder_is_refused() {
    let desk = Sim::desk().await;
    let folder =
        Folder::new(&(desk.section("desk", "") + "[service]\njournal = 'missing/events.db'"));
    assert!(
        folder.try_start().await.err().unwrap().to_string().ends_with("its folder does not exist")
    );
}
