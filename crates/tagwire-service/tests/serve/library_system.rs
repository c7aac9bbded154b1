//! The requests of Koha and of Alma, in their order. `docs/reference/desk.md` says where each is known from.

use tagwire::Eas;
use tagwire::content::Content;
use tagwire::library::{Item, Usage};
use tagwire_sim::Iso15693Tag;

use crate::desk::{alarm_of, library, part, settled};
use crate::rig::{Folder, Running, Sim, until, with_item};

const KOHA: &str = "Origin: https://koha.example";
const ORIGINS: &str = "[service]\norigins = ['https://koha.example', 'https://alma.example']";
const SUCCESS: &str = "<success>true</success>";

/// What the reply has inside `<rfid>`. Every reply must be XML with the status 200.
async fn call(running: &Running, request: &str, headers: &str, body: &str) -> String {
    let request = request.replacen(' ', " /mkStaffStationAPI/", 1);
    let reply = running.call(&request, headers, body).await;
    assert_eq!(
        (reply.status, reply.header("content-type")),
        (200, Some("application/xml; charset=utf-8")),
        "{reply:?}"
    );
    let origin = headers.lines().find_map(|line| line.strip_prefix("Origin: "));
    assert_eq!(reply.header("access-control-allow-origin"), origin);
    let inside = reply.body.strip_prefix(r#"<?xml version="1.0" encoding="UTF-8"?><rfid>"#);
    inside.and_then(|it| it.strip_suffix("</rfid>")).unwrap().to_owned()
}

async fn preflight(running: &Running, origin: &str, method: &str, route: &str) {
    let headers = format!(
        "{origin}\nAccess-Control-Request-Method: {method}\nAccess-Control-Request-Headers: content-type,x-requested-with"
    );
    let reply = running.call(&format!("OPTIONS /mkStaffStationAPI/{route}"), &headers, "").await;
    assert_eq!((reply.status, &*reply.body), (200, ""));
    assert!(reply.header("access-control-allow-methods").unwrap().contains(method));
    let allowed = reply.header("access-control-allow-headers").unwrap();
    assert!(allowed.contains("Content-Type") && allowed.contains("X-Requested-With"));
}

fn security(barcode: &str, is_secure: bool) -> String {
    format!("<rfid><barcode>{barcode}</barcode><is_secure>{is_secure}</is_secure></rfid>")
}

async fn barcodes(running: &Running, query: &str) -> Vec<String> {
    let items = call(running, &format!("GET getItems{query}"), "", "").await;
    assert!(items.starts_with("<items"), "{items}");
    let mut barcodes: Vec<_> = items
        .split("<barcode>")
        .skip(1)
        .map(|it| it.split_once('<').unwrap().0.to_owned())
        .collect();
    barcodes.sort();
    barcodes
}

#[track_caller]
fn assert_error(reply: &str, wanted: &str) {
    assert!(reply.starts_with("<ExceptionDetail><Message>") && reply.contains(wanted), "{reply}");
}

#[tokio::test]
async fn kohas_sequence_checks_a_book_out_and_in() {
    let (sim, _folder, running) = library(&format!("eas = true\n{ORIGINS}"), []).await;
    assert_eq!(call(&running, "GET getItems", KOHA, "").await, "<items/>");
    let uid = sim.field.insert(part(1, "003001", 1, 1));
    settled(&running, 1).await;
    let listed = |is_secure| {
        format!(
            "<items><item><barcode>003001</barcode><is_secure>{is_secure}</is_secure><is_complete>true</is_complete>\
             <total_num_of_parts>1</total_num_of_parts><tags><tag><tag_id>E004015000000001</tag_id><part_num>1</part_num>\
             <material_type> </material_type><library> </library><location> </location></tag></tags></item></items>"
        )
    };
    for (is_secure, alarm) in [(false, (0xC2, Eas::Off)), (true, (0x07, Eas::On))] {
        // Koha acts on the second reply that has items.
        for _ in 0..2 {
            assert_eq!(call(&running, "GET getItems", KOHA, "").await, listed(!is_secure));
        }
        preflight(&running, KOHA, "PUT", "setSecurity").await;
        let headers = format!("{KOHA}\nContent-Type: text/xml");
        assert_eq!(
            call(&running, "PUT setSecurity", &headers, &security("003001", is_secure)).await,
            SUCCESS
        );
        assert_eq!(alarm_of(&sim, uid), alarm);
    }
}

#[tokio::test]
async fn a_book_that_koha_lends_after_it_has_left_is_signalled_and_switched_on_its_return() {
    let (sim, _folder, running) = library("finish-within = '10m'", [part(1, "003001", 1, 1)]).await;
    let book = sim.field.remove(sim.field.uids()[0]).unwrap();
    settled(&running, 0).await;
    sim.reader.take_requests();
    assert_error(
        &call(&running, "PUT setSecurity", "", &security("003001", false)).await,
        "not yet off",
    );
    assert!(
        sim.reader.take_requests().iter().any(|it| it.command == 0x72),
        "no Set Output was sent"
    );
    let uid = sim.field.insert(book);
    let stored = running.stored("switched", 2).await;
    assert_eq!([&stored[0]["state"], &stored[1]["state"]], ["pending", "done"]);
    assert_eq!(alarm_of(&sim, uid).0, 0xC2);
}

#[tokio::test]
async fn almas_sequence_tags_the_parts_of_a_set_and_lends_it() {
    let (sim, _folder, running) = library(ORIGINS, [Iso15693Tag::slix(1)]).await;
    let alma =
        "Origin: https://alma.example\nX-Requested-With: XMLHttpRequest\nContent-Type: text/plain";
    for (method, route) in [("GET", "getItems"), ("POST", "itemUpdate"), ("POST", "setSecurity")] {
        preflight(&running, "Origin: https://alma.example", method, route).await;
    }
    let update = async |barcode: &str, tag_id: &str, part: u8| {
        let body = format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<rfid>\n <items>\n  <item>\n   <barcode>{barcode}</barcode>\n   \
             <is_secure>true</is_secure><total_num_of_parts>2</total_num_of_parts>\n   <tags><tag><tag_id>{tag_id}</tag_id>\
             <part_num>{part}</part_num><material_type/><library>MAIN</library></tag></tags>\n  </item>\n </items>\n</rfid>"
        );
        call(&running, "POST itemUpdate", alma, &body).await
    };
    assert_eq!(update("0042", "0042", 1).await, SUCCESS);
    assert_error(&update("0043", "", 1).await, "another library item");
    let second = sim.field.insert(Iso15693Tag::slix(2));
    assert_error(&update("0042", "", 2).await, "2 tags");
    assert_eq!(update("0042", &second.to_string(), 2).await, SUCCESS);
    for (uid, part) in sim.field.uids().into_iter().zip(1..) {
        let label = Content::detect(sim.field.get(uid).unwrap().memory()).into_label().unwrap();
        assert_eq!(label.item, Item::new("0042").with_owner("DK-718500").with_part(part, 2));
    }
    assert_eq!(running.stored("written", 2).await.len(), 2);

    settled(&running, 2).await;
    let items = call(&running, "GET getItems?reader_ip=127.0.0.1", alma, "").await;
    assert!(
        items.contains(
            "<is_secure>true</is_secure><is_complete>true</is_complete><total_num_of_parts>2<"
        ),
        "{items}"
    );
    let body =
        security("0042", false).replace("</rfid>", "<reader_ip>127.0.0.1</reader_ip></rfid>");
    assert_eq!(call(&running, "POST setSecurity", alma, &body).await, SUCCESS);
    assert!(sim.field.uids().into_iter().all(|uid| alarm_of(&sim, uid).0 == 0xC2));
}

