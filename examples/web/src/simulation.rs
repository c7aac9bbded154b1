//! Three simulated readers, and tags that wander between them. A real service does without this file.

use std::time::Duration;

use anyhow::Result;
use tagwire::library::{self, Item};
use tagwire::ndef::{self, Record, TagType};
use tagwire_sim::dl990::Dl990;
use tagwire_sim::feig::Mr102;
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Field, Iso15693Tag, Server};

const LOOPBACK: &str = "127.0.0.1:0";
const STEP: Duration = Duration::from_millis(1200);
/// The page must show this as it stands here.
const MARKUP: &str = "<b>Not bold</b> <img src=x onerror=alert(1)>";

pub(crate) struct Simulation([(&'static str, Server); 3]);

impl Simulation {
    pub(crate) async fn start() -> Result<Self> {
        let fields = [Field::new(), Field::new(), Field::new()];
        let [desk, returns, shelf] = &fields;
        let servers = [
            ("desk", Mr102::new(desk).serve_tcp(LOOPBACK).await?),
            ("returns", Sl500::new(returns).serve_tcp(LOOPBACK).await?),
            ("shelf", Dl990::new(shelf).serve_tcp(LOOPBACK).await?),
        ];
        let book = |id| Item::new(id).with_owner("XX-DEMO");
        let tags = [
            with_item(1, &book("3000184467"))?,
            with_record(2, Record::text("Reading room, seat 12", "en")?)?,
            with_item(3, &book("3000520913").with_part(1, 2))?,
            with_record(4, Record::text(MARKUP, "en")?)?,
            with_item(5, &book("3000520913").with_part(2, 2))?,
            with_record(6, Record::uri("https://example.com/opening-hours"))?,
            Iso15693Tag::slix(7),
            with_item(8, &book("3000771208"))?,
        ];
        for (tag, field) in tags.into_iter().zip(fields.iter().cycle()) {
            field.insert(tag);
        }
        tokio::spawn(wander(fields));
        Ok(Self(servers))
    }

    pub(crate) fn urls(&self) -> Vec<String> {
        self.0.iter().map(|(name, server)| format!("{}?name={name}", server.url())).collect()
    }
}

/// Carries the tag that has been longest at each reader to the next.
async fn wander(fields: [Field; 3]) {
    for (from, to) in fields.iter().cycle().zip(fields.iter().cycle().skip(1)) {
        tokio::time::sleep(STEP).await;
        if let Some(tag) = from.uids().first().and_then(|uid| from.remove(*uid)) {
            tokio::time::sleep(STEP).await;
            to.insert(tag);
        }
    }
}

pub(crate) fn with_item(serial: u32, item: &Item) -> Result<Iso15693Tag> {
    let mut memory = [0; 112];
    library::Encoding::default().plan(item, &memory)?.apply(&mut memory);
    Ok(Iso15693Tag::slix(serial).with_data(0, &memory))
}

pub(crate) fn with_record(serial: u32, record: Record) -> Result<Iso15693Tag> {
    let mut memory = [0; 112];
    ndef::Encoding::default().plan(&record.into(), TagType::Type5, &memory)?.apply(&mut memory);
    Ok(Iso15693Tag::slix(serial).with_data(0, &memory))
}
