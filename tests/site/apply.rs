//! The `[service]` section, and applying a changed site file.

use std::time::Duration;

use tagwire::{ErrorKind, Reader, Site, SiteFile};
use tagwire_sim::{Field, Iso15693Tag, Line, Server};

use crate::secs;

async fn line() -> Server {
    let fields = [1, 2].map(|serial| Field::from_iter([Iso15693Tag::slix(serial)]));
    Line::of("sl500", [(1, &fields[0]), (2, &fields[1])])
        .unwrap()
        .serve_tcp("127.0.0.1:0")
        .await
        .unwrap()
}

/// A file whose readers each have a name, a line, and the query of their URL.
fn file(readers: &[(&str, &Server, &str)]) -> SiteFile {
    let sections = readers.iter().map(|(name, line, query)| {
        format!("{{ name = '{name}', url = '{}?{query}' }}", line.url())
    });
    SiteFile::parse(format!("version = 1\nreader = [{}]", sections.collect::<Vec<_>>().join(", ")))
        .unwrap()
}

async fn tag_on(site: &Site, name: &str) -> String {
    site.reader(name).unwrap().inventory().await.unwrap().only().unwrap().uid.to_string()
}

#[tokio::test]
async fn the_readers_of_a_line_can_swap_names_and_change_its_settings_together() {
    let line = line().await;
    let old = file(&[("a", &line, "address=1"), ("b", &line, "address=2")]);
    let (site, _events) = old.clone().start().await.unwrap();
    let held = site.reader("a").unwrap();

    let new = file(&[("a", &line, "address=2&timeout=9s"), ("b", &line, "address=1&timeout=9s")]);
    assert_eq!(new.apply(&site, &old).await.unwrap().changed, ["a".into(), "b".into()]);
    assert_eq!(
        [tag_on(&site, "a").await, tag_on(&site, "b").await],
        ["E004015000000002", "E004015000000001"]
    );
    assert_eq!(held.inventory().await.unwrap_err().kind(), ErrorKind::Closed);
}

#[tokio::test]
async fn the_old_readers_are_put_back_if_a_new_one_cannot_be_added() {
    let (line, busy) = (line().await, line().await);
    let _in_the_way = Reader::open(format!("{}?address=1&timeout=9s", busy.url())).await.unwrap();
    let old = file(&[("a", &line, "address=1")]);
    let (site, _events) = old.clone().start().await.unwrap();

    let new = file(&[("a", &line, "address=2"), ("b", &busy, "address=2")]);
    let error = new.apply(&site, &old).await.unwrap_err().to_string();
    assert!(error.contains("with other settings"), "{error}");
    assert_eq!((site.health().len(), &*tag_on(&site, "a").await), (1, "E004015000000001"));
}

#[test]
fn readers_that_do_not_go_together_are_found_without_opening_a_port() {
    for (first, second, message) in [
        (
            "sl500:///dev/none?address=1",
            "sl500:///dev/none?address=2&baud=9600",
            "has this port with other settings",
        ),
        (
            "sl500:///dev/none?address=1",
            "dl990:///dev/none?address=2",
            "has this port with other settings",
        ),
        ("feig+tcp://gate.example", "feig+tcp://GATE.example:10001?name=b", "is the same reader"),
    ] {
        let file = SiteFile::parse(format!(
            "version = 1\n[[reader]]\nurl = '{first}'\n[[reader]]\nurl = '{second}'"
        ));
        let error = file.unwrap().check().unwrap_err().to_string();
        assert!(
            error.starts_with("line 4: the reader in line 2") && error.contains(message),
            "{error}"
        );
    }
}

#[test]
fn the_service_section_is_read_and_its_mistakes_name_their_line() {
    let parse = |keys: &str| {
        SiteFile::parse(format!("version = 1\n[service]\n{keys}\n[[reader]]\nurl = 'feig+tcp://a'"))
    };
    let file = parse("keep = '2d'\nkeep-bytes = '2 GiB'\norigins = ['HTTP://Koha.example:80/', 'https://[::1]:8443']").unwrap();
    let service = file.service();
    assert_eq!(
        (service.keep, service.keep_bytes),
        (Some::<Duration>(secs(172_800)), Some(1 << 31))
    );
    assert_eq!(service.origins, ["http://koha.example", "https://[::1]:8443"]);
    for keys in [
        "keep = 30",
        "keep = '30'",
        "keep = '0s'",
        "keep-bytes = 1000",
        "origins = ['*']",
        "origins = ['koha.example']",
        "origins = ['https://koha.example/staff']",
        "http = '4039'",
        "journal = ''",
        "token = 'secret'",
    ] {
        assert!(parse(keys).unwrap_err().to_string().starts_with("line 3: "), "{keys}");
    }
}