#[tokio::test]
async fn get_items_lists_only_plain_barcodes_of_sets_that_are_not_held_back() {
    let tags = [
        part(1, "Plain-1.Å", 1, 1),
        part(2, "<b>1</b>", 1, 1),
        part(3, "A&B", 1, 1),
        part(4, "1\"2", 1, 1),
        part(5, "half", 1, 2),
        with_item(6, &Item::new("foreign").with_owner("DE-705")),
        with_item(7, &Item::new("patron").with_usage(Usage::PATRON_CARD)),
        part(8, "twin", 1, 1),
        part(9, "twin", 1, 1),
    ];
    for (keys, wanted) in [
        ("", &["Plain-1.Å", "foreign", "half"][..]),
        ("hold-back = ['incomplete', 'foreign']", &["Plain-1.Å"]),
    ] {
        let (_sim, _folder, running) = library(keys, tags.clone()).await;
        assert_eq!(barcodes(&running, "").await, wanted);
    }
}

#[tokio::test]
async fn get_items_is_empty_until_the_stack_has_settled_and_an_error_while_the_reader_is_off() {
    let sim = Sim::desk().await;
    sim.field.insert(part(1, "book", 1, 1));
    let folder = Folder::new(&sim.section("desk", "mode = 'desk'\nsettle = '1h'"));
    let running = folder.start().await;
    let desk = running.service.site().desk("desk").unwrap();
    until("the book is read", async || desk.stack().sets.len() == 1).await;
    assert_eq!(barcodes(&running, "").await, [""; 0]);

    sim.reader.power_off();
    until("the reader is offline", async || !desk.stack().is_online).await;
    assert_error(&call(&running, "GET getItems", "", "").await, "offline");
    assert_error(&call(&running, "PUT setSecurity", "", &security("book", false)).await, "offline");
}

