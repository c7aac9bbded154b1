//! Who may call.

use serde_json::json;
use tagwire_service::Config;
use tagwire_sim::Iso15693Tag;

use crate::rig::{Folder, JSON, with_desk};

const LISTED: &str =
    "[service]\norigins = ['https://Koha.example:443/', 'https://rfid.example:8443']\n";
const WITH_TOKEN: &str = "[service]\ntoken-file = 'token'\norigins = ['https://koha.example']\n";

#[tokio::test]
async fn a_foreign_origin_or_host_is_refused_before_anything_is_done() {
    let (desk, _folder, running) = with_desk(LISTED).await;
    let path = format!("/readers/desk/tags/{}/alarm", desk.field.insert(Iso15693Tag::slix(1)));
    let port = running.address.port();
    let switch = async |headers: &str| {
        let headers = format!("{JSON}\r\n{}", headers.replace("PORT", &port.to_string()));
        running.call(&format!("POST {path}"), &headers, r#"{"alarm": true}"#).await
    };
    for headers in [
        "Origin: null",
        "Origin: http://other.example",
        "Origin: http://127.0.0.1:1",
        "Origin: http://koha.example",
        "Origin: https://koha.example.other.example",
        "Origin: https://rfid.example",
        "Origin: https://koha.example\r\nOrigin: http://other.example",
        "Host: other.example:PORT",
        "Host: localhost.other.example:PORT",
        "Host: other.example:PORT\r\nOrigin: http://other.example:PORT",
        "Host: koha.example\r\nOrigin: http://koha.example",
    ] {
        let reply = switch(headers).await;
        assert_eq!(reply.json(403)["error"]["kind"], "forbidden", "{headers}");
        assert_eq!(reply.header("access-control-allow-origin"), None);
    }
    for route in ["GET /", "GET /events", "GET /no-such-route", "OPTIONS /health"] {
        for headers in ["Host: other.example", "Origin: http://other.example"] {
            assert_eq!(running.call(route, headers, "").await.status, 403, "{route}, {headers}");
        }
    }
    assert_eq!(running.get(&path).await, json!({ "alarm": null }));

    for headers in [
        "",
        "Origin: http://127.0.0.1:PORT",
        "Host: localhost:PORT\r\nOrigin: http://localhost:PORT",
        "Host: [::1]:PORT\r\nOrigin: http://[::1]:PORT",
        "Origin: https://koha.example",
        // Behind a proxy, which may pass the port on or not.
        "Host: rfid.example:8443\r\nOrigin: https://rfid.example:8443",
        "Host: RFID.example\r\nOrigin: https://rfid.example:8443",
    ] {
        assert_eq!(switch(headers).await.json(200), json!({ "alarm": true }), "{headers}");
    }
}

#[tokio::test]
async fn a_listed_page_may_ask_without_the_token_and_can_read_a_refusal() {
    let (_desk, _folder, running) = with_desk(WITH_TOKEN).await;
    let asking = "Origin: https://koha.example\r\nAccess-Control-Request-Method: PUT";
    let answer = running.call("OPTIONS /readers/desk/tags/E004015000000001/item", asking, "").await;
    assert_eq!((answer.status, &*answer.body), (200, ""));
    assert!(answer.header("access-control-allow-methods").unwrap().contains("PUT"));
    assert!(answer.header("access-control-allow-headers").unwrap().contains("Authorization"));

    let refusal = running.call("GET /health", "Origin: https://koha.example", "").await;
    assert_eq!(refusal.status, 401);
    for reply in [answer, refusal] {
        assert_eq!(reply.header("access-control-allow-origin"), Some("https://koha.example"));
    }
}

#[tokio::test]
async fn with_a_token_file_every_route_needs_the_token_except_the_pages_files() {
    let (_desk, _folder, running) = with_desk(WITH_TOKEN).await;
    let description =
        running.call("GET /openapi.json", "Authorization: bearer s3cret", "").await.json(200);
    let paths = description["paths"].as_object().unwrap();
    assert!(paths.len() > 15);
    for (path, item) in
        paths.iter().filter(|(path, _)| *path != "/" && !path.starts_with("/mkStaff"))
    {
        for method in item.as_object().unwrap().keys() {
            let request = format!("{} {}", method.to_uppercase(), path.replace(['{', '}'], ""));
            for wrong in [
                "",
                "Authorization: Bearer s3cre",
                "Authorization: Bearer s3cret1",
                "Authorization: Basic s3cret",
            ] {
                let reply = running.call(&request, wrong, "").await;
                assert_eq!(
                    (reply.status, reply.header("www-authenticate")),
                    (401, Some("Bearer")),
                    "{request}"
                );
            }
        }
    }
    for file in ["/", "/page.js", "/page.css"] {
        assert_eq!(running.call(&format!("GET {file}"), "", "").await.status, 200, "{file}");
    }
}

#[tokio::test]
async fn kohas_routes_need_the_token_when_they_come_through_a_proxy() {
    let (_desk, _folder, running) = with_desk(WITH_TOKEN).await;
    let status =
        async |headers| running.call("GET /mkStaffStationAPI/getItems", headers, "").await.status;
    assert_ne!(status("Origin: https://koha.example").await, 401);
    for headers in ["X-Forwarded-For: 192.0.2.7", "Forwarded: for=192.0.2.7", "Host: koha.example"]
    {
        assert_eq!(status(headers).await, 401, "{headers}");
    }
}

#[test]
fn a_mistake_in_the_service_section_is_found_without_opening_anything() {
    for (keys, message) in [
        (
            "http = '0.0.0.0:4039'",
            "other computers can reach 0.0.0.0:4039, so [service] needs a token-file",
        ),
        ("token-file = 'missing'", "token-file: cannot read"),
        ("token-file = 'empty'", "is empty"),
        ("token-file = 'words'", "must hold one word"),
        ("mqtt = 'tcp://east:hunter2@broker.example'", "mqtt: give mqtt://"),
        (
            "mqtt = 'mqtt://broker.example'\nmqtt-password-file = 'words'",
            "give the user's name in the URL",
        ),
        ("mqtt = 'mqtt://broker.example'\nmqtt-ca-file = 'words'", "begin the URL with mqtts://"),
        ("mqtt = 'mqtts://broker.example'\nmqtt-ca-file = 'words'", "no certificate"),
        ("mqtt-ca-file = 'words'", "need the key mqtt"),
    ] {
        let folder =
            Folder::new(&format!("[service]\n{keys}\n[[reader]]\nurl = 'feig+tcp://desk.example'"));
        folder.write("empty", "\r\n");
        folder.write("words", "hunter2 hunter2");
        let config = Config::load(folder.path("site.toml")).unwrap();
        let error = config.check().unwrap_err().to_string();
        assert!(error.contains(message) && error.contains("site.toml: "), "{error}");
        assert!(!format!("{error} {config:?}").contains("hunter2"), "{error} {config:?}");
        assert!(!folder.path("events.db").exists());
    }
}
