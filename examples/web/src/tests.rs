//! The routes, against a simulated reader.

use std::time::Duration;

use axum::body::{Body, BodyDataStream, Bytes, to_bytes};
use axum::http::Request;
use axum::response::Response;
use futures::StreamExt;
use futures::future::{join_all, ready};
use serde_json::{Value, json};
use tagwire::library::Item;
use tagwire::ndef::Record;
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag, Server};
use tower::ServiceExt;

use crate::board::BACKLOG;
use crate::routes::router;
use crate::service::Service;
use crate::simulation::{with_item, with_record};

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(30);

struct Desk {
    field: Field,
    reader: Mr102,
    service: Service,
    server: Server,
}

impl Desk {
    async fn start() -> Self {
        let field = Field::new();
        let reader = Mr102::new(&field);
        let server = reader.serve_tcp("127.0.0.1:0").await.unwrap();
        let service = Service::open(&[format!("{}?name=desk", server.url())]).await.unwrap();
        Self { field, reader, service, server }
    }

    async fn request(&self, path: &str) -> Response {
        let request = Request::get(path).body(Body::empty()).unwrap();
        router(self.service.clone()).oneshot(request).await.unwrap()
    }

    async fn get(&self, path: &str) -> (u16, String) {
        let (head, body) = self.request(path).await.into_parts();
        let body = to_bytes(body, usize::MAX).await.unwrap();
        (head.status.as_u16(), String::from_utf8(body.into()).unwrap())
    }

    async fn json(&self, path: &str) -> Value {
        let (status, body) = self.get(path).await;
        assert_eq!(status, 200, "{body}");
        serde_json::from_str(&body).unwrap()
    }

    async fn follow(&self) -> Client {
        Client(self.request("/events").await.into_body().into_data_stream())
    }
}

struct Client(BodyDataStream);

impl Client {
    async fn next(&mut self) -> Value {
        let is_event = |chunk: &Bytes| ready(!chunk.starts_with(b":")); // and no keepalive
        let mut events = (&mut self.0).map(Result::unwrap).filter(is_event);
        let chunk = tokio::time::timeout(PATIENCE, events.next()).await.unwrap().unwrap();
        let line = str::from_utf8(&chunk).unwrap().strip_suffix("\n\n").unwrap();
        assert!(!line.contains(['\r', '\n']), "{line:?}");
        serde_json::from_str(line.strip_prefix("data: ").unwrap()).unwrap()
    }

    async fn wait_for(&mut self, kind: &str) -> Value {
        loop {
            let event = self.next().await;
            if event["event"] == kind {
                return event;
            }
        }
    }
}

#[tokio::test]
async fn an_inventory_lists_the_tags_and_a_read_decodes_one() {
    let desk = Desk::start().await;
    let uid = desk.field.insert(with_item(1, &Item::new("42").with_owner("XX-DEMO")).unwrap());
    assert_eq!(desk.json("/readers/desk/tags").await, json!({ "tags": [uid], "complete": true }));
    assert_eq!(
        desk.json(&format!("/readers/desk/tags/{uid}")).await["content"],
        json!({ "type": "item", "id": "42", "owner": "XX-DEMO", "part": 1, "parts": 1 })
    );
}

#[tokio::test]
async fn handlers_that_share_a_reader_each_get_their_own_answer() {
    let desk = Desk::start().await;
    let uid = desk.field.insert(Iso15693Tag::slix(1).with_data(0, &(0..112).collect::<Vec<_>>()));
    join_all((0..28).map(async |block| {
        let data = [0, 1, 2, 3].map(|byte| format!("{:02X}", block * 4 + byte)).concat();
        assert_eq!(
            desk.json(&format!("/readers/desk/tags/{uid}?first={block}&last={block}")).await,
            json!({ "uid": uid, "data": data, "block_size": 4, "content": null })
        );
    }))
    .await;
}

#[tokio::test]
async fn failures_have_their_status() {
    let desk = Desk::start().await;
    let tag = format!("/readers/desk/tags/{}", desk.field.insert(Iso15693Tag::slix(1)));
    for (path, status) in [
        ("/readers/attic/tags", 404),
        ("/readers/desk/tags/E004015000000099", 404),
        ("/readers/desk/tags/book", 400),
        (&format!("{tag}?first=-1"), 400),
        (&format!("{tag}?frist=1"), 400),
        (&format!("{tag}?first=5&last=2"), 400),
        (&format!("{tag}?last={}", usize::MAX), 400),
        (&format!("{tag}?first=100&last=100"), 422),
    ] {
        let (got, message) = desk.get(path).await;
        assert_eq!(got, status, "{path}: {message}");
    }

    let mut client = desk.follow().await;
    desk.reader.power_off();
    client.wait_for("offline").await;
    let (status, message) = desk.get(&tag).await;
    assert!(matches!(status, 503 | 504), "{status}: {message}");
    assert_eq!(desk.json("/readers").await["desk"]["online"], false);
}

#[tokio::test]
async fn two_readers_cannot_have_one_name() {
    let (a, b) = (Desk::start().await, Desk::start().await);
    let urls = [a, b].map(|it| (format!("{}?name=same", it.server.url()), it));
    let error = Service::open(&urls.each_ref().map(|it| it.0.clone())).await.err().unwrap();
    assert_eq!(error.to_string(), "same: the site has a reader of this name already");
}