#[tokio::test]
async fn a_bad_body_gets_an_error_and_changes_nothing() {
    let (sim, _folder, running) = library("", [part(1, "book", 1, 1)]).await;
    let entity = format!("<!DOCTYPE rfid [<!ENTITY b 'book'>]>{}", security("&b;", false));
    let deep = format!("<rfid>{}{}</rfid>", "<a>".repeat(9000), "</a>".repeat(9000));
    let bodies = [
        "",
        "book",
        &security("A&B", false),
        &security("&b;", false),
        &security("&#1;&lt;b&gt;", false),
        &security("book", false).replace("false", "perhaps"),
        &security("book", false).replace("</rfid>", ""),
        "<rfid><barcode>book</barcode></rfid>",
        &entity,
        &deep,
    ];
    for (body, route) in
        bodies.into_iter().flat_map(|it| [(it, "POST setSecurity"), (it, "POST itemUpdate")])
    {
        let reply = call(&running, route, "", body).await;
        assert_error(&reply, "");
        assert!(!reply.contains(char::is_control) && !reply.contains("&lt;"), "{reply}");
    }
    assert_eq!(alarm_of(&sim, sim.field.uids()[0]).0, 0x07);
}

#[tokio::test]
async fn among_several_desks_none_is_guessed() {
    let sims = [Sim::desk().await, Sim::desk().await];
    sims[1].field.insert(part(1, "east-book", 1, 1));
    let folder = Folder::new(
        &(sims[0].section("west", "mode = 'desk'") + &sims[1].section("east", "mode = 'desk'")),
    );
    let running = folder.start().await;
    for query in ["", "?reader_ip=127.0.0.1"] {
        assert_error(
            &call(&running, &format!("GET getItems{query}"), "", "").await,
            "several desks",
        );
    }
    assert_error(&call(&running, "GET getItems?reader_ip=north", "", "").await, "no desk has");
    let east = running.service.site().desk("east").unwrap();
    until("the book has settled", async || east.stack().offered().count() == 1).await;
    assert_eq!(barcodes(&running, "?reader_ip=east").await, ["east-book"]);
}
