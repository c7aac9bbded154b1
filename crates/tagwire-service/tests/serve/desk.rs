//! A desk's keys in the site file, its JSON routes, and its events in the journal.

use serde_json::{Value, json};
use tagwire::library::Item;
use tagwire::{Afi, Eas, SiteFile, Uid};
use tagwire_sim::Iso15693Tag;

use crate::rig::{Folder, JSON, Running, Sim, until, with_item};

/// A part of a set of this library, with its alarm on.
pub(crate) fn part(serial: u32, barcode: &str, part: u8, parts: u8) -> Iso15693Tag {
    let item = Item::new(barcode).with_owner("DK-718500").with_part(part, parts);
    with_item(serial, &item).with_afi(Afi(0x07)).with_eas(Eas::On)
}

/// A service with one desk, on which these tags have settled.
pub(crate) async fn library(
    keys: &str,
    tags: impl IntoIterator<Item = Iso15693Tag>,
) -> (Sim, Folder, Running) {
    let sim = Sim::desk().await;
    for tag in tags {
        sim.field.insert(tag);
    }
    let folder =
        Folder::new(&sim.section("desk", &format!("mode = 'desk'\nowner = 'DK-718500'\n{keys}")));
    let running = folder.start().await;
    settled(&running, sim.field.uids().len()).await;
    (sim, folder, running)
}

/// Waits until the stack has settled with so many tags.
pub(crate) async fn settled(running: &Running, tags: usize) -> Value {
    let desk = running.service.site().desk("desk").unwrap();
    until("the stack has settled", async || {
        let stack = desk.stack();
        let in_sets: usize = stack.sets.iter().map(|set| set.tags.len()).sum();
        stack.is_settled && in_sets + stack.patrons.len() + stack.others.len() == tags
    })
    .await;
    running.get("/readers/desk/items").await
}

pub(crate) fn alarm_of(sim: &Sim, uid: Uid) -> (u8, Eas) {
    let tag = sim.field.get(uid).unwrap();
    (tag.afi().0, tag.eas().unwrap())
}

