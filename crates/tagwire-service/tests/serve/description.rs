//! `/openapi.json`, held to the routes and their replies. `.ci/service` does more of that with schemathesis.

use serde_json::Value;
use tagwire::library::Item;

use crate::rig::{with_desk, with_item};

fn references<'a>(value: &'a Value, found: &mut Vec<&'a str>) {
    found.extend(value["$ref"].as_str());
    let members = value.as_object().into_iter().flat_map(|it| it.values());
    members.chain(value.as_array().into_iter().flatten()).for_each(|it| references(it, found));
}

#[tokio::test]
async fn every_reference_in_the_description_leads_somewhere() {
    let (_desk, _folder, running) = with_desk("").await;
    let (description, mut found) = (running.get("/openapi.json").await, Vec::new());
    references(&description, &mut found);
    assert!(found.len() > 50);
    found.retain(|it| description.pointer(it.trim_start_matches('#')).is_none());
    assert_eq!(found, [""; 0]);
}

#[tokio::test]
async fn every_member_of_the_sdks_json_is_described() {
    let (desk, _folder, running) = with_desk("").await;
    let uid = desk.field.insert(with_item(1, &Item::new("42")));
    let description = running.get("/openapi.json").await;
    let absent =
        running.call("GET /readers/desk/tags/E004015000000099", crate::rig::JSON, "").await;
    for (schema, reply) in [
        ("Event", running.stored("arrived", 1).await.remove(0)),
        ("Health", running.get("/health").await[0].take()),
        ("Item", running.get(&format!("/readers/desk/tags/{uid}/item")).await),
        ("Changes", running.call("POST /reload", "", "").await.json(200)),
        ("Error", absent.json(404)["error"].take()),
    ] {
        let described = &description["components"]["schemas"][schema]["properties"];
        for member in reply.as_object().unwrap().keys() {
            assert!(described.get(member).is_some(), "{schema} lacks {member}");
        }
    }
}

#[tokio::test]
async fn nothing_that_cannot_be_undone_has_a_route() {
    let (_desk, _folder, running) = with_desk("").await;
    let description = running.get("/openapi.json").await;
    for (path, item) in description["paths"].as_object().unwrap() {
        assert!(
            !["/lock", "reset", "password", "format"].iter().any(|it| path.contains(it)),
            "{path}"
        );
        assert!(item.get("delete").is_none(), "{path}");
    }
}