#[tokio::test]
async fn a_late_client_learns_the_present_and_then_every_change() {
    let desk = Desk::start().await;
    let mut early = desk.follow().await;
    let uid = desk.field.insert(Iso15693Tag::slix(1));
    let arrival = early.wait_for("arrived").await;

    let mut late = desk.follow().await;
    let state = json!({ "online": true, "tags": { uid.to_string(): arrival }, "trouble": null });
    let snapshot = json!({ "event": "snapshot", "missed": 0, "readers": { "desk": state } });
    assert_eq!(late.next().await, snapshot);
    desk.field.remove(uid);
    assert_eq!(late.wait_for("departed").await["uid"], json!(uid));
    assert_eq!(desk.json("/readers").await["desk"]["tags"], json!({}));
}

#[tokio::test]
async fn a_slow_client_is_told_how_much_it_missed() {
    let desk = Desk::start().await;
    let (mut quick, mut slow) = (desk.follow().await, desk.follow().await);
    slow.wait_for("online").await;
    quick.wait_for("online").await;
    let tags = BACKLOG + 44;
    for serial in 0..tags {
        desk.field.insert(Iso15693Tag::slix(serial.try_into().unwrap()));
    }
    for _ in 0..tags {
        assert_eq!(quick.next().await["event"], "arrived");
    }

    let snapshot = slow.next().await;
    assert_eq!((&snapshot["event"], &snapshot["missed"]), (&json!("snapshot"), &json!(tags)));
    assert_eq!(snapshot["readers"]["desk"]["tags"].as_object().unwrap().len(), tags);
    desk.field.remove(desk.field.uids()[0]);
    assert_eq!(slow.next().await["event"], "departed");
}

#[tokio::test]
async fn text_from_a_tag_stays_text() {
    let desk = Desk::start().await;
    let mut client = desk.follow().await;
    let text = "</script><img src=x onerror=alert(1)>\r\n\r\ndata: {}\n\n";
    let uid = desk.field.insert(with_record(1, Record::text(text, "en").unwrap()).unwrap());
    assert_eq!(client.wait_for("arrived").await["content"]["records"], json!([text]));

    // A browser takes no answer that holds it for a page, and the page is the same with any tag.
    let headers = desk.request(&format!("/readers/desk/tags/{uid}")).await.into_parts().0.headers;
    assert_eq!(headers["content-type"], "application/json");
    assert_eq!(headers["x-content-type-options"], "nosniff");
    assert_eq!(desk.get("/").await.1, include_str!("../page/index.html"));

    let page = desk.request("/").await;
    let policy = page.headers()["content-security-policy"].to_str().unwrap();
    assert!(policy.contains("default-src 'self'") && policy.contains("require-trusted-types-for"));
    let (status, script) = desk.get("/page.js").await;
    assert_eq!(status, 200);
    for parser in
        ["HTML", "document.write", "DOMParser", "Fragment", "eval(", "href", "setAttribute"]
    {
        assert!(!script.contains(parser), "the script uses {parser}");
    }
}

#[tokio::test]
async fn health_is_given_for_prometheus() {
    let desk = Desk::start().await;
    let mut client = desk.follow().await;
    desk.field.insert(Iso15693Tag::slix(1));
    client.wait_for("arrived").await;
    let text = desk.get("/metrics").await.1;
    for line in [
        "# TYPE tagwire_reader_up gauge",
        r#"tagwire_reader_up{reader="desk"} 1"#,
        r#"tagwire_reader_tag_events_total{reader="desk"} 1"#,
    ] {
        assert!(text.lines().any(|it| it == line), "{line} is not in {text}");
    }
}

#[tokio::test]
async fn only_a_post_from_the_own_origin_switches_an_alarm() {
    let desk = Desk::start().await;
    let path = format!("/readers/desk/tags/{}/alarm", desk.field.insert(Iso15693Tag::slix(1)));
    let post = async |stated: Option<&str>, host: &str, origin: Option<&str>, alarm: bool| {
        let request =
            Request::post(&path).header("host", host).header("content-type", "application/json");
        let request = origin.into_iter().fold(request, |it, origin| it.header("origin", origin));
        let request = request.body(Body::from(json!({ "alarm": alarm }).to_string())).unwrap();
        let service = Service { origin: stated.map(Into::into), ..desk.service.clone() };
        router(service).oneshot(request).await.unwrap().status().as_u16()
    };
    for (host, origin) in [
        ("127.0.0.1:3000", None),
        ("127.0.0.1:3000", Some("null")),
        ("127.0.0.1:3000", Some("http://127.0.0.1:3001")),
        ("127.0.0.1:3000", Some("http://other.example")),
        ("other.example:3000", Some("http://other.example:3000")),
    ] {
        assert_eq!(post(None, host, origin, true).await, 403, "{origin:?}");
    }
    assert_eq!(desk.json(&format!("{path}?alarm=true")).await, json!({ "alarm": null }));

    assert_eq!(post(None, "127.0.0.1:3000", Some("http://127.0.0.1:3000"), true).await, 200);
    assert_eq!(desk.json(&path).await, json!({ "alarm": true }));
    let named = Some("https://rfid.example");
    assert_eq!(post(named, "127.0.0.1:3000", named, false).await, 200);
    assert_eq!(desk.json(&path).await, json!({ "alarm": false }));
}