#[tokio::test]
async fn a_set_is_switched_with_the_librarys_own_afi_values_and_the_switch_is_stored() {
    let tags = [1, 2].map(|it| part(it.into(), "A/1", it, 2).with_afi(Afi(0xD7)));
    let (sim, _folder, running) = library("eas = true\nafi-on = 'D7'\nafi-off = 'DA'", tags).await;
    let (uids, stack) = (sim.field.uids(), settled(&running, 2).await);
    assert_eq!(
        (&stack["sets"][0]["item"], &stack["sets"][0]["alarm"]),
        (&json!("A/1"), &json!(true))
    );
    assert_eq!(running.get("/desks").await, json!({"desks": {"desk": stack}, "gates": []}));

    let reply =
        running.call("POST /readers/desk/items/A%2F1/alarm", JSON, r#"{"alarm":false}"#).await;
    assert_eq!(reply.json(200)["state"], "done");
    assert!(uids.iter().all(|uid| alarm_of(&sim, *uid) == (0xDA, Eas::Off)));
    let stored = running.stored("switched", 1).await;
    assert_eq!((&stored[0]["barcode"], &stored[0]["alarm"]), (&json!("A/1"), &json!(false)));

    // The route for one tag goes through the desk too.
    let route = format!("/readers/desk/tags/{}/alarm", uids[0]);
    running.call(&format!("POST {route}"), JSON, r#"{"alarm":true}"#).await.json(200);
    assert_eq!(
        (alarm_of(&sim, uids[0]), running.get(&route).await),
        ((0xD7, Eas::On), json!({"alarm": true}))
    );
    assert_eq!(settled(&running, 2).await["sets"][0]["alarm_state"], "mixed");
}

#[tokio::test]
async fn a_switch_that_is_not_done_is_an_error_with_each_tags_state() {
    let tags =
        [part(1, "set", 1, 2), part(2, "set", 2, 2), part(3, "twin", 1, 1), part(4, "twin", 1, 1)];
    let (sim, _folder, running) = library("", tags).await;
    sim.field.remove(sim.field.uids()[1]);
    let switch = async |reader: &str, barcode: &str| {
        running
            .call(
                &format!("POST /readers/{reader}/items/{barcode}/alarm"),
                JSON,
                r#"{"alarm":false}"#,
            )
            .await
    };
    let error = switch("desk", "set").await.json(409)["error"].take();
    assert_eq!((&error["kind"], &error["switch"]["state"]), (&json!("no-tag"), &json!("pending")));
    assert_eq!([0, 1].map(|it| &error["switch"]["tags"][it]["afi"]), ["off", "unknown"]);
    assert_eq!(switch("desk", "twin").await.json(409)["error"]["kind"], "several-tags");
    assert_eq!(switch("desk", "other").await.json(404)["error"]["kind"], "no-tag");
    assert_eq!(switch("shelf", "set").await.json(404)["error"]["kind"], "not-found");
}

#[tokio::test]
async fn a_blank_tag_is_written_in_the_files_model_and_every_route_shows_it() {
    let (sim, _folder, running) = library("model = 'iso28560-2'", [Iso15693Tag::slix(1)]).await;
    let uid = sim.field.uids()[0];
    let reply =
        running.call("POST /readers/desk/items", JSON, r#"{"item":"4711"}"#).await.json(200);
    assert_eq!(reply["written"], json!([{"uid": uid, "barcode": "4711", "part": 1, "parts": 1}]));
    assert_eq!((sim.field.get(uid).unwrap().dsfid().0, alarm_of(&sim, uid).0), (0x06, 0x07));
    assert_eq!(running.stored("written", 1).await[0]["barcode"], "4711");
    until("/readers has the barcode", async || {
        running.get("/readers").await["desk"]["tags"][uid.to_string()]["barcode"] == "4711"
    })
    .await;
    running.call("POST /readers/desk/items", JSON, r#"{"item":"4712"}"#).await.json(404);

    running
        .call(&format!("PUT /readers/desk/tags/{uid}/item"), JSON, r#"{"item":"4713"}"#)
        .await
        .json(200);
    assert_eq!(settled(&running, 1).await["sets"][0]["item"], "4713");
}

#[tokio::test]
async fn the_desk_goes_on_lending_while_the_disk_is_full() {
    let (sim, folder, running) = library("", [part(1, "book", 1, 1)]).await;
    folder.set_disk_full(true);
    let desk = running.service.site().desk("desk").unwrap();
    // More events than all queues between the desk and the journal hold.
    for _ in 0..5000 {
        desk.set_alarm("absent", tagwire::library::Alarm::Off).await.unwrap_err();
    }
    let uid = sim.field.insert(part(2, "new", 1, 1));
    settled(&running, 2).await;
    running.call("POST /readers/desk/items/new/alarm", JSON, r#"{"alarm":false}"#).await.json(200);
    assert_eq!(alarm_of(&sim, uid).0, 0xC2);
}

#[test]
fn a_mistake_in_a_desks_keys_is_refused_with_its_line_and_advice() {
    for (key, wanted) in [
        ("afi-on = 7", "line 5: afi-on: give two hex digits"),
        ("afi-on = 'C2'", "cannot mean both on and off"),
        ("owner = 'Main Library'", "ISIL"),
        ("model = 'danish'", "line 5: model: give"),
        ("hold-back = ['damaged']", "line 5: hold-back: give"),
        ("hold-back = 'foreign'", "give the owner"),
        ("read = '0-8'", "read"),
    ] {
        let text =
            format!("version = 1\n[[reader]]\nurl = 'feig+tcp://127.0.0.1'\nmode = 'desk'\n{key}");
        let error = SiteFile::parse(text).unwrap_err().to_string();
        assert!(error.contains(wanted), "{key}: {error}");
    }
}
